"""The event loop. Every decision in a run is made by the firmware behind `motes`."""

import heapq
import itertools
import json
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from motetrack_hil import records
from motetrack_hil.errors import MoteError
from motetrack_hil.reply import SENSOR_RUNS, Reply
from motetrack_hil.runtimes import Runtime

from ..common.arrays import Floats
from ..provision import Provision, drivers, pans
from ..provision.microphones import lags_in
from ..provision.units import NO_READING, RAW_PER_UNIT, raw_readings
from ..scenario import Scenario
from ..scenario.randomness import Stream, generator
from .air import Air, Transmission
from .clock import Clock, Oscillator, whole_ms
from .happenings import (
    Booted,
    Computed,
    Died,
    Happening,
    Observer,
    RadioSwitched,
    Received,
    SensorSwitched,
    Stepped,
    Woken,
)
from .hardware import Hardware
from .processor import Arrival, Inbox, Processor
from .sensing import Sensed, hear_sound, sense, sense_pings, sound_commands

_BOOT_BATCH = 200
_MOST_STEPS_AT_ONCE = 1000
_LEASE_MS = 1 << 16
_FLASH_WRITE_US = 50_000  # assumed: it may have to erase a sector


class _Event(IntEnum):
    """In their order within one millisecond."""

    READINGS = -1
    FRAME_ENDS = 0
    DIES = 1
    BOOTS = 2
    TIMER = 3
    FRAME_STARTS = 4
    RADIO_STOPS = 5


