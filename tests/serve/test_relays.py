"""Check-ins and pieces over several hops, by the firmware in simulated time."""

import numpy as np
import pytest
from relayed import Relayed

from motetrack.provision import provision
from motetrack.serve import parcels
from motetrack_hil.frames import Kind
from support import scenario, sweep

CHAIN = (0, 1, 2, 3)  # each mote's hops from the cable
UWB = {"tracker__filter": "imm", "sensor__kinds": ["range"], "sensor__driver": "dwm1001"}
TREE = (0, 1, 1, 2, 2, 2, 3, 3, 3, 3)


def site(depths, seed, loss, interval=60.0, has_beacon=False, **more):
    loaded = scenario(
        "desk",
        seed,
        field__nodes=len(depths),
        tracker__start=None,
        tracker__filter="ekf",
        sink={"node": 1},
        health={"interval": interval},
        **more,
    )
    depths = [*depths, *[max(depths) + 1] * has_beacon]
    return Relayed(loaded, lambda a, b: abs(depths[a] - depths[b]) <= 1, loss, seed, has_beacon)


def call_roll(relayed):
    """As `serve` does when it starts."""
    for _ in range(20):
        relayed.offer(alerts=True)
        relayed.run_for(1000)


def longest_silences_s(relayed, from_ms):
    return [
        np.diff(
            [
                from_ms,
                *(at for at, own in relayed.reports if own.sender == board.number and at > from_ms),
                relayed.now_ms,
            ]
        ).max()
        / 1000
        for board in relayed.boards[1:]
    ]


@pytest.mark.parametrize("delays_s", [[15], sweep(range(0, 70, 3))], ids=len)
def test_the_way_is_found_however_late_the_host_first_speaks(delays_s):
    """By then the cabled mote may hold a check-in of its own, which no relay will take."""
    for late_s in delays_s:
        (relayed := site(CHAIN, 0, 0.0)).run_for(1000 * late_s)
        call_roll(relayed)
        relayed.run_for(40_000)
        began_ms = relayed.now_ms
        for _ in range(3):
            call_roll(relayed)
        assert {own.sender for at, own in relayed.reports if at > began_ms} == {2, 3, 4}, late_s


@pytest.mark.parametrize("seeds", [range(2), sweep(range(2, 22))], ids=len)
@pytest.mark.parametrize("depths", [CHAIN, TREE], ids=["chain", "tree"])
def test_no_mote_three_hops_away_misses_three_check_ins_at_a_fifth_lost(depths, seeds):
    for seed in seeds:
        call_roll(relayed := site(depths, seed, 0.2))
        relayed.run_for(900_000)
        assert max(longest_silences_s(relayed, 0)) < 3 * 60 + 10 + 24


@pytest.mark.parametrize("seeds", [range(2), sweep(range(2, 22))], ids=len)
@pytest.mark.parametrize(("depths", "has_beacon"), [(CHAIN, False), (TREE, False), (CHAIN, True)])
def test_pieces_reach_every_board_long_before_its_next_check_in(depths, has_beacon, seeds):
    content, took_s = bytes(range(250)) * 6, []
    wanted = 15 * parcels.PIECE_BYTES  # all but the last, which would need a board's files
    for seed in seeds:
        call_roll(relayed := site(depths, seed, 0.2, 60.0 if has_beacon else 3600.0, has_beacon))
        relayed.run_for(120_000)
        began_ms, latest, sent_ms = relayed.now_ms, {}, {}
        while any(own.updater.received_bytes < wanted for own in relayed.boards[1:]):
            assert relayed.now_ms - began_ms < 240_000
            relayed.offer(7, alerts=True)
            latest |= {own.sender: (at, own) for at, own in relayed.reports}
            relayed.reports.clear()
            for number, (at_ms, own) in latest.items():
                is_due = relayed.now_ms - sent_ms.get((number, own.received_bytes), 0) > 300
                if relayed.now_ms - at_ms < 2500 and own.received_bytes < wanted and is_due:
                    sent_ms[number, own.received_bytes] = relayed.now_ms
                    relayed.hand_on(parcels.piece(number, 7, content, own.received_bytes))
                    break
            relayed.run_for(50)
        assert all(own.updater.received[:wanted] == content[:wanted] for own in relayed.boards[1:])
        took_s.append((relayed.now_ms - began_ms) / 1000)
    print(f"{np.median(took_s):.0f} s, and {max(took_s):.0f} s at worst")


@pytest.mark.parametrize(("is_served", "most_share"), [(True, 0.02), (False, 0.01)])
def test_what_relaying_adds_to_the_radios_time(is_served, most_share):
    """In the second hour. Without a host, the search for one must back off."""

    def shares(relayed):
        relayed.run_for(3_600_000)
        before = np.array(relayed.radio_ms())
        relayed.run_for(3_600_000)
        return (relayed.radio_ms() - before)[1:] / 3_600_000

    relayed, plain = (site(CHAIN, 0, 0.2, interval) for interval in (600.0, 14_400.0))
    for own in (relayed, plain) * is_served:
        call_roll(own)
    added = shares(relayed) - shares(plain)
    print(f"served: {is_served}; by hops: {np.round(100 * added, 2)}%")
    assert added.max() < most_share


def test_a_relay_that_dies_is_gone_round():
    call_roll(relayed := site((0, 1, 1, 2, 3), 1, 0.1))
    relayed.run_for(120_000)
    parent = relayed.boards[3].updater.check_ins.relay.parent
    relayed.boards[parent - 1].is_alive, died_ms = False, relayed.now_ms
    relayed.run_for(600_000)
    silences_s = longest_silences_s(relayed, died_ms + 30_000)
    assert silences_s.pop(parent - 2) == 570 and max(silences_s) < 180


def test_an_alert_ends_by_itself_and_a_recorded_one_keeps_nobody_awake():
    call_roll(relayed := site(CHAIN, 0, 0.0))
    relays = [own.updater.check_ins.relay for own in relayed.boards]
    assert all(own.is_alert for own in relays)
    recorded = [own for head, own in relayed.sent if (head.kind, head.sender) == (Kind.RECEIPT, 1)]
    relayed.run_for(200_000)
    assert recorded and not any(own.is_alert for own in relays)
    for count in range(3000):
        relayed.inject(1, recorded[count % len(recorded)])
        relayed.run_for(10)
        assert not relays[1].is_alert


@pytest.mark.parametrize(
    ("more", "is_relayed", "note"),
    [
        ({"sink": {}, "tracker__filter": "ekf"}, True, None),
        ({"sink": {}, "board": "esp32-c3", **UWB}, False, "lacks the memory to relay"),
        ({"sink": {}, "tracker__filter": "imm", "board": "esp32-c3"}, True, None),
        ({"radio__range": 1.0}, False, "only one hop without a [sink]"),
    ],
)
def test_a_site_that_cannot_relay_says_so(more, is_relayed, note):
    provided = provision(scenario("desk", health={}, **{"sensor__kinds": ["rssi"]} | more))
    said = [own for own in provided.notes if "check-ins" in own]
    assert bool(provided.alert_ms) == is_relayed and [note in own for own in said] == [True] * bool(
        note
    )
