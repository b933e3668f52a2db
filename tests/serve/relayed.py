"""Boards with their updaters and relays, on a radio that has a map of who hears whom.

They are the firmware's own objects, in simulated time, and so quick enough for many seeds.
"""

import heapq
import itertools
import random
from types import SimpleNamespace

from motetrack.provision import node_file, provision
from motetrack_hil import firmware, frames, records

_AIR_MS = 2


class Board:
    def __init__(self, site, file, now_ms):
        settings = file["settings"] | ({"part": "beacon"} if file["role"] == "beacon" else {})
        config = firmware.module("config").Config(settings)
        self.number, self.on_ms = config.node, 0
        self.mote = firmware.module("assembly").make_mote(config, now_ms, site.observe)
        node = file | {"history": (1, 0, 0, False, 0, 0, b"")}
        loop = SimpleNamespace(node=node, build={"source": "0" * 6}, driver=None, gauge=None)
        loop.sensor = SimpleNamespace(errors=0)
        self.updater = firmware.module("updater").Updater(loop, self.mote)
        self.on_since_ms, self.is_alive = None, True


class Relayed:
    """The first mote is on the cable. A beacon, if any, comes last."""

    def __init__(self, scenario, hears, loss, seed, has_beacon=False):
        provided, self._dice = provision(scenario), random.Random(seed)
        nodes = [*range(len(scenario.site)), *[None] * has_beacon]
        self.now_ms, self.reports, self.sent = 0, [], []
        self.boards = [
            Board(self, node_file.configuration(scenario, provided, node, "injected", None), 0)
            for node in nodes
        ]
        self._hears, self._loss, self._startup_ms = hears, loss, provided.shared["startup_ms"]
        self._coming, self._order, self.cable = [], itertools.count(), None

    def observe(self, source, event):
        record = firmware.module("trace").record(source, event)
        if record and record[0] == "checked_in":
            self.reports.append((self.now_ms, records.parse(record)))

    def offer(self, version=0, alerts=False):
        cabled = self.boards[0]
        cabled.mote.wake(self.now_ms)
        self.cable = self.cable or firmware.module("cable").Cable(cabled.updater)
        self.cable.offer(version, -1, 0, alerts)

    def hand_on(self, command):
        self.boards[0].mote.wake(self.now_ms)
        self.cable.hand_on([int(word) for word in command.split()[1:]])

    def inject(self, index, frame):
        heapq.heappush(self._coming, (self.now_ms + _AIR_MS, next(self._order), index, frame))

    def run_for(self, span_ms):
        end_ms = self.now_ms + span_ms
        while True:
            board = min((b for b in self.boards if b.is_alive), key=lambda b: b.mote.wake_at)
            due_ms = max(self.now_ms, board.mote.wake_at)
            if self._coming and self._coming[0][0] <= min(due_ms, end_ms):
                self.now_ms, _, index, frame = heapq.heappop(self._coming)
                board = self.boards[index]
                since_ms = board.on_since_ms
                if not board.is_alive or since_ms is None:
                    continue
                if self.now_ms - _AIR_MS < since_ms + self._startup_ms:
                    continue
                board.mote.on_frame(self.now_ms, bytearray(frame), len(frame))
            elif due_ms > end_ms:
                self.now_ms = end_ms
                return
            else:
                self.now_ms = due_ms
                board.mote.on_timer(due_ms)
            self._obey(board)

    def radio_ms(self):
        return [
            own.on_ms + (0 if own.on_since_ms is None else self.now_ms - own.on_since_ms)
            for own in self.boards
        ]

    def _obey(self, board):
        mote, sender = board.mote, self.boards.index(board)
        if mote.radio_on and board.on_since_ms is None:
            board.on_since_ms = self.now_ms
        elif not mote.radio_on and board.on_since_ms is not None:
            board.on_ms += self.now_ms - board.on_since_ms
            board.on_since_ms = None
        if mote.send_size:
            frame = bytes(mote.frames.frame[: mote.send_size])
            self.sent.append((frames.header(frame), frame))
            for index in range(len(self.boards)):
                is_near = index != sender and self._hears(sender, index)
                if is_near and self._dice.random() >= self._loss:
                    self.inject(index, frame)
        if mote.sensing:
            mote.on_scan(self.now_ms, [firmware.module("layout").NO_READING] * 15)
            self._obey(board)
