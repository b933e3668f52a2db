"""Find a scenario by name or path, and put its parts together."""

import difflib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from motetrack_hil.boards import load_board
from motetrack_hil.errors import InputError

from ..tables.file_sets import in_any_form, is_there, matching
from . import cautions, motion, unused
from .fittings import kinds_of
from .lineup import Lineup, line_up
from .randomness import Stream, generator
from .readings import Readings, Simulated, Unread, stream_key
from .recording import Recorded, find_log
from .scans import RecordedScans, SimulatedScans
from .scenario import Scenario
from .selector_file import site_selector
from .settings import MAX_SNAPSHOTS, Settings
from .site import Site, read_node_columns, read_site, scatter
from .toml_file import read_settings
from .truth import fit_truths, read_truths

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
    source: str | Path, seed: int | None, overrides: Mapping[str, Any], with_log: bool | None
) -> Scenario:
    """`with_log` says whether to read measurements.csv; None reads it if it is there."""
    path = _find(source)
    settings = read_settings(path, {**overrides, **({} if seed is None else {"seed": seed})})
    folder = path.parent
    notes = _shadowed_folder(source)

    def file(key: str, name: str | None, usual: Path) -> Path:
        """Beside the scenario; or if `--set` names it, from the current folder first.

        But a pattern such as *.csv fits in most folders, so it is tried beside the scenario first.
        """
        if not name:
            return usual
        if "\0" in name:
            raise InputError(f"{path}: files.{key}: a file's name cannot hold a NUL")
        is_here = f"files.{key}" in overrides and (
            is_there(Path(name)) or not matching(folder / name)
        )
        return Path(name) if is_here else folder / name

    nodes_path = file("nodes", settings.files.nodes, folder)
    truth_path = file("truth", settings.files.truth, folder / "truth.csv")
    if "nodes" not in settings.files.model_fields_set:
        nodes_path = next(iter(in_any_form(folder, "nodes")), nodes_path)
    logs = settings.files.measurements or []
    log_path, *more_logs = [
        file("measurements", name, folder) for name in ([logs] if isinstance(logs, str) else logs)
    ] or [find_log(folder, notes if with_log is not False else [])]
    if settings.field:
        site = scatter(settings.field, settings.sensor, generator(settings.seed, Stream.FIELD))
        if settings.sink and settings.sink.at:
            site.position[site.index_of(settings.sink.node, "sink.node")] = settings.sink.at
    else:
        if "files.nodes" in overrides and "files.nodes_columns" not in overrides:
            settings = _by_its_own_header(nodes_path, settings)
        site = read_site(nodes_path, settings.sensor, settings.files, notes)

    if (kinds := kinds_of(settings.sensor, site.fittings)) != settings.sensor.kinds:
        sensor = settings.sensor.model_copy(update={"kinds": kinds})
        settings = settings.model_copy(update={"sensor": sensor})
    if not (is_fitted := site.sensors.fitted.any(axis=1)).all():
        node = int(is_fitted.argmin())
        raise InputError(
            f"{path}: sensor.kinds: node {site.names[node]}'s {site.fittings[node].driver} gives "
            "none of these; leave the key out"
        )

    readings: Readings
    if settings.simulated:
        if settings.duration is None:
            raise InputError(f"{path}: duration: this key is required with a [target]")
        duration_ms = _whole_periods(settings.duration, settings, path)
        if path.name == "scenario.toml" and matching(log_path):
            notes.append(f"{log_path} is not read, since a target's path is given to simulate")
        lineup = line_up(settings, site, None, path, notes)
        readings, truths = _simulate(settings, site, lineup, settings.duration)
    elif with_log or (with_log is None and matching(log_path)):
        readings = log = Recorded([log_path, *more_logs], settings, site, notes)
        if not settings.duration and log.last_time < settings.period - 1e-9:
            raise InputError(
                f"{log_path}: its readings end {log.last_time:g} s in, before the first snapshot "
                f"at one period of {settings.period:g} s"
            )
        duration_ms = _whole_periods(settings.duration or log.last_time, settings, path)
        lineup = line_up(settings, site, log, path, notes)
        is_scored = settings.files.truth != "" and (settings.files.truth or is_there(truth_path))
        others = [] if is_scored or settings.files.truth == "" else in_any_form(folder, "truth")
        truth_path, truths = next(iter(others), truth_path), {}
        try:
            if is_scored or others:
                logged = read_truths(truth_path, settings, site, log, notes)
                truths = fit_truths(logged, log, lineup, settings.period, truth_path, notes)
        except InputError as error:
            if is_scored:
                raise
            notes.append(f"{error}; it is not used")  # truth.txt may be something else
        if len(lineup) > 1:
            readings = scans = RecordedScans(log, lineup, settings)
            if not scans.has_batches:
                notes.append(
                    f"{log_path}: no node has two readings at one time, so each senses one target "
                    "at most; if they are logged in turn, set files.scan_span"
                )
    else:
        readings, truths, lineup = Unread(), {}, line_up(settings, site, None, path, notes)
        duration_ms = _whole_periods(settings.duration or _UNLOGGED_DURATION_S, settings, path)
    radio_range, reach = settings.radio.range, float(site.sensors.reach.max())
    if radio_range and radio_range < min(
        2 * reach, float(np.hypot(*np.ptp(site.position, axis=0)))
    ):
        notes.append(
            "radio.range is under twice sensor.reach: motes out of earshot may start tracks of "
            "their own"
        )

    selector = site_selector(settings, lineup, path, overrides, notes)
    own_board = folder / settings.board
    is_own = is_there(own_board / "board.toml")
    scenario = Scenario(
        name=folder.resolve().name if path.name == "scenario.toml" else path.stem,
        path=path,
        settings=settings,
        board=load_board(str(own_board) if is_own else settings.board),
        site=site,
        readings=readings,
        # Among several tracks, an empty name stands for no target at all.
        truths={name or "1": own for name, own in truths.items()} if len(lineup) > 1 else truths,
        lineup=lineup,
        duration_ms=duration_ms,
        inputs=(
            path,
            nodes_path,
            log_path,
            truth_path,
            *more_logs,
            *_parts_of(log_path, truth_path, *more_logs),
            *([selector.path] if selector else []),
        ),
        notes=(),
        selector=selector,
    )
    notes += [*_short_groups(scenario), *unused.notes(scenario), *cautions.notes(scenario)]
    return replace(scenario, notes=tuple(notes))


