"""The battery gauge, `profile`, and a beacon site's sleep, on virtual boards."""

import shutil
import time
from contextlib import ExitStack

import numpy as np
import pytest

from motetrack import InputError, load
from motetrack.runs.running import emulate
from motetrack_hil import frames
from motetrack_hil.boards import Cpu, load_board
from motetrack_hil.link import Link
from motetrack_hil.virtual import VirtualAir
from support import ROOT, scenario, wait_until

GAUGE = "[gauge]\npin = {}\ndivider = {}\nempty_volts = 3.3\nfull_volts = 4.1\n"


def with_gauge(tmp_path, pin=34, divider=2.0):
    folder = shutil.copytree(ROOT / "boards/esp32", tmp_path / "gauged")
    with (folder / "board.toml").open("a") as file:
        file.write(GAUGE.format(pin, divider))
    return scenario("desk", board=str(folder))


@pytest.mark.parametrize(("pin_mv", "charge"), [(1750, 64), (2200, 256), (1500, 1)])
def test_the_gauge_turns_a_pins_voltage_into_charge(tmp_path, plug_in, pin_mv, charge):
    with Link(plug_in(with_gauge(tmp_path), adc_mv=pin_mv).port) as link:
        status = link.request("?")
    assert (status["accounts"]["charge"], status["gauge_fault"]) == (charge, "")


@pytest.mark.parametrize(
    ("pin", "pin_mv", "complaint"), [(23, 1750, "pin 23 has no converter"), (34, 40, "only 40 mV")]
)
def test_a_gauge_that_cannot_work_says_why_and_counts_as_full(
    cli, tmp_path, plug_in, pin, pin_mv, complaint
):
    board = plug_in(with_gauge(tmp_path, pin), adc_mv=pin_mv)
    assert complaint in cli("monitor", board.port, "--seconds", 0.1)[2]
    with Link(board.port) as link:
        assert link.status["accounts"]["charge"] == 256


def test_a_divider_that_would_overload_the_pin_is_refused(tmp_path):
    with pytest.raises(InputError, match="use a larger divider"):
        with_gauge(tmp_path, divider=1.0)


def test_profile_finds_what_the_virtual_board_was_given(cli, tmp_path, plug_in):
    board = plug_in(scenario("desk"), sleep_drift=-0.004, cpu=Cpu(cycles_per_instruction=10))
    status, said, complaints = cli("profile", board.port, "--out", tmp_path / "mine", "--naps", 2)
    assert status == 0, complaints
    print(said)
    measured = load_board(str(tmp_path / "mine"))
    # A busy host can only make the virtual board slower.
    assert measured.radio.startup_ms >= 32 and 9.5 <= measured.cpu.cycles_per_instruction < 30
    assert 0.007 <= measured.radio.sleep_drift < 0.014 and "drift in sleep -0." in said
    assert measured.power == load_board("esp32").power
    assert cli("build", tmp_path / "mine", "--out", tmp_path / "built")[0] == 0
    assert cli("run", "desk", "--set", f"board='{tmp_path / 'mine'}'")[0] == 0
    assert cli("profile", board.port, "--out", tmp_path / "mine")[0] == 2


def beacon_site(plug_in, **overrides):
    settings = {"sensor__kinds": ["rssi"], "sensor__driver": "beacon", "sensor__rssi_sigma_db": 1.5}
    settings |= {
        "field__nodes": 4,
        "tracker__start": None,
        "target": {"start": [0.0, 0.0], "speed": 0.0},
    }
    site = scenario("desk", seed=3, **settings | overrides)
    level_dbm = -45 - 20 * np.log10(np.linalg.norm(site.site.position, axis=1))
    noise = np.random.default_rng(0)
    air = VirtualAir(
        lambda sender, to: level_dbm[to] + noise.normal(0, 1.5) if sender == 4 else -30
    )
    return site, [plug_in(site, node, air, "beacon") for node in range(4)], air


def radio_ms(links):
    """In all, and with the radio on."""
    ledgers = np.array([link.request("?")["accounts"]["state_ms"] for link in links])
    return np.array([ledgers.sum(), ledgers[:, 1:].sum()])


def is_tracking(links):
    return all(link.request("?")["accounts"]["role"] == 2 for link in links)


def test_a_beacon_that_reboots_is_believed_again(plug_in):
    site, boards, air = beacon_site(plug_in, tracker__lost_after=1.0)
    beacon = Link(plug_in(site, None, air).port)
    with ExitStack() as stack:
        links = [stack.enter_context(Link(board.port)) for board in boards]
        wait_until(lambda: time.sleep(0.3) or is_tracking(links))
        beacon.halt()
        wait_until(lambda: time.sleep(0.3) or not any(is_tracking([link]) for link in links))
        beacon.close()  # it starts afresh, from its lease
        wait_until(lambda: time.sleep(0.3) or is_tracking(links), 40)
        shares = (frames.header(frame) for *_, frame in reversed(list(air.recent)))
        assert next(head for head in shares if head.kind != frames.Kind.PING).stamp_ms > 1 << 17


def test_run_predicts_the_radio_time_of_virtual_boards(plug_in):
    site, boards, air = beacon_site(plug_in, period=1.0)
    shares = {}
    with ExitStack() as stack:
        links = [stack.enter_context(Link(board.port)) for board in boards]
        for part in ("away", "tracking"):
            if part == "tracking":
                Link(plug_in(site, None, air).port).close()
                wait_until(lambda: time.sleep(0.3) or is_tracking(links), 15)
                time.sleep(5)
            before = radio_ms(links)
            time.sleep(64)
            whole_ms, on_ms = radio_ms(links) - before
            shares[part] = on_ms / whole_ms

    def ledger_ms(duration, present):
        settings = site.settings.model_dump(exclude_unset=True, exclude_none=True)
        more = {"duration": duration, "target.present": present, "tracker.start": []}
        state_ms = emulate(load("desk", overrides=settings | more)).energy.state_ms
        return np.array([state_ms.sum(), state_ms[:, 1:].sum()])

    for part, present in (("away", [900.0, 999.0]), ("tracking", [0.0, 999.0])):
        whole_ms, on_ms = ledger_ms(76.0, present) - ledger_ms(12.0, present)
        print(f"{part}: {shares[part]:.2%} on virtual boards, {on_ms / whole_ms:.2%} predicted")
        assert on_ms / whole_ms == pytest.approx(shares[part], rel=0.1)
