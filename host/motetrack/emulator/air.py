"""The radio channel: who receives a frame, and in what state."""

import math
import random
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..reference.sensors import RSSI
from ..scenario import Scenario
from ..scenario.randomness import Stream, generator
from ..scenario.settings import KINDS
from ..scenario.walls import Walls
from .clock import whole_ms

_BACKOFF_SLOTS = 16  # 802.11's least contention window
_DEAF_DB = 1000.0  # more would change nothing, and might overflow


@dataclass(eq=False, slots=True)
class Transmission:
    sender: int
    start_ms: int
    end_ms: int
    range_m: float
    frame: bytes
    overlapping: list["Transmission"] = field(default_factory=list, repr=False)
    backoff: int = 0


class Air:
    def __init__(self, scenario: Scenario) -> None:
        settings = scenario.settings
        self.counts: Counter[str] = Counter()
        self.ready_at_ms: dict[int, int] = {}  # of every radio that is switched on
        self.beacons = range(len(scenario.site), len(scenario.site) + scenario.plan.beacons)
        self.loss = settings.radio.loss
        self._readings = scenario.readings
        self._settings = settings
        self._profile = scenario.board.radio
        self._position: list[list[float]] = scenario.site.position.tolist()
        self._dice = random.Random(int(generator(settings.seed, Stream.AIR).integers(1 << 62)))
        self._on_air: list[Transmission] = []
        # Without a range, boards send at full power, which is taken to reach the whole site.
        self._walls = scenario.walls if settings.radio.range and scenario.walls else None
        self._wall_factors: dict[tuple[int, int], float] = {}
        self._shadows: dict[tuple[int, int], float] = {}
        self._deaf_ends: dict[tuple[int, int], int | None] = {}
        self._bursts: dict[int, tuple[bool, float]] = {}
        self._partitions = [
            ({scenario.site.index_of(name, "faults.partitions") for name in cut.nodes}, cut.during)
            for cut in settings.faults.partitions
        ]
        startup = settings.faults.radio_startup
        self._startup_ms = self._profile.startup_ms if startup is None else whole_ms(startup)

    def power(self, node: int, on: bool, now_ms: int) -> None:
        if on:
            self.ready_at_ms.setdefault(node, now_ms + self._startup_ms)
        else:
            self.ready_at_ms.pop(node, None)

    def contend(self, nodes: list[int]) -> list[tuple[int, int]]:
        """Radios that want the air in the same ms, each with its back-off, the shortest first."""
        if not self._profile.carrier_sense or len(nodes) == 1:
            return [(0, node) for node in nodes]
        return sorted((self._dice.randrange(_BACKOFF_SLOTS), node) for node in nodes)

    def clear_at_ms(self, node: int, backoff: int, now_ms: int) -> int:
        """When the carrier that `node` senses will end. A frame that starts with it is unseen."""
        clear_at_ms = now_ms
        for other in self._on_air if self._profile.carrier_sense else ():
            starts_with_it = (other.start_ms, other.backoff) == (now_ms, backoff)
            if other.end_ms > clear_at_ms and not starts_with_it and self._reaches(other, node):
                clear_at_ms = other.end_ms
        return clear_at_ms

    def send(
        self, node: int, frame: bytes, range_m: float, now_ms: int, backoff: int = 0
    ) -> Transmission | None:
        if self.ready_at_ms[node] > now_ms:
            self.counts["sent_before_ready"] += 1
            return None
        self.counts["sent"] += 1
        sent = Transmission(node, now_ms, now_ms + self._profile.air_ms(len(frame)), range_m, frame)
        sent.backoff = backoff
        self._on_air = [other for other in self._on_air if other.end_ms > now_ms]
        for other in self._on_air:
            other.overlapping.append(sent)
            sent.overlapping.append(other)
        self._on_air.append(sent)
        return sent

    def deliveries(self, sent: Transmission) -> Iterator[tuple[int, bytes]]:
        """At the frame's end: each mote that listened throughout, and the bytes that it got."""
        faults = self._settings.faults
        sender_alive = self.ready_at_ms.get(sent.sender, math.inf) <= sent.start_ms
        for node in sorted(self.ready_at_ms) if sender_alive else ():
            if node == sent.sender or self.ready_at_ms[node] > sent.start_ms:
                continue
            if not self._reaches(sent, node):
                continue
            if any(
                other.sender == node or self._reaches(other, node) for other in sent.overlapping
            ):
                self.counts["collided"] += 1
            elif self._dice.random() < self.loss or self._in_burst(node, sent.end_ms):
                self.counts["lost"] += 1
            elif faults.corruption and self._dice.random() < faults.corruption:
                self.counts["corrupted"] += 1
                damaged = bytearray(sent.frame)
                damaged[self._dice.randrange(len(damaged))] ^= self._dice.randrange(1, 256)
                yield node, bytes(damaged)
            else:
                self.counts["delivered"] += 1
                yield node, sent.frame
                if faults.duplicates and self._dice.random() < faults.duplicates:
                    self.counts["duplicated"] += 1
                    yield node, sent.frame
        sent.overlapping = []

    def beacon_level_dbm(self, node: int, beacon: int, time_ms: int) -> float:
        """In whole dB, as a radio gives it. NaN where the two are out of each other's range."""
        place = self.beacons.index(beacon) * len(KINDS) + RSSI
        return float(np.round(self._readings.sense(node, time_ms)[place]))

    def _reaches(self, sent: Transmission, node: int) -> bool:
        one, other = sorted((sent.sender, node))
        if other in self.beacons:  # two beacons are taken to be in range, and so to collide
            is_mote = one not in self.beacons
            return not (is_mote and math.isnan(self.beacon_level_dbm(one, other, sent.start_ms)))
        for side, (begin, end) in self._partitions:
            if begin <= sent.start_ms / 1000 < end and (node in side) != (sent.sender in side):
                return False
        if self._settings.faults.one_way_links and self._deaf_end(one, other) == node:
            return False
        distance_m = math.dist(self._position[sent.sender], self._position[node])
        radio = self._settings.radio
        range_m = sent.range_m
        if radio.fade_margin_db:
            range_m = min(
                range_m * self._as_distance(radio.fade_margin_db), radio.range or math.inf
            )
        if self._settings.faults.shadowing_db:
            distance_m *= self._shadow(min(node, sent.sender), max(node, sent.sender))
        if self._walls:
            distance_m *= self._through(self._walls, one, other)
        return distance_m <= range_m

    def _as_distance(self, loss_db: float) -> float:
        """The factor on distance that costs this much path loss."""
        return math.pow(10, loss_db / (10 * self._settings.radio.path_loss_exponent))

    def _through(self, walls: Walls, one: int, other: int) -> float:
        if (one, other) not in self._wall_factors:
            loss_db, _ = walls.between(*np.array([self._position[one], self._position[other]]))
            self._wall_factors[one, other] = self._as_distance(min(float(loss_db), _DEAF_DB))
        return self._wall_factors[one, other]

    def _shadow(self, one: int, other: int) -> float:
        """Log-normal, fixed for the run, and the same in both directions."""
        if (one, other) not in self._shadows:
            rng = generator(self._settings.seed, Stream.SHADOWING, one, other)
            loss_db = rng.normal(0, self._settings.faults.shadowing_db)
            self._shadows[one, other] = self._as_distance(loss_db)
        return self._shadows[one, other]

    def _deaf_end(self, one: int, other: int) -> int | None:
        """Of a link that works one way, as one does beside a noisy machine."""
        if (one, other) not in self._deaf_ends:
            chance, side = generator(self._settings.seed, Stream.LINKS, one, other).random(2)
            is_one_way = one != other and chance < self._settings.faults.one_way_links
            self._deaf_ends[one, other] = (one if side < 0.5 else other) if is_one_way else None
        return self._deaf_ends[one, other]

    def _in_burst(self, node: int, now_ms: int) -> bool:
        """Each receiver alternates between deaf and clear spells of exponential length."""
        faults = self._settings.faults
        if not faults.burst_share:
            return False
        deaf, checked_s = self._bursts.get(node, (False, -math.inf))
        memory = math.exp(
            (checked_s - now_ms / 1000) / (faults.burst_length * (1 - faults.burst_share))
        )
        deaf = self._dice.random() < faults.burst_share + (deaf - faults.burst_share) * memory
        self._bursts[node] = deaf, now_ms / 1000
        return deaf
