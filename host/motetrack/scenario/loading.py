"""Find a scenario by name or path, and put its parts together."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from motetrack_hil.boards import load_board
from motetrack_hil.errors import InputError

from ..arrays import Floats
from . import motion
from .csv_file import read_columns
from .randomness import Stream, generator
from .readings import Readings, Recorded, Simulated
from .scenario import Scenario
from .settings import MAX_SNAPSHOTS, Settings
from .site import read_site, scatter
from .toml_file import read_settings

BUILTIN_DIR = Path(__file__).parent / "builtin"


def builtin_names() -> list[str]:
    return sorted(path.stem for path in BUILTIN_DIR.glob("*.toml"))


def load(
    source: str | Path, *, seed: int | None = None, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Load a built-in scenario by name, a TOML file, or a recording folder.

    `overrides` maps dotted keys to values, as `--set` does. Raises InputError on bad input.
    """
    path = _find(source)
    settings = read_settings(
        path, {**(overrides or {}), **({} if seed is None else {"seed": seed})}
    )
    folder = path.parent
    if settings.field:
        site = scatter(settings.field, settings.sensor, generator(settings.seed, Stream.FIELD))
        if settings.sink and settings.sink.at:
            site.position[site.index_of(settings.sink.node, "sink.node")] = settings.sink.at
    else:
        site = read_site(folder / "nodes.csv", settings.sensor)

    readings: Readings
    truth: motion.Path2D | None
    if settings.target:
        if settings.duration is None:
            raise InputError(f"{path}: duration: this key is required with a [target]")
        duration_ms = _whole_periods(settings.duration, settings, path)
        rng = generator(settings.seed, Stream.MOTION)
        truth = motion.simulate(settings.target, settings.period, settings.duration, rng)
        readings = Simulated(settings, site, truth)
    else:
        readings = Recorded(folder / "measurements.csv", settings, site)
        duration_ms = _whole_periods(settings.duration or readings.last_time, settings, path)
        truth = _read_truth(folder / "truth.csv")

    own_board = folder / settings.board
    return Scenario(
        name=folder.resolve().name if path.name == "scenario.toml" else path.stem,
        path=path,
        settings=settings,
        board=load_board(str(own_board) if (own_board / "board.toml").exists() else settings.board),
        site=site,
        readings=readings,
        truth=truth,
        start=_start(settings, path),
        duration_ms=duration_ms,
    )


def _find(source: str | Path) -> Path:
    if source in builtin_names():
        return BUILTIN_DIR / f"{source}.toml"
    path = Path(source)
    if path.exists():
        return path / "scenario.toml" if path.is_dir() else path
    close = difflib.get_close_matches(str(source), builtin_names(), n=1)
    hint = f"did you mean {close[0]}?" if close else f"built in are {', '.join(builtin_names())}"
    raise InputError(f"{source}: no such file, folder or built-in scenario; {hint}")


def _whole_periods(duration: float, settings: Settings, path: Path) -> int:
    snapshots = int(duration / settings.period + 1e-9)
    if not 1 <= snapshots <= MAX_SNAPSHOTS:
        raise InputError(
            f"{path}: {duration:g} s at a period of {settings.period:g} s is {snapshots:,} "
            f"snapshots; a run has from 1 to {MAX_SNAPSHOTS:,}"
        )
    return snapshots * settings.period_ms


def _start(settings: Settings, path: Path) -> Floats | None:
    start = settings.tracker.start
    if start != "truth":
        return None if start is None else np.array(start, dtype=float)
    if not settings.target:
        raise InputError(f'{path}: tracker.start: "truth" needs a [target]; give x, y, vx, vy')
    return np.concatenate([settings.target.start, motion.start_velocity(settings.target)])


def _read_truth(path: Path) -> motion.Path2D | None:
    if not path.exists():
        return None
    columns = read_columns(path, ("time", "x", "y"))
    time = columns.numbers("time")
    order = np.argsort(time, kind="stable")
    position = np.column_stack([columns.numbers("x"), columns.numbers("y")])
    return motion.Path2D(time[order], position[order]) if len(time) else None
