"""A change's steps at awkward moments. The boards are only their check-ins here, as
docs/design/formats.md has them; test_running.py has the firmware."""

import resource
import shutil
from types import SimpleNamespace

import pytest

from motetrack import InputError
from motetrack.provision import site_key
from motetrack.provision.register import Register
from motetrack.serve import mote_list
from motetrack.serve.by_air import ByAir
from motetrack.serve.changes import Change
from motetrack.serve.roll import Roll, boards_of
from motetrack.serve.site_files import SiteFiles
from motetrack.serve.view import View
from motetrack_hil.records import CheckedIn
from support import ROOT

FIVE = "node,x,y\ngate,0,0\nbarn,12,0\nwell,12,9\noak,0,9\npond,6,-2\n"
GATE, BARN, BEACON = 1, 2, 0xFFFF
MOVE, CALMER = Change(nodes={"barn": {"x": 11.0}}), Change(set={"tracker.accel_sigma": 0.2})


class Site:
    def __init__(self, folder, monkeypatch, nodes=None, is_old=False, overrides=None):
        shutil.copytree(ROOT / "host/motetrack/scenario/template", folder, dirs_exist_ok=True)
        if nodes:
            (folder / "nodes.csv").write_text(nodes)
        self.folder, self.now, self.serial, self.away = folder, 0.0, 0, set()
        self._overrides = overrides or {}
        clock = SimpleNamespace(time=lambda: 1.8e9 + self.now)
        for module in ("by_air", "rollout"):
            monkeypatch.setattr(f"motetrack.serve.{module}.time", clock)
        for name in ("site.key", "site.secret"):
            site_key.load_or_create(folder / name)
        self.start()
        self.boards = {}
        for number, own in self.roll.boards.items():
            if not is_old:
                self.flash(number)
            elif own.node is not None:
                self.boards[number] = self._fresh(own, 0) | {"role": 0}
        self.start()

    def start(self):
        self.files = SiteFiles(str(self.folder), None, dict(self._overrides), with_log=False)
        self.view = View(self.files.load())
        self.roll = Roll(self.view)
        self.air = ByAir(
            self.view, self.files, self.roll, self.folder / "site.key", lambda: self.now
        )

    def _fresh(self, board, version):
        return {
            "role": board.identity << 4 | 12,
            "digest": int(board.digest[:6], 16),
            "boots": 1,
        } | {"running": version, "highest": version, "staged": 0}

    def flash(self, number):
        board = boards_of(scenario := self.files.load())[number]
        with Register.editing(scenario) as register:
            if board.node is None:
                register.beacons[0] = board.digest
            else:
                register.motes[board.name].board = "known"
                register.motes[board.name].flashes += 1
        self.boards[number] = self._fresh(board, register.version)
        self.air.take_list()

    def pass_time(self, seconds=300, step_s=5):
        for _ in range(seconds // step_s):
            self.now += step_s
            version, switch_in_ms = map(int, self.air.offer_command(False).split()[1:3])
            for number in self.boards.keys() - self.away:
                own, self.serial = self.boards[number], self.serial + 1
                fields = dict.fromkeys(CheckedIn._fields, 0) | own
                self.roll.take(
                    CheckedIn(**fields | {"sender": number, "serial": self.serial}), self.now
                )
                if version == own["staged"] > own["highest"] and switch_in_ms == 0:
                    digest = int(self.air.digest_for(number)[:6], 16)
                    own |= {"running": version, "highest": version, "digest": digest}
            while command := self.air.piece_command():  # here one piece is all of it
                number, sent = map(int, command.split()[1:3])
                if sent == version:
                    self.boards[number]["staged"] = sent
            self.air.advance(GATE)

    def astray(self):
        boards = boards_of(self.files.load())
        return [
            own.name
            for n, own in boards.items()
            if n in self.boards and self.boards[n]["digest"] != int(own.digest[:6], 16)
        ]

    def is_at_rest(self):
        return not self.astray() and not (self.folder / "site.change.json").exists()


@pytest.fixture
def site(tmp_path, monkeypatch):
    site = Site(tmp_path, monkeypatch)
    site.pass_time(5)
    return site


@pytest.mark.parametrize("change", [MOVE, CALMER], ids=["one mote", "all"])
@pytest.mark.parametrize("flashed", [GATE, BARN, "replaced"])
def test_a_board_that_is_flashed_while_a_change_is_on_offer_gets_it_too(site, change, flashed):
    site.air.add(change, sends=True)
    site.away = {BARN}
    site.pass_time(20)
    if flashed == "replaced":
        mote_list.replace(site.files, "barn")
    site.flash(BARN if flashed == "replaced" else flashed)
    site.away = set()
    site.pass_time()
    kept = site.files.load()
    assert site.is_at_rest()
    assert (kept.site.position[1, 0], kept.settings.tracker.accel_sigma) in ((11, 0.3), (12, 0.2))


@pytest.mark.parametrize("is_queued", [False, True])
def test_a_drafted_move_of_a_mote_that_is_then_retired_goes_with_it(
    tmp_path, monkeypatch, is_queued
):
    site = Site(tmp_path, monkeypatch, FIVE)
    site.air.add(CALMER, sends=True)
    site.air.hurry()
    site.air.add(Change(nodes={"barn": {"x": 11.0, "y": 1.0}, "oak": {"x": 1.0}}), is_queued)
    mote_list.retire(site.files, "barn")
    del site.boards[BARN]
    site.start()
    site.air.add(Change(), sends=True)
    site.pass_time()
    assert site.is_at_rest() and "barn" not in (text := (tmp_path / "nodes.csv").read_text())
    assert "oak,1,9" in text


def test_a_change_for_a_mote_that_is_away_blocks_no_other_and_outlasts_a_cancel(site):
    site.away = {BARN}
    site.air.add(MOVE, sends=True)
    site.air.hurry()
    site.pass_time()
    assert not site.air.is_switching and site.astray() == ["barn"]
    site.air.add(CALMER, sends=True)
    site.air.cancel()
    site.start()
    site.away = set()
    site.pass_time()
    assert site.is_at_rest() and site.files.load().settings.tracker.accel_sigma == 0.3


def test_a_beacon_gets_what_was_edited_while_serve_was_stopped(site):
    site.files.edit(site.view.scenario, {("period",): 1.0})
    site.start()
    site.away = {BEACON}
    site.air.add(Change(), sends=True)
    site.pass_time()
    assert site.view.change["stage"] == "offered"
    site.away = set()
    site.pass_time()
    assert site.is_at_rest()


def test_a_new_mote_brings_the_others_their_settings_and_no_unsent_draft(site):
    site.air.add(MOVE, sends=True)
    site.air.hurry()
    site.air.add(Change(set={"radio.channel": 6}))
    mote_list.add(site.files, "shed", {"x": 6.0, "y": 4.0})
    site.air.take_list()
    site.pass_time()
    assert site.astray() == [] and site.files.load().settings.radio.channel == 1
    assert site.view.draft["edits"][0]["new"] == 6


def test_moves_far_and_near_leave_the_files_and_the_motes_agreeing(site):
    for x in (30.0, 31.0, 12.0, 11.0):
        site.air.add(Change(nodes={"barn": {"x": x}}), sends=True)
        site.air.take_list()
        site.pass_time(60)
        assert site.is_at_rest()


def test_a_hand_edit_that_was_never_sent_is_not_shown_as_in_use(site):
    site.air.add(Change(nodes={"oak": {"x": 1.0}}), sends=True)
    nodes = site.folder / "nodes.csv"
    nodes.write_text(nodes.read_text().replace("barn,12", "barn,10"))
    site.pass_time()
    assert site.view.scenario.site.position[[1, 3], 0].tolist() == [12, 1]
    assert "barn,10" in nodes.read_text()


def test_a_full_disk_neither_stops_a_change_nor_loses_it(site):
    site.air.add(MOVE, sends=True)
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1, usual[1]))
    try:
        site.start()
        site.pass_time(30)
        with pytest.raises(InputError, match="cannot write"):
            site.air.add(CALMER)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert "cannot write" in site.view.alerts["change"]
    site.pass_time()
    assert site.is_at_rest() and not site.view.alerts


