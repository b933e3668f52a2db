"""Health, and settings by air, on virtual boards."""

import json
import os
import random
import shutil
import sys
import time
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
from served import Served

from motetrack import InputError, load
from motetrack.provision import provision, site_key
from motetrack.provision.node_file import node_file
from motetrack.serve import parcels
from motetrack.serve.health import MoteHealth
from motetrack.serve.rollout import next_version
from motetrack_hil import firmware
from motetrack_hil.link import Link
from motetrack_hil.records import CheckedIn
from motetrack_hil.virtual import Quirks, VirtualAir, VirtualBoard, VirtualUsb
from support import needs_micropython, scenario, sweep, wait_until

pytestmark = needs_micropython
HEALTH = {"health": {"interval": 2.0, "trial": 6.0}}
SITE = scenario("desk", 3, field__nodes=3, **HEALTH)
KEY = bytes.fromhex(provision(SITE).shared["key"])
CHANGED = scenario("desk", 3, field__nodes=3, tracker__accel_sigma=0.7, **HEALTH)


class LossyAir(VirtualAir):
    def __init__(self, rssi_dbm, loss):
        super().__init__(rssi_dbm)
        self.loss, self._dice = loss, random.Random(0)

    def plug(self, board):
        hear = board.hear
        board.hear = lambda packet: (
            (packet[:1] == b"A" and self._dice.random() < self.loss) or hear(packet)
        )
        return board


def signed(site, key, version):
    return [own.signed(key, version) for own in parcels.parcels_of(site).values()]


def health(link, offer="0 -1"):
    return CheckedIn(1, *link.request(f"O {offer}"))


def deliver(link, version, content, node=0):
    for offset in range(0, len(content), 96):
        link.request(parcels.piece(node + 1, version, content, offset))
        time.sleep(0.005)
    return health(link).staged


def test_forged_and_replayed_settings_are_refused_and_a_mote_that_is_alone_goes_back(plug_in):
    board = plug_in(SITE)
    own, other, _ = signed(CHANGED, KEY, 5)
    assert KEY.hex().encode() not in own
    with Link(board.port) as link:
        flashed = health(link).digest
        assert deliver(link, 5, signed(CHANGED, bytes(32), 5)[0]) == 0
        assert deliver(link, 5, own.replace(b'"gate":1024', b'"gate":1025')) == 0
        assert deliver(link, 5, other) == deliver(link, 6, own) == 0
        assert deliver(link, 5, own) == 5
        link.request("O 5 200")
        wait_until(lambda: board.boots == 2)
    time.sleep(1)  # the board is forked from this process, and holds the lock until it has started
    with Link(board.port) as link:
        assert (health(link).running, health(link).reset_cause) == (5, 4) and health(
            link
        ).digest != flashed
        wait_until(lambda: board.boots == 3)
    time.sleep(1)
    with Link(board.port) as link:
        assert (health(link).running, health(link).highest, health(link).digest) == (0, 5, flashed)
        assert deliver(link, 5, own) == deliver(link, 4, signed(CHANGED, KEY, 4)[0]) == 0


class PowerCut(BaseException):
    pass


class Reset(BaseException):
    pass


def boot_from_files():
    store = firmware.module("store")
    node = store.boot(store.load(store.NODE_FILE))
    loop = SimpleNamespace(node=node, build={"source": "0" * 6}, driver=None, gauge=None)
    vars(loop).update(sensor=SimpleNamespace(errors=0))
    config = firmware.module("config").Config(node["settings"])
    mote = firmware.module("assembly").make_mote(config, 0)
    return mote, firmware.module("updater").Updater(loop, mote)


def change_by_air(content):
    """The board's own updater takes the pieces, switches, boots again and keeps the settings."""
    mote, updater = boot_from_files()
    cable = firmware.module("cable").Cable(updater)
    for offset in range(0, len(content), 96):
        cable.hand_on([int(word) for word in parcels.piece(1, 7, content, offset).split()[1:]])
    cable.offer(7, 0)
    with pytest.raises(Reset):
        updater.step()
    mote, updater = boot_from_files()
    mote.services[0].has_company = True
    updater.step()


