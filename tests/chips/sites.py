"""Sites that between them load each part of the firmware, and their boards' files."""

import json
from dataclasses import replace

from motetrack.provision import fit, pins, provision
from motetrack.provision.node_file import node_file
from motetrack.scenario.loading import assemble
from motetrack_hil import build

AREA = {"tracker.area": [[0, 0], [12, 0], [12, 9], [0, 9]]}
EKF = {"tracker.filter": "ekf"}
SOUND = {"sensor.kinds": ["bearing"], "sensor.driver": "inmp441", "period": 1.0}
TWO_MICROPHONES = {"sensor.microphones": [[0, 0.05], [0, -0.05]], "sensor.facing_deg": 0.0}
UWB = {"sensor.kinds": ["range"], "sensor.driver": "dwm1001"}
BLE = {"sensor.driver": "ble", "sensor.tag": "aa:bb:cc:dd:ee:ff", "period": 1.0}
STARTED_BYTES = 1760  # what Wi-Fi takes of the system heap only while it is on
RADAR = {"sensor.kinds": ["bearing", "range"], "sensor.driver": "ld2450"}


def tags(count):
    """They walk abreast."""
    paths = [{"start": [1.0, 1.0 + 0.7 * k], "speed": 0.3} for k in range(count)]
    named = {f"t{k}": {"tag": f"D00{k}", "path": path} for k, path in enumerate(paths)}
    return {"target": None, "targets": named, "duration": 12.0}


SITES = {
    "init": ("init", {}),
    "init with an area": ("init", AREA),
    "init with ekf": ("init", EKF),
    "init with a sink and ekf": ("init", EKF | {"sink.node": "gate"}),
    "desk": ("desk", {}),
    "rsns": ("rsns", {}),
    "sink": ("sink", {}),
    "trio with ekf": ("trio", EKF),
    "pair with ekf": ("pair", EKF),
    "trio": ("trio", {"tracker.filter": "imm", "period": 2.0}),
    "two microphones": ("init", SOUND | TWO_MICROPHONES | EKF),
    "four microphones": ("init", SOUND | EKF),
    "uwb with ekf": ("init", UWB | EKF),
    "uwb": ("init", UWB),
    "three tags with ekf": ("init", UWB | EKF | tags(3)),
    "eight tags with ekf": ("init", UWB | EKF | tags(8) | {"period": 1.0}),
    "a radar with ekf": ("init", RADAR | EKF),
    "bluetooth": ("init", BLE | EKF),
}


def site(name, board, init_folder):
    source, overrides = SITES[name]
    source = str(init_folder) if source == "init" else source
    return assemble(source, None, overrides | {"board": board}, False)


def without_bluetooths_memory(scenario):
    memory = scenario.board.memory.model_copy(update={"bluetooth": 0})
    return replace(scenario, board=scenario.board.model_copy(update={"memory": memory}))


def configuration(scenario, node=0):
    if node is None:
        return node_file(scenario, provision(scenario), None, "injected")
    return node_file(scenario, provision(scenario), node, scenario.plan.drivers[node])


def files_of(scenario, node=0):
    own = json.dumps(configuration(scenario, node)).encode()
    return build.build(scenario.board) | {"mote/node.json": own}


ROWS = {
    "From `init`: `imm`, a beacon and `[health]`": ("init", {}),
    "The same with an area": ("init", AREA),
    "The same with `ekf`": ("init", AREA | EKF),
    "From `init`, with a sink": ("init", {"sink.node": "gate"}),
    "A UART module and `[health]`, `ekf`": ("init", UWB | EKF),
    "A UART module and `[health]`, `imm`": ("init", UWB),
    "Two microphones and `[health]`, `ekf`": ("init", SOUND | TWO_MICROPHONES | EKF),
    "Two microphones and `[health]`, `imm`": ("init", SOUND | TWO_MICROPHONES),
    "Four microphones and `[health]`, `ekf`": ("init", SOUND | EKF),
    "Bluetooth and `[health]`, `ekf`": ("init", BLE | EKF),
    "Three UWB tags and `[health]`, `ekf`": ("init", UWB | EKF | tags(3)),
    "Three UWB tags and `[health]`, `imm`": ("init", UWB | tags(3)),
    "A radar and `[health]`, `ekf`": ("init", RADAR | EKF),
    "`trio`: three named targets, `ekf`": ("trio", EKF),
    "`trio` with `imm`": ("trio", {}),
    "`pair`: two targets without labels, `imm`": ("pair", {}),
}


def table_of_fits(init_folder):
    """The lines of docs/sensors.md."""
    for title, (source, overrides) in ROWS.items():
        cells = [title]
        for board in ("esp32", "esp32-c3", "esp32-s3", "esp32-s3-psram"):
            source = str(init_folder) if source == "init" else source
            scenario = assemble(source, None, overrides | {"board": board}, False)
            fits = fit.summary(scenario, provision(scenario))["fits"]
            cells.append("one I2S bus" if pins.first_fault(scenario) else "yes" if fits else "no")
        yield f"| {' | '.join(cells)} |"
