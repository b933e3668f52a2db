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
from .randomness import Stream, generator
from .readings import Readings, Simulated, Unread
from .recording import Recorded, read_truth
from .scenario import Scenario
from .settings import MAX_SNAPSHOTS, Settings
from .site import read_site, scatter
from .toml_file import read_settings

BUILTIN_DIR = Path(__file__).parent / "builtin"
_UNLOGGED_DURATION_S = 60


def builtin_names() -> list[str]:
    return sorted(path.stem for path in BUILTIN_DIR.glob("*.toml"))


def load(
    source: str | Path, *, seed: int | None = None, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Load a built-in scenario by name, a TOML file, or a recording folder.

    `overrides` maps dotted keys to values, as `--set` does. Raises InputError on bad input.
    """
    return assemble(source, seed, overrides or {}, with_log=True)


def assemble(
    source: str | Path, seed: int | None, overrides: Mapping[str, Any], with_log: bool
) -> Scenario:
    path = _find(source)
    settings = read_settings(path, {**overrides, **({} if seed is None else {"seed": seed})})
    folder = path.parent
    nodes_path = (Path() if "files.nodes" in overrides else folder) / settings.files.nodes
    notes: list[str] = []
    if settings.field:
        site = scatter(settings.field, settings.sensor, generator(settings.seed, Stream.FIELD))
        if settings.sink and settings.sink.at:
            site.position[site.index_of(settings.sink.node, "sink.node")] = settings.sink.at
    else:
        site = read_site(nodes_path, settings.sensor, settings.files, notes)

    readings: Readings
    truth: motion.Path2D | None
    if settings.target:
        if settings.duration is None:
            raise InputError(f"{path}: duration: this key is required with a [target]")
        duration_ms = _whole_periods(settings.duration, settings, path)
        rng = generator(settings.seed, Stream.MOTION)
        truth = motion.simulate(settings.target, settings.period, settings.duration, rng)
        readings = Simulated(settings, site, truth)
    elif with_log:
        readings = Recorded(folder / "measurements.csv", settings, site, notes)
        duration_ms = _whole_periods(settings.duration or readings.last_time, settings, path)
        truth = read_truth(folder / "truth.csv", settings, site, readings, notes)
    else:
        readings, truth = Unread(), None
        duration_ms = _whole_periods(settings.duration or _UNLOGGED_DURATION_S, settings, path)
    radio_range, reach = settings.radio.range, float(site.sensors.reach.max())
    if radio_range and radio_range < min(
        2 * reach, float(np.hypot(*np.ptp(site.position, axis=0)))
    ):
        notes.append(
            "radio.range is under twice sensor.reach: motes out of earshot may start tracks of "
            "their own"
        )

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
        inputs=(path, nodes_path, folder / "measurements.csv", folder / "truth.csv"),
        notes=tuple(notes),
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
