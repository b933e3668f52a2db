"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from motetrack_hil.runtimes import RuntimeName

from ..scenario import Scenario, load
from ..scenario.toml_file import parse_overrides

ScenarioArgument = Annotated[
    str,
    typer.Argument(metavar="SCENARIO", help="A built-in name, a TOML file or a recording folder."),
]
RuntimeOption = Annotated[
    RuntimeName | None,
    typer.Option("--runtime", help="What runs the firmware. Default: micropython if installed."),
]
SeedOption = Annotated[
    int | None,
    typer.Option(
        "--seed",
        min=0,
        max=2**32 - 1,
        metavar="N",
        help="Decides the field, the noise and every fault.",
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting, as in tracker.active=4."),
]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Write the results here.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]


def load_scenario(source: str, seed: int | None, assignments: list[str] | None) -> Scenario:
    return load(source, seed=seed, overrides=parse_overrides(assignments or []))
