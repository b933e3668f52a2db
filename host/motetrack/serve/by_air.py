"""A change on a real site, from the draft to the files.

    offered   each board fetches its parcel. A new edit joins it, and it can be cancelled
    switch    once all have theirs, they are told when to restart
    trial     each keeps the settings if it is still in touch, and otherwise goes back
    kept      the files get the change. Boards that were away follow when they are heard

Each step is stored before a board hears of it, so a restart of the host only takes it up again.
"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from motetrack_hil.errors import InputError

from ..common.stored import own_folder
from ..provision import provision, site_key
from ..provision.register import Register
from ..scenario import Scenario
from ..scenario.loading import BUILTIN_DIR
from . import parcels
from .changes import Change, edits_in, places_in
from .courier import Courier
from .drafts import Drafts
from .health import patience_s
from .roll import Roll
from .rollout import Rollout, common_to, next_version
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
        self._was_interrupted = bool(self._pending.rollout)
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
        parcels.check(old, scenario, any(map(roll.is_expected, beacons)))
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
            self._withdraw(rollout, "was cancelled", Change())
            self._view.change = None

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
            rollout = self._pending.rollout
            if self._pending.is_queued and (not rollout or self._is_over(rollout)):
                self._send_queued()
            problem = self._courier.problem if self._courier else None
        except InputError as error:
            problem = f"the change cannot go on: {error}"
        self._view.alert("change", problem)

    def take_list(self) -> None:
        """Motes may have come, gone or been renumbered."""
        scenario = self._files.load()
        if _identities(scenario) == _identities(self._view.scenario):
            self._roll.adopt(self._view.scenario)
        else:
            self._view.adopt(scenario)
            self._roll.adopt(scenario)
            if rollout := self._pending.rollout:
                self._resume(rollout)
        if self._roll.register.others_need_settings:
            self._send_list()
        self.show_draft()

    def _send_list(self) -> None:
        """The files as they now are. A draft that has not been sent stays one."""
        if self.is_switching:
            self._store(is_queued=True)
        else:
            self._offer(self._under_way(), self._pending.draft, is_for_all=True)
        with Register.editing(self._view.scenario) as register:
            register.others_need_settings = False

    # The steps.

    def _offer(self, change: Change, draft: Change, is_for_all: bool = False) -> None:
        old, new, roll = self._view.scenario, self._files.load(change), self._roll
        self._check(new)
        site_key.load(self._key_path)
        if _identities(new) != _identities(old):  # nodes.csv was edited meanwhile
            self._view.adopt(listed := self._files.load())
            roll.adopt(listed)
        packed = parcels.parcels_of(new)
        needed, is_partial = self._boards_for(old, new, is_for_all)
        reports = [report for number in roll.boards if (report := roll.report_of(number))]
        last = self._pending.rollout.version if self._pending.rollout else 0
        rollout = Rollout(
            change=change,
            edits=edits_in(change, old, new),
            version=next_version(reports, max(last, roll.register.version)),
            parcels=packed,
            needed=needed,
            is_partial=is_partial,
        )
        with Register.editing(old) as register:
            register.version = rollout.version
        self._store(rollout=rollout, draft=draft, is_queued=False)
        self._was_interrupted = False
        self._begin(rollout, new)
        self._view.tell("settings", text=f"version {rollout.version} is on offer", **_of(rollout))

    def _boards_for(self, old: Scenario, new: Scenario, is_for_all: bool) -> tuple[set[int], bool]:
        """Those that need new settings, and whether the rest can do without."""
        roll, last = self._roll, self._pending.rollout
        before, after = (parcels.parcels_of(own, must_fit=False) for own in (old, new))
        expected = set(filter(roll.is_expected, after))
        needed = {number for number in expected if before.get(number) != after[number]}
        motes = {number for number in expected if roll.boards[number].node is not None}
        # A beacon's file has every common setting, but it reads few.
        needed -= {n for n in needed - motes if _reads(before.get(n)) == _reads(after[n])}
        reports = {number: own for number in expected if (own := roll.report_of(number))}
        astray = {n for n, own in reports.items() if own.digest != int(after[n].digest[:6], 16)}
        owed = (last.needed - last.confirmed if last and last.is_kept else set()) & expected
        is_partial = (
            common_to(next(iter(before.values()))) == common_to(next(iter(after.values())))
            and bool(needed & motes)
            and not is_for_all
            and astray <= needed | owed
            and any(own.identity for own in reports.values())
            and all(own.identity for own in reports.values())  # older firmware cannot vouch
        )
        return needed | astray | owed | (set() if is_partial else motes), is_partial

    def _begin(self, rollout: Rollout, scenario: Scenario) -> None:
        self._courier, self.offered = Courier(rollout, self._roll, self._key_path), scenario
        self._progress_at = self._clock()
        self._show(rollout, self._courier)

    def _resume(self, rollout: Rollout) -> None:
        """Boards that the list no longer has are no longer waited for."""
        boards = self._roll.boards
        rollout.parcels = {
            number: own
            for number, own in rollout.parcels.items()
            if number in boards and boards[number].identity == own.identity
        }
        rollout.needed &= rollout.parcels.keys()
        names = self._view.scenario.site.names
        nodes = {name: own for name, own in rollout.change.nodes.items() if name in names}
        rollout.change = Change(set=rollout.change.set, nodes=nodes)
        try:
            scenario = self._files.load(self._under_way())
            if rollout.switch_at or parcels.parcels_of(scenario) == rollout.parcels:
                self._begin(rollout, scenario)
            else:
                self._offer(rollout.change, self._pending.draft, not rollout.is_partial)
        except InputError as error:
            if rollout.switch_at:
                self._begin(rollout, self._view.scenario)
            else:
                self._withdraw(rollout, f"no longer suits the files: {error}", rollout.change)

    def _follow(self, rollout: Rollout, courier: Courier, cabled: int) -> None:
        stages = {number: courier.stage_of(number) for number in rollout.needed}
        confirmed = {number for number, stage in stages.items() if stage == "confirmed"}
        went_back = {number for number, stage in stages.items() if stage == "went back"}
        if confirmed - rollout.confirmed:
            self._update(rollout, confirmed=confirmed)
        self._note_progress(stages)
        self._show(rollout, courier)
        if not rollout.switch_at and set(stages.values()) <= {"ready"}:
            self._call_switch(rollout)
        elif not rollout.is_kept:
            deciding = rollout.needed if rollout.is_partial else {cabled}
            if confirmed & deciding or not deciding:
                self._keep(rollout)
            elif went_back >= deciding or (went_back and stages.get(cabled) == "ready"):
                self._fail(rollout)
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
        self._files.keep(self._view.scenario, rollout.change, rollout.version)
        self._update(rollout, is_kept=True)
        try:
            scenario = self._files.load()  # with whatever else was edited meanwhile
        except InputError:
            scenario = self.offered or self._view.scenario
        self._view.adopt(scenario)
        self._roll.adopt(scenario)
        self._resume(rollout)
        self.show_draft()
        self._view.tell("settings", text=f"version {rollout.version} is in use", **_of(rollout))

    def _fail(self, rollout: Rollout) -> None:
        if self._was_interrupted and rollout.attempt < _MOST_ATTEMPTS:  # nobody answered the motes
            self._reissue(rollout, switch_at=None)
        else:  # withdrawn, so that no mote that comes late switches on its own
            self._withdraw(rollout, "lost the site, and was undone", rollout.change)

    def _reissue(self, rollout: Rollout, **fields: Any) -> None:
        """A board never tries one version twice."""
        version, attempt = next_version([], rollout.version), rollout.attempt + 1
        again = rollout.model_copy(update={"version": version, "attempt": attempt} | fields)
        with Register.editing(self._view.scenario) as register:
            register.version = version
        self._store(rollout=again)
        self._was_interrupted = False
        self._begin(again, self.offered or self._view.scenario)

    def _withdraw(self, rollout: Rollout, why: str, returned: Change) -> None:
        """`returned` goes back into the draft, so that no edit is lost."""
        self._store(rollout=None, draft=returned | self._pending.draft, is_queued=False)
        self._courier = self.offered = None
        if self._view.change:
            self._view.change = self._view.change | {"stage": "undone"}
        self.show_draft(f"version {rollout.version} {why}" if returned else None)
        self._view.tell("settings", text=f"version {rollout.version} {why}")

    def _send_queued(self) -> None:
        try:
            self._offer(self._pending.draft, Change())
        except InputError as error:
            self._store(is_queued=False)
            self.show_draft(str(error))

    def _is_over(self, rollout: Rollout) -> bool:
        """No board that is heard is still on its way to it."""
        courier, health = self._courier, self._view.scenario.settings.health
        if not (rollout.is_kept and rollout.switch_at and courier and health):
            return False
        is_late = time.time() > rollout.switch_at + health.trial
        stages = {courier.stage_of(number) for number in rollout.needed}
        return not stages & {"trying", *_ON_THEIR_WAY * (not is_late)}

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


def _reads(parcel: parcels.Parcel | None) -> Any:
    return parcel and (parcel.digest, parcel.file.get("trial_ms"), parcel.file.get("alert_ms"))


def _of(rollout: Rollout) -> dict[str, Any]:
    return {"edits": rollout.edits} if rollout.edits else {}