def test_a_power_cut_at_any_step_leaves_a_whole_configuration(tmp_path, monkeypatch):
    """Steps are renames and writes; a write that is cut leaves half of its file."""

    def reset():
        raise Reset

    machine = SimpleNamespace(reset=reset, reset_cause=lambda: 1, PWRON_RESET=1)
    monkeypatch.setitem(sys.modules, "machine", machine)
    monkeypatch.setattr(firmware.module("store"), "machine", machine)
    monkeypatch.setattr(firmware.module("heap"), "forget", lambda name: None)
    store, rename, dump = firmware.module("store"), os.rename, json.dump
    old, content = (
        node_file(SITE, provision(SITE), 0, "injected"),
        signed(CHANGED, KEY, 7)[0],
    )
    kicks = {
        provision(site).shared["kick"]: name for name, site in (("old", SITE), ("new", CHANGED))
    }
    monkeypatch.chdir(tmp_path)

    booted, is_cut = [], True
    while is_cut:
        shutil.rmtree("mote", ignore_errors=True)
        (tmp_path / "mote").mkdir()
        store.save(store.NODE_FILE, old)
        steps = iter(range(len(booted)))

        def step(then, before=lambda: None, steps=steps):
            if next(steps, None) is None:
                before()
                raise PowerCut
            then()

        with monkeypatch.context() as patch:
            patch.setattr(os, "rename", lambda a, b, step=step: step(lambda: rename(a, b)))
            patch.setattr(
                json,
                "dump",
                lambda c, f, step=step: step(lambda: dump(c, f), lambda: f.write('{"ver')),
            )
            try:
                change_by_air(content)
                is_cut = False
            except PowerCut:
                pass
        settings = store.boot(store.load(store.NODE_FILE))["settings"]
        assert settings["key"] == KEY.hex()
        booted.append(kicks[settings["kick"]])
    assert booted == ["old"] * 4 + ["new"] * 6
    assert store.load(store.NODE_FILE)["version"] == 7

    store.save(store.TRIAL_FILE, {"version": 8})  # which crashes before it has company
    versions = [store.boot(store.load(store.NODE_FILE))["version"] for _ in range(5)]
    assert versions == [8] * 3 + [7] * 2 and store.load(store.HISTORY_FILE)["highest"] == 8


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"field__nodes": 4}, "list of nodes"),
        ({"board": "esp32-s3"}, "the board"),
        ({"health": None}, "has .health"),
    ],
)
def test_what_only_flash_can_change_is_refused(overrides, cause):
    with pytest.raises(InputError, match=cause):
        parcels.check(SITE, scenario("desk", 3, **{"field__nodes": 3} | HEALTH | overrides))


@pytest.mark.parametrize(
    ("fields", "why"),
    [
        (None, "never checked in"),
        ({}, "lost power"),
        ({"flags": 1, "battery": 9}, "flat"),
        ({"reset_cause": 2}, "watchdog"),
    ],
)
def test_why_a_mote_is_quiet(fields, why):
    mote = MoteHealth()
    if fields is not None:
        report = CheckedIn(*[1] * 16)._replace(**{"flags": 0} | fields)
        assert mote.take(report, 0.0) and not mote.take(report, 5.0)  # the second is a replay
    assert mote.shown(SITE, "0" * 6, 10.0, 0.0)["quiet"] is None
    assert why in mote.shown(SITE, "0" * 6, 20.0, 0.0)["quiet"]


