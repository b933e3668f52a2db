"""A mote that knows of no track. It senses now and then with its radio off.

On sensing something it becomes a *searcher*: it listens for a while in case a track
exists, then calls out its readings, and founds a track once those it has heard fix a position.

After a search that fails it *rests*. It goes on sensing with its radio off, and now and then calls
once. It searches again if a searcher answers, if its reading changes, or after a long time.

STEPS, at the end, lists what it does at each message and each timer.
"""

from micropython import const

from ..core import roles
from ..core.config import LISTENER
from ..core.events import STARTED
from ..core.layout import MAX_BIDS, NO_READING, OWN, READINGS, ROW, SEATS, SILENCES, TAKEN_AT
from ..core.radio_plan import KEEP_ON, READY_BY_THEN
from ..core.roles import ENTER, TAKE_ROLE, WATCH
from ..core.ticks import later, since
from ..core.tracing import note
from ..estimation import fix
from ..estimation.track import FOUNDED, TRACKING
from ..radio import messages
from ..radio.codec import CLOCK_LOW, HEARD_SENDER, HELLO
from ..selection import replacement
from . import member
from .participant import Participant, step_table

READ = const(8)
END_CALL = const(9)
BEGIN_SEARCH = const(10)
CALL = const(11)
CALL_OUT = const(12)
SAY_HELLO = const(13)
FOUND = const(14)

_LOOKS_PER_CALL = const(4)  # of a resting mote: a search outlasts that
_MOST_FAILED_SEARCHES = const(4)  # later ones make its rests no longer
_ANSWER_POSITIONS = const(4)
_LEAST_MOTES = const(2)
_ENOUGH_MOTES = const(4)  # to go on without waiting for everyone to call
_POLL_MS = const(3000)  # a tag may take this much longer to ask each mote in turn


def _look(watcher: Participant) -> None:
    # `track.at` keeps the site's last rhythm, so that a new track's snapshots fall in with it.
    config = watcher.config
    now = watcher.station.now
    watcher.track.at = later(now, -(since(now, watcher.track.at) % config.period_ms))
    if config.part == LISTENER:  # its sensor is its radio, so it waits for a ping
        watcher.then(READ, config.startup_ms + config.ping_ms + config.lag_ms)
    else:
        _read(watcher)


def _hear_ping(watcher: Participant) -> None:
    if watcher.step == READ:
        watcher.due = watcher.station.now


def _read(watcher: Participant) -> None:
    watcher.sense_unless_held(BEGIN_SEARCH)


def _adopt(watcher: Participant) -> None:
    watcher.adopt()


def _hear_hello(watcher: Participant) -> None:
    track = watcher.track
    frames = watcher.frames
    is_caller_resting = frames.words[SILENCES]
    if watcher.step == END_CALL and not is_caller_resting:
        _search(watcher)
    callers = track.bids
    bid = replacement.room_for(track, frames.heard[HEARD_SENDER])
    row = _stalest_row(watcher) if bid == replacement.NO_ROOM else track.first_bid + bid * ROW
    messages.read_hello(frames.words, track.table, row, watcher.station.now)
    # Only one that is new to this search, or two motes would keep waking each other.
    if is_caller_resting and track.bids > callers and watcher.step == CALL:
        watcher.then(SAY_HELLO, watcher.random.below(_ANSWER_POSITIONS) * watcher.config.bid_ms)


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
    now = watcher.station.now
    watcher.take_readings()
    if since(now, watcher.saw_target_at) > 6 * config.watch_ms:
        watcher.rests = 0  # whatever it could not place has gone
    if track.has_reading(OWN):
        has_changed = _follow_reading(watcher)
        # Each failure makes it four times as patient. With two other callers, noise may be why.
        looks = 1 << 2 * watcher.failed_searches
        looks = min(looks >> 2, 32) if has_changed else looks << (5 if track.bids > 1 else 7)
        if not 0 < watcher.rests < looks:
            _search(watcher)
            return
        watcher.rests += 1
        if not watcher.rests % _LOOKS_PER_CALL:
            watcher.plan(watcher.call_at(later(now, config.startup_ms)), SAY_HELLO, READY_BY_THEN)
            return
    watcher.misses = 0
    if screen and screen.is_pending:
        watcher.watch(config.period_ms)
    else:  # not in step with readings that come in turn
        watcher.watch((5 * config.watch_ms >> 3) + watcher.random.below(config.watch_ms >> 1))


