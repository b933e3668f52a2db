"""A mote that knows of no track. It senses now and then with its radio off.

On sensing something it becomes a *searcher*: it listens for a while in case a track
exists, then calls out its readings, and founds a track once those it has heard fix a position.

STEPS, at the end, lists what it does at each message and each timer.
"""

from micropython import const

from ..core import roles
from ..core.config import LISTENER
from ..core.counters import STALE
from ..core.events import STARTED
from ..core.layout import MAX_BIDS, OWN, ROW, SEATS, TAKEN_AT
from ..core.radio_plan import KEEP_ON
from ..core.roles import ENTER, TAKE_ROLE, WATCH
from ..core.ticks import later, since
from ..core.tracing import note
from ..estimation import fix
from ..estimation.track import TRACKING
from ..radio import messages
from ..radio.codec import CLOCK_LOW, HEARD_SENDER, HELLO
from ..selection import replacement
from . import member
from .participant import Participant, step_table

TELL_TIME = const(8)
READ = const(9)
BEGIN_SEARCH = const(10)
CALL = const(11)
CALL_OUT = const(12)
SAY_HELLO = const(13)
FOUND = const(14)

_LONGEST_SEARCH = const(6)  # in intervals between sync rounds
_LEAST_MOTES = const(2)
_ENOUGH_MOTES = const(4)  # to go on without waiting for everyone to call
_POLL_MS = const(3000)  # a tag may take this much longer to ask each mote in turn


def _look(watcher: Participant) -> None:
    # `track.at` keeps the site's last rhythm, so that a new track's snapshots fall in with it.
    config = watcher.config
    now = watcher.station.now
    watcher.track.at = later(now, -(since(now, watcher.track.at) % config.period_ms))
    if config.part == LISTENER:  # its sensor is its radio, so it waits for a ping
        watcher.then(TELL_TIME, config.startup_ms + config.ping_ms + config.lag_ms)
    else:
        _read(watcher)


def _tell_time(watcher: Participant) -> None:
    """A beacon that has rebooted is not believed until some frame gives it the site's clock."""
    config = watcher.config
    if watcher.frames.counts[STALE] == watcher.stale_frames:
        _read(watcher)
        return
    watcher.stale_frames = watcher.frames.counts[STALE]
    _send_hello(watcher)
    watcher.then(READ, 2 * (config.ping_ms + config.lag_ms))


def _hear_ping(watcher: Participant) -> None:
    if watcher.step == TELL_TIME or watcher.step == READ:
        watcher.due = watcher.station.now


def _read(watcher: Participant) -> None:
    watcher.sense_unless_held(BEGIN_SEARCH)


def _adopt(watcher: Participant) -> None:
    watcher.adopt()


def _hear_hello(watcher: Participant) -> None:
    track = watcher.track
    frames = watcher.frames
    bid = replacement.room_for(track, frames.heard[HEARD_SENDER])
    row = _stalest_row(watcher) if bid == replacement.NO_ROOM else track.first_bid + bid * ROW
    messages.read_hello(frames.words, track.table, row, watcher.station.now)


def _hold_back(watcher: Participant) -> None:
    """Any frame of a round means that there is a track: keep the air clear for its roster."""
    if watcher.frames.kind < HELLO:
        watcher.heard_at = watcher.station.now


def _stalest_row(watcher: Participant) -> int:
    table = watcher.track.table
    stalest = first = watcher.track.first_bid
    for row in range(first, first + MAX_BIDS * ROW, ROW):
        if since(table[row + TAKEN_AT], table[stalest + TAKEN_AT]) < 0:
            stalest = row
    return stalest


def _begin_search(watcher: Participant) -> None:
    track = watcher.track
    config = watcher.config
    screen = watcher.station.screen
    watcher.take_readings()
    if track.has_reading(OWN):
        track.id = track.round = track.bids = 0
        track.vacate_from(0)
        watcher.searching_since = watcher.saw_target_at = watcher.heard_at = watcher.station.now
        _call_in(watcher, _patience_ms(watcher))
        return
    watcher.misses = 0
    if screen and screen.is_pending:
        watcher.watch(config.period_ms)
    else:  # not in step with readings that come in turn
        watcher.watch((5 * config.watch_ms >> 3) + watcher.random.below(config.watch_ms >> 1))


