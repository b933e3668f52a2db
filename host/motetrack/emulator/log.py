"""What a run leaves behind: the motes' announcements, and the traffic on the air."""

from dataclasses import dataclass
from typing import NamedTuple

from motetrack_hil.records import (
    FIRST_JOINT_ID,
    Announced,
    Delivered,
    Reporting,
    Reviewing,
    Started,
    Status,
    label_of,
)

from ..provision import Provision
from ..reference.dekf import Gaussian
from .air import Transmission
from .happenings import Happening, RadioSwitched
from .sensing import Sensed


@dataclass(frozen=True)
class Snapshot:
    time_ms: int
    track: int  # numbered from 1 in order of appearance
    status: Status
    estimate: Gaussian
    leader: int
    active: list[int]
    critical_range_m: float
    label: int  # of use only on a site with labels
    is_restart: bool = False  # a position fix has come between it and the one before

    @property
    def speaker(self) -> int:
        """The leader, as snapshots.csv and earlier releases call it."""
        return self.leader


class Switch(NamedTuple):
    time_ms: int
    node: int
    on: bool


class Log:
    def __init__(self, provision: Provision) -> None:
        self.snapshots: list[Snapshot] = []
        self.transmissions: list[Transmission] = []
        self.switches: list[Switch] = []
        self.sensings: list[tuple[int, int]] = []  # time in ms, node
        self.reports_sent: set[tuple[int, int]] = set()  # by the motes' track id and round
        self.deliveries: dict[tuple[int, int], tuple[int, Delivered]] = {}
        self._provision = provision
        self._numbers: dict[int, int] = {}
        self._active: dict[tuple[int, int], list[int]] = {}  # by node and track
        self._restarted: set[int] = set()
        self._ended: set[int] = set()
        self._last_round: dict[int, tuple[int, int | None]] = {}  # and who led it

    def __call__(self, time_ms: int, node: int, happening: Happening) -> None:
        match happening:
            case Reporting(sent=True):
                self.reports_sent.add((happening.track, happening.round))
            case Delivered():
                self.deliveries.setdefault((happening.track, happening.round), (time_ms, happening))
            case RadioSwitched(on):
                self.switches.append(Switch(time_ms, node, on))
            case Transmission():
                self.transmissions.append(happening)
            case Sensed():
                self.sensings.append((time_ms, node))
            case Reviewing(members, track):
                self._active[node, track] = [member - 1 for member in members]
            case Started(_, track):
                self._restarted.add(track)
            case Announced():
                self._announced(time_ms, node, happening)

    def number_of(self, track_id: int) -> int:
        return self._numbers.get(track_id, 0)

    def _announced(self, time_ms: int, node: int, record: Announced) -> None:
        """The first announcement of a round stands. Round 0 is a founding, not a snapshot.
        A leader may yet end its track in the round's commit."""
        if record.round == 0:
            self._numbers.pop(record.track, None)
            self._last_round.pop(record.track, None)
        last_round, leader = self._last_round.get(record.track, (0, None))
        ends = record.status >= Status.LOST and record.track not in self._ended
        if record.round <= last_round and not (
            ends and (record.round, node) == (last_round, leader)
        ):
            return
        self._last_round[record.track] = record.round, node
        had_ended = record.track in self._ended  # a mote that missed the end may say it again
        (self._ended.add if record.status >= Status.LOST else self._ended.discard)(record.track)
        if had_ended and record.track >= FIRST_JOINT_ID and record.status >= Status.LOST:
            return
        if record.track not in self._numbers:
            if record.status >= Status.LOST or record.is_unconfirmed:
                return
            self._numbers[record.track] = max((s.track for s in self.snapshots), default=0) + 1
        units = self._provision.units
        self.snapshots.append(
            Snapshot(
                time_ms=time_ms - record.phase_ms,
                track=self._numbers[record.track],
                status=Status(record.status),
                estimate=units.from_words(record.estimate),
                leader=node,
                active=self._active.pop((node, record.track), [])
                or self._active.pop((node, 0), []),
                critical_range_m=record.radius * units.length_m,
                label=label_of(record.track),
                is_restart=record.track in self._restarted,
            )
        )
        self._restarted.discard(record.track)