def _follow_reading(watcher: Participant) -> bool:
    table = watcher.track.table
    kind = 0
    while table[OWN + READINGS + kind] == NO_READING:
        kind += 1
    return watcher.follow_reading(kind, table[OWN + READINGS + kind])


def _search(watcher: Participant) -> None:
    track = watcher.track
    track.id = track.round = track.bids = watcher.rests = 0
    track.vacate_from(0)
    watcher.searching_since = watcher.heard_at = watcher.station.now
    _call_in(watcher, _patience_ms(watcher))


def _patience_ms(watcher: Participant) -> int:
    """Long enough to hear a loud roster; after it has lost a track, two."""
    config = watcher.config
    if watcher.knows_every_track():
        return 0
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
    longest_ms = 2 * config.sync_ms + 4 * (config.hello_ms + config.watch_ms)
    if since(now, watcher.searching_since) > longest_ms:
        watcher.failed_searches = min(watcher.failed_searches + 1, _MOST_FAILED_SEARCHES)
        watcher.rests = 1
        watcher.rested_level = watcher.level
        _end_call(watcher)
        return
    if track.has_reading(OWN):
        _follow_reading(watcher)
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
        _end_call(watcher)
        return
    pause(watcher)


def _say_hello(watcher: Participant) -> None:
    config = watcher.config
    messages.write_hello(watcher.frames.words, watcher.track.table)
    watcher.frames.words[SILENCES] = 1 if watcher.rests else 0
    watcher.send(HELLO, messages.HELLO_WORDS, config.radio_range)
    if watcher.rests:
        watcher.then(END_CALL, (_ANSWER_POSITIONS + 2) * config.bid_ms + config.lag_ms)
    else:
        pause(watcher)


def _end_call(watcher: Participant) -> None:
    watcher.watch(watcher.config.watch_ms)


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
    track.id = FOUNDED + (
        watcher.random.below(0x8000) ^ (watcher.frames.freshness[CLOCK_LOW] & 0x7FFF)
    )
    track.status = TRACKING
    track.is_loud = True
    track.quiet_ms = track.cusum = track.memo[messages.SINK_AGE_MS] = 0
    track.size = config.seats
    note(watcher, STARTED)
    watcher.after_founding()
    member.open_track(watcher)


STEPS = step_table(
    # The step, its function, and the steps that may follow.
    (ENTER, _look, READ, BEGIN_SEARCH),
    (roles.HEAR_SHARE, _hold_back),
    (roles.HEAR_ANNOUNCE, _adopt, TAKE_ROLE, WATCH),
    (roles.HEAR_BID, _hold_back),
    (roles.HEAR_COMMIT, _adopt, TAKE_ROLE, WATCH),
    (roles.HEAR_HELLO, _hear_hello, CALL, SAY_HELLO),
    (roles.HEAR_PING, _hear_ping),
    (roles.HEAR_PART, _hold_back),
    (READ, _read, BEGIN_SEARCH),  # only on a beacon site
    (END_CALL, _end_call, WATCH),  # nobody has answered a resting mote
    (BEGIN_SEARCH, _begin_search, CALL, SAY_HELLO, WATCH),
    (CALL, _call, CALL_OUT),
    (CALL_OUT, _call_out, CALL, SAY_HELLO, FOUND, WATCH),
    (SAY_HELLO, _say_hello, CALL, END_CALL),
    (FOUND, _found, TAKE_ROLE, WATCH),
)
