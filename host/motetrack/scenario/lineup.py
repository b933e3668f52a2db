"""How many tracks a site keeps, whose each one is, and what the motes are told of their starts."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from motetrack_hil.errors import InputError

from ..common.arrays import Floats
from . import motion
from .parts import driver_of
from .recording import Recorded
from .serving import serves_all
from .settings import Settings
from .site import Site


@dataclass(frozen=True)
class Lineup:
    """An entry per track that a mote can follow at once."""

    starts: tuple[Floats | None, ...]  # x, y, vx, vy at time 0, if the motes are told
    labels: tuple[str, ...] = ()  # most important first; none for one track, or without labels
    importance: tuple[float, ...] = ()  # by label
    is_joint: bool = False  # each mote serves all that it senses, if the period allows

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def is_unlabelled(self) -> bool:
        """It has several tracks, and its readings do not say whose they are."""
        return len(self) > 1 and not self.labels

    @property
    def known_starts(self) -> list[Floats]:
        return [start for start in self.starts if start is not None]


def line_up(
    settings: Settings, site: Site, log: Recorded | None, path: Path, notes: list[str]
) -> Lineup:
    logged = log.targets if log else None
    importance = dict.fromkeys(logged or (), 1.0)
    importance |= {name: target.importance for name, target in settings.targets.items()}
    names = sorted(dict.fromkeys([*settings.targets, *importance]), key=lambda n: -importance[n])
    labelled = settings.sensor.labelled and len(names) > 1 and (logged is None or bool(logged))
    drivers = dict.fromkeys(fitting.driver for fitting in site.fittings)
    if labelled and not any(driver_of(name).gives_labels for name in drivers):
        labelled = False
        notes.append(
            f"sensor.labelled: {next(iter(drivers))} cannot say whose a reading is, so the tracks "
            "have no labels, here and on boards; set it to false"
        )
    tracks = settings.tracker.tracks or max(1, len(names))
    if tracks != len(names) and (labelled or tracks < len(names)):
        raise InputError(
            f"{path}: tracker.tracks is {tracks}, but the targets are {', '.join(names)}; leave "
            "it out" + ", or set sensor.labelled = false" * (tracks > len(names))
        )
    if tracks > 1 and settings.period_ms % settings.least_period_ms:
        raise InputError(
            f"{path}: with several targets, period must be a multiple of tracker.min_period"
        )
    if isinstance(settings.tracker.start, list) and len(names) > 1:
        raise InputError(
            f"{path}: tracker.start does not say whose it is; give it as targets.{names[0]}.start"
        )
    starts = [_start(settings, name, path) for name in names or [""]]
    starts += [None] * (tracks - len(starts))
    is_joint = serves_all(settings, site, log, tracks, labelled, path)
    if not labelled:
        return Lineup(tuple(starts), is_joint=is_joint)
    return Lineup(tuple(starts), tuple(names), tuple(importance[name] for name in names), is_joint)


def _start(settings: Settings, name: str, path: Path) -> Floats | None:
    own = settings.targets[name].start if name in settings.targets else None
    start = own or settings.tracker.start
    if start != "truth":
        return None if start is None else np.array(start, dtype=float)
    if not settings.simulated:
        where = f" as targets.{name}.start" * bool(name)
        raise InputError(
            f'{path}: tracker.start: "truth" needs a [target]; give x, y, vx, vy{where}'
        )
    target = settings.simulated[name]
    if name and target.present and target.present[0] > 0:
        return None  # it is not there yet, so the motes have to find it
    return np.concatenate([target.start, motion.start_velocity(target)])
