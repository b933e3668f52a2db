"""Sites that between them load each part of the firmware, and their boards' files."""

import json
from dataclasses import replace

from motetrack.provision import provision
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
SITES = {
    "init": ("init", {}),
    "init with an area": ("init", AREA),
    "init with ekf": ("init", EKF),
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
    driver = "beacon" if scenario.uses_beacons else scenario.site.fittings[node].driver
    return node_file(scenario, provision(scenario), node, driver or "injected")


def files_of(scenario, node=0):
    own = json.dumps(configuration(scenario, node)).encode()
    return build.build(scenario.board) | {"mote/node.json": own}
