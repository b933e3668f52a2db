"""The firmware on emulated chips, with the official MicroPython image and its real Wi-Fi stack."""

import socket
import time
from contextlib import ExitStack

import numpy as np
import pytest

from chips import emulated, sites
from motetrack import load
from motetrack.live.health import failures_after_flash
from motetrack.provision import provision
from motetrack.runs.running import emulate
from motetrack.serve import parcels
from motetrack_hil import memory
from motetrack_hil.link import Link
from motetrack_hil.records import CheckedIn
from support import known_defect, wait_until

CHIPS = [
    pytest.param(name, marks=pytest.mark.skipif(bool(why := emulated.missing(name)), reason=why))
    for name in emulated.MODELS
]


@pytest.fixture
def boot(tmp_path, monkeypatch):
    monkeypatch.setenv("MOTETRACK_TIMEOUT_SCALE", "10")
    with ExitStack() as stack:

        def start(scenario, node=0, air=None):
            files = sites.files_of(scenario, node)
            folder, number = tmp_path / f"chip-{node}", 1 if node is None else 2 + node
            chip = emulated.EmulatedChip(scenario.board.name, folder, files, number, air)
            return stack.enter_context(Link(stack.enter_context(chip).port))

        yield start


def status_while_listening(link):
    """Level 1 keeps the radio on, which takes system heap. It loads the recorder as well."""
    link.request("N 1")
    return link.request("?")


@pytest.mark.parametrize("name", ["init", "init with an area"])
@pytest.mark.parametrize("board", CHIPS)
def test_the_site_from_init_boots_sends_and_has_room(boot, init_folder, board, name):
    link = boot(sites.site(name, board, init_folder))
    assert link.status["build"]["kernels"] == "viper"
    link.request("E 20")
    link.request("N 0")
    status = link.request("?")
    listening = status_while_listening(link)
    print(f"{status['free_heap']:,} free, and {listening['free_system_heap']:,} of the system's")
    assert failures_after_flash(status, needs_memory=True) == []
    assert status["free_heap"] >= 12 * 1024 and listening["free_system_heap"] >= 16 * 1024
    assert (listening["radio_errors"], listening["crash"]) == (0, "")


@pytest.mark.parametrize("name", ["init", "init with an area"])
@pytest.mark.parametrize("board", CHIPS)
def test_a_chip_gives_the_hosts_bits_in_a_whole_lock_step_run(boot, init_folder, board, name):
    scenario = load(init_folder, overrides=sites.SITES[name][1] | {"board": board})
    alone = emulate(scenario, "cpython")
    leader = alone.estimates[0].leader
    link = boot(scenario, leader)
    mixed = emulate(scenario, "cpython", tolerance=0.05, boards={leader: link})
    assert mixed.stopped is None and mixed.comparison.passed
    assert len(alone.state) > 60 and np.array_equal(mixed.state, alone.state)
    link.request("N 0")
    link.request("E 3")
    assert (link.request("?")["radio_errors"], link.request("?")["crash"]) == (0, "")


@pytest.mark.parametrize("name", ["init", "init with an area", "init with a sink and ekf"])
@pytest.mark.parametrize("board", CHIPS)
def test_a_cabled_chip_has_room_to_be_served_and_to_take_settings(boot, init_folder, board, name):
    scenario = sites.site(name, board, init_folder)
    link, key = boot(scenario), bytes.fromhex(provision(scenario).shared["key"])
    link.request("N 1")
    link.request("O 0 -1 0 1")
    content = parcels.parcels_of(scenario)[1].signed(key, 5)
    for offset in range(0, len(content), parcels.PIECE_BYTES):
        link.request(parcels.piece(1, 5, content, offset))
        link.request("P")
    assert CheckedIn(1, *link.request("O 5 -1 0 1")).staged == 5
    status = link.request("?")
    print(f"{status['free_heap']:,} free, and {status['free_system_heap']:,} of the system's")
    assert status["free_system_heap"] >= 16 * 1024
    assert (status["radio_errors"], status["crash"]) == (0, "")