@pytest.mark.parametrize("loss", [0.2, sweep(0.0)])
def test_init_flash_and_serve_give_a_track_and_a_change_reaches_every_mote(cli, tmp_path, loss):
    site, place, noise = tmp_path / "site", np.array([4.0, 3.0]), random.Random(1)
    cli("init", site)
    toml = site / "scenario.toml"
    toml.write_text(toml.read_text().replace("interval = 30.0", "interval = 5.0"))
    level_dbm = -45 - 20 * np.log10(np.linalg.norm(load(site).site.position - place, axis=1))
    air = LossyAir(
        lambda sender, to: level_dbm[to] + noise.gauss(0, 1) if sender == 4 else -50, loss
    )
    with ExitStack() as stack:
        boards = [
            air.plug(stack.enter_context(VirtualBoard(tmp_path / str(n), air))) for n in range(5)
        ]
        ports = [
            f"--board={name}={b.port}"
            for name, b in zip(load(site).site.names, boards, strict=False)
        ]
        status, _, complaints = cli("flash", site, *ports, "--beacon", boards[4].port)
        assert status == 0, complaints
        for board in boards[1:]:
            board.reset()  # so that they sleep, as on batteries
        served = stack.enter_context(
            Served(site, "--port", boards[0].port, "--log", tmp_path / "log")
        )

        def is_tracking(state):
            return any(
                np.hypot(*(place - [t["x"], t["y"]])) < 1.5 and t["time"] > state["time"] - 3
                for t in state["tracks"]
            )

        state = served.until(
            lambda state: is_tracking(state) and all("resets" in m for m in state["motes"]), 60
        )
        assert [mote["reset_cause"] for mote in state["motes"]] == [
            "reset",
            "power",
            "power",
            "power",
        ]
        change = {
            "set": {"tracker.accel_sigma": 0.2},
            "nodes": {"barn": {"x": 12.25, "rssi_at_1m": -45.5}},
        }
        assert served.send("POST", "/settings", change)[0] == 202
        began = time.monotonic()
        served.until(
            lambda state: state["change"] and state["change"]["motes"]["well"] == "receiving", 60
        )
        boards[2].reset()  # a power cut, part-way
        served.until(lambda state: state["change"]["switch_at"], 120)
        boots, switched = [board.boots for board in boards[:4]], {}

        def have_switched():
            for node in (node for node, before in enumerate(boots) if boards[node].boots > before):
                switched.setdefault(node, time.monotonic())
            return len(switched) == 4

        wait_until(have_switched, 60)
        state = served.until(
            lambda state: set(state["change"]["motes"].values()) == {"confirmed"}, 90
        )
        print(
            f"confirmed in {time.monotonic() - began:.0f} s; switched within "
            f"{np.ptp([*switched.values()]):.2f} s"
        )
        assert np.ptp([*switched.values()]) < 3
        state = served.until(
            lambda state: (
                is_tracking(state) and all(m["has_site_settings"] for m in state["motes"])
            ),
            60,
        )
        assert state["motes"][1]["x"] == 12.25 and all(board.sleeps for board in boards[1:4])
        boards[3].unplug()
        served.until(lambda state: "lost power" in (state["motes"][3]["quiet"] or ""), 60)
    kept = load(site)
    assert kept.settings.tracker.accel_sigma == 0.2 and kept.site.position[1, 0] == 12.25
    assert "# m/s^2" in toml.read_text() and len(list(site.glob("nodes.before-*.csv"))) == 1
    assert np.ptp(load(tmp_path / "log").log.time) > 25 and (tmp_path / "log/links.csv").exists()


def test_a_board_that_goes_away_and_returns_is_heard_again(flashed_files, tmp_path):
    usb = VirtualUsb(tmp_path / "usb")
    with (
        VirtualBoard(flashed_files(SITE, 0), quirks=Quirks(usb_away_s=2.0), usb=usb) as cabled,
        VirtualBoard(flashed_files(SITE, 1), cabled.air),
        Served(
            "desk",
            "--set",
            "field.nodes=3",
            "--set",
            "health={interval=2.0, trial=6.0}",
            "--port",
            cabled.port,
        ) as served,
    ):
        state = served.until(lambda state: state["motes"][1].get("has_site_settings"))
        assert state["source"]["problem"] is None and state["motes"][0]["resets"] == 0
        cabled.reset()
        served.until(
            lambda state: (
                state["source"]["problem"] and "not connected" in state["motes"][1]["quiet"]
            )
        )
        served.until(
            lambda state: state["motes"][0].get("resets") == 1 and not state["source"]["problem"]
        )


def board_with(tmp_path, monkeypatch, file):
    def reset():
        raise Reset

    machine = SimpleNamespace(reset=reset, reset_cause=lambda: 1, PWRON_RESET=1)
    monkeypatch.setitem(sys.modules, "machine", machine)
    store = firmware.module("store")
    monkeypatch.setattr(store, "machine", machine)
    monkeypatch.setattr(firmware.module("heap"), "forget", lambda name: None)
    monkeypatch.chdir(tmp_path)
    shutil.rmtree("mote", ignore_errors=True)
    (tmp_path / "mote").mkdir()
    store.save(store.NODE_FILE, file)
    return store


def board_on_trial(tmp_path, monkeypatch, trial_ms):
    old = node_file(SITE, provision(SITE), 0, "injected")
    store = board_with(tmp_path, monkeypatch, old)
    store.save(store.TRIAL_FILE, old | {"version": 7, "trial_ms": trial_ms})
    return boot_from_files()


def test_a_long_trial_ends_on_time_however_often_the_mote_is_disturbed(tmp_path, monkeypatch):
    mote, updater = board_on_trial(tmp_path, monkeypatch, trial_ms=600_000)
    for now_ms in range(0, 600_000, 20_000):
        mote.advance(now_ms)
        updater.step()
    mote.advance(600_000)
    with pytest.raises(Reset):
        updater.step()
    assert not (tmp_path / "mote/trial.json").exists()


