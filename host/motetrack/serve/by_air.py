"""A change on a real site, from the draft to the files.

    offered   each board fetches its parcel. A new edit joins it, and it can be cancelled
    switch    once all have theirs, they are told when to restart
    trial     each keeps the settings if it is still in touch, and otherwise goes back
    kept      the files get the change. Boards that were away follow when they are heard

Each step is stored before a board hears of it, so a restart of the host only takes it up again.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from motetrack_hil.errors import InputError

from ..common.stored import own_folder
from ..common.writing import CannotWrite
from ..provision import provision, site_key
from ..provision.mote_settings import BEACON_NUMBER
from ..provision.register import Register
from ..scenario import Scenario
from ..scenario.loading import BUILTIN_DIR
from . import parcels
from .changes import Change, edits_in, places_in
from .courier import Courier
from .drafts import Drafts
from .health import patience_s
from .recipients import recipients
from .roll import Roll
from .rollout import Rollout, next_version
from .site_files import SiteFiles
from .view import View

_LEAD_S = 12.0  # in which a mote that has the settings checks in four times or more
_RELAYED_LEAD_CHECK_INS = 12  # since a notice may be lost on any hop
_ALERT_SPREADS_OFFERS = 6
_ALERT_S = 180.0  # from the last progress, for which relays are kept awake
_MOST_ATTEMPTS = 3
_ON_THEIR_WAY = ("waiting", "receiving", "ready", "trying")


class ByAir(Drafts):
    def __init__(
        self, view: View, files: SiteFiles, roll: Roll, key_path: Path, clock: Callable[[], float]
    ) -> None:
        path = view.scenario.path
        stem = "site" if path.name == "scenario.toml" else path.stem
        folder = own_folder(key_path) if path.parent == BUILTIN_DIR else path.parent
        super().__init__(view, files, folder / f"{stem}.change.json")
        self._roll, self._key_path, self._clock = roll, key_path, clock
        self._courier: Courier | None = None
        self.offered: Scenario | None = None
        self.flashed_score: str | None = None  # as parcels.check takes it
        self._was_interrupted = bool(self._pending.rollout)
        self._version = 0  # the last that was offered
        self._given_keys = set(files.overrides)
        self._progress: Any = None
        self._progress_at = clock()
        if rollout := self._pending.rollout:
            self._resume(rollout)
        self.show_draft()

    # What the page asks for.

    def _under_way(self) -> Change:
        rollout = self._pending.rollout
        return rollout.change if rollout and not rollout.is_kept else Change()

    def _check(self, scenario: Scenario) -> None:
        roll, old = self._roll, self._view.scenario
        if old.settings.field and not scenario.settings.field:
            raise InputError("a random [field] has no nodes.csv to keep a node's change in")
        beacons = [number for number, board in roll.boards.items() if board.node is None]
        parcels.check(old, scenario, any(map(roll.is_expected, beacons)), self.flashed_score)
        parcels.parcels_of(scenario)

    def _send(self, change: Change) -> None:
        if self.is_switching:
            self._store(draft=change, is_queued=True)
        else:
            self._offer(self._under_way() | change, Change())

    def hurry(self) -> None:
        with self.lock:
            if not (rollout := self._pending.rollout):
                raise InputError("no change is on offer")
            self._call_switch(rollout)

    def cancel(self) -> None:
        with self.lock:
            rollout = self._pending.rollout
            if not rollout:
                raise InputError("no change is on offer")
            if rollout.switch_at:
                raise InputError("the motes know when to switch; send the old values afterwards")
            self._view.change = None
            self._withdraw(rollout, "was cancelled", Change())

    # What the cable's thread calls, with the lock.

    def offer_command(self, calls_roll: bool) -> str:
        rollout, courier = self._pending.rollout, self._courier
        if not (rollout and courier):
            return f"O 0 -1 0 {calls_roll:d}"
        # A board that hears of settings stays awake for them, so say nothing if none is due.
        span_s, now = patience_s(self._view.scenario), self._clock()
        is_wanted = not (rollout.is_kept and rollout.is_partial) or any(
            health.report and now - health.reported_at < span_s
            for health in map(self._roll.health.__getitem__, rollout.needed - rollout.confirmed)
        )
        is_alone = len(self._view.scenario.site) == 1
        vouched = rollout.version * (rollout.is_partial or is_alone)
        alerts = calls_roll or now - self._progress_at < _ALERT_S
        return f"O {rollout.version * is_wanted} {rollout.switch_in_ms()} {vouched} {alerts:d}"

    @property
    def is_switching(self) -> bool:
        rollout = self._pending.rollout
        return bool(rollout and rollout.switch_at and not self._is_over(rollout))

    def digest_for(self, number: int) -> str | None:
        """Of the settings that are on offer to that board."""
        rollout = self._pending.rollout
        return rollout.parcels[number].digest if rollout and number in rollout.parcels else None

    def piece_command(self) -> str | None:
        return self._courier.next_command(self._clock()) if self._courier else None

    def restarts_soon(self, cabled: int) -> bool:
        """Whether the cabled mote is about to switch, or may go back."""
        rollout, courier = self._pending.rollout, self._courier
        if not (rollout and courier and cabled in rollout.parcels):
            return False
        stage = courier.stage_of(cabled)
        return stage == "trying" or (stage == "ready" and 0 <= rollout.switch_in_ms() < 2000)

    def advance(self, cabled: int) -> None:
        try:
            if (rollout := self._pending.rollout) and self._courier:
                self._follow(rollout, self._courier, cabled)
            if self._pending.is_queued and not self.is_switching:
                self._send_queued()
            if self._pending.are_files_due and not self.is_switching:
                self._send_files()
            problem = self._courier.problem if self._courier else None
        except InputError as error:
            problem = f"the change cannot go on: {error}"
        self._view.alert("change", problem)

    def take_list(self) -> None:
        """Motes may have come, gone or been renumbered."""
        if self._adopt_list(self._files.load()) and (rollout := self._pending.rollout):
            self._resume(rollout)
        self._store(draft=self._pending.draft.among(self._view.scenario.site.names))
        if self._roll.register.others_need_settings:
            self._store(are_files_due=True)
            with Register.editing(self._view.scenario) as register:
                register.others_need_settings = False

    def _adopt_list(self, scenario: Scenario) -> bool:
        """Whether it is new. Nothing is then owed to a board that has gone."""
        if is_new := _identities(scenario) != _identities(self._view.scenario):
            self._view.adopt(scenario)
        self._roll.adopt(self._view.scenario)
        if rollout := self._pending.rollout:
            rollout.leave_out_all_but(self._roll.boards)
        return is_new

    # The steps.

    def _offer(self, change: Change, draft: Change, is_for_all: bool = False) -> None:
        old, roll, last = self._view.scenario, self._roll, self._pending.rollout
        new = self._files.load(change)
        self._check(new)
        site_key.load(self._key_path)
        if _identities(new) != _identities(old):  # nodes.csv was edited meanwhile
            self._adopt_list(self._files.load())
        is_for_all = is_for_all or self._pending.are_files_due
        is_for_all = is_for_all or bool(last and not last.is_kept and last.is_for_all)
        earlier = last and (last if last.is_kept else last.earlier)
        owed = earlier.needed - earlier.confirmed if earlier else set()
        needed, is_partial = recipients(old, new, roll, owed, is_for_all)
        rollout = Rollout(
            change=change.among(new.site.names),
            edits=edits_in(change.among(new.site.names), old, new),
            version=self._next_version(),
            parcels=parcels.parcels_of(new),
            needed=needed,
            is_partial=is_partial,
            is_for_all=is_for_all,
            earlier=earlier.model_copy(update={"earlier": None}) if earlier and owed else None,
        )
        with Register.editing(self._view.scenario):  # so that the numbers and the layout stay
            pass
        is_queued = self._pending.is_queued and bool(draft)
        self._store(rollout=rollout, draft=draft, is_queued=is_queued, are_files_due=False)
        self._was_interrupted = False
        self._begin(rollout, new)
        self._view.tell("settings", text=f"version {rollout.version} is on offer", **_of(rollout))

    def _next_version(self) -> int:
        roll, last = self._roll, self._pending.rollout
        reports = [report for number in roll.boards if (report := roll.report_of(number))]
        floor = max(self._version, roll.register.version, last.version if last else 0)
        self._version = next_version(reports, floor)
        return self._version

    def _begin(self, rollout: Rollout, scenario: Scenario) -> None:
        self._courier, self.offered = Courier(rollout, self._roll, self._key_path), scenario
        self._progress_at = self._clock()
        self._show(rollout, self._courier)

    def _resume(self, rollout: Rollout) -> None:
        """With the site's list and files as they now are."""
        rollout.leave_out_all_but(self._roll.boards)
        self._begin(rollout, self._view.scenario)
        try:
            scenario = self._files.load(self._under_way())
            packed = parcels.parcels_of(scenario)
            if rollout.switch_at:
                rollout.parcels = packed | rollout.parcels
            if rollout.switch_at or packed == rollout.parcels:
                self._begin(rollout, scenario)
            else:
                self._offer(rollout.change, self._pending.draft, not rollout.is_partial)
        except CannotWrite:
            pass  # it goes on as it was stored
        except InputError as error:
            if not rollout.switch_at:
                with suppress(CannotWrite):
                    self._withdraw(rollout, f"no longer suits the files: {error}", rollout.change)

    def _follow(self, rollout: Rollout, courier: Courier, cabled: int) -> None:
        if astray := {n for n in rollout.parcels.keys() - rollout.needed if courier.lacks(n)}:
            self._update(rollout, needed=rollout.needed | astray)
        stages = {number: courier.stage_of(number) for number in rollout.needed}
        confirmed = {number for number, stage in stages.items() if stage == "confirmed"}
        went_back = {number for number, stage in stages.items() if stage == "went back"}
        if confirmed - rollout.confirmed:
            self._update(rollout, confirmed=confirmed)
        self._note_progress(stages)
        self._show(rollout, courier)
        if not rollout.switch_at:
            if set(stages.values()) <= {"ready"}:
                self._call_switch(rollout)
        elif not rollout.is_kept:
            deciding = rollout.needed if rollout.is_partial else {cabled}
            is_stuck = self._is_late(rollout) and not any(
                stages.get(number) in _ON_THEIR_WAY and courier.is_awake(number, self._clock())
                for number in deciding
            )
            if confirmed & deciding or not deciding:
                self._keep(rollout)
            elif went_back >= deciding or (went_back and stages.get(cabled) == "ready"):
                self._fail(rollout)
            elif is_stuck:  # a mote that is away gets its own change when it returns
                self._keep(rollout) if rollout.is_partial else self._fail(rollout)
        elif rollout.is_done:
            self._store(rollout=None)
            self._courier = self.offered = None
        elif went_back and "trying" not in stages.values() and rollout.attempt < _MOST_ATTEMPTS:
            self._reissue(rollout, needed=rollout.needed - confirmed, is_partial=True)

    def _note_progress(self, stages: dict[int, str]) -> None:
        """A board that only waits for the others makes none."""
        reports = {number: self._roll.report_of(number) for number in stages}
        progress = [
            (stage, report and stage in ("waiting", "receiving") and report.serial)
            for stage, report in zip(stages.values(), reports.values(), strict=True)
        ]
        if progress != self._progress and not (self._courier and self._courier.problem):
            self._progress, self._progress_at = progress, self._clock()

    def _call_switch(self, rollout: Rollout) -> None:
        if rollout.switch_at:
            return
        scenario, lead_s = self._view.scenario, _LEAD_S
        if (alert_ms := provision(scenario).alert_ms) and (sink := scenario.settings.sink):
            lead_s = _RELAYED_LEAD_CHECK_INS * alert_ms / 1000
            if self._clock() - self._progress_at > _ALERT_S:
                lead_s += _ALERT_SPREADS_OFFERS * sink.wake_interval
        self._update(rollout, switch_at=time.time() + lead_s)
        self._progress_at = self._clock() + lead_s

    def _keep(self, rollout: Rollout) -> None:
        """The site is then as the boards run it, whatever else was edited in its files."""
        scenario = self.offered or self._view.scenario
        hidden = sorted(rollout.change.set.keys() & self._given_keys)
        self._files.keep(scenario, rollout.change, rollout.version)
        with Register.editing(scenario) as register:
            register.version = rollout.version  # which `flash` gives to later boards
            for number, own in rollout.parcels.items():
                if BEACON_NUMBER - number in register.beacons:
                    register.beacons[BEACON_NUMBER - number] = own.digest
        self._update(rollout, is_kept=True, earlier=None)
        self._view.adopt(scenario)
        self._roll.adopt(scenario)
        self.show_draft()
        self._view.tell("settings", text=f"version {rollout.version} is in use", **_of(rollout))
        for key in hidden:
            self._view.alert(key, f"take --set {key} out of the command, or a restart will undo it")

    def _fail(self, rollout: Rollout) -> None:
        if self._was_interrupted and rollout.attempt < _MOST_ATTEMPTS:  # nobody answered the motes
            self._reissue(rollout, switch_at=None)
        else:  # withdrawn, so that no mote that comes late switches on its own
            self._withdraw(rollout, "lost the site, and was undone", rollout.change)

    def _reissue(self, rollout: Rollout, **fields: Any) -> None:
        """A board never tries one version twice."""
        fields = {"version": self._next_version(), "attempt": rollout.attempt + 1} | fields
        self._store(rollout=(again := rollout.model_copy(update=fields)))
        self._was_interrupted = False
        self._begin(again, self.offered or self._view.scenario)

    def _withdraw(self, rollout: Rollout, why: str, returned: Change) -> None:
        """`returned` goes back into the draft, and what boards were owed before is owed again."""
        self._store(
            rollout=None,
            draft=returned | self._pending.draft,
            is_queued=False,
            are_files_due=rollout.is_for_all and bool(rollout.change),
        )
        self._courier = self.offered = None
        if self._view.change:
            self._view.change = self._view.change | {"stage": "undone"}
        self.show_draft(f"version {rollout.version} {why}" if returned else None)
        self._view.tell("settings", text=f"version {rollout.version} {why}")
        if earlier := rollout.earlier:
            earlier.leave_out_all_but(self._roll.boards)
            self._reissue(earlier, is_partial=True, attempt=1)

    def _send_queued(self) -> None:
        try:
            self._offer(self._under_way() | self._pending.draft, Change())
        except CannotWrite:
            raise
        except InputError as error:
            self._store(is_queued=False)
            self.show_draft(str(error))

    def _send_files(self) -> None:
        """After a change to the list. A draft that has not been sent stays one."""
        try:
            self._offer(self._under_way(), self._pending.draft)
        except CannotWrite:
            raise
        except InputError as error:
            self._store(are_files_due=False)
            self._view.alert("list", f"the other motes need new settings, but {error}")

    def _is_late(self, rollout: Rollout) -> bool:
        health = self._view.scenario.settings.health
        return time.time() > (rollout.switch_at or 0) + (health.trial if health else 0)

    def _is_over(self, rollout: Rollout) -> bool:
        """No board that is heard is still on its way to it."""
        if not (rollout.is_kept and (courier := self._courier)):
            return False
        is_late, now = self._is_late(rollout), self._clock()
        return not any(
            courier.stage_of(number) in _ON_THEIR_WAY
            and (not is_late or courier.is_awake(number, now))
            for number in rollout.needed
        )

    def _update(self, rollout: Rollout, **fields: Any) -> None:
        self._store(rollout=rollout.model_copy(update=fields))
        for name, value in fields.items():
            setattr(rollout, name, value)
        self._pending.rollout = rollout

    def _show(self, rollout: Rollout, courier: Courier) -> None:
        shown = {
            own.name: number
            for number, own in rollout.parcels.items()
            if number in rollout.needed
            or (self._roll.boards[number].node is not None and self._roll.is_expected(number))
        }
        switch_at = rollout.switch_at
        self._view.change = {
            "version": rollout.version,
            "stage": "kept" if rollout.is_kept else "switch" if switch_at else "offered",
            "edits": rollout.edits,
            "places": {}
            if rollout.is_kept
            else places_in(rollout.change, self.offered or self._view.scenario),
            "switch_at": switch_at and round(self._clock() + switch_at - time.time(), 1),
            "switch_date": switch_at and round(switch_at, 1),
            "motes": {name: courier.stage_of(number) for name, number in shown.items()},
            "received": {name: courier.share_of(number) for name, number in shown.items()},
        }


def _identities(scenario: Scenario) -> dict[str, Any]:
    return dict(zip(scenario.site.names, scenario.site.enrolments, strict=True))


def _of(rollout: Rollout) -> dict[str, Any]:
    return {"edits": rollout.edits} if rollout.edits else {}