def _find(source: str | Path) -> Path:
    if source in builtin_names():
        return BUILTIN_DIR / f"{source}.toml"
    path = Path(source)
    if is_there(path):
        return path / "scenario.toml" if path.is_dir() else path
    close = difflib.get_close_matches(str(source), builtin_names(), n=1)
    hint = f"did you mean {close[0]}?" if close else f"built in are {', '.join(builtin_names())}"
    raise InputError(f"{source}: no such file, folder or built-in scenario; {hint}")


def _by_its_own_header(nodes_path: Path, settings: Settings) -> Settings:
    """The scenario's names for columns are for its own file, not one that `calibrate` wrote."""
    if not settings.files.nodes_columns:
        return settings
    files = settings.files.model_copy(update={"nodes_columns": None})
    try:
        read_node_columns(nodes_path, files, [])
    except InputError:
        return settings
    return settings.model_copy(update={"files": files})


def _parts_of(*patterns: Path) -> list[Path]:
    return [path for pattern in patterns for path in matching(pattern) if path != pattern]


def _shadowed_folder(source: str | Path) -> list[str]:
    if source in builtin_names() and Path(source, "scenario.toml").exists():
        return [f"this is the built-in {source}; for your folder of that name, write ./{source}"]
    return []


def _short_groups(scenario: Scenario) -> list[str]:
    motes, tracks, tracker = len(scenario.site), len(scenario.lineup), scenario.settings.tracker
    key = "ans_nd" if tracker.selector == "ans" else "active"
    if tracks == 1 or scenario.lineup.is_joint or motes >= tracks * getattr(tracker, key):
        return []
    return [
        f"{motes} motes cannot fill {tracks} groups of {getattr(tracker, key)}, so some targets "
        f"will go short; lower tracker.{key}"
    ]


def _whole_periods(duration: float, settings: Settings, path: Path) -> int:
    periods = duration / settings.period + 1e-9
    snapshots = int(min(periods, 1e15))
    if not 1 <= snapshots <= MAX_SNAPSHOTS:
        count = f"{snapshots:,}" if periods < 1e15 else "too many"
        raise InputError(
            f"{path}: {duration:g} s at a period of {settings.period:g} s is {count} "
            f"snapshots; a run has from 1 to {MAX_SNAPSHOTS:,}"
        )
    return snapshots * settings.period_ms


def _simulate(
    settings: Settings, site: Site, lineup: Lineup, duration: float
) -> tuple[Readings, dict[str, motion.Path2D]]:
    paths, sensed = {}, {}
    for name, target in settings.simulated.items():
        rng = generator(settings.seed, Stream.MOTION, *stream_key(settings, name))
        paths[name] = motion.simulate(target, settings.period, duration, rng)
        sensed[name] = Simulated(settings, site, name, paths[name])
    if len(lineup) == 1:
        return next(iter(sensed.values())), paths
    targets = [sensed[name] for name in lineup.labels or sensed]
    scans = SimulatedScans(targets, bool(lineup.labels), lineup.is_joint)
    return scans, {name: paths[name].during(settings.simulated[name].present) for name in paths}
