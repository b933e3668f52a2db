"""A board's configurations on its flash. Each change is one rename, so a power cut leaves a whole
one: next.json is staged, trial.json is being tried, and node.json is known to work.

It is loaded only to boot.
"""

import json
import os
from binascii import crc32, unhexlify

import machine
from micropython import const

from ...services.check_in import HAS_OWN_KEY, IDENTITY_SHIFT, SAYS_WHO

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

NODE_FILE = "mote/node.json"
NEXT_FILE = "mote/next.json"
TRIAL_FILE = "mote/trial.json"
HISTORY_FILE = "mote/history.json"
_SCRATCH_FILE = "mote/writing.tmp"
_HISTORY_FORMAT = const(1)
_MOST_TRIAL_BOOTS = const(3)

POWER = const(0)  # why it last started
RESET = const(1)
WATCHDOG = const(2)
CRASH = const(3)
SETTINGS = const(4)


def load(path: str) -> "Any":
    """None unless it is there and whole."""
    try:
        with open(path) as file:
            return json.load(file)
    except (OSError, ValueError):
        return None


def save(path: str, content: "Any") -> None:
    with open(_SCRATCH_FILE, "w") as file:
        json.dump(content, file)
    os.rename(_SCRATCH_FILE, path)


def boot(node: "Any") -> "Any":
    """Count this boot, and give the configuration to run, with a `history` for the updater.
    Settings that keep crashing are dropped."""
    past = load(HISTORY_FILE) or {"format": _HISTORY_FORMAT, "boots": 0, "highest": 0, "trials": 0}
    trial = load(TRIAL_FILE)
    is_new = trial and trial["version"] > past["highest"]
    counted = past | {"trials": 0 if not trial else 1 if is_new else past["trials"] + 1}
    counted["boots"] += 1
    if trial:
        counted["highest"] = max(past["highest"], trial["version"])
    try:
        save(HISTORY_FILE, counted)
        past = counted
        is_dropped = bool(trial and node and past["trials"] > _MOST_TRIAL_BOOTS)
        if trial and "sent" in trial and not is_dropped:
            trial = _completed(trial, node)
            is_dropped = not trial
        if is_dropped:
            os.remove(TRIAL_FILE)
            trial = None
        node = trial or node
    except OSError:
        node = node or trial  # a trial that cannot be counted could crash for ever
    if node:
        is_on_trial = node is trial
        staged = (load(NEXT_FILE) or {}).get("version", 0)
        cause = _reset_cause(is_on_trial and past["trials"] == 1)
        who = identity(node.get("about", {})) << IDENTITY_SHIFT | SAYS_WHO
        who |= HAS_OWN_KEY if "own_key" in node else 0
        key = unhexlify(node.pop("own_key", None) or node.get("settings", {}).get("key", ""))
        node["history"] = (past["boots"], past["highest"], staged, is_on_trial, cause, who, key)
    return node


def identity(about: "dict[str, Any]") -> int:
    """Of the mote's name, and of how many boards have had it before this one."""
    return crc32(("%d %s" % (about.get("generation", 0), about.get("name"))).encode()) & 0xFFFFFF


def _completed(trial: "dict[str, Any]", old: "Any") -> "Any":
    """Settings as download.py left them, with what does not go by air: the keys, and the wiring.
    None if they are no use, or another mote's."""
    try:
        new = trial["sent"]
        new["settings"]["key"] = old["settings"]["key"]
        for name in ("role", "sensor", "driver", "own_key"):
            if name in old:
                new[name] = old[name]
        new["version"] = trial["version"]
        if identity(new["about"]) == identity(old["about"]):
            save(TRIAL_FILE, new)
            return new
    except (OSError, KeyError, TypeError, AttributeError):
        pass
    return None


def _reset_cause(has_switched: bool) -> int:
    """A chip cannot tell a brown-out from a fresh battery. An RP2040 resets by its watchdog."""
    cause = machine.reset_cause()
    if has_switched:
        return SETTINGS
    if cause == machine.PWRON_RESET:
        return POWER
    if cause == machine.WDT_RESET:
        return WATCHDOG
    return CRASH if "crash.txt" in os.listdir("mote") else RESET