@pytest.mark.parametrize("piece", [[99, 1, 0], [99, 1 << 40, *[0] * 34]], ids=["short", "huge"])
def test_a_malformed_piece_from_the_host_is_refused_and_not_kept(tmp_path, monkeypatch, piece):
    mote, updater = board_on_trial(tmp_path, monkeypatch, trial_ms=90_000)
    cable = firmware.module("cable").Cable(updater)
    with pytest.raises((IndexError, OverflowError)):
        cable.hand_on(piece)
    cable.step()
    assert not mote.frames.unsent


def takes(tmp_path, monkeypatch, file, content):
    """Whether a board with this node.json comes to run those settings."""
    store = board_with(tmp_path, monkeypatch, file)
    _, updater = boot_from_files()
    cable = firmware.module("cable").Cable(updater)
    for offset in range(0, len(content), 96):
        cable.hand_on([int(word) for word in parcels.piece(1, 5, content, offset).split()[1:]])
    if updater.staged:
        (tmp_path / store.NEXT_FILE).rename(store.TRIAL_FILE)
    return store.boot(store.load(store.NODE_FILE)).get("version") == 5


def test_a_board_takes_only_settings_that_are_signed_with_its_own_key(tmp_path, monkeypatch):
    """So that what is on a stolen board commands no other."""
    secret, parcel = bytes(range(32)), parcels.parcels_of(CHANGED)[1]
    files = [node_file(SITE, provision(SITE), node, "injected") for node in (0, 1)]
    own, stolen = (site_key.own_key(secret, file["about"]) for file in files)
    replaced = site_key.own_key(secret, files[0]["about"] | {"generation": 1})
    file = files[0] | {"own_key": own.hex()}
    for key in (KEY, stolen, replaced, secret, own):
        assert takes(tmp_path, monkeypatch, file, parcel.signed(key, 5)) == (key == own)
    assert own.hex() in (tmp_path / "mote/trial.json").read_text()
    assert own.hex() not in parcel.body


def test_a_board_with_the_sites_key_alone_refuses_another_motes_settings(tmp_path, monkeypatch):
    file, content = node_file(SITE, provision(SITE), 0, "injected"), signed(CHANGED, KEY, 5)[0]
    assert takes(tmp_path, monkeypatch, file, content)
    file["about"]["name"] = "another"
    assert not takes(tmp_path, monkeypatch, file, content)


def test_a_dead_mote_stays_quiet_when_the_cable_comes_back():
    mote = MoteHealth()
    mote.take(CheckedIn(*[1] * 16)._replace(flags=0), 0.0)
    assert mote.shown(SITE, "0" * 6, 20.0, 0.0)["role"] == "quiet"
    mote.excuse(100.0)
    assert mote.shown(SITE, "0" * 6, 121.0, 0.0)["role"] == "quiet"
    mote.hear(121.0)
    mote.excuse(100.0)  # a sound one is not blamed for the time that nothing could be heard
    assert mote.shown(SITE, "0" * 6, 222.0, 0.0)["role"] == "asleep"


def test_a_mote_that_tracked_and_died_before_it_checked_in_is_not_said_to_have_another_key():
    mote = MoteHealth()
    mote.hear(1.0)
    why = mote.shown(SITE, "0" * 6, 30.0, 0.0)["quiet"]
    assert "lost power" in why and "key" not in why


def test_a_board_with_another_build_of_the_firmware_is_served(flashed_files):
    folder = flashed_files(SITE, 0)
    build = json.loads((folder / "mote/build.json").read_text())
    (folder / "mote/build.json").write_text(json.dumps(build | {"source": "abcdef012345"}))
    options = "--set", "field.nodes=3", "--set", "health={interval=2.0, trial=6.0}", "--seed", 3
    with VirtualBoard(folder) as board, Served("desk", *options, "--port", board.port) as served:
        state = served.until(lambda state: state["motes"][0].get("firmware") == "abcdef")
    assert state["source"]["problem"] is None and state["source"]["has_other_build"]


def test_a_forged_check_in_cannot_use_the_versions_up():
    forged = CheckedIn(*[1] * 16)._replace(highest=(1 << 29) - 2)
    assert next_version([forged], 0) < 1 << 28
    ahead = forged._replace(highest=next_version([], 0) + 1000)
    assert next_version([ahead], 0) == ahead.highest + 1
