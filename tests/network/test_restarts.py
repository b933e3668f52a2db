"""The site clock across restarts: old frames stay old, and a mote that restarts is taken back."""

import itertools
import time
from array import array
from collections import Counter
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest

from motetrack.emulator.air import Transmission
from motetrack.evaluation import lapses
from motetrack.live.session import run_live
from motetrack.runs.running import emulate
from motetrack.serve import parcels
from motetrack_hil import firmware, frames
from motetrack_hil.link import Link
from motetrack_hil.virtual import VirtualAir
from support import mote_config, outcome, scenario, wait_until


def restarts(nodes, at, gap=1.0):
    return [{"node": node, "at": at, "reboot_at": at + gap + node / 10} for node in nodes]


@pytest.mark.parametrize("serves", ["one", "all"])
@pytest.mark.parametrize("at", [10.2, 290.2])
def test_a_recording_is_refused_after_the_whole_site_has_restarted(serves, at):
    """The target has left by then, so the motes have heard nothing newer."""
    site = scenario(
        "desk",
        duration=at + 10,
        tracker__serves=serves,
        target__speed=0.0,
        target__present=[0.0, at],
        faults__deaths=restarts(range(1, 7), at),
    )
    recording, replayed = [], []

    def record(time_ms, node, happening):
        if isinstance(happening, Transmission) and time_ms < 1000 * at:
            recording.append(happening.frame)

    def counts(network):
        return sum((Counter(lives[-1]["counts"]) for lives in network.accounts()), Counter())

    def replay(network):
        if network.now_ms > 1000 * (at + 2) and not replayed:
            before = counts(network)
            for node, frame in itertools.product(range(6), recording[-60:]):
                network.inject(node, frame)
            replayed.append(counts(network) - before)

    run = emulate(site, observers=[record], after_period=replay)
    assert run.stopped is None and run.time.max() < at
    assert (replayed[0]["stale"], replayed[0]["accepted"]) == (360, 0)


@pytest.mark.parametrize("serves", ["one", "all"])
def test_a_site_that_has_restarted_tracks_again(serves):
    deaths = [*restarts([1, 2], 5.2), *restarts(range(1, 7), 12.2)]  # so their leases differ
    run = outcome(
        "desk", duration=25.0, target__speed=0.1, tracker__serves=serves, faults__deaths=deaths
    )
    assert run.time[run.time > 13].min() < 19 and run.summary["tracks"] == 2
    assert run.time[-1] > 24 and run.error[-1] < 0.5


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("desk", {"target__speed": 0.1}),
        ("trio", {"field__nodes": 16}),
        ("trio", {"field__nodes": 6, "tracker__serves": "all"}),
    ],
    ids=["one target", "one seat each", "joint rounds"],
)
def test_one_mote_that_restarts_is_taken_back_and_moves_no_round(name, overrides):
    usual = outcome(name, duration=25.0, **overrides)
    node = int(np.bincount([n for s in usual.estimates for n in s.active]).argmax())
    run = outcome(name, duration=25.0, faults__deaths=restarts([node + 1], 6.9), **overrides)
    period = run.scenario.settings.period
    assert any(node in s.active for s in run.estimates if s.time_ms > 15_000)
    assert len(run.time) >= len(usual.time) - 1 and run.summary["tracks"] == usual.summary["tracks"]
    assert np.abs(run.time - period * np.round(run.time / period)).max() < 0.03
    assert frames.header(run.log.transmissions[-1].frame).stamp_ms > 1 << 17  # it has leapt
    assert not lapses.of_run(run.scenario, run.log, run.elapsed_ms)


def test_a_year_of_leases_covers_the_clock_with_five_writes_a_day():
    config = mote_config(scenario("desk", tracker__start=None))
    mote, writes = firmware.module("assembly").make_mote(config, 0), 0
    for now in range(0, 365 * 86_400_000, 600_000):
        mote.advance(now)
        writes += mote.renew_lease()
        assert now < mote.clock_lease << 16 <= now + (258 << 16)
    assert 4 * 365 < writes < 5.2 * 365


def test_virtual_boards_refuse_a_recording_after_they_have_all_restarted(plug_in):
    site, air = (
        scenario("desk", seed=3, duration=5.0, field__nodes=3, tracker__active=3),
        VirtualAir(),
    )
    boards = []
    with ExitStack() as stack:
        links = {}
        for node in range(3):
            boards.append(plug_in(site, node, air))
            links[node] = stack.enter_context(Link(boards[-1].port))
        assert len(run_live(site, links).time) > 2
    recording = [sent for sent in air.recent if frames.header(sent[2]).kind <= frames.Kind.COMMIT]
    for board in boards:
        board.reset()
    wait_until(lambda: all(board.boots == 2 for board in boards))
    time.sleep(1)  # a board is forked from this process, and holds its port until it has started
    with Link(boards[0].port) as link:
        link.request("N 1")  # its radio stays on
        time.sleep(0.3)
        for channel, power_dbm, frame in recording[-20:]:
            air.broadcast(None, channel, power_dbm, frame)
            time.sleep(0.03)
        accounts = link.request("?")["accounts"]
    assert accounts["counts"]["stale"] >= 15 and accounts["role"] == 0


def test_a_replayed_piece_does_not_undo_a_download():
    site = scenario("desk", health={"interval": 10.0})
    sender, mote = (firmware.module("assembly").make_mote(mote_config(site, n), 0) for n in (0, 1))
    node = {"history": (1, 0, 0, False, 0, 0, b""), "trial_ms": 1000}
    updater = firmware.module("updater").Updater(SimpleNamespace(node=node), mote)
    mote.services[0].offered = 7

    def piece(version, offset):
        words = parcels.piece(2, version, bytes(900), offset).split()[1:]
        sender.frames.words[: len(words)] = array("i", map(int, words))
        sender.broadcast(frames.Kind.PIECE, len(words))
        return bytes(sender.frames.frame[: sender.frames.next_frame()])

    abandoned, first = piece(6, 0), piece(7, 0)
    fillers = [piece(7, 96 * n + 1) for n in range(13)]  # they push it out of the replay cache
    for frame in (first, piece(7, 96), first, abandoned, *fillers, first):
        mote.on_frame(0, bytearray(frame), len(frame))
    assert (updater.coming, updater.received_bytes) == (7, 192)
    assert firmware.module("accounts").accounts_of(mote)["counts"]["repeated"] == 1
