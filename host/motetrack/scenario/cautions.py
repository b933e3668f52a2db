"""Settings that a site runs with, but that will hardly do what the user meant."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from motetrack_hil.errors import InputError

from ..reference.sensors import RANGE, RSSI
from .scenario import Scenario
from .serving import serves_all
from .walls import spare_db

_NEIGHBOURS = 16  # of each mote, with which it may share a track


def notes(scenario: Scenario) -> list[str]:
    return [*_backward_spans(scenario), *_wall_losses(scenario), *_lost_seats(scenario)]


def _backward_spans(scenario: Scenario) -> Iterator[str]:
    settings = scenario.settings
    for name, target in settings.simulated.items():
        if target.present and target.present[0] > target.present[1]:
            key = "target" if settings.target else f"targets.{name}.path"
            yield _backward(f"{key}.present", target.present, "the target is never sensed")
    for cut in settings.faults.partitions:
        if cut.during[0] > cut.during[1]:
            yield _backward("faults.partitions.during", cut.during, "no mote is cut off")


def _backward(key: str, span: list[float], outcome: str) -> str:
    return f"{key} ends before it begins, so {outcome}; write [{span[1]:g}, {span[0]:g}]"


def _wall_losses(scenario: Scenario) -> Iterator[str]:
    radio, site = scenario.settings.radio, scenario.site
    if not scenario.walls.loss_db.any():
        return
    if not radio.range:
        if RSSI not in site.sensors.kinds:
            yield "walls.loss_db has no effect without radio.range, where no node senses rssi"
        return
    has_no_limit = RANGE in site.sensors.kinds and np.isinf(site.sensors.reach).all()
    if scenario.lineup.is_joint or has_no_limit:  # their frames go at full power
        return
    ranks = np.arange(min(_NEIGHBOURS + 1, len(site))) + 1
    apart_m, others = KDTree(site.position).query(site.position, k=ranks)
    loss_db, _ = scenario.walls.between(site.position[:, None], site.position[others])
    matters = (apart_m <= 2 * site.sensors.reach.max()) & (loss_db <= spare_db(radio, apart_m))
    if (worst_db := loss_db[matters].max(initial=0)) > radio.fade_margin_db + 1e-6:
        yield (
            "motes send with the power that the distance needs, and walls take up to "
            f"{worst_db:g} dB more; set radio.fade_margin_db = {worst_db:g}"
        )


def _lost_seats(scenario: Scenario) -> Iterator[str]:
    settings, lineup = scenario.settings, scenario.lineup
    if not scenario.loses_seats or len(scenario.site) <= settings.tracker.active:
        return
    tracker = settings.tracker.model_copy(update={"serves": "all"})
    joint = settings.model_copy(update={"tracker": tracker})
    try:
        serves_all(joint, scenario.site, None, len(lineup), bool(lineup.labels), scenario.path)
        remedy = 'with tracker.serves = "all", only those that sense the target count'
    except InputError:
        remedy = "a higher tracker.active leaves more for the others"
    yield f"motes behind a wall take seats too, since they do not know of it; {remedy}"
