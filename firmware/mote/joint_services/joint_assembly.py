"""The part of assembly.py that is for joint rounds. A board unloads this too once it has a mote."""

from ..core.config import BEACON, Config
from ..core.layout import BEARING, RANGE, REACH, SIGMAS, STATE_WORDS
from ..estimation.track import Track
from ..joint.joint_roster import FIRST_FOUNDED_ID, FIRST_ID
from ..protocol.station import Service, Station
from ..radio.frames import ALL_KINDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..joint.holder import Holder
    from ..protocol.participant import Participant


def make_mote(
    config: Config,
    kept: Config,
    now: int,
    observer: "Callable[[Station | Participant, int], None] | None",
    fit_out: "Callable[[Track], Track]",
) -> Station:
    """`kept` is the configuration that it runs with, and `fit_out` gives a track its area."""
    if config.part == BEACON:
        from .joint_beacon import JointBeacon

        beacon = Station(config, now)
        beacon.start([JointBeacon(beacon)])
        beacon.config = kept
        return beacon
    from ..joint import founding, joint_round
    from ..joint.joint_station import JointStation

    imm = None
    if config.model_words:
        from ..joint.joint_imm import JointImmTrack

        imm = JointImmTrack(config, now)
    track = fit_out(imm or Track(config, now))
    station = JointStation(config, now, track)
    own = station.holder
    station.observer = own.observer = observer
    station.follower_kinds = ALL_KINDS
    if imm:
        own.imm = imm
        imm.hold = own.hold
    if config.least_streak:
        from ..joint.detections import Detections

        own.detections = Detections(own)
    card = config.card
    if card[REACH] and card[SIGMAS + BEARING] and card[SIGMAS + RANGE] and config.labels < 2:
        from ..joint.witnesses import Witnesses

        own.witnesses = Witnesses(own)
    if config.confirm_rounds:
        own.confirmation = founding.LoneConfirmation(FIRST_FOUNDED_ID)
    services = _new_services(station, own)
    _take_starts(own, now)
    joint_round.begin(own)
    own.config = track.config = station.config = kept
    station.start(services)
    return station


def _new_services(station: Station, own: "Holder") -> list[Service]:
    config = station.config
    services: list[Service] = []
    if config.check_in_ms:  # first, since its answers cannot wait
        from ..services.check_in import CheckIn

        services.append(CheckIn(station))
    if config.sink:
        from .joint_forwarding import JointForwarder

        own.reporter = forwarder = JointForwarder(station)
        services.append(forwarder)
    if config.scan_ms:
        from .joint_scan_duty import JointScanDuty

        station.duty = JointScanDuty(station)
    elif config.sensor_lead_ms:
        from .joint_duty import JointDuty

        station.duty = JointDuty(station)
    return services


def _take_starts(own: "Holder", now: int) -> None:
    """Of the tracks that are known at boot. The first of each one's first set leads it."""
    from ..joint.founding import begin

    config = own.config
    starts = config.starts or [(config.start, config.first_set, 0)]
    for place, (start, cards, _) in enumerate(starts):
        target = own.hold(place if config.labels else FIRST_ID + place) if start else None
        if target:
            own.load(target)
            for slot in range(STATE_WORDS):
                own.track.estimate[slot] = start[slot]
            begin(own, target, FIRST_ID + place, now)
            target.is_led = cards[0] == config.node
