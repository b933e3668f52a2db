"""A mote's pairing of its detections with tracks, and a fix from one range and bearing."""

import math
from collections.abc import Sequence

import numpy as np

from motetrack_hil import records

from ...provision.units import NO_READING, Q20, as_sensed
from ...reference import dekf
from ...reference.sensors import BEARING, RANGE
from ...scenario.settings import KINDS
from ..association import most_gained
from ..comparison import Mismatch
from ..decisions import NEAR_TIE
from ..protocol.rules import NIS_UNITS, Rules
from .inbox import Inbox

_WIDEST_GATE = 8.0
_MARGIN_NIS = 0.5  # a mote adds up to three squared misses, in sixteenths


def check_pairing(
    inbox: Inbox, expected: Sequence[records.Expected], record: records.Assigned
) -> None:
    rules = inbox.rules
    words = np.reshape(record.readings, (-1, len(KINDS))).tolist()
    given = inbox.sensed.readings.reshape(-1, len(KINDS))[rules.provision.shared["labels"] :]
    detected = np.flatnonzero(record.streaks).tolist()
    for at in detected if len(given) else ():  # a live board's scan is not known
        inbox.check_calibrated(words[at], given[at], "a detection")
    inbox.assigned = {key: words[at] for at, key in enumerate(record.keys) if key >= 0}
    for track in expected:
        for at in detected:
            _check_gain(rules, inbox.node, track, words[at], track.gains[at], record.streaks[at])
    gains = {track.key: track.gains for track in expected}
    taken = [gains[key][at] for at, key in enumerate(record.keys) if key >= 0]
    best = most_gained(np.array(list(gains.values()), dtype=float).reshape(-1, len(record.keys)))
    rules.comparison.note("assignment", 0)
    if sum(taken) < best or not all(taken) or len(inbox.assigned) < len(taken):
        raise Mismatch("assignment", "its pairing is not the best", "detections._pair_up")


def nearest_with_both(rows: Sequence[list[int]]) -> list[int] | None:
    both = [row for row in rows if not row[1] and NO_READING not in row[2 + BEARING : 3 + RANGE]]
    return min(both, key=lambda row: row[2 + RANGE], default=None)


def check_lone_fix(rules: Rules, row: list[int], start: list[int]) -> None:
    sensor, own = rules.scenario.site.sensors[row[0] - 1], rules.units.from_words(start)
    slant_m, bearing = row[2 + RANGE] * rules.units.length_m, row[2 + BEARING] / Q20
    sigma_m = float(sensor.sigma[RANGE] / sensor.range_scale)
    if slant_m < 1.5 * float(sensor.height) + 8 * (float(sensor.min_distance) + sigma_m):
        rules.comparison.near_ties += 1  # under the node, one reading says little of the place
        return
    ground_m = math.sqrt(slant_m**2 - float(sensor.height) ** 2)
    wanted = sensor.position + ground_m * np.array([math.cos(bearing), math.sin(bearing)])
    rules.comparison.note("fix", 0)
    rules.comparison.log("fix", ("x", "y"), own.mean[:2], wanted)
    is_alone = row[-1] == NO_READING  # an RSSI as well would move it
    if (
        math.dist(own.mean[:2], wanted)
        > (rules.comparison.tolerance if is_alone else 3) * own.sigma
    ):
        detail = f"the firmware has {own.mean[:2].round(3)} m, the reference {wanted.round(3)}"
        raise Mismatch("fix", detail, "founding._locate_alone")


def _check_gain(
    rules: Rules, node: int, track: records.Expected, words: list[int], gain: int, streak: int
) -> None:
    """In a gate it is the room that is left there, and a quarter of the gate for a sound track."""
    sensors = rules.scenario.site.sensors
    readings = as_sensed(words, sensors[node], rules.units)[None]
    prediction = rules.units.from_words(track.prediction)
    sizes = dekf.normalised_innovations(prediction, sensors[[node]], readings, readings)
    widest = 2 * min(rules.tracker.gate or _WIDEST_GATE, _WIDEST_GATE) ** 2
    room, own = widest - float(np.sum(sizes**2)), (gain - 1) / NIS_UNITS
    margin = _MARGIN_NIS + NEAR_TIE * widest
    if gain > 1:
        is_right = min(abs(own - room), abs(own - widest / 4 - room)) <= margin
    else:  # a track that is blind takes only what recurs
        is_right = room <= margin or streak < 3 * rules.provision.shared["least_streak"] - 4
    if not is_right:
        detail = f"it gives a pair {own:.2f}, where {room:.2f} of the gate is left"
        raise Mismatch("assignment", detail, "detections._gain")
