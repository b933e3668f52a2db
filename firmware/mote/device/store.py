"""A board's configurations on its flash. Each change is one rename, so a power cut leaves a whole
one: next.json is staged, trial.json is being tried, and node.json is known to work.

It is loaded only to boot, and for a change.
"""

import json
import os
from binascii import unhexlify
from hashlib import sha256

import machine
from micropython import const

from ..services.check_in import SIGNATURE_BYTES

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
        if trial and node and past["trials"] > _MOST_TRIAL_BOOTS:
            os.remove(TRIAL_FILE)
            trial = None
        node = trial or node
    except OSError:
        node = node or trial  # a trial that cannot be counted could crash for ever
    if node:
        is_on_trial = node is trial
        staged = (load(NEXT_FILE) or {}).get("version", 0)
        cause = _reset_cause(is_on_trial and past["trials"] == 1)
        node["history"] = (past["boots"], past["highest"], staged, is_on_trial, cause)
    return node


def stage(old: "dict[str, Any]", number: int, key: str, version: int, signed: bytes) -> bool:
    """False unless it is signed for this node, and whole.

    The air is not secret, so keys stay as they were flashed; and so does the wiring.
    """
    body, signature = signed[:-SIGNATURE_BYTES], signed[-SIGNATURE_BYTES:]
    heading = ("settings %d %d " % (number, version)).encode()
    expected = _hmac(unhexlify(key), heading + body)
    if sum(expected[at] ^ signature[at] for at in range(SIGNATURE_BYTES)):
        return False
    try:
        new = json.loads(body)
        new["settings"]["key"] = key
        for name in ("role", "sensor", "driver"):
            if name in old:
                new[name] = old[name]
        new["version"] = version
        save(NEXT_FILE, new)
    except (OSError, ValueError, KeyError, TypeError):
        return False
    return True


def restart_on_trial() -> None:
    os.rename(NEXT_FILE, TRIAL_FILE)
    machine.reset()


def restart_without_trial() -> None:
    os.remove(TRIAL_FILE)
    machine.reset()


def keep_trial() -> None:
    os.rename(TRIAL_FILE, NODE_FILE)


def _hmac(key: bytes, message: bytes) -> bytes:
    for pad in (0x36, 0x5C):
        message = sha256(
            bytes(byte ^ pad for byte in key + bytes(64 - len(key))) + message
        ).digest()
    return message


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
