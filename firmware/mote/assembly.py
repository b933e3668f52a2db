"""The one way to make a mote. Only the parts that its site asks for are loaded, and a board
unloads this module once it has one."""

from .core.config import ANS, BEACON, NEAREST, NO_ELECTION, Config
from .core.events import STARTED
from .core.layout import BEARING, CARD_WORDS, KINDS, RANGE, ROW, SEATS, SIGMAS, STATE_WORDS
from .core.roles import FOLLOWER
from .core.ticks import TICKS_MASK
from .core.tracing import note
from .estimation.track import FOUNDED, TRACKING, Track
from .multi.peer import KNOWN_AT_BOOT
from .protocol.participant import Participant
from .protocol.station import Service, Station
from .radio.frames import ALL_KINDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    Observer = Callable[[Station | Participant, int], None]

_FOR_BOOTING = (
    ("key", "seed", "card", "start", "starts", "first_set", "expects_track", "beacon_ms")
    + ("clock_lease", "frame_bytes", "preamble_bytes", "bit_rate", "stale_ms")
    + ("offsets", "kinds", "area", "checks_mirror", "merit", "has_clutter", "microphones")
)
# A default takes no room in the copy, but is slow to read. Each round reads these often.
_READ_OFTEN = ("window_ms", "ping_ms", "model_words", "few_positions")


def make_mote(config: Config, now: int, observer: "Observer | None" = None) -> Station:
    kept = _shed(config)
    if hasattr(config, "held"):
        from .joint_services import joint_assembly

        return joint_assembly.make_mote(config, kept, now & TICKS_MASK, observer, _fit_out)
    if config.part == BEACON:
        from .services.beacon import Beacon

        station = Station(config, now)
        station.config = kept
        station.start([Beacon(station)])
        return station
    # With several targets there is one more, for forecasts.
    tracks = [
        _new_track(config, now & TICKS_MASK) for _ in range(config.tracks + (config.tracks > 1))
    ]
    station = _new_station(config, now, tracks, observer)
    services = _new_services(station)
    starts = config.starts or [(config.start, config.first_set, config.expects_track)]
    for index, participant in enumerate(station.participants):
        _begin(participant, *starts[index])
        if config.tracks > 1:
            participant.track.id = KNOWN_AT_BOOT + index
        participant.config = participant.drift.config = kept
    for track in tracks:
        track.config = kept
    station.config = kept
    station.start(services)
    return station


def _shed(config: Config) -> Config:
    """A copy without what only booting needs: deleting attributes would free none of them."""
    kept = object.__new__(Config)
    for name, value in config.__dict__.items():
        if name not in _FOR_BOOTING:
            setattr(kept, name, value)
    for name in _READ_OFTEN:
        setattr(kept, name, getattr(config, name))
    return kept


def _new_station(
    config: Config, now: int, tracks: list[Track], observer: "Observer | None"
) -> Station:
    """With its participants."""
    from .protocol import follower, member, watcher

    tables = (watcher.STEPS, follower.STEPS, member.STEPS)
    if config.tracks > 1:
        from .multi.multi_station import MultiStation

        station: Station = MultiStation(config, now, tracks, tables, observer)
    else:
        station = Station(config, now)
        only = Participant(station, tracks[0], tables)
        only.observer = observer
        only.random = station.random
        station.participants = (only,)
        station.route = only.hear
    station.observer = observer
    if config.tracks > 1 or config.sink:  # other tracks need every frame, and so does a relay
        station.follower_kinds = ALL_KINDS
    if config.has_clutter:
        from .sensing.clutter import Screen

        station.screen = Screen(station.now)
    for participant in station.participants:
        if config.least_period_ms < config.period_ms:
            from .selection.pacing import Pacer

            participant.pacer = Pacer()
        if config.confirm_rounds:
            from .sensing.confirmation import Confirmation

            participant.confirmation = Confirmation(FOUNDED)
    return station


def _new_services(station: Station) -> list[Service]:
    config = station.config
    services: list[Service] = []
    if config.sink:
        from .services.forwarding import Forwarder

        forwarder_class = Forwarder
        if config.tracks > 1:
            from .multi.multi_forwarding import MultiForwarder

            forwarder_class = MultiForwarder
        forwarder = forwarder_class(station)
        services.append(forwarder)
        for participant in station.participants:
            participant.reporter = forwarder
    if config.check_in_ms:
        from .services.check_in import CheckIn

        services.insert(0, CheckIn(station))  # its answers cannot wait
    if config.scan_ms:
        from .services.scan_duty import ScanDuty

        station.duty = ScanDuty(station)
    elif config.sensor_lead_ms:
        from .services.duty import Duty

        station.duty = Duty(station)
    return services


def _new_track(config: Config, now: int) -> Track:
    from .selection import replacement

    track_class = Track
    if config.model_words:
        from .imm.imm_track import ImmTrack

        track_class = ImmTrack
    track = track_class(config, now)
    track.score = replacement.score_by_utility
    track.resolve = replacement.resolve
    return _fit_out(track)


def _fit_out(track: Track) -> Track:
    """With the site's area and selector."""
    config = track.config
    if config.area:
        from .estimation.area import Area

        track.area = Area(config.area)
    sigmas = config.card[SIGMAS : SIGMAS + KINDS]
    has_only_ranges = sigmas[RANGE] and not sigmas[BEARING] and config.seats > 2
    if config.checks_mirror or has_only_ranges:
        from .estimation.mirror import has_rival

        track.has_rival = has_rival
    if has_only_ranges:
        from .estimation.ambiguity import withhold

        track.withhold = withhold
    if config.selector >= NEAREST:
        from .selection import ranking

        ranking.fit_out(track)
    elif config.swap_gain or config.spare_batteries:
        from .selection import energy_cost

        track.score = energy_cost.score
    if config.selector == ANS:
        from .selection import ans

        track.prune = ans.keep_best
        track.resolve = ans.admit
    if config.goal:
        from .selection import sizing

        track.prune = sizing.resize
        track.is_enough = sizing.is_enough
    if config.election != NO_ELECTION:
        from .selection import election

        track.elect = election.elect
    return track


def _begin(participant: Participant, start: list[int], cards: list[int], is_expected: int) -> None:
    """As one of a known track's first set, as its follower, or knowing nothing."""
    from .protocol import drift, follower, member
    from .selection import replacement

    config = participant.config
    track = participant.track
    participant.drift = drift.Drift(config)
    participant.score_members = replacement.score_members
    if start:
        for slot in range(STATE_WORDS):
            track.estimate[slot] = start[slot]
        for index, word in enumerate(cards):
            track.table[SEATS + index // CARD_WORDS * ROW + index % CARD_WORDS] = word
        track.members = len(cards) // CARD_WORDS
        if config.model_words:
            track.begin()
        track.id = 1
        track.status = TRACKING
        note(participant, STARTED)
        if participant.predict():
            track.radius = member.assess_members(participant)
            participant.take_role()
    elif is_expected:
        participant.become(FOLLOWER)
        follower.await_round(participant, config.period_ms)
    else:
        participant.watch(participant.random.below(config.watch_ms))
