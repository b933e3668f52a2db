"""What a site is, worked out once for the emulator, `flash`, `plan` and settings by air."""

from dataclasses import dataclass

from motetrack_hil.boards import Board

from ..reference.sensors import BEARING
from .abilities import Abilities, abilities_of
from .lineup import Lineup
from .parts import PARTS, Part, driver_of
from .settings import Settings
from .site import Site

MAX_SEATS = 12
REFUSAL = "`flash` would refuse this site: "


@dataclass(frozen=True)
class SitePlan:
    board_name: str
    abilities: Abilities
    drivers: tuple[str, ...]  # what each node is flashed with, unless `--sensor` says
    lineup: Lineup
    seats: int  # the most members that a track can have
    first_seats: int  # of a track whose start is known; in joint rounds, the least for any
    least_period_ms: int
    senses_rssi: bool
    has_tags: bool
    has_clutter: bool
    is_duty_cycled: bool  # bids are taken only when they are needed
    names_beacon: bool  # as `sensor.driver`; a site of RSSI alone gets one unasked
    hears_beacons: bool  # in the emulator

    @property
    def parts(self) -> dict[str, Part]:
        return {name: PARTS[name] for name in dict.fromkeys(self.drivers) if name in PARTS}

    @property
    def uses_beacons(self) -> bool:
        """Whether its boards do."""
        return self.drivers[0] == "beacon"

    @property
    def beacons(self) -> int:
        """How many the emulator runs. With one seat each, several are left to their readings."""
        lineup = self.lineup
        is_run = len(lineup) == 1 or (lineup.is_joint and lineup.labels)
        return len(lineup) if self.hears_beacons and is_run else 0

    @property
    def has_beacon(self) -> bool:
        return self.beacons > 0

    @property
    def faults(self) -> list[str]:
        """Why boards could not run it. The emulator still does."""
        if not self.abilities.can_be_flashed:
            return [f"board: {self.board_name} is a profile for the emulator"]
        return [fault for name in dict.fromkeys(self.drivers) for fault in self.faults_with(name)]

    @property
    def notes(self) -> list[str]:
        """How the emulator and boards differ."""
        found = []
        if self.names_beacon and not self.hears_beacons:
            found.append(
                f"sensor.driver: a beacon needs ESP-NOW, so none is modelled on {self.board_name}"
            )
        if self.uses_beacons and not self.names_beacon and self.abilities.has_esp_now:
            found.append(
                "sensor.driver is not set, so `flash` makes this a beacon site, but `run` hands "
                'the motes their RSSI and models no pings. Set it to "beacon" or "injected", and '
                "both will do the same"
            )
        return found + [REFUSAL + fault for fault in self.faults]

    def answers_per_period(self, name: str) -> int | None:
        """How many motes a tag can answer, if that is fewer than will ask it."""
        turn_ms = driver_of(name).turn_ms
        # Those without a seat share one more turn.
        if self.least_period_ms > (self.seats + 1) * turn_ms:
            return None
        return (self.least_period_ms - 1) // turn_ms

    def lacks_tags(self, name: str) -> str | None:
        driver, labels = driver_of(name), self.lineup.labels
        if self.has_tags or not (driver.tag and (driver.needs_tag or labels)):
            return None
        key = "each of [targets] a tag" if labels else "sensor.tag"
        return f"{name} must be told what to listen for; give {key}"

    def faults_with(self, name: str) -> list[str]:
        """Of a node that is flashed with this driver."""
        driver, abilities, found = driver_of(name), self.abilities, []
        if len(self.lineup) > 1 and driver.most_targets == 1:
            found.append(f"sensor.driver: {name} can follow only one target")
        elif self.lineup.is_unlabelled and driver.needs_labels:
            found.append(
                f"sensor.labelled: with {name}, the targets say which they are, so name them "
                "under [targets] and keep their labels"
            )
        if driver.needs_esp_now and not (abilities.has_esp_now and self.senses_rssi):
            found.append(
                "sensor.driver: a beacon needs `rssi` in sensor.kinds, and an ESP32 board to "
                "measure it" + "; with RSSI alone, it is the default" * (not self.names_beacon)
            )
        if driver.needs_bluetooth and not abilities.has_bluetooth:
            found.append(f"sensor.driver: {name} needs Bluetooth, which {self.board_name} lacks")
        if self.answers_per_period(name) is not None:
            found.append(
                f"period: {self.seats} motes ask a {name} tag in turn, which takes over "
                f"{(self.seats + 1) * driver.turn_ms / 1000:g} s; lengthen it, or lower "
                "tracker.active with a selector other than ans"
            )
        if fault := self.lacks_tags(name):
            found.append(fault)
        return found


def least_readers(settings: Settings, site: Site) -> int:
    """In joint rounds. Two distances fit two places. A wall may hide any reader at a step, and
    once a track is on the mirror image, it takes four readers to refute it."""
    if site.sensors.fitted[:, BEARING].all():
        return 2
    return 4 if settings.hides_targets else 3


def plan_site(settings: Settings, board: Board, site: Site, lineup: Lineup) -> SitePlan:
    sensor, tracker = settings.sensor, settings.tracker
    named = [fitting.driver for fitting in site.fittings]
    # Where motes have only RSSI and can tell whose it is, a spare board is the likely target.
    is_bare_rssi = not any(named) and sensor.kinds == ["rssi"] and not lineup.is_unlabelled
    sizes_itself = tracker.selector == "ans" and not lineup.is_joint
    motes = len(site.layout)
    seats = min(MAX_SEATS if sizes_itself else tracker.active, motes)
    first_seats = min(tracker.ans_nd if sizes_itself else seats, motes // len(lineup))
    if lineup.is_joint:  # a leader also fuses the readings of motes that are up for other tracks
        first_seats = min(max(seats, least_readers(settings, site)), motes)
        seats = min(3 * first_seats, MAX_SEATS, motes)
    tags = [target.tag for target in settings.targets.values()]
    return SitePlan(
        board_name=board.name,
        abilities=abilities_of(board),
        drivers=tuple(name or ("beacon" if is_bare_rssi else "injected") for name in named),
        lineup=lineup,
        seats=seats,
        first_seats=first_seats,
        least_period_ms=settings.least_period_ms,
        senses_rssi="rssi" in sensor.kinds,
        has_tags=any(tags) or bool(sensor.tag and not lineup.labels),
        has_clutter=sensor.clutter > 0 or any(driver_of(n).gives_clutter for n in set(named)),
        # ANS picks afresh in every round, and detections need every track's newest prediction.
        is_duty_cycled=board.radio.startup_ms > 0 and not (sizes_itself or lineup.is_unlabelled),
        names_beacon=sensor.driver == "beacon",
        # Pings would jam a radio that does not sense the carrier.
        hears_beacons=sensor.driver == "beacon" and board.radio.carrier_sense,
    )
