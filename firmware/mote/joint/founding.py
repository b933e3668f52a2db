"""Starting a track from a position fix, or starting it again. A search is long, so it comes after
the round. One mote's range and bearing are a fix by themselves."""

from micropython import const

from ..core.counters import RESTARTS
from ..core.events import ANNOUNCED, STARTED
from ..core.fixed import LIMIT, PI
from ..core.joint_events import SEARCHING
from ..core.layout import (
    BEARING,
    NIS_ONE,
    NO_READING,
    NODE_X,
    NODE_Y,
    RANGE,
    READINGS,
    ROW,
    SEATS,
    SLACK,
    X,
    Y,
)
from ..core.tracing import note
from ..estimation import fix, rows
from ..estimation.track import LOST, TRACKING, Track
from ..protocol.site_clock import into_superframe_ms
from ..radio.messages import SINK_AGE_MS
from ..sensing.confirmation import Confirmation
from .holder import Holder
from .inbox import FREE, READERS, SNAPSHOT_AT
from .joint_roster import FIRST_FOUNDED_ID
from .target import Target

_GENERATIONS = const(255)
_EAGER_SEARCHES = const(4)  # after these, two motes will do, and it tries once in so many rounds
_POLL_MS = const(3000)  # a tag may take this much longer to ask each mote in turn
_CLEARLY_BETTER = 9 * NIS_ONE  # the 99% point of chi-squared in two dimensions
_POLAR_STEPS = const(5)
_AXES = ((-1, 0), (0, -1), (1, 0), (0, 1))  # by bearing, from -pi on


class LoneConfirmation(Confirmation):
    """One mote may be all that sees a target, so a reading in each of the first rounds will do."""

    def judge(self, track: Track) -> None:
        if track.status != TRACKING and self.is_pending(track):
            track.status = LOST


def search(own: Holder, target: Target) -> bool:
    """For a target with no track, if this mote is the one to. True if it took time."""
    if target.key == FREE or target.id or not own.config.labels:
        return False
    # One that came first in the last round has likely founded it, and may only have gone unheard.
    was_second = target.is_second
    target.is_second = not own.is_first(target)
    if was_second or target.is_second:
        return False
    if not own.inbox[target.record + READERS]:
        return False  # old readings alone may be of a target that has left
    target.searches += 1
    is_eager = target.searches <= _EAGER_SEARCHES
    if not is_eager and target.searches % _EAGER_SEARCHES != 1:
        return False
    own.load(target)
    if locate(own, 3 if is_eager else 2, _POLL_MS):
        found(own, target, new_id(own, target.key, 0))
    return True


def review(own: Holder, target: Target) -> None:
    """Start a track in doubt again, if a fix explains the readings far better than it does."""
    track = own.track
    own.load(target)
    if not fix.gather(track, own.inbox[SNAPSHOT_AT]):
        return
    # A search is long, and no fix can gain more than the estimate misses by.
    is_sound = not _nearest_with_both(track) and fix.misfit_of_estimate(track) < _CLEARLY_BETTER
    if is_sound or locate(own, min(3, own.config.seats), 0):
        if is_sound or track.work[fix.IMPROVEMENT] < _CLEARLY_BETTER:
            track.cusum >>= 1
        else:
            own.frames.count(RESTARTS)
            _start(own)


def new_id(own: Holder, place: int, salt: int) -> int:
    """By the site's clock, so that two motes which found one label's track at once agree."""
    period_ms = own.config.period_ms
    into_ms = into_superframe_ms(own.station, own.snapshot_at, _GENERATIONS)
    rounds = (into_ms + (period_ms >> 1)) // period_ms
    return FIRST_FOUNDED_ID + ((rounds + salt) % _GENERATIONS << 5) + place


def begin(own: Holder, target: Target, track_id: int, at: int) -> None:
    """From a known start, which is in `own.track`."""
    track = own.track
    track.id = track_id
    track.at = at
    track.status = TRACKING
    if own.imm:
        track.begin()
    note(own, STARTED)
    own.store(target)


def found(own: Holder, target: Target, track_id: int) -> None:
    """After `locate`. Round 0 is not sent: the mote claims the track in its next share."""
    track = own.track
    track.id = track_id
    track.round = track.memo[SINK_AGE_MS] = target.searches = 0
    _start(own)
    own.store(target)
    target.is_led = True
    note(own, ANNOUNCED)


def locate(own: Holder, least_motes: int, older_ms: int) -> bool:
    """From the rows of `own.track`, into its `fix`."""
    track = own.track
    own.least_motes = least_motes
    note(own, SEARCHING)
    row = _nearest_with_both(track)
    if row:
        return _locate_alone(track, row)
    return fix.locate(track, own.inbox[SNAPSHOT_AT], least_motes, older_ms)


def _start(own: Holder) -> None:
    track = own.track
    fix.start_from(track)
    track.status = TRACKING
    track.at = own.snapshot_at
    track.cusum = track.quiet_ms = 0
    note(own, STARTED)


def _nearest_with_both(track: Track) -> int:
    """The row of this snapshot with a bearing and the shortest range, or 0."""
    table = track.table
    nearest = 0
    for row in range(SEATS, SEATS + track.members * ROW, ROW):
        reading = table[row + READINGS + RANGE]
        has_both = reading != NO_READING and table[row + READINGS + BEARING] != NO_READING
        if has_both and (not nearest or reading < table[nearest + READINGS + RANGE]):
            nearest = row
    return nearest


def _locate_alone(track: Track, row: int) -> bool:
    """Gauss-Newton, from the axis that is nearest the bearing. Other motes may veto a restart."""
    table = track.table
    rows.fill(table, SEATS + SLACK, track.first_bid, -1)
    table[row + SLACK] = 0
    distance = min(max(table[row + READINGS + RANGE], 8 * track.config.floor), LIMIT >> 2)
    eastward, northward = _AXES[(table[row + READINGS + BEARING] + PI + (PI >> 2)) // (PI >> 1) & 3]
    x = table[row + NODE_X] + eastward * distance
    y = table[row + NODE_Y] + northward * distance
    for _ in range(_POLAR_STEPS):
        if not fix.update(track, x, y, 2 * distance):
            return False
        x = track.fix[X]
        y = track.fix[Y]
    rows.fill(table, SEATS + SLACK, SEATS + track.members * ROW, 0)
    if track.id:
        misfit = fix.misfit_at(track, track.estimate[X], track.estimate[Y], False)
        track.work[fix.IMPROVEMENT] = misfit - fix.misfit_at(track, x, y, False)
    rows.fill(table, SEATS + SLACK, track.first_bid, -1)
    table[row + SLACK] = 0
    return fix.update(track, x, y, 2 * distance)
