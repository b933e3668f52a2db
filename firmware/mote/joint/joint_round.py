"""A joint round: one wake, one share from each member, and one roster for each track.

Rounds begin at each period of the site's clock, and every frame has a fixed slot. A *member* takes
part in each. A *follower* senses a target that has enough members, and listens to one round in a
few. A *watcher* senses nothing, and keeps its radio off.

STEPS, at the end, lists the steps in their order.
"""

from micropython import const

from ..core import work
from ..core.buffers import move
from ..core.counters import BAD_FORM, LATE
from ..core.joint_events import FILED
from ..core.radio_plan import KEEP_OFF, KEEP_ON, READY_BY_THEN
from ..core.roles import FOLLOWER, MEMBER, WATCHER
from ..core.ticks import later, since
from ..core.tracing import count, note
from ..estimation.track import CLOSED, SHARING
from ..protocol.site_clock import into_superframe_ms
from ..radio.codec import CLOCK_LOW, HEARD_SENDER, HEARD_TRACK, SHARE
from . import founding, inbox, intake, leading, resting, worth
from .holder import NEEDED, Holder
from .joint_roster import NO_TRACK
from .target import Target

WAKE = const(0)
READ = const(1)
PREPARE = const(2)
SEND_SHARE = const(3)
FUSE = const(4)
ANNOUNCE = const(5)
TAKE_OVER = const(6)
SEARCH = const(7)
DECIDE = const(8)
LOOK = const(9)
END_LOOK = const(10)

_CLOCK_MASK = const(0xFFFFFF)
_LISTEN_EVERY = const(64)  # rounds, a member stays up for a period, in case there are other clocks
_LONG_LOOK_EVERY = const(4)
_CALL_EVERY = const(8)  # rounds, a resting mote shares; later, half as often
_LOST_BEACON_MS = const(170)  # longer than a beacon's interval when it hears no motes


def begin(own: Holder) -> None:
    """At boot it listens for a period, and so takes the site's clock before it speaks. A radar
    with no track needs some scans before it has anything to say."""
    own.snapshot_at = own.station.now
    is_radar = not (own.config.labels or own.targets[0].id)
    own.role = WATCHER if is_radar else MEMBER
    _await_round(own, 1, KEEP_OFF if is_radar else KEEP_ON)


# Messages.


def follow_clock(own: Holder) -> None:
    """After any frame, which may have moved the site's clock.

    A member keeps to its old time for one more round after a long jump. The others hear the new
    time from it there, and all move together.
    """
    count(work.FOLLOWED, 0, 1)
    offset = _clock_offset(own)
    shift_ms = ((offset - own.clock_offset + (1 << 23)) & _CLOCK_MASK) - (1 << 23)
    if not shift_ms or own.step >= LOOK:
        return
    if abs(shift_ms) <= 2 * own.config.guard_ms + own.config.turn_ms:
        own.clock_offset = offset
        own.snapshot_at = later(own.snapshot_at, -shift_ms)
        own.read_at = later(own.read_at, -shift_ms)
        if own.step < SEARCH:
            own.due = later(own.due, -shift_ms)
    elif own.role == FOLLOWER and not own.sensing:
        _join_next_round(own, FOLLOWER)


def hear_share(own: Holder, length: int) -> None:
    frames = own.frames
    sender = frames.heard[HEARD_SENDER]
    entries = inbox.count_entries(frames.words, length, sender, own.config.share_slots)
    if entries == inbox.MALFORMED or frames.heard[HEARD_TRACK] != NO_TRACK:
        frames.count(BAD_FORM)
        return
    count(work.ENTRIES, own.config.held, entries)
    frames.length = length
    own.is_filing = own.track.stage == SHARING and own.step <= FUSE
    if own.is_filing:
        inbox.file_share(frames.words, length, own.inbox)
    note(own, FILED)


def end_if_last(own: Holder, track_id: int) -> None:
    """After a roster. Once the last label has had its own, nothing more will come."""
    is_waiting = own.step == (FUSE if own.role == FOLLOWER else TAKE_OVER)
    if is_waiting and track_id & inbox.PLACE_MASK == own.config.labels - 1:
        own.due = own.station.now


def hear_ping(own: Holder) -> None:
    if own.role == WATCHER and own.config.ping_ms and not own.sensing:
        _join_next_round(own, FOLLOWER)


# The round, in its order.


def _wake(own: Holder) -> None:
    inbox.clear(own.inbox)
    own.inbox[inbox.SNAPSHOT_AT] = own.snapshot_at
    own.inbox[inbox.OWN_BID] = own.bid
    own.track.stage = SHARING
    own.has_company = False
    if since(own.read_at, own.station.now) > 0:
        own.plan(own.read_at, READ, KEEP_ON)
    else:
        _read(own)


def _read(own: Holder) -> None:
    own.sense(PREPARE)


