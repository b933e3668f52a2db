"""Settings as they come, piece by piece, and the switch to them. It is loaded only for that.

A running mote has no room to parse them. So they go to the flash as they are, and store.py fills
in the rest at the next boot.
"""

import os
from hashlib import sha256

from micropython import const

from ...core.native import ptr32
from ...services.check_in import OFFSET, PAYLOAD, PIECE_WORDS, SIGNATURE_BYTES, TOTAL_BYTES, VERSION

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Protocol

    from ...protocol.station import Station

    class Updater(Protocol):
        """What this sees of updater.py's."""

        station: Station
        key: bytes
        received: bytearray | None
        received_bytes: int
        highest: int
        staged: int
        coming: int
        changed_at: int


MOST_BYTES = const(6000)


def take(updater: "Updater", piece: ptr32) -> None:
    version, total = piece[VERSION], piece[TOTAL_BYTES]
    if version <= max(updater.highest, updater.staged) or not SIGNATURE_BYTES < total <= MOST_BYTES:
        return
    if piece[OFFSET] == 0 and version != updater.coming:  # or a replay could undo a download
        updater.received = None
        updater.received = bytearray(total)
        updater.received_bytes = 0
        updater.coming = version
        updater.changed_at = updater.station.now
    received, at = updater.received, updater.received_bytes
    if not received or version != updater.coming or piece[OFFSET] != at:
        return
    for index in range(min(3 * (PIECE_WORDS - PAYLOAD), len(received) - at)):
        received[at + index] = piece[PAYLOAD + index // 3] >> 8 * (index % 3) & 0xFF
        updater.received_bytes += 1
    if updater.received_bytes == len(received):
        if stage(updater.key, updater.station.config.node, version, received):
            updater.staged = version
        updater.received = None
        updater.coming = updater.received_bytes = 0


def stage(key: bytes, number: int, version: int, signed: "bytes | bytearray") -> bool:
    """False unless it has the right HMAC for this node and version, and could be stored."""
    body = memoryview(signed)[:-SIGNATURE_BYTES]
    inner, outer = _keyed(key, 0x36), _keyed(key, 0x5C)
    inner.update(("settings %d %d " % (number, version)).encode())
    inner.update(body)
    outer.update(inner.digest())
    expected, difference = outer.digest(), 0
    for at in range(SIGNATURE_BYTES):
        difference |= expected[at] ^ signed[len(body) + at]
    if difference:
        return False
    try:
        with open("mote/writing.tmp", "wb") as file:
            file.write(('{"version":%d,"sent":' % version).encode())
            file.write(body)
            file.write(b"}")
        os.rename("mote/writing.tmp", "mote/next.json")
    except OSError:
        return False
    return True


def change_over(is_on_trial: bool, has_company: bool) -> None:
    """Restart to try the staged settings, or to go back; or else keep those that are on trial."""
    if is_on_trial and has_company:
        os.rename("mote/trial.json", "mote/node.json")
        return
    if is_on_trial:
        os.remove("mote/trial.json")
    else:
        os.rename("mote/next.json", "mote/trial.json")
    import machine

    machine.reset()


def _keyed(key: bytes, pad: int) -> "Any":
    block = bytearray(64)
    for at in range(64):
        block[at] = pad ^ (key[at] if at < len(key) else 0)
    return sha256(block)
