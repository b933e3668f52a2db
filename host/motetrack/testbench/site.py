"""The `site` fixture's object: motes in lock step, whose time and troubles a test decides."""

import json
import math
import platform
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from motetrack_hil import build, firmware
from motetrack_hil.boards import load_board
from motetrack_hil.errors import InputError, MoteError
from motetrack_hil.records import Status

from ..checking import DEFAULT_TOLERANCE
from ..common.arrays import Floats
from ..emulator.log import Snapshot
from ..provision import node_file, provision
from ..reference.sensors import RSSI, wrap
from ..report.files import write_outputs
from ..runs.running import Emulation, linked
from ..scenario import Scenario, load
from ..scenario.settings import KINDS
from . import inspection

VIRTUAL = "virtual"  # in place of a port
_STALE_PERIODS = 3  # a track that has long been quiet skips every other round


class Track(NamedTuple):
    """As it was last announced."""

    number: int
    target: str  # its label, if readings have labels
    time: float
    x: float
    y: float
    vx: float
    vy: float
    sigma: float
    is_coasting: bool
    leader: "Mote"
    members: "list[Mote]"


class Mote:
    def __init__(self, site: "Site", node: int) -> None:
        self._site = site
        self._node = node
        self._network = site._emulation.network
        self.name = site._scenario.site.names[node]
        self.place: tuple[float, float] = tuple(site._scenario.site.position[node].tolist())

    def __repr__(self) -> str:
        return f"<mote {self.name}>"

    @property
    def role(self) -> str:
        """ "member", "follower", "watcher", or "dead". With several tracks, the busiest."""
        if not self._network.is_alive(self._node):
            return "dead"
        roles = [belief.role for belief in self._network.beliefs(self._node)]
        return str(firmware.module("roles").ROLES[max(roles)])

    @property
    def radio_is_on(self) -> bool:
        return self._node in self._network.air.ready_at_ms

    def kill(self) -> None:
        self._network.kill(self._node, self._network.now_ms)
        self._site.run(0)

    def reboot(self) -> None:
        """It starts cold, as a board does. A dead mote comes back."""
        self.kill()
        self._network.revive(self._node, self._network.now_ms)
        self._site.run(0)

    def reads(
        self,
        *,
        bearing_deg: float = math.nan,
        range_m: float = math.nan,
        rssi_dbm: float = math.nan,
    ) -> None:
        """Its sensor gives this from now on. With no arguments, it gives nothing."""
        readings = np.array([wrap(np.radians(bearing_deg)), range_m, rssi_dbm], dtype=float)
        lacking = ~np.isnan(readings) & ~self._site._scenario.site.sensors.fitted[self._node]
        if lacking.any():
            raise InputError(f"mote {self.name} has no sensor for {KINDS[lacking.argmax()]}")
        self._site._readings[self._node] = readings

    def reads_the_target(self) -> None:
        """Undo `reads`."""
        self._site._readings.pop(self._node, None)

    def describe(self) -> str:
        """What `motetrack inspect` prints."""
        state = inspection.state_of(self._site._emulation, self._site._frames, self._node)
        return "\n".join(f"{label:<14} {text}" for label, text in inspection.lines_of(state))