class Network:
    def __init__(
        self,
        scenario: Scenario,
        provision: Provision,
        runtime: Runtime,
        observers: Sequence[Observer],
        *,
        boards: Mapping[int, Runtime] | None = None,
        detailed: bool = False,
    ) -> None:
        self.now_ms = 0
        self.failure: MoteError | None = None  # in reading the accounts
        self.air = Air(scenario)
        self.charge: Callable[[int], int] = lambda node: 256  # what its battery gauge reads
        self.injected: Callable[[int], Floats | None] = lambda node: None  # in place of a scan
        self.dropped_frames = 0  # received, but lost before the mote could take them
        self._untold_us: Counter[int] = Counter()
        self._scenario = scenario
        self._radio = scenario.board.radio
        self._processor = Processor(scenario.board, scenario.settings.faults.cpu_slowdown)
        self._correlating_us = self._processor.correlating_us(
            lags_in(provision.shared["microphones"]) if "microphones" in provision.shared else ()
        )
        fittings = scenario.site.fittings
        self._scanners = {
            index for index, own in enumerate(fittings) if own.part and own.part.needs_bluetooth
        }
        self._asked_ms: list[int] = []  # of late, a tag that answers one mote at a time
        self._skews_differ = len({own.skew_samples for own in fittings}) > 1
        self._provision = provision
        self._observers = observers
        self._detailed = detailed
        self._queue: list[tuple[int, _Event, int, Any]] = []
        self._order = itertools.count()

        faults = scenario.settings.faults
        radios = len(scenario.site) + scenario.plan.beacons
        draws = generator(scenario.settings.seed, Stream.CLOCKS).random((radios, 2))
        self._nodes = [
            Hardware(
                runtime=(boards or {}).get(index, runtime),
                inbox=Inbox(self._radio),
                oscillator=Oscillator(scenario.settings, index, drift),
                clock_start_ms=faults.clock_start_ms + int(faults.clock_spread_ms * offset),
            )
            for index, (drift, offset) in enumerate(draws.tolist())
        ]
        for outage in faults.deaths:
            node = scenario.site.index_of(outage.node, "faults.deaths")
            self.kill(node, whole_ms(outage.at))
            if outage.reboot_at is not None:
                self.revive(node, whole_ms(outage.reboot_at))

    def boot(self) -> None:
        for runtime in self._runtimes():
            if own := self._scenario.selector:
                runtime.exchange([own.code.command])
            runtime.exchange(["S " + json.dumps(self._provision.shared, separators=(",", ":"))])
        for first in range(0, len(self._nodes), _BOOT_BATCH):
            self._boot(range(first, min(first + _BOOT_BATCH, len(self._nodes))), cold=False)

    def run_until(self, end_ms: int) -> None:
        steps_at_once = 0
        while self._queue and self._queue[0][0] <= end_ms:
            time_ms, event, _, _ = self._queue[0]
            steps_at_once = steps_at_once + 1 if time_ms == self.now_ms else 0
            if steps_at_once > _MOST_STEPS_AT_ONCE:
                raise MoteError(f"a mote keeps waking without letting time pass, at {time_ms} ms")
            self.now_ms = time_ms
            batch = []
            while self._queue and self._queue[0][:2] == (time_ms, event):
                batch.append(heapq.heappop(self._queue)[3])
            if event is _Event.TIMER:
                self._fire(batch)
            elif event is _Event.FRAME_ENDS:
                self._deliver(batch)
            elif event is _Event.FRAME_STARTS:
                self._start_frames(batch)
            elif event is _Event.RADIO_STOPS:
                self._stop_radios(batch)
            elif event is _Event.READINGS:
                self._finish_correlating(batch)
            elif event is _Event.DIES:
                self._bury(batch)
            else:
                self._boot([node for node in batch if not self._nodes[node].clock], cold=True)
        self.now_ms = end_ms
        for index, span_us in self._untold_us.items():
            self._tell(index, Computed(span_us))
        self._untold_us.clear()

    def kill(self, node: int, time_ms: int) -> None:
        self._push(time_ms, _Event.DIES, node)

    def revive(self, node: int, time_ms: int) -> None:
        self._push(time_ms, _Event.BOOTS, node)

    def beliefs(self, node: int) -> list[records.Belief]:
        """Of a mote that is alive, for each track that it can follow."""
        [reply] = self._exchange([(node, self._command("I", node))])
        return [records.Belief(*fields) for fields in reply]

    def is_alive(self, node: int) -> bool:
        return self._nodes[node].clock is not None

    def inject(self, node: int, frame: bytes) -> None:
        """Hand a mote a frame from nowhere, as a stranger's radio would, but in no time."""
        self._step([(node, self._command("F", node, frame.hex() + " 0"))], takes_time=False)

    def accounts(self) -> list[list[dict[str, Any]]]:
        """Each mote's own ledger and counters, for each of its lives so far."""
        current: dict[int, dict[str, Any]] = {}
        for runtime in self._runtimes():
            alive = [
                i for i, node in enumerate(self._nodes) if node.clock and node.runtime is runtime
            ]
            try:
                current.update(zip(alive, self._read_accounts(alive), strict=True))
            except MoteError as error:  # what a failed board counted is gone with it
                self.failure = self.failure or error
        return [
            node.accounts + ([current[index]] if index in current else [])
            for index, node in enumerate(self._nodes)
        ]

    def _read_accounts(self, indices: list[int]) -> list[dict[str, Any]]:
        replies = self._exchange([(index, self._command("A", index)) for index in indices])
        nodes = (self._nodes[index] for index in indices)
        return [
            reply | {"held_ms": node.held_ms, "computing_ms": node.computing_us / 1000}
            for reply, node in zip(replies, nodes, strict=True)
        ]

    def _runtimes(self) -> list[Runtime]:
        return list(dict.fromkeys(node.runtime for node in self._nodes))

    def _boot(self, nodes: Sequence[int], cold: bool) -> None:
        commands = []
        for index in nodes:
            node = self._nodes[index]
            node.clock = Clock(node.clock_start_ms, self.now_ms, node.oscillator)
            self._tell(index, Booted(cold, node.clock_lease * _LEASE_MS))
            if index in self.air.beacons:
                own = self._provision.beacon(self.air.beacons.index(index)) | {"part": "beacon"}
            else:
                own = self._provision.cold(index) if cold else self._provision.per_node[index]
                own = own | {"part": "listener"} if self.air.beacons else own
            own = own | {"clock_lease": node.clock_lease}
            commands.append((index, "S " + json.dumps(own, separators=(",", ":"))))
            commands.append((index, self._command("B", index, str(int(self._detailed)))))
        self._step(commands)

    def _bury(self, nodes: list[int]) -> None:
        for index in nodes:
            node = self._nodes[index]
            if node.clock:
                node.accounts += self._read_accounts([index])
                self._tell(index, Died())
                self._switch_radio(index, False, self.now_ms)
                self._switch_sensor(index, False)
                self._nodes[index] = Hardware(
                    node.runtime,
                    node.oscillator,
                    node.clock_start_ms,
                    Inbox(self._radio),
                    clock_lease=node.clock_lease,
                    accounts=node.accounts,
                )

    def _fire(self, indices: list[int]) -> None:
        due = sorted({index for index in indices if self._nodes[index].alarm_ms == self.now_ms})
        for index in due:
            self._nodes[index].alarm_ms = None
        self._serve(due, timers=True)

    def _deliver(self, transmissions: list[Transmission]) -> None:
        hearers = {}
        for sent in transmissions:
            for index, frame in self.air.deliveries(sent):
                node = self._nodes[index]
                if node.scanner.is_deaf(sent.start_ms, sent.end_ms):
                    self.air.counts["lost_to_bluetooth"] += 1
                elif node.radio_on and node.inbox.put(Arrival(frame, sent)):
                    hearers[index] = node
                elif node.radio_on:
                    self.dropped_frames += 1
        for sent in transmissions:
            self._finish_frame(sent.sender)
        self._serve(list(hearers), timers=False)

    def _serve(self, indices: list[int], timers: bool) -> None:
        """As a board's loop: frames come before a timer, and a busy mote takes neither."""
        now_ms = self.now_ms
        while indices:
            commands = []
            for index in indices:
                node = self._nodes[index]
                if node.stopping_since_ms is not None:  # `_stop_radios` sets its alarm again
                    continue
                if node.correlating:  # a board senses within the step, even if that takes no time
                    continue
                frames, free_ms = node.inbox.frames, node.busy_until_us // 1000
                if frames and free_ms <= now_ms:
                    frame, sent = frames.popleft()
                    node.last_frame = sent
                    self._tell_if_detailed(index, Woken())
                    if frame == sent.frame:
                        self._tell(index, Received(sent))
                    rest = f"{frame.hex()} {now_ms - sent.end_ms}"
                    commands.append((index, self._command("F", index, rest)))
                elif timers and node.timer_ms is not None and max(node.timer_ms, free_ms) <= now_ms:
                    node.timer_ms = None
                    self._tell_if_detailed(index, Woken())
                    commands.append((index, self._command("T", index)))
                else:
                    self._set_alarm(index)
            self._step(commands)
            indices = [index for index, _ in commands if self._nodes[index].inbox.frames]

    def _step(self, commands: list[tuple[int, str]], takes_time: bool = True) -> None:
        """Apply commands, and carry out what each mote then asks for."""
        if not commands:
            return
        sensing = {}
        for (index, command), answer in zip(commands, self._exchange(commands), strict=True):
            if answer is None:
                continue
            node, reply = self._nodes[index], Reply(*answer)
            frame, sensing[index] = bytes.fromhex(reply.frame_hex), reply.senses
            if (
                reply.ping_bit != node.ping_bit
                and node.last_frame
                and index not in self.air.beacons
            ):
                node.ping_bit = reply.ping_bit
                node.pings.append(node.last_frame)
            self._compute(index, self._processor.step_us(reply.work) * takes_time)
            if reply.radio_on != node.radio_on:
                self._power_radio(index, reply.radio_on)
            if bool(reply.sensor) != (node.sensor_on_ms is not None):
                self._switch_sensor(index, bool(reply.sensor))
            if index in self._scanners:
                self._run_bluetooth(index, reply.sensor)
            for fields in reply.records:
                self._tell(index, records.parse(fields))
            if frame:
                self._queue_frame(index, frame, reply.send_range)
            if reply.collects and takes_time:
                self._compute(index, self._processor.collection_us)
            if reply.clock_lease:
                self._store_lease(index, reply.clock_lease, takes_time and command[0] != "B")
            if self._detailed:
                range_m = reply.send_range * self._provision.units.length_m
                free_at_ms = node.busy_until_us // 1000
                self._tell(index, Stepped(free_at_ms, reply.senses, frame, range_m))
            assert node.clock
            is_awake = reply.radio_on or reply.sensor
            node.timer_ms = node.clock.alarm_ms(reply.wake_in_ms, asleep=not is_awake)
            self._set_alarm(index)
        sensers = [index for index, wanted in sensing.items() if wanted]
        self._step([(index, command) for index in sensers for command in self._sense(index)])

    def _store_lease(self, index: int, lease: int, takes_time: bool) -> None:
        self._nodes[index].clock_lease = lease
        self._compute(index, _FLASH_WRITE_US * takes_time)

    def _compute(self, index: int, span_us: int) -> None:
        node = self._nodes[index]
        node.busy_until_us = max(node.busy_until_us, self.now_ms * 1000) + span_us
        node.computing_us += span_us
        self._untold_us[index] += span_us

    def _sense(self, node: int) -> list[str]:
        scenario, takes_samples = self._scenario, bool(self._provision.imm)
        part = scenario.site.fittings[node].part
        if (scan := self.injected(node)) is not None:
            return self._hand_over(node, Sensed(scan), [])
        if self.air.beacons:
            return self._hand_over(node, *sense_pings(self._take_pings(node), takes_samples))
        if part and not self._has_reading(node):
            return self._hand_over(node, Sensed(np.full(3, np.nan)), [])
        if part and part.is_microphone and scenario.soundscape:
            self._correlate(node, hear_sound(scenario.soundscape, node, self.now_ms))
            return []
        return self._hand_over(node, *sense(scenario, node, self.now_ms, takes_samples))

    def _correlate(self, index: int, samples: Floats) -> None:
        """The mote's own code finds the bearing, and has it when that has taken its time."""
        node = self._nodes[index]
        commands = [self._command("U", index, fields) for fields in sound_commands(samples)]
        if self._skews_differ:
            layout = drivers.sound_layout(self._scenario, index)
            commands.insert(0, "S " + json.dumps({"microphones": layout}))
        raw = node.runtime.exchange([*commands, self._command("V", index)])[-1]
        bearing = np.nan if raw == NO_READING else raw / RAW_PER_UNIT[0]
        node.correlating = Sensed(np.array([bearing, np.nan, np.nan]), sound=samples)
        self._compute(index, self._correlating_us)
        self._push(node.busy_until_us // 1000, _Event.READINGS, index)
        self._tell_if_detailed(index, Stepped(node.busy_until_us // 1000))

    def _finish_correlating(self, indices: list[int]) -> None:
        commands = []
        for index in indices:
            if sensed := self._nodes[index].correlating:  # unless it has died meanwhile
                self._nodes[index].correlating = None
                commands += [(index, command) for command in self._hand_over(index, sensed, [])]
        self._step(commands)

    def _switch_sensor(self, index: int, on: bool) -> None:
        self._nodes[index].sensor_on_ms = self.now_ms if on else None
        self._tell(index, SensorSwitched(on))

    def _run_bluetooth(self, index: int, state: int) -> None:
        """The driver acts when the step is over, and waits for a stack that has to start."""
        node, part = self._nodes[index], self._scenario.site.fittings[index].part
        assert part
        if state and not node.scanner.is_started:
            node.busy_until_us += 1000 * drivers.warm_up_ms(self._scenario, part)
        node.scanner.is_started = bool(state) or (node.scanner.is_started and node.radio_on)
        node.scanner.switch(state == SENSOR_RUNS, node.busy_until_us // 1000)

    def _has_reading(self, index: int) -> bool:
        """Whether a built-in driver has had the time for one."""
        scenario, node = self._scenario, self._nodes[index]
        part, period_ms = scenario.site.fittings[index].part, scenario.settings.period_ms
        assert part
        if part.needs_bluetooth:
            scanned_ms = node.scanner.scanned_ms(self.now_ms - period_ms, self.now_ms)
            return scanned_ms >= min(drivers.listen_ms(scenario, part), period_ms)
        if part.uses_pans and not pans.has_fix(scenario, index, self.now_ms):
            return False
        if part.turn_ms and not self._gets_turn(index):
            return False
        on_ms = node.sensor_on_ms
        return on_ms is not None and self.now_ms - on_ms >= drivers.ready_ms(scenario, part)

    def _gets_turn(self, index: int) -> bool:
        """Where the period is too short for all to ask the tag, the last go without."""
        plan = self._scenario.plan
        if (answers := plan.answers_per_period(plan.drivers[index])) is None:
            return True
        since_ms = self.now_ms - plan.least_period_ms // 2
        self._asked_ms = [*(ms for ms in self._asked_ms if ms > since_ms), self.now_ms]
        return len(self._asked_ms) <= answers

    def _hand_over(self, node: int, sensed: Sensed, samples: list[str]) -> list[str]:
        self._tell(node, sensed)
        scan = raw_readings(sensed.readings if sensed.unsampled is None else sensed.unsampled)
        return [
            *(self._command("W", node, fields) for fields in samples),
            self._command("R", node, " ".join(map(str, [*scan, self.charge(node)]))),
        ]

    def _take_pings(self, node: int) -> list[list[tuple[float, float]]]:
        heard, self._nodes[node].pings = self._nodes[node].pings, []
        return [
            [
                (self.air.beacon_level_dbm(node, beacon, ping.start_ms), age_ms / 1000)
                for ping in heard
                if ping.sender == beacon
                and (age_ms := self.now_ms - ping.end_ms) < self._scenario.settings.period_ms
            ]
            for beacon in self.air.beacons
        ]

    def _queue_frame(self, index: int, frame: bytes, send_range: int) -> None:
        node = self._nodes[index]
        ready_ms = -(-node.busy_until_us // 1000) + self._radio.send_ms
        node.outbox.append((ready_ms, frame, send_range * self._provision.units.length_m))
        if self._radio.blocking_send:
            node.busy_until_us = (ready_ms + self._radio.air_ms(len(frame))) * 1000
        if not node.is_sending:
            node.is_sending = True
            self._push(ready_ms, _Event.FRAME_STARTS, index)

    def _start_frames(self, indices: list[int]) -> None:
        ready = [i for i in indices if (box := self._nodes[i].outbox) and box[0][0] <= self.now_ms]
        for backoff, index in self.air.contend(ready):
            node = self._nodes[index]
            if (clear_at_ms := self.air.clear_at_ms(index, backoff, self.now_ms)) > self.now_ms:
                self._push(clear_at_ms, _Event.FRAME_STARTS, index)
                continue
            _, frame, range_m = node.outbox.popleft()
            if self._radio.blocking_send and node.inbox.frames:
                self.dropped_frames += len(node.inbox.frames)
                node.inbox.frames.clear()
            if sent := self.air.send(index, frame, range_m, self.now_ms, backoff):
                self._tell(index, sent)
                self._push(sent.end_ms, _Event.FRAME_ENDS, sent)
            else:
                self._finish_frame(index)

    def _finish_frame(self, index: int) -> None:
        node = self._nodes[index]
        node.is_sending = bool(node.outbox)
        if node.outbox:
            self._push(max(node.outbox[0][0], self.now_ms), _Event.FRAME_STARTS, index)
        elif node.stopping_since_ms is not None:
            self._push(max(node.busy_until_us // 1000, self.now_ms), _Event.RADIO_STOPS, index)

    def _power_radio(self, index: int, on: bool) -> None:
        """The driver acts when the step is over, and waits for the radio either way."""
        node = self._nodes[index]
        node.radio_on = on
        at_ms = node.busy_until_us // 1000
        if on:
            node.stopping_since_ms = None  # readings can follow a step at once, and undo its stop
            node.held_ms -= at_ms - self.now_ms
            node.busy_until_us += self._radio.startup_ms * 1000
            self._switch_radio(index, True, at_ms)
            return
        node.inbox.frames.clear()
        if node.is_sending or at_ms > self.now_ms:
            node.stopping_since_ms = self.now_ms
            if not node.is_sending:
                self._push(at_ms, _Event.RADIO_STOPS, index)
        else:
            self._switch_radio(index, False, at_ms)

    def _stop_radios(self, indices: list[int]) -> None:
        for index in indices:
            node = self._nodes[index]
            if node.stopping_since_ms is not None:
                node.held_ms += self.now_ms - node.stopping_since_ms
                node.stopping_since_ms = None
                self._switch_radio(index, False, self.now_ms)
                self._set_alarm(index)

    def _switch_radio(self, index: int, on: bool, at_ms: int) -> None:
        if on != (index in self.air.ready_at_ms):
            self.air.power(index, on, at_ms)
            for observer in self._observers if index not in self.air.beacons else ():
                observer(at_ms, index, RadioSwitched(on))

    def _set_alarm(self, index: int) -> None:
        node = self._nodes[index]
        wanted_ms = self.now_ms if node.inbox.frames else node.timer_ms
        if wanted_ms is not None:
            alarm_ms = max(wanted_ms, node.busy_until_us // 1000, self.now_ms)
            if alarm_ms != node.alarm_ms:
                node.alarm_ms = alarm_ms
                self._push(alarm_ms, _Event.TIMER, index)

    def _command(self, letter: str, node: int, rest: str = "") -> str:
        clock = self._nodes[node].clock
        assert clock
        return f"{letter} {node + 1} {clock.read(self.now_ms)} {rest}"

    def _exchange(self, commands: list[tuple[int, str]]) -> list[Any]:
        by_runtime: dict[Runtime, list[int]] = defaultdict(list)
        for position, (node, _) in enumerate(commands):
            by_runtime[self._nodes[node].runtime].append(position)
        replies: list[Any] = [None] * len(commands)
        for runtime, positions in by_runtime.items():
            answers = runtime.exchange([commands[position][1] for position in positions])
            for position, answer in zip(positions, answers, strict=True):
                replies[position] = answer
        return replies

    def _push(self, time_ms: int, event: _Event, subject: int | Transmission) -> None:
        heapq.heappush(self._queue, (time_ms, event, next(self._order), subject))

    def _tell_if_detailed(self, node: int, happening: Happening) -> None:
        if self._detailed:
            self._tell(node, happening)

    def _tell(self, node: int, happening: Happening) -> None:
        for observer in self._observers if node not in self.air.beacons else ():
            observer(self.now_ms, node, happening)
