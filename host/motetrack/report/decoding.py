"""Frames as lines to read. Tags are not checked: that would need the site's key."""

from collections.abc import Iterable, Iterator
from typing import Any

from motetrack_hil import firmware, frames, shares
from motetrack_hil.frames import Kind
from motetrack_hil.records import FIRST_JOINT_ID, CheckedIn, Status

from ..provision.units import Q20, Units
from ..scenario.settings import KINDS

_MOST_WORDS = 256
_MODEL_WORDS = {2: 32, 4: 44, 8: 58}  # of the IMM, by the words that whole cards leave over


def decode(heard: Iterable[tuple[int, bytes]], units: Units | None) -> Iterator[dict[str, Any]]:
    """A message at a time. Without `units`, lengths stay in the site's own."""
    parts: dict[int, list[bytes]] = {}
    for time_ms, frame in heard:
        if len(frame) <= frames.HEADER_BYTES + frames.TAG_BYTES:
            yield {"time": time_ms / 1000, "problem": f"{len(frame)} bytes are too few for a frame"}
            continue
        head = frames.header(frame)
        line: dict[str, Any] = {"time": time_ms / 1000, "from": head.sender}
        if head.version not in frames.VERSIONS or head.kind not in list(Kind):
            yield line | {"problem": f"unknown protocol {head.version} or kind {head.kind}"}
            continue
        body = parts[head.sender] = parts.get(head.sender, [])[: head.part]
        body.append(frame[frames.HEADER_BYTES : -frames.TAG_BYTES])
        if head.last:
            line |= {"kind": Kind(head.kind).name, "track": head.track, "round": head.round}
            try:
                if len(parts.pop(head.sender)) != head.part + 1:
                    raise ValueError
                words = _words(b"".join(body))
                if head.track >= FIRST_JOINT_ID and head.kind in (Kind.SHARE, Kind.COMMIT):
                    yield line | _joint_fields(Kind(head.kind), words, units)
                    continue
                if head.version == 1 and head.kind in (Kind.ANNOUNCE, Kind.COMMIT):
                    messages = firmware.module("messages")  # every round took bids
                    words.insert(messages.BIDS_IN_MS, words[messages.STEP_MS])
                elif head.kind in (Kind.ANNOUNCE, Kind.COMMIT):
                    line["bids_in_ms"] = words[firmware.module("messages").BIDS_IN_MS]
                yield line | _fields(Kind(head.kind), words, units)
            except (IndexError, ValueError):
                yield line | {"problem": "incomplete or malformed"}


def _words(body: bytes) -> list[int]:
    codec = firmware.module("buffers")
    words = codec.zeros(_MOST_WORDS)
    return list(words[: max(0, codec.unpack(body, len(body), words, _MOST_WORDS))])


def _mean(state: list[int], units: Units | None) -> list[float]:
    values = units.from_words([*state[:4], *[0] * 10]).mean if units else state[:4]
    return [round(float(values[axis]), 3) for axis in range(4)]


def _readings(words: list[int], units: Units | None) -> dict[str, float]:
    """From a mask of kinds, and a value for each."""
    factors = (1 / Q20, units.length_m if units else 1.0, 1 / Q20)
    names = (KINDS[0], KINDS[1], "ln_distance")
    return {names[k]: round(words[1 + k] * factors[k], 4) for k in range(3) if words[0] >> k & 1}


def _joint_fields(kind: Kind, words: list[int], units: Units | None) -> dict[str, Any]:
    if kind is Kind.SHARE:
        share = shares.parse(words)
        entries = [
            {"target": key, "claim": entry.claim.name.lower(), "age_periods": entry.age_periods}
            | _readings(entry.readings, units)
            for key, entry in share.entries.items()
        ]
        return {"bid": round(share.bid / 4096, 3), "slot": share.slot, "entries": entries}
    places = firmware.module("joint_roster")
    return {
        "status": Status(words[places.STATUS]).name.lower(),
        "claim": shares.Claim(words[places.CLAIM]).name.lower(),
        "estimate": _mean(words[places.ESTIMATE :], units),
        "members": words[places.MEMBERS : places.MEMBERS + words[places.SIZE]],
    }


def _fields(kind: Kind, words: list[int], units: Units | None) -> dict[str, Any]:
    messages, card_words = firmware.module("messages"), firmware.module("layout").CARD_WORDS
    scale = units or Units((0.0, 0.0), 1.0, 0)

    def mean(state: list[int]) -> list[float]:
        return _mean(state, units)

    def readings(at: int) -> dict[str, float]:
        return _readings(words[at:], units)

    if kind is Kind.SHARE:
        leaving = {"leaving": True} if any(words[messages.SHARE_WORDS :]) else {}
        return {"phase_ms": words[0], **readings(1), **leaving}
    if kind in (Kind.ANNOUNCE, Kind.COMMIT):
        spare = (len(words) - messages.CARDS) % card_words
        windows = {"windows": list(divmod(words.pop(), 4))} if spare % 2 else {}
        models = {}
        if model_words := _MODEL_WORDS.get(spare - spare % 2):
            models = {"agile_share": round(words[-model_words] / 2**28, 4)}
            words = words[:-model_words]
        return {
            "status": Status(words[messages.STATUS]).name.lower(),
            "estimate": mean(words[messages.ESTIMATE :]),
            "members": words[messages.CARDS :: card_words],
            "next_ms": words[messages.STEP_MS],
            "critical_range": round(words[messages.RADIUS] * scale.length_m, 2),
            **models,
            **windows,
        }
    if kind is Kind.BID:
        row = [float(f"{score:.4g}") for score in scale.from_scores(words[messages.BID_SCORES :])]
        return {"answers": words[messages.ANSWERS], "row": row, **readings(card_words)}
    if kind is Kind.HELLO:
        more = range(messages.HELLO_WORDS, len(words), messages.READING_WORDS)
        return readings(card_words) | ({"also": [readings(at) for at in more]} if more else {})
    if kind is Kind.REPORT:
        return {
            "to": words[0],
            "of_round": words[2],
            "age_ms": words[4],
            "hops": words[5],
            "estimate": mean(words[6:]),
        }
    if kind is Kind.OFFER:
        return {"distance_to_sink": round(words[0] * scale.length_m, 2)}
    if kind is Kind.CHECK_IN:
        return dict(zip(CheckedIn._fields[1:], words, strict=False))
    if kind is Kind.CARRY:
        carried = dict(zip(CheckedIn._fields[1:], words[4:], strict=False))
        return {"to": words[0], "hops": words[1], "origin": words[3]} | carried
    if kind is Kind.RECEIPT:
        return {"to": words[0], "hops": words[1], "is_alert": bool(words[3])}
    if kind in (Kind.NOTICE, Kind.PIECE):
        return {"to": words[0], "settings_version": words[1]}
    return {"to" if kind is Kind.ACK else "target": words[0]}
