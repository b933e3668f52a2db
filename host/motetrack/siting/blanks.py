"""A value that a logger writes where it has no reading, such as -100 dBm."""

from collections.abc import Iterator

import numpy as np

from ..common.arrays import Bools
from ..reference.sensors import BEARING, RANGE, wrap
from ..scenario import Scenario
from ..scenario.recording import Recorded, to_file_bearing
from ..scenario.settings import KINDS
from ..tables.headings import METRES_PER

_LEAST_COUNT = 8
_LEAST_SHARE = 0.01
_LEAST_JUMPS = 4
_SPIKE = 3.0  # times as common as any value within a sigma of it
_JUMP = 2.5  # in sigmas, and in the steps between other readings


def find_blanks(scenario: Scenario, log: Recorded) -> Iterator[tuple[Bools, str]]:
    """The readings that have each such value, and what to do.

    It is far more common than its neighbours, and a node's readings jump to it and back.
    """
    sensors = scenario.site.sensors
    node, kinds = np.divmod(log.channel, len(KINDS))
    order = np.lexsort((log.target, log.channel))
    for kind in sensors.kinds:
        rows = order[kinds[order] == kind]
        if len(rows) < _LEAST_COUNT:
            continue
        value, sigma = log.value[rows], float(np.median(sensors.sigma[node[rows], kind]))
        follows = (np.diff(log.channel[rows]) == 0) & (np.diff(log.target[rows]) == 0)
        steps = np.abs(wrap(np.diff(value)) if kind == BEARING else np.diff(value))
        values, counts = np.unique(value, return_counts=True)
        for index in np.argsort(-counts)[:3]:
            is_near = (np.abs(values - values[index]) <= sigma) & (values != values[index])
            least = max(_LEAST_COUNT, _LEAST_SHARE * len(rows))
            if counts[index] < max(least, _SPIKE * counts[is_near].max(initial=0)):
                continue
            is_it = value == values[index]
            jumps = steps[follows & (is_it[1:] != is_it[:-1])]
            others = steps[follows & ~is_it[1:] & ~is_it[:-1]]
            # Among a few coarse levels, every one is a spike and every step a jump.
            if len(jumps) < _LEAST_JUMPS or np.count_nonzero(others) < _LEAST_JUMPS:
                continue
            if np.median(jumps) > _JUMP * max(sigma, np.median(others[others > 0])):
                is_blank = (kinds == kind) & (log.value == values[index])
                yield is_blank, _advice(scenario, log, kind, values[index], is_it.mean())


def _advice(scenario: Scenario, log: Recorded, kind: int, value: float, share: float) -> str:
    if kind == BEARING:
        value = round(to_file_bearing(value, scenario.settings.sensor, False), 6) + 0.0
    elif kind == RANGE:
        value /= METRES_PER[log.range_unit]
    turns = ", or the log's number that is whole turns from it" * (kind == BEARING)
    return (
        f"{share:.0%} of the {KINDS[kind]} readings are exactly {value:.10g}, far from those "
        'before and after. It seems to mean "no reading"; '
        f"set files.no_reading = {value:.10g}{turns}"
    )
