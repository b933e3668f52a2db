"""What a member has worked out since its last roster. The filter's checks have vouched for it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from motetrack_hil import records

from ...common.arrays import Bools, Floats


class Fusion(NamedTuple):
    """The arrays have a row for each of `nodes`, and a column for each kind."""

    nodes: list[int]
    sizes: Floats  # the reference's innovations, in sigmas
    fused: Bools
    refused: Bools
    fell_back: bool


@dataclass
class Work:
    fusion: Fusion | None = None
    state: list[int] | None = None  # if it has changed
    has_restarted: bool = False
    sightings: records.Sightings | None = None
    step_ms: int | None = None  # from the adaptive period
    weighed: records.Weighed | None = None
    before_pruning: list[int] = field(default_factory=list)
    members: list[int] | None = None  # after the bids and the election
    has_resolved: bool = False
    has_elected: bool = False
    shared: set[int] = field(default_factory=set)  # the members that it heard in time
    maybe_shared: set[int] = field(default_factory=set)  # and those from before it sensed
    lone_rounds: set[int] = field(default_factory=lambda: {0})  # as the mote's, once it has fused
    bidders: list[int] = field(default_factory=list)

    def note(self, record: records.Record) -> None:
        match record:
            case records.Fused():
                self.state = record.estimate
            case records.Started():
                self.state, self.has_restarted = record.estimate, True
            case records.Sightings() if not (self.has_resolved or self.members):
                self.sightings = record
            case records.Paced():
                self.step_ms = record.step_ms
            case records.Weighed():
                self.weighed = record
            case records.Pruning(members):
                self.before_pruning = [number - 1 for number in members]
            case records.Resolved(members) | records.Elected(members):
                self.members = [number - 1 for number in members]
                self.has_elected |= isinstance(record, records.Elected)
