"""The RP2040's driver and the main loop, on CPython, with a stand-in radio and a made-up clock."""

import json
import runpy
import sys
import time
from types import SimpleNamespace

import pytest

from motetrack.provision import provision
from motetrack.provision.node_file import node_file
from motetrack_hil import firmware
from motetrack_hil.virtual import nrf24
from support import scenario

OPTIONS = dict.fromkeys(("spi", "sck", "mosi", "miso", "csn", "ce", "channel"), 1)
COLLECTION_MS = 40
PART_MS = 4


class Clock:
    """Frames reach the radio while time passes, whatever the processor is doing."""

    def __init__(self):
        self.now_ms, self.arrivals, self.radio, self.collected_at = 0, {}, None, []

    def spend(self, span_ms):
        for _ in range(span_ms):
            self.now_ms += 1
            if self.now_ms in self.arrivals:
                self.radio.hear(bytes([1, self.arrivals[self.now_ms]]))

    def collect(self):
        self.collected_at.append(self.now_ms)
        self.spend(COLLECTION_MS)


class Listener:
    """A mote that only listens, and notes each frame's first byte and date."""

    radio_on, send_size, pings, wake_at, collects_after = True, 0, 0, 10_000, None
    sensing, participants = False, ()

    def __init__(self, now):
        self.now, self.heard = now, {}

    def on_frame(self, now, frame, size, waited_ms=0):
        self.now, self.heard[frame[0]] = now, now - waited_ms

    def renew_lease(self):
        return False

    def should_collect(self):
        says_so = len(self.heard) == self.collects_after
        self.collects_after = None if says_so else self.collects_after
        return says_so


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    ticks = {"ticks_ms": lambda: clock.now_ms, "ticks_us": None, "ticks_diff": int.__sub__}
    for name, function in (ticks | {"ticks_add": int.__add__, "sleep_ms": clock.spend}).items():
        monkeypatch.setattr(time, name, function, raising=False)
    return clock


@pytest.fixture
def driver(monkeypatch, clock):
    firmware.module("")  # for its `micropython` shim
    monkeypatch.setitem(sys.modules, "nrf24l01", nrf24)
    monkeypatch.setitem(sys.modules, "machine", SimpleNamespace(Pin=int, SPI=lambda *a, **k: None))
    return runpy.run_path(firmware.BOARDS_DIR / "rp2040/board.py")["Board"]


@pytest.fixture
def loop(monkeypatch, clock, driver, tmp_path):
    module = firmware.module("loop")
    quiet = SimpleNamespace(register=lambda *a: None, ipoll=lambda timeout_ms: ())
    stand_ins = {
        "Board": driver,
        "gc": clock,
        "select": SimpleNamespace(poll=lambda: quiet, POLLIN=1),
        "sleep_ms": clock.spend,
        "ticks_ms": time.ticks_ms,
    }
    for name, stand_in in stand_ins.items():
        monkeypatch.setattr(module, name, stand_in)
    counting = SimpleNamespace(collect=clock.collect, mem_free=lambda: 50_000, mem_alloc=lambda: 0)
    counting.threshold = lambda size_bytes: None
    monkeypatch.setattr(firmware.module("heap"), "gc", counting)
    monkeypatch.setattr(firmware.module("heap"), "forget", lambda name: None)
    monkeypatch.setattr(module.Loop, "new_mote", lambda *_: Listener(module.now_ms()))
    site = scenario("desk")
    node = node_file(site, provision(site), 0, "injected") | {"options": OPTIONS}
    firmware.write_files({"mote/node.json": json.dumps(node).encode()}, tmp_path)
    monkeypatch.chdir(tmp_path)
    loop = module.Loop({}, node, None)
    clock.radio, clock.collected_at = loop.board._radio, []
    return loop


def run_until(loop, clock, time_ms):
    while clock.now_ms < time_ms:
        loop._turn()


def test_frames_keep_their_size_and_need_no_acknowledgement(driver):
    sender, listener, sleeper = (driver(OPTIONS) for _ in range(3))
    sender._radio.neighbours = [listener._radio, sleeper._radio]
    sender.power_radio(True)
    listener.power_radio(True)

    for size, dbm, power_bits in ((17, -18, 0), (31, 0, 6)):
        sender.send(bytearray(range(31)), size, dbm)
        assert listener.receive() == size
        assert listener.frame[:size] == bytes(range(size))
        assert sender._radio.power_bits == power_bits
    assert (sender.errors, listener.receive(), sleeper.receive()) == (0, 0, 0)
    assert sender._radio.listening and not sleeper._radio.registers[0] & 2


def test_the_radio_holds_three_frames(loop, clock):
    clock.arrivals = {100 + part: part for part in range(10)}
    clock.spend(100)
    run_until(loop, clock, 200)
    assert list(loop.mote.heard) == [0, 1, 2] and clock.radio.lost_frames == 7


@pytest.mark.parametrize("collecting", [False, True])
def test_garbage_is_collected_only_when_the_mote_says(loop, clock, collecting):
    loop.mote.collects_after = 10 if collecting else None
    clock.arrivals = {200 + PART_MS * part: part for part in range(10)}
    run_until(loop, clock, 400)
    assert list(loop.mote.heard) == list(range(10))
    assert sum(at_ms > 200 for at_ms in clock.collected_at) == collecting


def test_a_mote_short_of_memory_does_not_ask_to_collect_mid_message():
    site, codec = scenario("desk", board="rp2040"), firmware.module("codec")
    config, make_mote = firmware.module("config").Config, firmware.module("assembly").make_mote
    settings = [node_file(site, provision(site), n, "injected")["settings"] for n in range(2)]
    sender, listener = (make_mote(config(own), 0) for own in settings)
    sender.frames.words[0] = sender.frames.words[9] = 1 << 28
    sender.frames.compose(codec.ANNOUNCE, 1, 1, 30)
    answers = []
    while sender.frames.unsent:
        size = sender.frames.next_frame()
        listener.on_frame(0, bytearray(sender.frames.frame[:size]), size)
        listener.frames.counts[firmware.module("counters").HASHED] = 1000
        answers.append(listener.should_collect())
    assert answers == [False, False, True]


def test_a_status_request_does_not_collect_mid_message(loop, clock, monkeypatch):
    console = firmware.module("console")
    monkeypatch.setattr(console, "gc", firmware.module("heap").gc)
    monkeypatch.setattr(console, "accounts_of", lambda mote: {})
    monkeypatch.setattr(Listener, "advance", lambda mote, now: None, raising=False)
    clock.arrivals = {200 + PART_MS * part: part for part in range(10)}
    run_until(loop, clock, 210)
    console.Console(loop, "").handle("?")
    run_until(loop, clock, 400)
    assert list(loop.mote.heard) == list(range(10))


def test_a_frame_that_came_during_a_long_step_is_dated_within_it(loop, clock):
    clock.arrivals = {210: 0, 250: 1}
    run_until(loop, clock, 200)
    clock.spend(20)
    run_until(loop, clock, 300)
    assert abs(loop.mote.heard[0] - 210) <= 1 and loop.mote.heard[1] == 250
