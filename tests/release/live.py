"""A release's sites at work: on virtual boards, and served with a broker."""

import json
import platform
import random
from contextlib import ExitStack, contextmanager

import numpy as np

from motetrack_hil import build, firmware
from motetrack_hil.virtual import VirtualAir, VirtualBoard
from serve.brokers import SECRET, broker, free_port, listener
from serve.served import Served

BEACON_PLACE = np.array([4.0, 3.0])


def install(site, node_file, folder):
    """This checkout's firmware, under a node.json that may be older."""
    files = build.build(site.board, "x64" if platform.machine() == "x86_64" else "")
    firmware.write_files(files | {"mote/node.json": json.dumps(node_file).encode()}, folder)
    return folder


def beacon_air(site):
    """For the site's motes in order, and then a beacon that stands at BEACON_PLACE."""
    distance_m = np.linalg.norm(site.site.position - BEACON_PLACE, axis=1)
    level_dbm, noise = -45 - 20 * np.log10(distance_m), random.Random(1)
    return VirtualAir(
        lambda sender, to: level_dbm[to] + noise.gauss(0, 1) if sender == len(level_dbm) else -50
    )


@contextmanager
def beacon_site(site, node_files, folder):
    air = beacon_air(site)
    with ExitStack() as stack:
        yield [
            stack.enter_context(VirtualBoard(install(site, file, folder / str(number)), air))
            for number, file in enumerate(node_files)
        ]


def has_found_the_beacon(state):
    return any(
        track["status"] == "tracking" and np.hypot(*BEACON_PLACE - [track["x"], track["y"]]) < 1.5
        for track in state["tracks"]
    )


@contextmanager
def served_with_mqtt(*arguments):
    """Gives the server, and the last payload on each topic."""
    port = free_port()
    with (
        broker(port),
        listener(port) as (heard, _),
        Served(*arguments, "--mqtt", f"mqtt://motes@127.0.0.1:{port}", **SECRET) as served,
    ):
        yield served, heard


def payloads(heard):
    return {
        topic: json.loads(text) if text.startswith("{") else text
        for topic, text in sorted(dict(heard).items())
    }
