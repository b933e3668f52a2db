"""`init`, `scenarios`, `calibrate` and `decode`."""

import json
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from motetrack_hil.errors import InputError

from ..common.arrays import Floats
from ..common.writing import write_atomically, write_csv
from ..provision.units import choose_units
from ..scenario import Scenario, builtin_names, example, load
from ..scenario.loading import BUILTIN_DIR
from ..scenario.site_writer import claim_folder, write_site
from ..scenario.toml_file import read_settings
from .console import complain, printable, show_lines
from .options import JsonOption, ScenarioArgument, SeedOption, SetOption, load_scenario, load_site

_TEMPLATE_DIR = BUILTIN_DIR.parent / "template"


def init(folder: Annotated[Path, typer.Argument(help="Where to write it.")]) -> None:
    """Write a commented site folder to edit, with a simulated log so that it runs as it is.

    \b
    motetrack init mysite
    """
    claim_folder(folder)
    for name in ("scenario.toml", "nodes.csv"):
        write_atomically(folder / name, (_TEMPLATE_DIR / name).read_bytes())
    if not (ignored := folder / ".gitignore").exists():
        write_atomically(
            ignored, "# `flash` makes these. Back them up, but not in git.\n*.key\n*.secret\n"
        )
    walk = example.WALK.model_dump()
    site = load(
        folder / "scenario.toml",
        overrides={"target": walk, "duration": 40, "sensor.rssi_sigma_db": 1.5},
    )
    assert site.truth
    times = example.TIMES
    readings = (
        (time, name, "rssi", round(site.readings.sense(node, round(1000 * time))[2]))
        for time in times
        for node, name in enumerate(site.site.names)
    )
    write_csv(folder / "measurements.csv", ("time", "node", "kind", "value"), readings)
    path = np.column_stack([times, site.truth.at(times).round(3)])
    write_csv(folder / "truth.csv", ("time", "x", "y"), path.tolist())
    print(
        printable(
            f"Wrote {folder}. Put your own nodes and log in it, and give it to `motetrack run`."
        )
    )


def scenarios(as_json: JsonOption = False) -> None:
    """List the built-in scenarios."""
    described = {
        name: read_settings(BUILTIN_DIR / f"{name}.toml", {}).description
        for name in builtin_names()
    }
    if as_json:
        print(json.dumps(described, indent=2))
    else:
        show_lines(described.items())


def calibrate(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the fitted site.")],
    assignments: SetOption = None,
    spots: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="Where the tag stood still: x,y. Default: spots.csv."),
    ] = None,
    links: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="Motes' levels: node,peer,rssi. Default: links.csv."),
    ] = None,
    ignores_truth: Annotated[
        bool, typer.Option("--no-truth", help="Calibrate as if there were no truth.csv.")
    ] = False,
) -> None:
    """Fit each node's offsets and level from a recording, with or without a truth.

    \b
    motetrack calibrate walk1 --out fitted
    motetrack calibrate walk1 --spots spots.csv --out fitted
    motetrack run walk2 --set files.nodes=fitted/nodes.csv
    """
    from ..siting import calibration

    recording = load_scenario(scenario, None, assignments, with_log=None)
    notes: list[str] = []
    if recording.log and recording.truths and not (ignores_truth or spots or links):
        fitted = calibration.calibrate(recording, notes)
    else:
        fitted = _calibrate_without_truth(recording, spots, links, notes)
    for note in notes:
        complain(f"note: {note}")
    write_site(recording, out, fitted, keep_start=True)
    show_lines(
        (name, f"{np.nanmin(values):g} to {np.nanmax(values):g}") for name, values in fitted.items()
    )
    unchanged = ", with nothing changed: no fit would improve this site"
    show_lines([("written", str(out / "nodes.csv") + unchanged * (not fitted))])
    unfitted = np.flatnonzero(np.isnan(list(fitted.values())).all(axis=0) if fitted else [])
    if names := [recording.site.names[node] for node in unfitted]:
        complain(f"note: too few readings to fit {', '.join(names)}; their settings are unchanged")


def _calibrate_without_truth(
    recording: Scenario, spots: Path | None, links: Path | None, notes: list[str]
) -> dict[str, Floats]:
    from ..siting import self_calibration, survey

    def beside(name: str) -> Path | None:
        return path if (path := recording.path.with_name(name)).exists() else None

    spots, links = spots or beside("spots.csv"), links or beside("links.csv")
    if links and "rssi" not in recording.settings.sensor.kinds:
        notes.append(f"{links} is not used, since the site senses no RSSI")
        links = None
    if not (recording.log or links):
        raise InputError(f"{recording.path}: calibrating needs a log of a walk, or a links.csv")
    return self_calibration.calibrate(
        recording,
        survey.read_spots(spots, recording, notes) if spots else None,
        survey.read_links(links, recording, notes) if links else None,
        notes,
    )


def decode(
    source: Annotated[
        str, typer.Argument(metavar="PCAP_OR_HEX", help="A file from --pcap, or one frame.")
    ],
    site: Annotated[
        str | None,
        typer.Option(metavar="SCENARIO", help="What was run, with its settings: gives the units."),
    ] = None,
    seed: SeedOption = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Print frames readably, a message to a line.

    \b
    motetrack run rsns --pcap air.pcap
    motetrack decode air.pcap --site rsns
    """
    from ..report import decoding, pcap

    units = choose_units(load_site(site, seed, assignments)) if site else None
    try:
        heard = iter([(0, bytes.fromhex(source))])
    except ValueError:
        heard = pcap.read_pcap(Path(source))
    for message in decoding.decode(heard, units):
        if as_json:
            print(json.dumps(message))
        else:
            head = f"{message.pop('time'):9.3f} {message.pop('kind', '?'):<8}"
            print(head, *(f"{name}={value}".replace(", ", ",") for name, value in message.items()))