def _prepare(own: Holder) -> None:
    """The station has handed the scan to intake.py."""
    config = own.config
    if resting.has_changed(own) and own.rests:
        own.fruitless_rounds = own.rests = 0
    if own.role == WATCHER:
        if own.rests or not _senses_anything(own):
            _watch(own)
            return
        own.role = FOLLOWER
    if own.role == FOLLOWER:
        _plan(own, config.end_at + config.guard_ms, FUSE)
        return
    intake.write_share(own)
    if own.share_length == inbox.ENTRIES and config.labels and not config.ping_ms:
        _watch(own)  # it has nothing to say, and no beacon needs the time from it
        return
    inbox.file_share(own.share, own.share_length, own.inbox)
    count(work.ENTRIES, config.held, (own.share_length - inbox.ENTRIES) // 3)
    move(own.share, 0, own.frames.words, 0, own.share_length)
    own.frames.length = own.share_length
    own.is_filing = True
    note(own, FILED)
    _plan(own, config.share_at + config.share_slot * config.slot_ms, SEND_SHARE)


def _send_share(own: Holder) -> None:
    config = own.config
    move(own.share, 0, own.frames.words, 0, own.share_length)
    own.frames.compose(SHARE, NO_TRACK, 0, own.share_length)
    own.station.send_range = config.radio_range
    _count_if_after(own, config.fuse_at)
    _plan(own, config.fuse_at, FUSE)


def _fuse(own: Holder) -> None:
    """One track in a step, so that frames do not wait long."""
    count(work.VISITED, 0, own.config.held)
    for target in own.targets:
        if target.is_led and leading.is_behind(own, target) and leading.keeps_lead(own, target):
            leading.fuse(own, target)
            own.then(FUSE)
            return
    _await_slot(own)


def _await_slot(own: Holder) -> None:
    config = own.config
    target = _first_unsent(own)
    if not target:
        _plan(own, config.end_at, TAKE_OVER)
        return
    slot = target.place()
    if not config.labels:  # two tracks may have taken one place, so a coin picks half of it
        slot = 2 * slot + own.random.below(2)
    # The first follows the shares, so it need not wait.
    _plan(own, config.announce_at + slot * config.roster_slot_ms if slot else 0, ANNOUNCE)


def _announce(own: Holder) -> None:
    target = _first_unsent(own)
    if target:  # unless another leader has spoken for it
        track_id = target.id
        leading.announce(own, target)
        _count_if_after(own, own.config.end_at)
    _await_slot(own)
    if target:
        end_if_last(own, track_id)


def _take_over(own: Holder) -> None:
    """The rosters of a track in doubt, and of a silent leader, go out now. A track that its leader
    has offered is claimed in the next share."""
    for target in own.targets if own.role == MEMBER else ():
        count(work.ASKED, 0, 1)
        if target.is_unsent:
            leading.announce(own, target)
        elif target.is_in_doubt:
            founding.review(own, target)
            leading.publish(own, target)
        elif leading.takes_lead(own, target) and leading.is_behind(own, target):
            leading.fuse(own, target)
        else:
            continue
        own.then(TAKE_OVER)
        return
    own.track.stage = CLOSED
    own.searched = 0
    own.plan(own.station.now, SEARCH if own.role == MEMBER else DECIDE, _idle_plan(own))


def _search(own: Holder) -> None:
    """One search is made even if it costs the next round."""
    config = own.config
    left_ms = since(own.snapshot_at, own.station.now) % config.period_ms  # to the next it can join
    has_time = not own.searched or left_ms > config.search_ms
    while has_time and own.searched < config.held:
        count(work.ASKED, 0, 1)
        own.searched += 1
        if founding.search(own, own.targets[own.searched - 1]):
            own.plan(own.station.now, SEARCH, own.radio_plan)
            return
    if not (own.detections and own.detections.found()):
        own.plan(own.station.now, DECIDE, own.radio_plan)


def _decide(own: Holder) -> None:
    count(work.VISITED, 0, own.config.held)
    is_leading = False
    for target in own.targets:
        is_leading = is_leading or target.is_led
    if own.config.labels:
        resting.count_round(own)
    if own.rests or not (is_leading or _senses_anything(own)):
        _watch(own)
    elif worth.is_wanted(own) or is_leading:
        own.role = MEMBER
        _await_round(own, 1, KEEP_ON if _listens_for_clocks(own) else READY_BY_THEN)
    else:  # each follower has its own turn, so that they do not all join at once
        own.role = FOLLOWER
        rounds = own.config.sync_ms // own.config.period_ms
        _await_round(own, rounds - (_round_number(own) + own.config.node) % rounds, READY_BY_THEN)


def _watch(own: Holder) -> None:
    config = own.config
    own.role = WATCHER
    own.bid = NEEDED
    own.is_leaving = False
    own.track.stage = CLOSED
    own.lone_rounds = 0
    if since(own.station.now, own.saw_target_at) > 6 * config.watch_ms:
        own.fruitless_rounds = own.most_readers = own.rests = 0
    if own.rests:
        _rest(own)
    elif config.ping_ms:
        # Beacons that others serve ping as a round begins, so it looks then if that is near.
        due = later(own.station.now, config.watch_ms)
        into_ms = into_superframe_ms(own.station, due)
        own.plan(later(due, -into_ms if 4 * into_ms < config.watch_ms else 0), LOOK, READY_BY_THEN)
    else:
        _await_round(own, max(1, config.watch_ms // config.period_ms), KEEP_OFF)


def _rest(own: Holder) -> None:
    """Until its next look, or its next call if looking takes the radio."""
    own.rests += 1
    every = _CALL_EVERY << (own.rests > _LISTEN_EVERY)
    rounds = every - _round_number(own) % every
    look_rounds = max(1, own.config.watch_ms // own.config.period_ms)
    if own.config.ping_ms or rounds <= look_rounds:
        own.role = MEMBER
        _await_round(own, rounds, READY_BY_THEN)
    else:
        _await_round(own, look_rounds, KEEP_OFF)


def _look(own: Holder) -> None:
    """For a ping. A beacon that other motes serve sends only one in a period."""
    is_long = own.looks % _LONG_LOOK_EVERY == 0
    own.looks = (own.looks + 1) & 0xFFFF
    own.then(END_LOOK, own.config.period_ms + own.config.guard_ms if is_long else _LOST_BEACON_MS)


# What the steps share.


def _join_next_round(own: Holder, role: int) -> None:
    own.role = role
    own.snapshot_at = later(own.station.now, -own.config.period_ms)
    _await_round(own, 1, KEEP_ON)


def _await_round(own: Holder, rounds: int, radio_plan: int) -> None:
    """It wakes as much sooner as its clock may lag by then, beyond the guard that a round has."""
    config = own.config
    now = own.station.now
    period_ms = config.period_ms
    count(work.CLOCKED, 0, 1)
    at = later(now, -into_superframe_ms(own.station, now))
    while since(at, own.snapshot_at) < period_ms >> 1 or since(at, now) < 0:
        at = later(at, period_ms)
    own.snapshot_at = at = later(at, (rounds - 1) * period_ms)
    own.clock_offset = _clock_offset(own)
    own.track.stage = CLOSED
    doubt_ms = (rounds - 1) * config.guard_ms if own.role == FOLLOWER else 0
    is_late_reader = config.ping_ms and own.role == FOLLOWER
    own.read_at = later(at, config.fuse_at if is_late_reader else config.sense_at)
    own.plan(later(at, -doubt_ms), WAKE, radio_plan)


def _listens_for_clocks(own: Holder) -> bool:
    """Motes that cannot hear each other's rounds may only differ in their clocks."""
    own.lone_rounds = lone = 0 if own.has_company else (own.lone_rounds + 1) & 0xFFFFFF
    is_turn = (_round_number(own) + own.config.node) % _LISTEN_EVERY == 0
    return own.config.share_slots > 1 and (is_turn or (lone > 0 and lone & (lone - 1) == 0))


def _round_number(own: Holder) -> int:
    """It wraps at a multiple of every count of rounds that motes take turns in."""
    period_ms = own.config.period_ms
    count(work.CLOCKED, 0, 1)
    middle_at = later(own.snapshot_at, period_ms >> 1)
    return into_superframe_ms(own.station, middle_at, 3 * _LISTEN_EVERY) // period_ms


def _clock_offset(own: Holder) -> int:
    return (own.frames.freshness[CLOCK_LOW] - own.station.now) & _CLOCK_MASK


def _senses_anything(own: Holder) -> bool:
    for target in own.targets:
        if target.readings[0]:
            return True
    return own.detections is not None and own.detections.is_waiting


def _first_unsent(own: Holder) -> Target | None:
    first = None
    count(work.VISITED, 0, own.config.held)
    for target in own.targets:
        if target.is_unsent and (not first or target.place() < first.place()):
            first = target
    return first


def _idle_plan(own: Holder) -> int:
    """The radio stays on if the next round would not leave it time to start."""
    config = own.config
    return KEEP_ON if config.period_ms - config.end_at < config.idle_ms else KEEP_OFF


def _plan(own: Holder, phase_ms: int, step: int) -> None:
    own.plan(later(own.snapshot_at, phase_ms), step, KEEP_ON)


def _count_if_after(own: Holder, phase_ms: int) -> None:
    if since(own.station.now, own.snapshot_at) > phase_ms:
        own.frames.count(LATE)


STEPS = (
    _wake,
    _read,  # later than the snapshot on a beacon site, where the pings come first
    _prepare,  # a follower only listens from here on, and a watcher that senses nothing sleeps
    _send_share,
    _fuse,
    _announce,
    _take_over,
    _search,
    _decide,
    _look,  # this and the next are a watcher's, on a beacon site
    _watch,
)
