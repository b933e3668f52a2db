"""The emulator as a running site: in real time, and from the start again when it ends."""

import threading
import time
from contextlib import closing

from motetrack_hil import records, runtimes
from motetrack_hil.errors import MotetrackError

from ..emulator.air import Transmission
from ..emulator.batteries import Batteries
from ..emulator.happenings import Happening
from ..emulator.network import Network
from ..emulator.sensing import Sensed
from ..live.heard import estimate_in, in_scan
from ..live.recorder import Recorder
from ..provision import provision
from ..runs.running import runtime_name, tracks_in
from ..siting.diagnosis import diagnose
from .changes import Change, SiteFiles
from .view import View

_TICK_S = 0.1


class EmulatedSite:
    def __init__(
        self,
        view: View,
        files: SiteFiles,
        recorder: Recorder | None,
        runtime: str | None,
        speed: float,
    ) -> None:
        self._view, self._files, self._recorder, self._speed = view, files, recorder, speed
        self._runtime = runtime_name(runtime)
        self._changes = Change()
        self._restarts = threading.Event()
        self._began_ms = 0  # of this pass through the scenario
        self._members: dict[int, list[int]] = {}  # by track
        self._heard_ms: dict[int, int] = {}

    def change(self, change: Change) -> None:
        """It starts again with the change. The files stay as they are."""
        nodes = self._changes.nodes
        nodes = nodes | {name: nodes.get(name, {}) | own for name, own in change.nodes.items()}
        merged = Change(set=self._changes.set | change.set, nodes=nodes)
        self._view.scenario, self._changes = self._files.load(merged), merged
        self._view.tell("settings", text="the emulated site starts again with the new settings")
        self._restarts.set()

    def hurry(self) -> None:
        """No emulated mote keeps a change waiting."""

    def run(self, stop: threading.Event) -> None:
        diagnosed = None
        while not stop.is_set():
            self._restarts.clear()
            scenario = self._view.scenario
            self._view.source = {
                "kind": "replay" if scenario.is_recording else "emulator",
                "problem": None,
            }
            if scenario is not diagnosed:
                diagnosed, self._view.diagnosis = scenario, diagnose(scenario)
            try:
                self._run_once(stop)
            except MotetrackError as error:
                self._view.source = self._view.source | {"problem": str(error)}
                stop.wait(5)
            self._view.end_tracks()

    def _run_once(self, stop: threading.Event) -> None:
        scenario = self._view.scenario
        provided = provision(scenario).as_emulated(scenario.plan)
        self._units, self._members = provided.units, {}
        batteries = Batteries(scenario)
        with closing(runtimes.start(self._runtime, tracks_in(scenario))) as motes:
            network = Network(scenario, provided, motes, [self._observe, batteries])
            network.charge = batteries.gauge
            network.boot()
            began, end_ms = time.monotonic(), scenario.duration_ms + provided.rounds_end_ms
            while network.now_ms < end_ms and not (stop.wait(_TICK_S) or self._restarts.is_set()):
                due_ms = round(1000 * self._speed * (time.monotonic() - began))
                network.run_until(
                    min(due_ms, end_ms, network.now_ms + round(1000 * self._speed) + 1)
                )
                for node in batteries.newly_flat(network.now_ms):
                    network.kill(node, network.now_ms)
                self._describe(network, batteries)
            self._began_ms += (
                -(-network.now_ms // scenario.settings.period_ms) * scenario.settings.period_ms
            )

    def _observe(self, time_ms: int, node: int, happening: Happening) -> None:
        time_ms += self._began_ms
        match happening:
            case Transmission():
                self._heard_ms[node] = time_ms
            case records.Reviewing(members, track):
                self._members[track] = members
            case records.Announced():
                if estimate := estimate_in(happening, time_ms, self._units):
                    self._view.see(estimate)
                if happening.status >= records.Status.LOST:
                    self._members.pop(happening.track, None)
            case Sensed(readings) if self._recorder:
                for heard in in_scan(readings, time_ms, node):
                    self._recorder.write(heard)

    def _describe(self, network: Network, batteries: Batteries) -> None:
        seated = {member - 1 for members in self._members.values() for member in members}
        motes = []
        for node in range(len(self._view.motes)):
            is_alive, is_on = network.is_alive(node), node in network.air.ready_at_ms
            why = (
                "its battery is flat"
                if node in batteries.deaths_s
                else "faults.deaths has switched it off"
            )
            motes.append(
                {
                    "role": "quiet"
                    if not is_alive
                    else "member"
                    if node in seated
                    else "listening"
                    if is_on
                    else "asleep",
                    "quiet": None if is_alive else why,
                    "battery": round(batteries.gauge(node) / 256, 2),
                    "last_heard": self._heard_ms[node] / 1000 if node in self._heard_ms else None,
                }
            )
        self._view.motes = motes
        self._view.advance((self._began_ms + network.now_ms) / 1000)
