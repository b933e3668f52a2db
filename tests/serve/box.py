"""A box of virtual boards around the site from `init`, with a beacon that stands still."""

import json
import random
from contextlib import ExitStack

import numpy as np
from served import Served

from motetrack.provision import provision, site_key
from motetrack.provision.node_file import node_file
from motetrack.provision.register import Register
from motetrack.scenario.loading import assemble
from motetrack_hil.virtual import VirtualAir, VirtualBoard
from release.live import install

PLACE = np.array([4.0, 3.0])
BEACON = "beacon"


class Box(ExitStack):
    """`hears` takes two boards' names. `fill` flashes boards without the wait."""

    def __init__(self, cli, folder, edits=(), nodes=None, loss=0.0, hears=lambda one, other: True):
        super().__init__()
        self.site, self._folder, self.boards = folder / "site", folder, {}
        cli("init", self.site)
        self.toml, self.nodes = self.site / "scenario.toml", self.site / "nodes.csv"
        text = self.toml.read_text()
        for old, new in (("interval = 30.0", "interval = 3.0\ntrial = 30.0"), *edits):
            assert old in text
            text = text.replace(old, new)
        self.toml.write_text(text)
        if nodes:
            self.nodes.write_text(nodes)
            (self.site / "measurements.csv").unlink()
        self._names, self._places = [], {}
        self._dice, self._loss, self._hears = random.Random(1), loss, hears
        self.air = VirtualAir(self._rssi_dbm)

    @property
    def listed(self):
        return assemble(self.site, None, {}, with_log=False)

    def plug(self, name, place=None, node=None):
        """A board where the site has that mote, or at `place`. It is blank without a `node`."""
        site = self.listed.site
        if place is None and name != BEACON:
            place = site.position[site.names.index(name)]
        index, folder = len(self._names), self._folder / f"board-{len(self._names)}"
        self._names.append(name)
        self._places[index] = place
        if node:
            install(self.listed, node, folder)
        board = self.boards[name] = self.enter_context(VirtualBoard(folder, self.air))
        hear = board.hear

        def perhaps_hear(packet):
            sender = self._names[int.from_bytes(packet[1:3], "little")]
            if self._hears(sender, name) and self._dice.random() >= self._loss:
                hear(packet)

        board.hear = lambda packet: (perhaps_hear if packet[:1] == b"A" else hear)(packet)
        return board

    def fill(self, as_last_release=False):
        """That release had no register, no keys for each board, and beacons that stayed mute."""
        site, key_path = self.listed, self.site / "site.key"
        provided = provision(site, site_key.load_or_create(key_path)[0])
        for node, name in (*enumerate(site.site.names), (None, BEACON)):
            own = node_file(site, provided, node, "injected" if node is None else "beacon")
            if not as_last_release:
                secret = site_key.load_or_create(site_key.secret_path(key_path))[0]
                own["own_key"] = site_key.own_key(secret, own["about"]).hex()
            elif node is None:
                del own["trial_ms"]
            self.plug(name, node=own)
        if not as_last_release:
            with Register.editing(site) as register:
                register.beacons = {0: self.running(BEACON)["about"]["digest"]}
                for entry in register.motes.values():
                    entry.board = "known"
        return self

    def serve(self, *more, cabled="gate"):
        log = self._folder / "log"
        return Served(self.site, "--port", self.boards[cabled].port, "--log", log, *more)

    def running(self, name):
        """The configuration that the board has kept."""
        return json.loads((self.boards[name].folder / "mote/node.json").read_text())

    def agrees_with_the_files(self):
        site = load_enrolled(self.listed)
        provided = provision(site)
        return all(
            self.running(name)["about"] == node_file(site, provided, node, "beacon")["about"]
            and not (self.boards[name].folder / "mote/trial.json").exists()
            for node, name in enumerate(site.site.names)
        )

    def _rssi_dbm(self, sender, to):
        if self._names[sender] != BEACON or self._places[to] is None:
            return -50
        distance_m = np.linalg.norm(self._places[to] - PLACE)
        return -45 - 20 * np.log10(distance_m) + self._dice.gauss(0, 0.7)


def load_enrolled(scenario):
    return Register.of(scenario).enrol(scenario)


def is_tracking(state, within_m=1.0):
    return any(
        np.hypot(*PLACE - [own["x"], own["y"]]) < within_m and own["time"] > state["time"] - 3
        for own in state["tracks"]
    )


def is_settled(state):
    return is_tracking(state) and all(own.get("has_site_settings") for own in state["motes"])


def stages(state):
    return set(state["change"]["motes"].values()) if state["change"] else set()


def is_confirmed(state):
    return stages(state) == {"confirmed"} and not state["draft"]
