"""Settings by air, on the board: gather the pieces, check them, switch, and keep or go back."""

import json
import os
from binascii import unhexlify
from hashlib import sha256

import machine
from micropython import const

from ..core.ticks import later, since
from ..protocol import check_in
from ..protocol.check_in import OFFSET, PAYLOAD, PIECE_WORDS, TOTAL_BYTES, UNDECIDED, VERSION
from . import store

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ..protocol.check_in import CheckIn

MOST_BYTES = const(6000)
SIGNATURE_BYTES = const(16)
_PATIENT_INTERVALS = const(4)  # for which it waits eagerly for the others to have their settings
_LEAST_PATIENCE_MS = const(120_000)

POWER = const(0)  # why it last started
RESET = const(1)
WATCHDOG = const(2)
CRASH = const(3)
SETTINGS = const(4)


class Updater:
    def __init__(self, loop: "Any", now: int) -> None:
        past = store.history()
        node = self._node = loop.node
        self._loop = loop
        self._firmware = int(loop.build["source"][:6], 16)
        self._boots = past["boots"]
        self._running: int = node.get("version", 0)
        self._highest = max(past["highest"], self._running)
        self._staged: int = (store.load(store.NEXT_FILE) or {}).get("version", 0)
        self._is_on_trial = (store.load(store.TRIAL_FILE) or {}).get("version", -1) == self._running
        self._cause = _reset_cause(self._is_on_trial and past["trials"] == 1)
        self._coming = 0
        self._received = b""
        self._changed_at = now  # when it booted, or last staged something

    def turn(self, mote: "Any", link: "CheckIn", now: int) -> None:
        if link.has_piece:
            link.has_piece = False
            self.take(link.piece, now)
            self.describe(link)
            link.hurry(mote)
        waited_ms = since(now, self._changed_at)
        if self._is_on_trial and link.has_company:
            os.rename(store.TRIAL_FILE, store.NODE_FILE)
            self._is_on_trial = False
            self.describe(link)
            link.hurry(mote)
        elif self._is_on_trial and waited_ms > self._node["trial_ms"]:
            store.discard(store.TRIAL_FILE)
            machine.reset()
        is_called = link.offered == self._staged > self._highest and link.switch_at != UNDECIDED
        if is_called and since(now, link.switch_at) >= 0 and not self._is_on_trial:
            os.rename(store.NEXT_FILE, store.TRIAL_FILE)
            machine.reset()
        patience_ms = min(
            max(_PATIENT_INTERVALS * mote.config.check_in_ms, _LEAST_PATIENCE_MS), 1 << 26
        )
        if waited_ms > 2 * patience_ms:  # so that the ticks cannot wrap on it
            self._changed_at = later(now, -patience_ms)
        is_changing = self._is_on_trial or max(self._staged, self._coming) > self._highest
        link.is_eager = is_changing and waited_ms < patience_ms
        if is_called and link.switch_at != UNDECIDED and since(mote.wake_at, link.switch_at) > 0:
            mote.wake_at = link.switch_at

    def describe(self, link: "CheckIn") -> None:
        health = link.health
        health[check_in.BOOTS] = self._boots
        health[check_in.RESET_CAUSE] = self._cause
        health[check_in.FLAGS] &= ~check_in.ON_TRIAL
        health[check_in.FLAGS] |= check_in.ON_TRIAL * self._is_on_trial
        health[check_in.FIRMWARE] = self._firmware
        health[check_in.DIGEST] = int(self._node["about"]["digest"][:6], 16)
        health[check_in.RUNNING] = self._running
        health[check_in.STAGED] = self._staged
        health[check_in.HIGHEST] = self._highest
        health[check_in.COMING] = self._coming
        health[check_in.RECEIVED_BYTES] = len(self._received)

    def take(self, piece: "Any", now: int) -> None:
        version, total = piece[VERSION], piece[TOTAL_BYTES]
        if version <= max(self._highest, self._staged) or not SIGNATURE_BYTES < total <= MOST_BYTES:
            return
        if piece[OFFSET] == 0:
            self._coming = version
            self._received = b""
            self._changed_at = now
        if version != self._coming or piece[OFFSET] != len(self._received):
            return
        words = range(PAYLOAD, PIECE_WORDS)
        self._received += bytes(piece[at] >> shift & 0xFF for at in words for shift in (0, 8, 16))
        if len(self._received) >= total:
            signed = self._received[:total]
            self._coming = 0
            self._received = b""
            self._stage(version, signed[:-SIGNATURE_BYTES], signed[-SIGNATURE_BYTES:])

    def _stage(self, version: int, body: bytes, signature: bytes) -> None:
        """The air is not secret, so keys stay as they were flashed; and so does the wiring."""
        old = self._node
        number, key = map(self._loop.settings().get, ("node", "key"))
        heading = ("settings %d %d " % (number, version)).encode()
        expected = _hmac(unhexlify(key), heading + body)
        if sum(expected[at] ^ signature[at] for at in range(SIGNATURE_BYTES)):
            return
        try:
            new = json.loads(body)
            new["settings"]["key"] = key
            for name in ("role", "sensor", "driver"):
                if name in old:
                    new[name] = old[name]
            new["version"] = version
            store.save(store.NEXT_FILE, new)
        except (OSError, ValueError, KeyError, TypeError):
            return
        self._staged = version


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
