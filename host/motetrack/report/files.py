"""The files of `--out`. docs/files.md describes them."""

import json
from pathlib import Path

from ..emulator.energy import STATES
from ..outcome import Outcome
from .writing import as_text, make_folder, write_atomically, write_csv


def write_outputs(outcome: Outcome, folder: Path) -> None:
    from .picture import draw_field

    make_folder(folder)
    _write_track(outcome, folder / "track.csv")
    _write_snapshots(outcome, folder / "snapshots.csv")
    _write_motes(outcome, folder / "motes.csv")
    if outcome.scenario.settings.sink:
        _write_sink(outcome, folder / "sink.csv")
    write_atomically(folder / "summary.json", json.dumps(outcome.summary, indent=2) + "\n")
    write_atomically(folder / "field.png", draw_field(outcome))


def _write_track(outcome: Outcome, path: Path) -> None:
    columns = zip(outcome.time, outcome.track, outcome.state, outcome.sigma, strict=True)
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
            as_text(names[snapshot.speaker]),
            as_text("|".join(names[node] for node in snapshot.active)),
            f"{snapshot.critical_range_m:.2f}",
        )
        for snapshot in outcome.log.snapshots
    )
    write_csv(path, ("time", "track", "status", "speaker", "active", "critical_range"), rows)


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
        for arrived_ms, report in outcome.log.deliveries.values()
    ]
    header = ("time", "track", "status", "x", "y", "vx", "vy", "sigma", "delay", "hops")
    cells = (
        [f"{row[k]:.3f}" if isinstance(row[k], float) else row[k] for k in header] for row in rows
    )
    write_csv(path, header, cells)