def test_boards_that_cannot_say_who_they_are_get_no_neighbours_name(tmp_path, monkeypatch):
    site = Site(tmp_path, monkeypatch, FIVE, is_old=True)
    (tmp_path / "nodes.csv").write_text(FIVE.replace("barn,12,0\n", ""))
    site.start()
    site.air.add(Change(), sends=True)
    site.pass_time(30)
    assert not any(map(site.roll.is_believed, (2, 3, 4, 5)))
    assert set(site.view.change["motes"].values()) == {"unconfirmed"}
    assert "rows may have moved" in site.view.alerts["board 5"]


def test_an_old_board_in_doubt_is_believed_only_once_all_have_had_time_to_check_in(
    tmp_path, monkeypatch
):
    """The one board whose number has no row may be the last to check in."""
    site = Site(tmp_path, monkeypatch, FIVE, is_old=True)
    (tmp_path / "nodes.csv").write_text(FIVE.replace("barn,12,0", "barn,12,1"))
    site.start()
    site.roll.is_in_doubt = True
    site.pass_time(30)
    site.roll.describe(1, 30.0, 29.0)
    assert site.roll.report_of(2) and not site.roll.is_believed(2)
    site.roll.describe(1, 30.0, -1000.0)
    assert site.roll.is_believed(2)


def test_a_lost_register_is_learnt_again_and_an_erased_board_is_heard(site):
    mote_list.replace(site.files, "barn")
    site.flash(BARN)
    (site.folder / "site.motes.json").unlink()
    site.start()
    site.pass_time(5)
    site.air.take_list()
    site.pass_time(5)
    assert not site.view.alerts and site.roll.report_of(BARN)
    site.flash(BARN)
    site.serial = 0
    site.pass_time(5)
    assert site.roll.health[BARN].reported_at == site.now


def test_a_key_that_the_command_sets_is_named_when_it_changes(tmp_path, monkeypatch):
    site = Site(tmp_path, monkeypatch, overrides={"tracker.accel_sigma": 0.5})
    site.air.add(CALMER, sends=True)
    site.pass_time()
    assert site.is_at_rest() and "take --set" in site.view.alerts["tracker.accel_sigma"]