def _patience_ms(watcher: Participant) -> int:
    """Long enough to hear a loud roster; after it has lost a track, two."""
    config = watcher.config
    span_ms = config.sync_ms
    if config.duty_cycled:
        span_ms = config.period_ms << (1 if watcher.misses else 0)
    return config.startup_ms + span_ms + config.announce_at


def _call(watcher: Participant) -> None:
    watcher.sense_unless_held(CALL_OUT)


def _call_out(watcher: Participant) -> None:
    config = watcher.config
    track = watcher.track
    now = watcher.station.now
    watcher.take_readings()
    if since(now, watcher.searching_since) > _LONGEST_SEARCH * config.sync_ms + config.hello_ms:
        watcher.watch(config.watch_ms + watcher.random.below(config.sync_ms))  # it is alone: rest
        return
    if track.has_reading(OWN):
        watcher.saw_target_at = now
        track.copy_row(OWN, SEATS)
        track.members = 1
        waited_ms = since(now, watcher.heard_at) - _patience_ms(watcher)
        least_motes = _LEAST_MOTES if waited_ms >= config.hello_ms else _ENOUGH_MOTES
        if waited_ms >= config.hello_ms >> 2 and fix.locate(track, now, least_motes, _POLL_MS):
            fix.start_from(track)
            watcher.then(FOUND)
            return
        if waited_ms >= 0:
            watcher.then(SAY_HELLO)
            return
    elif since(now, watcher.saw_target_at) > 3 * config.sync_ms:
        watcher.watch(config.watch_ms)
        return
    pause(watcher)


def _say_hello(watcher: Participant) -> None:
    _send_hello(watcher)
    pause(watcher)


def _send_hello(watcher: Participant) -> None:
    messages.write_hello(watcher.frames.words, watcher.track.table)
    watcher.send(HELLO, messages.HELLO_WORDS, watcher.config.radio_range)


def pause(watcher: Participant) -> None:
    _call_in(watcher, watcher.config.hello_ms >> 1)


def _call_in(watcher: Participant, least_ms: int) -> None:
    due = later(watcher.station.now, least_ms + watcher.random.below(watcher.config.hello_ms))
    watcher.plan(watcher.call_at(due), CALL, KEEP_ON)


def _found(watcher: Participant) -> None:
    """Begin round 0 at its announcement; the step to round 1 brings the track into rhythm."""
    config = watcher.config
    track = watcher.track
    began_at = later(watcher.station.now, -config.announce_at)
    step_ms = since(track.at, began_at) % config.period_ms
    if step_ms < config.end_at:
        step_ms += config.period_ms
    track.at = began_at
    track.step_ms = track.sync_in_ms = step_ms
    track.id = 2 + (watcher.random.below(0x8000) ^ (watcher.frames.freshness[CLOCK_LOW] & 0x7FFF))
    track.status = TRACKING
    track.is_loud = True
    track.quiet_ms = track.cusum = track.memo[messages.SINK_AGE_MS] = 0
    track.size = config.seats
    note(watcher, STARTED)
    watcher.after_founding()
    member.open_track(watcher)


STEPS = step_table(
    # The step, its function, and the steps that may follow.
    (ENTER, _look, TELL_TIME, BEGIN_SEARCH),
    (roles.HEAR_SHARE, _hold_back),
    (roles.HEAR_ANNOUNCE, _adopt, TAKE_ROLE, WATCH),
    (roles.HEAR_BID, _hold_back),
    (roles.HEAR_COMMIT, _adopt, TAKE_ROLE, WATCH),
    (roles.HEAR_HELLO, _hear_hello),
    (roles.HEAR_PING, _hear_ping),
    (roles.HEAR_PART, _hold_back),
    (TELL_TIME, _tell_time, READ, BEGIN_SEARCH),  # this and the next only on a beacon site
    (READ, _read, BEGIN_SEARCH),
    (BEGIN_SEARCH, _begin_search, CALL, WATCH),
    (CALL, _call, CALL_OUT),
    (CALL_OUT, _call_out, CALL, SAY_HELLO, FOUND, WATCH),
    (SAY_HELLO, _say_hello, CALL),
    (FOUND, _found, TAKE_ROLE, WATCH),
)
