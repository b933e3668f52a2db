"""`mote`: a real site's list of motes."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from motetrack_hil.errors import InputError

from ..provision.register import Register
from ..scenario.toml_file import parse_overrides
from . import boards
from .console import printable, show_lines
from .options import SetOption

if TYPE_CHECKING:
    from ..serve.mote_list import Outcome
    from ..serve.site_files import SiteFiles

app = typer.Typer(
    help="Add, retire, replace or list a site's motes. `serve` may be running meanwhile.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
SiteArgument = Annotated[str, typer.Argument(metavar="SITE", help="Its folder, or its TOML file.")]
NameArgument = Annotated[str, typer.Argument(metavar="NAME", help="The mote's, as in nodes.csv.")]
PortOption = Annotated[
    str | None, typer.Option("--port", metavar="PORT", help="Flash the new board on this port.")
]
KeyOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The site's key, if not site.key.")
]
_BOARDS = {
    "known": "its board is known",
    "assumed": "numbered by its row",
    "awaited": "its board is not flashed yet",
}


@app.command()
def add(
    site: SiteArgument,
    name: NameArgument,
    at: Annotated[
        str,
        typer.Option(metavar="X,Y[,Z]", help="In metres; LAT,LON where nodes.csv has those."),
    ],
    port: PortOption = None,
    key: KeyOption = None,
    assignments: SetOption = None,
) -> None:
    """Put a new mote on the list, and flash its board.

    \b
    motetrack mote add mysite shed --at 6,4.5 --port /dev/ttyUSB1
    """
    from ..serve import mote_list

    files = _files(site, assignments)
    columns = ("lat", "lon", "z") if files.load().site.anchor else ("x", "y", "z")
    try:
        numbers = [float(word) for word in at.split(",")]
        if len(numbers) not in (2, 3) or not all(abs(number) < 1e12 for number in numbers):
            raise ValueError
    except ValueError:
        raise InputError(f"--at {at}: write {columns[0]},{columns[1]}, as in 6,4.5") from None
    _report(mote_list.add(files, name, dict(zip(columns, numbers, strict=False))))
    _flash(site, name, port, key, assignments)


@app.command()
def retire(site: SiteArgument, name: NameArgument, assignments: SetOption = None) -> None:
    """Take a mote off the list. No other mote ever gets its number."""
    from ..serve import mote_list

    _report(mote_list.retire(_files(site, assignments), name))


@app.command()
def replace(
    site: SiteArgument,
    name: NameArgument,
    port: PortOption = None,
    key: KeyOption = None,
    assignments: SetOption = None,
) -> None:
    """Give a mote a new board. It keeps its name, place and history.

    \b
    motetrack mote replace mysite barn --port /dev/ttyUSB1
    """
    from ..serve import mote_list

    _report(mote_list.replace(_files(site, assignments), name))
    _flash(site, name, port, key, assignments)


@app.command()
def confirm(site: SiteArgument, assignments: SetOption = None) -> None:
    """Say that nodes.csv has its rows in the order in which the boards were flashed.

    Boards with older firmware cannot say who they are, and get no settings by air until then.
    """
    from ..serve import mote_list

    _report(mote_list.confirm(_files(site, assignments)))


@app.command("list")
def list_motes(site: SiteArgument, assignments: SetOption = None) -> None:
    """Show each mote's number on the air, and those that are retired."""
    scenario = _files(site, assignments).load()
    entries = sorted(Register.of(scenario).motes.items(), key=lambda pair: pair[1].number)
    show_lines(
        (name, f"{own.number}: {_BOARDS[own.board] if name in scenario.site.names else 'retired'}")
        for name, own in entries
    )


def _files(site: str, assignments: list[str] | None) -> "SiteFiles":
    from ..serve.site_files import SiteFiles

    return SiteFiles(site, None, parse_overrides(assignments or []), with_log=False)


def _report(outcome: "Outcome") -> None:
    print(printable(f"{outcome.done}. {outcome.others}."), flush=True)


def _flash(
    site: str, name: str, port: str | None, key: Path | None, assignments: list[str] | None
) -> None:
    if port:
        boards.flash(site, [f"{name}={port}"], key=key, assignments=assignments)
    else:
        print(printable(f"Flash its board with `motetrack flash`, and --board {name}=PORT."))
