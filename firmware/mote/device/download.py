"""Settings as they come, piece by piece. It is loaded only while they do."""

from micropython import const

from ..core.native import ptr32
from ..services.check_in import OFFSET, PAYLOAD, PIECE_WORDS, SIGNATURE_BYTES, TOTAL_BYTES, VERSION
from . import heap

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Protocol

    from ..protocol.station import Station

    class Updater(Protocol):
        """What this sees of updater.py's."""

        station: Station
        received: bytes
        highest: int
        staged: int
        coming: int
        changed_at: int


MOST_BYTES = const(6000)


def take(updater: "Updater", node: "dict[str, Any]", piece: ptr32) -> None:
    version, total = piece[VERSION], piece[TOTAL_BYTES]
    if version <= max(updater.highest, updater.staged) or not SIGNATURE_BYTES < total <= MOST_BYTES:
        return
    if piece[OFFSET] == 0 and version != updater.coming:  # or a replay could undo a download
        updater.coming = version
        updater.received = b""
        updater.changed_at = updater.station.now
    if version != updater.coming or piece[OFFSET] != len(updater.received):
        return
    words = range(PAYLOAD, PIECE_WORDS)
    updater.received += bytes(piece[at] >> shift & 0xFF for at in words for shift in (0, 8, 16))
    if len(updater.received) >= total:
        signed = updater.received[:total]
        updater.coming = 0
        updater.received = b""
        _stage(updater, node, version, signed)


def _stage(updater: "Updater", node: "dict[str, Any]", version: int, signed: bytes) -> None:
    from . import launch, store

    key = launch.read_settings(node)["key"]
    if store.stage(node, updater.station.config.node, key, version, signed):
        updater.staged = version
    del launch, store
    for name in ("launch", "store", "download"):
        heap.forget(name)
