"""The records of probe.py that only a site with several targets has."""

from .events import CLAIMED, PICKED, SWITCHED, WEIGHED_PULLS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .lane import Lane
    from .team import Team


def record(lane: "Lane", event: int) -> list[object] | None:
    if event == SWITCHED:
        return ["switched", lane.index]
    if event == WEIGHED_PULLS:
        return ["contested"] + list(lane.team.contest)
    if event == PICKED:
        return ["picked", lane.track.id, list(lane.team.assignment.picked)]
    if event == CLAIMED:
        assignment = lane.team.assignment
        left = [at for at in range(len(assignment.sightings)) if assignment.unclaimed >> at & 1]
        offered = [assignment.first_sighting + at for at in left]
        return ["claimed", list(lane.team.track.prediction), offered, list(assignment.picked)]
    return None


def scanned(team: "Team") -> list[object]:
    return ["scanned", list(team.assignment.raw)]
