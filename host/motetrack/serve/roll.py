"""Which boards are heard, and whether each is the mote that the site's list says it is."""

from dataclasses import dataclass
from typing import Any

from motetrack_hil import records
from motetrack_hil.errors import InputError
from motetrack_hil.records import CheckedIn

from ..provision import node_file, provision
from ..provision.mote_settings import BEACON_NUMBER
from ..provision.register import Register
from ..scenario import Scenario
from .health import MoteHealth, patience_s
from .view import View

_LONGEST_ALERT_S = 1800.0  # about a stranger that is no longer heard
_MOST_STRANGERS = 16
_MOST_GENERATIONS = 16  # that are tried, where a register has been lost


@dataclass(frozen=True)
class Board:
    """One that the site should have."""

    name: str
    node: int | None  # None for a beacon
    identity: int
    digest: str


def boards_of(scenario: Scenario) -> dict[int, Board]:
    """By number."""
    site, provided, found = scenario.site, provision(scenario), {}
    for node, (name, own) in enumerate(zip(site.names, site.enrolments, strict=True)):
        digest = node_file.digest(scenario, provided, node)
        found[own.number] = Board(name, node, node_file.identity(name, own.generation), digest)
    if scenario.plan.uses_beacons:
        about = node_file.configuration(scenario, provided, None, "injected", None)["about"]
        for label, target in enumerate(scenario.lineup.labels or [""]):
            name = f"beacon {target}".strip()
            while name in site.names:
                name = f"the {name}"
            identity = node_file.identity(about["name"], 0)
            found[BEACON_NUMBER - label] = Board(name, None, identity, about["digest"])
    return found


