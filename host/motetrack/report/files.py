"""The files of `--out`. docs/files.md describes them."""

import json
import tempfile
from pathlib import Path

import numpy as np

from motetrack_hil.errors import InputError
from motetrack_hil.records import label_of

from ..checking import Comparison
from ..common.writing import as_text, make_folder, write_atomically, write_csv
from ..emulator.energy import STATES
from ..evaluation.outcome import Outcome
from ..reference.dekf import Gaussian
from ..scenario import Scenario
from ..scenario.places import Anchor
from ..tables.file_sets import is_there
from .looks import looks_of

_OCCASIONAL = ("sink.csv", "failures.csv", "steps.csv", "track.geojson")
_NAMES = (
    *_OCCASIONAL,
    "track.csv",
    "smoothed.csv",
    "snapshots.csv",
    "motes.csv",
    "summary.json",
    "field.png",
    "report.html",
    "selector.py.txt",
)


def prepare_folder(scenario: Scenario, folder: Path) -> None:
    make_writable_folder(folder)
    for name in _NAMES:
        refuse_if_input(scenario, folder / name)
        if (folder / name).is_dir():
            raise InputError(f"cannot write {folder / name}: it is a folder")


def make_writable_folder(folder: Path) -> None:
    """It is tried now, so that no long run is lost."""
    make_folder(folder)
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None


def refuse_if_input(scenario: Scenario, path: Path) -> None:
    if path.exists() and any(
        is_there(source) and path.samefile(source) for source in scenario.inputs
    ):
        raise InputError(f"{path} is one of this run's inputs; write somewhere else")


def write_outputs(outcome: Outcome, folder: Path) -> None:
    from . import page
    from .picture import draw_field

    prepare_folder(outcome.scenario, folder)
    if (folder / "summary.json").exists():  # or else files of these names are not a run's
        for name in _OCCASIONAL:
            (folder / name).unlink(missing_ok=True)
    _write_track(outcome, Gaussian(outcome.state, outcome.covariance), folder / "track.csv")
    _write_track(outcome, outcome.smoothed, folder / "smoothed.csv")
    _write_snapshots(outcome, folder / "snapshots.csv")
    _write_motes(outcome, folder / "motes.csv")
    if outcome.scenario.settings.sink:
        _write_sink(outcome, folder / "sink.csv")
    if outcome.comparison:
        _write_failures(outcome.comparison, folder / "failures.csv")
        _write_steps(outcome.scenario, outcome.comparison, folder / "steps.csv")
    if own := outcome.scenario.selector:  # under a name that cannot be the user's own file's
        write_atomically(folder / "selector.py.txt", own.text)
    write_atomically(folder / "summary.json", json.dumps(outcome.summary, indent=2) + "\n")
    if outcome.scenario.site.anchor:
        _write_geojson(outcome, outcome.scenario.site.anchor, folder / "track.geojson")
    write_atomically(folder / "report.html", page.render(outcome))
    write_atomically(folder / "field.png", draw_field(outcome))


def _write_track(outcome: Outcome, estimates: Gaussian, path: Path) -> None:
    columns = zip(outcome.time, outcome.track, estimates.mean, estimates.sigma, strict=True)
    rows = (
        (f"{time:.3f}", track, *(f"{value:.5f}" for value in (*state, sigma)))
        for time, track, state, sigma in columns
    )
    write_csv(path, ("time", "track", "x", "y", "vx", "vy", "sigma"), rows)


def _write_snapshots(outcome: Outcome, path: Path) -> None:
    names = outcome.scenario.site.names
    rows = (
        (
            f"{snapshot.time_ms / 1000:.3f}",
            snapshot.track,
            snapshot.status.name.lower(),
            as_text(names[snapshot.leader]),
            as_text("|".join(names[node] for node in snapshot.active)),
            f"{snapshot.critical_range_m:.2f}",
            as_text(outcome.label_of(snapshot.label)),
        )
        for snapshot in outcome.log.snapshots
    )
    write_csv(
        path, ("time", "track", "status", "speaker", "active", "critical_range", "target"), rows
    )


def _write_motes(outcome: Outcome, path: Path) -> None:
    site, energy = outcome.scenario.site, outcome.energy
    rows = (
        (
            as_text(name),
            *(f"{value:.3f}" for value in (*site.position[node], *energy.state_ms[node] / 1000)),
            f"{energy.state_j[node].sum():.6g}",
            f"{energy.distance_model_j[node]:.6g}",
            f"{outcome.life_days[node]:.4g}",
        )
        for node, name in enumerate(site.names)
    )
    times = (f"{state}_s" for state in STATES)
    write_csv(
        path,
        ("node", "x", "y", *times, "energy_j", "distance_model_energy_j", "modelled_life_days"),
        rows,
    )


def _write_sink(outcome: Outcome, path: Path) -> None:
    rows = [
        outcome.provision.units.from_report(report, arrived_ms)
        | {"track": outcome.log.number_of(report.track)}
        | {"target": as_text(outcome.label_of(label_of(report.track)))}
        for arrived_ms, report in outcome.log.deliveries.values()
    ]
    header = ("time", "track", "status", "x", "y", "vx", "vy", "sigma", "delay", "hops", "target")
    cells = (
        [f"{row[k]:.3f}" if isinstance(row[k], float) else row[k] for k in header] for row in rows
    )
    write_csv(path, header, cells)


def _write_failures(comparison: Comparison, path: Path) -> None:
    header = ("snapshot", "time", "mote", "quantity", "detail", "function", "source", "equation")
    cells = ([getattr(failure, name) for name in header] for failure in comparison.failures)
    rows = ([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in cells)
    write_csv(path, header, rows)


def _write_steps(scenario: Scenario, comparison: Comparison, path: Path) -> None:
    names, period_ms = [as_text(name) for name in scenario.site.names], scenario.settings.period_ms
    rows = (
        (
            step.time_ms // period_ms,
            f"{step.time_ms / 1000:.3f}",
            names[step.node],
            step.name,
            quantity,
            f"{own:.10g}",
            f"{right:.10g}",
        )
        for step in comparison.steps
        for quantity, own, right in zip(step.quantities, step.firmware, step.reference, strict=True)
    )
    write_csv(path, ("snapshot", "time", "mote", "step", "quantity", "firmware", "reference"), rows)


def _write_geojson(outcome: Outcome, anchor: Anchor, path: Path) -> None:
    features, looks = [], looks_of(outcome)
    for track in np.unique(outcome.track).tolist():
        rows = outcome.track == track
        line = anchor.to_lon_lat(outcome.state[rows, :2]).round(9).tolist()
        geometry = (
            {"type": "LineString", "coordinates": line}
            if len(line) > 1
            else {"type": "Point", "coordinates": line[0]}
        )
        properties = {
            "track": track,
            "target": outcome.label_of(outcome.estimates[int(rows.argmax())].label) or None,
            "title": looks[track].name,  # these two are simplestyle's, which map viewers draw
            "stroke": looks[track].colour,
            "time": outcome.time[rows].tolist(),
            "sigma": outcome.sigma[rows].round(5).tolist(),
        }
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    write_atomically(path, json.dumps({"type": "FeatureCollection", "features": features}) + "\n")