class Site:
    """`boards` maps nodes' names to serial ports, or to "virtual". The other motes are emulated."""

    def __init__(
        self,
        scenario: Scenario,
        runtime: str | None = None,
        boards: Mapping[str, str] | None = None,
        tolerance: float | None = DEFAULT_TOLERANCE,
    ) -> None:
        self._scenario = scenario
        self._frames = inspection.LastFrames()
        self._readings: dict[int, Floats] = {}
        self._places: dict[int, Floats | None] = {}  # of targets, by label
        self._noise = np.random.default_rng(scenario.settings.seed)
        self._stopped: BaseException | None = None
        self._has_failed = False
        with ExitStack() as stack:
            ports = {
                scenario.site.index_of(name, "boards"): _plug_in(stack) if port == VIRTUAL else port
                for name, port in (boards or {}).items()
            }
            links = stack.enter_context(linked(ports))
            self._emulation = stack.enter_context(
                Emulation(
                    scenario, runtime, tolerance=tolerance, boards=links, observers=[self._frames]
                )
            )
            self._emulation.network.injected = self._scan
            self.motes = [Mote(self, node) for node in range(len(scenario.site))]
            self.run(0)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def __getitem__(self, name: str | int) -> Mote:
        return self.motes[self._scenario.site.index_of(name, "site[...]")]

    @property
    def time(self) -> float:
        return self._emulation.network.now_ms / 1000

    @property
    def tracks(self) -> list[Track]:
        """Those that have not ended, and whose group has been heard in the last few periods."""
        latest: dict[int, Snapshot] = {}
        since_ms = 1000 * (self.time - _STALE_PERIODS * self._scenario.settings.period)
        for snapshot in reversed(self._emulation.log.snapshots):
            if snapshot.time_ms < since_ms:
                break
            latest.setdefault(snapshot.track, snapshot)
        return [
            self._track(last) for _, last in sorted(latest.items()) if last.status < Status.LOST
        ]

    def run(self, seconds: float) -> None:
        """Move the site's time on. It raises as soon as the firmware and the reference differ."""
        __tracebackhide__ = True
        if not 0 <= seconds < math.inf:
            raise InputError(f"a site runs for 0 seconds or more, not {seconds}")
        network, checker = self._emulation.network, self._emulation.checker
        end_ms = network.now_ms + round(1000 * seconds)
        while True:
            try:
                self._emulation.run_until(
                    min(end_ms, network.now_ms + self._scenario.settings.period_ms)
                )
            except MoteError as error:
                self._stopped, self._has_failed = error, True
                raise
            if checker and (failure := checker.comparison.first_failure):
                self._has_failed = True
                raise AssertionError(f"{failure}\nlook in {failure.where}")
            if network.now_ms >= end_ms:
                return

    def expect(self, condition: Callable[[], object], within: float, what: str = "") -> None:
        """Run, a period at a time, until `condition()` holds. It fails after `within` seconds."""
        __tracebackhide__ = True
        end_s = self.time + within
        while not condition():
            if self.time >= end_s - 0.0005:
                tracks = [f"({t.x:.2f}, {t.y:.2f}) at {t.time:g} s" for t in self.tracks]
                roles = ", ".join(f"{mote.name} {mote.role}" for mote in self.motes[:12])
                raise AssertionError(
                    f"{what or 'the condition'} did not come within {within:g} s. "
                    f"At {self.time:g} s the tracks are: {', '.join(tracks) or 'none'}. "
                    f"The motes are: {roles}"
                )
            self.run(min(self._scenario.settings.period, end_s - self.time))

    def expect_track(
        self,
        near: tuple[float, float] | None = None,
        *,
        radius: float = 1.0,
        within: float = 10.0,
        target: str | None = None,
    ) -> Track:
        """Run until a new snapshot gives a track with readings, `radius` metres from `near`."""
        __tracebackhide__ = True
        since_s = self.time

        def found() -> list[Track]:
            return [
                track
                for track in self.tracks
                if track.time >= since_s
                and not track.is_coasting
                and target in (None, track.target)
                and (near is None or math.dist(near, (track.x, track.y)) <= radius)
            ]

        self.expect(found, within, "a track" + f" within {radius:g} m of {near}" * bool(near))
        return found()[0]

    def place_target(self, x: float, y: float, target: str | None = None) -> None:
        """In place of the scenario's path or log. Motes in reach read it, with their noise."""
        self._places[self._label(target)] = np.array([x, y], dtype=float)

    def remove_target(self, target: str | None = None) -> None:
        self._places[self._label(target)] = None

    def lose_frames(self, share: float) -> None:
        """As `radio.loss`, from now on."""
        if not 0 <= share <= 1:
            raise InputError(f"the share of frames lost is from 0 to 1, not {share}")
        self._emulation.network.air.loss = share

    def finish(self, out: Path | None = None) -> None:
        """Write what `compare --out` does, and raise if the last rounds held a failure."""
        __tracebackhide__ = True
        outcome = self._emulation.finish(self._stopped)
        if out:
            write_outputs(outcome, out)
        # A test may well end before there is any track, so only a mote's own failures count.
        failures = outcome.comparison.failures if outcome.comparison else []
        if not self._has_failed and (failure := next((f for f in failures if f.mote), None)):
            raise AssertionError(f"{failure}\nlook in {failure.where}")

    def _track(self, last: Snapshot) -> Track:
        labels, (x, y, vx, vy) = self._scenario.lineup.labels, last.estimate.mean.tolist()
        return Track(
            last.track,
            labels[last.label] if labels else "",
            last.time_ms / 1000,
            *(x, y, vx, vy),
            sigma=float(last.estimate.sigma),
            is_coasting=last.status is Status.COASTING,
            leader=self.motes[last.leader],
            members=[self.motes[node] for node in last.active],
        )

    def _label(self, target: str | None) -> int:
        labels = self._scenario.lineup.labels
        if target in labels or (target is None and not labels):
            return labels.index(target) if target else 0
        known = f"name one of {', '.join(labels)}" if labels else "its readings have no labels"
        raise InputError(f"the site has no target {target!r}: {known}")

    def _scan(self, node: int) -> Floats | None:
        if not self._places and node not in self._readings:
            return None
        scan = (
            self._scenario.scan(node, self._emulation.network.now_ms).reshape(-1, len(KINDS)).copy()
        )
        sensor = self._scenario.site.sensors[[node]]
        if node in self._readings or not self._scenario.lineup.labels:
            scan[:] = np.nan
        for label, place in self._places.items():
            scan[label] = np.nan
            if place is None or node in self._readings:
                continue
            (sensed,), (loss_db,) = self._scenario.walls.sight(sensor, place)
            if sensed:
                noise = np.where(sensor.fitted, sensor.sigma, np.nan) * self._noise.normal(size=3)
                scan[label] = (sensor.expected(place) + noise)[0]
                scan[label, 0] = wrap(scan[label, 0])
                scan[label, RSSI] -= loss_db
        scan[0] = self._readings.get(node, scan[0])
        return scan.ravel()


def _plug_in(stack: ExitStack) -> str:
    """A virtual board with room for any site. Lock step sends it the site's own settings."""
    from motetrack_hil.virtual import VirtualBoard

    name = "esp32-s3-psram"
    folder, desk = (
        Path(stack.enter_context(tempfile.TemporaryDirectory())),
        load("desk", overrides={"board": name}),
    )
    node = json.dumps(node_file.node_file(desk, provision(desk), 0, "injected")).encode()
    files = build.build(load_board(name), "x64" if platform.machine() == "x86_64" else "")
    firmware.write_files(files | {"mote/node.json": node}, folder)
    return stack.enter_context(VirtualBoard(folder)).port