class Roll:
    def __init__(self, view: View) -> None:
        self._view = view
        self.boards: dict[int, Board] = {}
        self.health: dict[int, MoteHealth] = {}
        self.has_new_numbers = False  # so that the site must be loaded again
        self.is_in_doubt = False  # that the rows are in the order in which the boards were flashed
        self._cabled: int | None = None
        self._lives: dict[int, tuple[int, int | None]] = {}
        self._has_moved_rows = False  # a board has a number that no row has
        self._has_heard_all = False  # so that any such board has had time to check in
        self._strangers: dict[int, float] = {}  # when each was last heard
        self.adopt(view.scenario)

    def adopt(self, scenario: Scenario) -> None:
        """What is known of each board stays, unless it has been flashed since."""
        self.register, self.boards = Register.of(scenario), boards_of(scenario)
        flashes = {own.number: own.flashes for own in self.register.motes.values()}
        lives = {n: (own.identity, flashes.get(n)) for n, own in self.boards.items()}
        self.health = {
            number: self.health[number] if self._lives.get(number) == life else MoteHealth()
            for number, life in lives.items()
        }
        self._lives, self.has_new_numbers = lives, False

    def report_of(self, number: int) -> CheckedIn | None:
        """Only ever from the right board, or from one that is too old to say."""
        return self.health[number].report if number in self.health else None

    def is_confirmed(self, number: int) -> bool:
        """That the board with this number is the mote that the list says."""
        board, report = self.boards[number], self.report_of(number)
        if board.node is None or number == self._cabled or self._view.scenario.settings.field:
            return True
        is_known = self.register.motes[board.name].board == "known"
        says_so = report and (report.identity or report.digest == int(board.digest[:6], 16))
        return bool(is_known or says_so)

    def is_expected(self, number: int) -> bool:
        """Otherwise nobody has flashed it, for all that is known."""
        board = self.boards[number]
        if self.report_of(number):
            return True
        if board.node is None:
            return BEACON_NUMBER - number in self.register.beacons
        return self.register.motes[board.name].board != "awaited"

    def is_believed(self, number: int) -> bool:
        """Whether readings with this number are to be logged under its name."""
        if number not in self.boards or number in self._strangers:
            return False
        can_wait = self.is_in_doubt and self._view.scenario.settings.health
        is_likely = self._has_heard_all and not self._has_moved_rows and self.report_of(number)
        return not can_wait or self.is_confirmed(number) or bool(is_likely)

    def hear(self, record: records.Record, at: float) -> None:
        if isinstance(record, CheckedIn):
            self.take(record, at)
        elif isinstance(record, records.Overheard | records.Filed):
            if record.sender not in self.boards:
                self.is_in_doubt = True
                if not self._view.scenario.settings.health:  # or its check-in will say who it is
                    self._name_stranger(record.sender, None, at)
            elif record.sender not in self._strangers:
                self.health[record.sender].hear(at)
        elif isinstance(record, records.Adopted | records.Reviewing):
            for member in self.health.keys() & record.members:
                self.health[member].seated_at = at

    def take(self, report: CheckedIn, at: float) -> None:
        number, board = report.sender, self.boards.get(report.sender)
        entry = self.register.motes.get(board.name) if board else None
        is_old = report.identity is None and not (entry and entry.generation)
        if not board or not (is_old or report.identity == board.identity):
            if not self.renumber(number, report.identity):
                self._name_stranger(number, report.identity, at)
            return
        self._forget_stranger(number)
        health = self.health[number]
        before = health.report
        is_restarted = health.take(report, at) and before and report.boots > before.boots
        if is_restarted and before and report.running == before.running:  # so it was no switch
            self._view.tell("restart", mote=board.name)

    def take_cabled(self, number: int, report: CheckedIn | None, at: float) -> None:
        """It has said who it is, and nothing can be replayed on a cable."""
        self._cabled, health = number, self.health[number]
        health.hear(at)
        if report:
            health.report, health.reported_at = report, at

    def renumber(self, number: int, identity: int | None) -> bool:
        """Rows may have moved before the site had a register. Then the boards know best."""
        scenario, motes = self._view.scenario, self.register.motes
        (name, generation), holder = self._name_by(identity), self.register.name_of(number)
        if name == holder and (not name or generation <= motes[name].generation):
            return False
        self.is_in_doubt = True
        if scenario.settings.field or not name or name not in scenario.site.names:
            return False
        if any(motes[own].board != "assumed" for own in (name, holder) if own):
            return False
        try:
            with Register.editing(scenario) as register:
                entry = register.motes[name]
                if holder := register.name_of(number):
                    register.motes[holder].number = entry.number
                entry.number, entry.board = number, "known"
                entry.generation = generation
        except InputError:
            return False
        self.register, self.has_new_numbers = register, True
        return True

    def _name_by(self, identity: int | None) -> tuple[str | None, int]:
        """And its generation."""
        for name, entry in self.register.motes.items() if identity else ():
            most = _MOST_GENERATIONS if entry.board == "assumed" else entry.generation
            for generation in range(most + 1):
                if identity == node_file.identity(name, generation):
                    return name, generation
        return None, 0

    def _name_stranger(self, number: int, identity: int | None, at: float) -> None:
        is_new = number not in self._strangers
        if is_new and len(self._strangers) >= _MOST_STRANGERS:
            return
        self._strangers[number] = at
        if identity is None and not self.register.name_of(number):
            self.is_in_doubt = self._has_moved_rows = True
        if not (is_new or identity):
            return
        holder = self.register.name_of(number)
        name = self._name_by(identity)[0] if identity else holder
        if name and name not in self._view.scenario.site.names:
            text = f"{name} is no longer on the site's list, but its board is on; switch it off"
        elif name and name == holder:
            text = f"the board that {name} had before is still on; switch it off"
        elif not identity and any(own.board == "assumed" for own in self.register.motes.values()):
            text = (
                f"board number {number} has no row in nodes.csv, so the rows may have moved; put "
                "them back, and retire motes with `motetrack mote retire`"
            )
        elif name:
            text = f"{name}'s board has number {number}, which is not {name}'s; flash it again"
        else:
            text = (
                f"board number {number} is no mote on the site's list; switch it off, or flash it"
            )
        if text != self._view.alerts.get(f"board {number}"):
            self._view.alert(f"board {number}", text)
            self._view.tell("board", text=text)

    def _forget_stranger(self, number: int) -> None:
        if self._strangers.pop(number, None) is not None:
            self._view.alert(f"board {number}", None)

    def describe(self, cabled: int | None, now: float, listening_since: float | None) -> None:
        view, motes, beacons = self._view, {}, []
        if listening_since is not None and now - listening_since > patience_s(view.scenario):
            self._has_heard_all = True
        for number, at in list(self._strangers.items()):
            if now - at > min(patience_s(view.scenario), _LONGEST_ALERT_S):
                self._forget_stranger(number)
        for number, board in self.boards.items():
            health = self.health[number]
            shown: dict[str, Any] = health.shown(view.scenario, board.digest, now, listening_since)
            if board.node is None:
                shown["role"] = "beacon" if shown["role"] == "asleep" else shown["role"]
                beacons += [{"name": board.name} | shown] * self.is_expected(number)
                continue
            if not self.is_expected(number) and health.heard_at is None:
                shown |= {"role": "unknown", "quiet": None, "awaits_board": True}
            if number == cabled and shown["role"] == "asleep":
                shown["role"] = "listening"
            is_unconfirmed = bool(health.report) and not self.is_confirmed(number)
            motes[board.name] = shown | {
                "is_cabled": number == cabled,
                "number": number,
                "is_unconfirmed": is_unconfirmed,
            }
        view.beacons = beacons
        view.set_motes(motes)
