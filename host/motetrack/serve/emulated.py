"""The emulator as a running site: in real time, and from the start again when it ends."""

import threading
import time
from contextlib import closing

from motetrack_hil import records, runtimes
from motetrack_hil.errors import InputError, MotetrackError

from ..common.stored import own_folder
from ..emulator.air import Transmission
from ..emulator.batteries import Batteries
from ..emulator.happenings import Happening
from ..emulator.network import Network
from ..emulator.sensing import Sensed
from ..live.heard import estimate_in, in_scan
from ..provision import provision
from ..runs.running import runtime_name, tracks_in
from ..scenario import Scenario
from .changes import Change, edits_in
from .diagnoser import Diagnoser
from .drafts import Drafts
from .site_files import SiteFiles
from .view import View

_TICK_S = 0.1


class _Trying(Drafts):
    """An emulated site starts again with each change, and its files stay as they are."""

    def __init__(self, view: View, files: SiteFiles) -> None:
        super().__init__(view, files, own_folder(view.scenario.path) / "draft.json")
        self.restarts = threading.Event()
        self._tried = Change()
        self.show_draft()

    def _under_way(self) -> Change:
        return self._tried

    def _check(self, scenario: Scenario) -> None:
        """Any scenario that loads can be emulated."""

    def hurry(self) -> None:
        """No emulated mote is ever waited for."""

    def cancel(self) -> None:
        raise InputError("no change is on offer")

    def _send(self, change: Change) -> None:
        old, new = self._view.scenario, self._files.load(self._tried | change)
        self._store(draft=Change())
        self._tried |= change
        self._view.adopt(new)
        text = "the emulated site starts again with the new settings"
        self._view.tell("settings", text=text, edits=edits_in(change, old, new))
        self.restarts.set()


class EmulatedSite:
    def __init__(self, view: View, files: SiteFiles, runtime: str | None, speed: float) -> None:
        self._view, self._speed = view, speed
        self._runtime = runtime_name(runtime)
        self.drafts = _Trying(view, files)
        self._diagnoser = Diagnoser(view)
        self._scenario = view.scenario  # that is running
        self._began_ms = 0  # of this pass through it
        self._members: dict[int, list[int]] = {}  # by track
        self._heard_ms: dict[int, int] = {}

    def run(self, stop: threading.Event) -> None:
        view, diagnosed = self._view, None
        while not stop.is_set():
            self.drafts.restarts.clear()
            self._scenario = scenario = view.scenario
            view.source = {
                "kind": "replay" if scenario.is_recording else "emulator",
                "problem": None,
                "began_at": self._began_ms / 1000,
                "duration": scenario.duration_ms / 1000,
                "speed": self._speed,
            }
            if scenario is not diagnosed:
                self._diagnoser.begin(diagnosed := scenario)
            try:
                self._run_once(stop)
            except MotetrackError as error:
                view.source = view.source | {"problem": str(error)}
                stop.wait(5)
            view.end_tracks()
            if not (stop.is_set() or self.drafts.restarts.is_set() or view.source["problem"]):
                view.tell("run", text="the run has reached its end, and starts again")

    def _run_once(self, stop: threading.Event) -> None:
        scenario, restarts = self._scenario, self.drafts.restarts
        provided = provision(scenario).as_emulated(scenario.plan)
        self._units, self._members = provided.units, {}
        batteries = Batteries(scenario)
        with closing(runtimes.start(self._runtime, tracks_in(scenario))) as motes:
            network = Network(scenario, provided, motes, [self._observe, batteries])
            network.charge = batteries.gauge
            network.boot()
            began, end_ms = time.monotonic(), scenario.duration_ms + provided.rounds_end_ms
            while network.now_ms < end_ms and not (stop.wait(_TICK_S) or restarts.is_set()):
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
            case Sensed(readings) if self._view.log:
                for heard in in_scan(readings, time_ms, node):
                    self._view.log.add_readings(heard, self._scenario, self._view.now)

    def _describe(self, network: Network, batteries: Batteries) -> None:
        seated = {member - 1 for members in self._members.values() for member in members}
        motes = {}
        for node, name in enumerate(self._scenario.site.names):
            is_alive, is_on = network.is_alive(node), node in network.air.ready_at_ms
            why = (
                "its battery is flat"
                if node in batteries.deaths_s
                else "faults.deaths has switched it off"
            )
            motes[name] = {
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
        self._view.set_motes(motes)
        self._view.advance((self._began_ms + network.now_ms) / 1000)
