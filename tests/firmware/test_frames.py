"""The frame codec: round trips, and a frame worked out from docs/design/formats.md."""

import hashlib
from array import array

import pytest
from hypothesis import given
from hypothesis import strategies as st

from motetrack_hil import firmware, frames
from support import mote_config, scenario

codec, mote_frames = firmware.module("buffers"), firmware.module("frames")
link = firmware.module("codec")
CONFIGS = {board: mote_config(scenario(board=board), node=6) for board in ("esp32", "mica2")}
WORDS = st.lists(st.integers(-(2**29), 2**29 - 1), min_size=1, max_size=72)


def send(config, words, now=0):
    sender = mote_frames.Frames(config, 90, 0)
    link.advance(sender.freshness, codec.zeros(17), now, sender.radio, 0)
    sender.words[: len(words)] = array("i", words)
    sender.compose(frames.Kind.BID, 0x1234, 0x156, len(words))
    while sender.unsent:
        size = sender.next_frame()
        yield sender.frame[:size]


def test_a_frame_is_what_the_manual_says():
    config = CONFIGS["esp32"]
    signed = bytes.fromhex("23 80 0700 3412 56 e803000000" + "00 01 02 7f 8001 ffffffff03")
    tag = hashlib.sha256(config.key + signed).digest()[:4]
    assert list(send(config, [0, -1, 1, -64, 64, -(2**29)], now=1000)) == [signed + tag]
    assert frames.header(signed) == (2, frames.Kind.BID, 0, True, 7, 0x1234, 0x56, 1000)


@pytest.mark.parametrize("board", CONFIGS)
@given(words=WORDS)
def test_messages_survive_splitting(board, words):
    receiver = mote_frames.Frames(CONFIGS[board], 90, 0)
    parts = list(send(CONFIGS[board], words))
    link.advance(receiver.freshness, codec.zeros(17), 20, receiver.radio, 0)
    answers = [receiver.hear(part, len(part), 20) for part in parts]
    assert answers == [link.PARTIAL] * (len(parts) - 1) + [len(words)]
    assert list(receiver.words[: len(words)]) == words
    heard = receiver.heard[link.HEARD_KIND : link.HEARD_TRACK + 1]
    assert list(heard) == [frames.Kind.BID, 7, 0x1234]
    assert max(map(len, parts)) <= {"esp32": 250, "mica2": 28}[board]


@given(WORDS.filter(lambda words: len(words) > 12), st.integers(0, 100))
def test_a_message_with_a_part_missing_is_never_delivered(words, choice):
    receiver = mote_frames.Frames(CONFIGS["mica2"], 90, 0)
    parts = list(send(CONFIGS["mica2"], words))
    del parts[choice % len(parts)]
    assert all(receiver.hear(part, len(part), 20) < 0 for part in parts)


@given(st.binary(max_size=60))
def test_any_bytes_unpack_in_range_or_are_refused(body):
    words = codec.zeros(8)
    count = codec.unpack(body, len(body), words, 8)
    if count != codec.MALFORMED:
        assert count == sum(byte < 0x80 for byte in body)
        assert all(-(2**29) <= word < 2**29 for word in words)
    else:
        runs = bytes(byte >> 7 for byte in body)
        assert body[-1] >= 0x80 or runs.count(0) > 8 or b"\1" * 4 in runs
