"""Sites that between them load each part of the firmware, and their boards' files."""

import json

from motetrack import load
from motetrack.provision import provision
from motetrack.provision.node_file import node_file
from motetrack_hil import build

AREA = {"tracker.area": [[0, 0], [12, 0], [12, 9], [0, 9]]}
EKF = {"tracker.filter": "ekf"}
SOUND = {"sensor.kinds": ["bearing"], "sensor.driver": "inmp441", "period": 1.0}
TWO_MICROPHONES = {"sensor.microphones": [[0, 0.05], [0, -0.05]], "sensor.facing_deg": 0.0}
UWB = {"sensor.kinds": ["range"], "sensor.driver": "dwm1001"}
BLE = {"sensor.driver": "ble", "sensor.tag": "aa:bb:cc:dd:ee:ff", "period": 1.0}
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
    return load(init_folder if source == "init" else source, overrides=overrides | {"board": board})


def configuration(scenario, node=0):
    driver = "beacon" if scenario.uses_beacons else scenario.site.fittings[node].driver
    return node_file(scenario, provision(scenario), node, driver or "injected")


def files_of(scenario, node=0):
    own = json.dumps(configuration(scenario, node)).encode()
    return build.build(scenario.board) | {"mote/node.json": own}
