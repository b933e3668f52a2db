"""How the files under v2/ were written, by that release's checkout. Start from it for the next.

    PYTHONPATH=RELEASE/host:RELEASE/hil:tests python tests/release/write_v2.py FOLDER

FOLDER already holds the sites, of which `site` is from `init`, and interface.py's list.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from motetrack import load
from motetrack.provision import provision, site_key
from motetrack.provision.node_file import node_file
from motetrack.report.pcap import to_pcap
from motetrack.runs.running import emulate
from motetrack_hil import frames
from release import live
from release.pinned import messages_in
from support import wait_until

FLASHED = ("site", "sink", "uart", "microphones", "several")
MESSAGES_OF_A_KIND = 3


def write_json(path, content, indent=None):
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(content, indent=indent) + "\n")


def command(*arguments):
    call = [sys.executable, "-m", "motetrack", *map(str, arguments)]
    return subprocess.run(call, check=True, stdout=subprocess.PIPE, text=True).stdout


def node_files(site):
    """The key is the emulator's, which comes from the seed and protects nothing."""
    provided, sensor = provision(site), site.settings.sensor.driver or "injected"
    motes = [node_file(site, provided, node, sensor) for node in range(len(site.site))]
    return motes + [node_file(site, provided, None, "injected")] * site.plan.uses_beacons


def write_capture(release, name, sent):
    """The last few messages of each kind."""
    counts, kept = Counter(), []
    for time_ms, head, parts in reversed(list(messages_in(sent))):
        counts[head.kind] += 1
        if counts[head.kind] <= MESSAGES_OF_A_KIND:
            kept[:0] = [(time_ms, frame) for frame in parts]
    path = release / "air" / f"{name}.pcap"
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(to_pcap(kept))
    path.with_suffix(".jsonl").write_text(
        command("decode", path, "--json", "--site", release / name)
    )


def write_served(release, name, state, heard):
    state["source"] |= {"port": "/dev/ttyUSB0"} if "port" in state["source"] else {}
    write_json(release / "served" / f"{name}.state.json", state)
    write_json(release / "served" / f"{name}.mqtt.json", live.payloads(heard))


def write_from_boards(release, scratch):
    site, logs = load(release / "site"), release / "logs"
    key = site_key.load_or_create(key_file := scratch / "site.key")[0]
    key_file.write_text(key_file.read_text().replace(key.hex(), provision(site).shared["key"]))
    with live.beacon_site(site, node_files(site), scratch) as boards:
        port, air = boards[0].port, boards[0].air
        with live.served_with_mqtt(site.path, "--port", port, "--log", logs / "serve") as both:
            served, heard = both
            state = served.until(
                lambda state: live.has_found_the_beacon(state) and state["time"] > 20, 120
            )
            write_served(release, "site", state, heard)
        command("monitor", port, "--site", site.path, "--log", logs / "monitor", "--seconds", 20)
        sent = [frame for *_, frame in list(air.recent)]
        # A change of settings brings the last two kinds of message. It never gets to the switch.
        options = ("--port", port, "--key", key_file)
        with live.served_with_mqtt(site.path, *options) as (served, _):
            served.until(lambda state: not state["source"]["problem"])
            assert served.send("POST", "/settings", {})[0] == 202

            def of_health():
                recent = (frame for *_, frame in list(air.recent))
                return [f for f in recent if frames.header(f).kind >= frames.Kind.CHECK_IN]

            wait_until(
                lambda: frames.Kind.PIECE in {frames.header(f).kind for f in of_health()}, 90
            )
            sent += of_health()
    write_capture(release, "site", list(enumerate(sent)))


def main(release):
    sites = {name: load(release / name) for name in (*FLASHED, "columns")}
    for name in FLASHED:
        write_json(release / "nodes" / f"{name}.json", node_files(sites[name]))
    for name in ("sink", "several"):
        sent = emulate(sites[name]).log.transmissions
        write_capture(release, name, [(each.start_ms, each.frame) for each in sent])
    log = ("--log", release / "logs" / "several", "--speed", 4)
    with live.served_with_mqtt(release / "several", *log) as (served, heard):
        state = served.until(lambda state: state["time"] > 20)
        time.sleep(0.6)
        write_served(release, "several", state, heard)
    with tempfile.TemporaryDirectory() as scratch:
        write_from_boards(release, Path(scratch))
    logs = {f"logs/{folder.name}": load(folder) for folder in sorted(release.glob("logs/*"))}
    write_json(
        release / "settings.json",
        {name: own.settings.model_dump(mode="json") for name, own in (sites | logs).items()},
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