@pytest.mark.parametrize("board", CHIPS)
def test_a_chip_carries_three_tags_in_joint_rounds(boot, init_folder, board):
    scenario = sites.site("three tags with ekf", board, init_folder)
    alone = emulate(scenario, "cpython")
    leader = alone.estimates[0].leader
    link = boot(scenario, leader)
    assert link.status["build"]["kernels"] == "viper" and link.status["tracks"] == 3
    link.request("N 0")
    wait_until(lambda: link.request("?")["accounts"]["counts"]["sent"] > 0, 120, 1)
    status, listening = link.request("?"), status_while_listening(link)
    print(f"{status['free_heap']:,} free, and {listening['free_system_heap']:,} of the system's")
    assert status["free_heap"] >= 12 * 1024 and listening["free_system_heap"] >= 16 * 1024
    assert (listening["radio_errors"], listening["crash"]) == (0, "")
    mixed = emulate(scenario, "cpython", tolerance=0.05, boards={leader: link})
    assert mixed.stopped is None and mixed.comparison.passed
    assert len(set(mixed.track)) == 3 and len(alone.state) > 60
    assert np.array_equal(mixed.state, alone.state)


@pytest.mark.parametrize("name", sites.SITES)
@pytest.mark.parametrize("board", CHIPS)
def test_the_model_is_within_a_tenth_and_never_too_hopeful(boot, init_folder, board, name, request):
    if (board, name) == ("esp32", "eight tags with ekf"):
        request.applymarker(known_defect("in 3 boots of 3, monitoring makes Python's heap grow"))
    if (board, name) == ("esp32-c3", "four microphones"):
        pytest.skip("a C3 has one I2S bus")
    scenario = sites.site(name, board, init_folder)
    node = sites.configuration(scenario)
    if name == "bluetooth":  # the emulators have no controller, so leave it out of both
        scenario = sites.without_bluetooths_memory(scenario)
        node = sites.configuration(scenario)
    budget = memory.budget(scenario.board, node)
    if not budget.fits:
        pytest.skip("by the model it does not fit, and it may not boot")
    link = boot(scenario)
    python_free = link.status["free_heap"]
    python_used = link.status["heap"] - python_free
    system_free = status_while_listening(link)["free_system_heap"]
    if "driver" in node and name != "bluetooth":
        link.request("E 0")
        link.request("D")
        time.sleep(1)
        system_free = min(system_free, link.request("?")["free_system_heap"] - sites.STARTED_BYTES)
    fresh = sum(scenario.board.memory.system_blocks)
    ratios = budget.python_used / python_used, (fresh - budget.system_free) / (fresh - system_free)
    print(
        f"{board}, {name}: {python_free:,} and {system_free:,} free; "
        f"modelled {budget.python_free:,} and {budget.system_free:,}; used {np.round(ratios, 3)}"
    )
    assert link.status["build"]["kernels"] == "viper"
    assert ratios == pytest.approx((1, 1), abs=0.1)
    assert python_free >= memory.LEAST_PYTHON_FREE and system_free >= memory.LEAST_SYSTEM_FREE


def free_udp_ports():
    with socket.socket(type=socket.SOCK_DGRAM) as one, socket.socket(type=socket.SOCK_DGRAM) as two:
        one.bind(("127.0.0.1", 0))
        two.bind(("127.0.0.1", 0))
        return one.getsockname()[1], two.getsockname()[1]


@pytest.mark.parametrize("board", CHIPS)
def test_a_mote_hears_its_beacon_on_another_chip(boot, init_folder, board):
    scenario, ports = sites.site("init", board, init_folder), free_udp_ports()
    mote, beacon = boot(scenario, 0, ports), boot(scenario, None, ports[::-1])
    mote.request("N 1")
    beacon.request("N 1")
    wait_until(lambda: mote.request("?")["accounts"]["counts"]["accepted"] >= 20, 120, 1)
    status = mote.request("?")
    print(status["accounts"]["counts"], beacon.request("?")["accounts"]["counts"])
    assert status["accounts"]["counts"]["forged"] == status["radio_errors"] == 0
