"""The `motetrack` command."""

import errno
import os
import sys
from contextlib import suppress
from typing import Annotated

import typer

from motetrack_hil import firmware
from motetrack_hil.errors import InputError, MotetrackError

from . import (
    bench,
    boards,
    chaos,
    check,
    costs,
    doa,
    history,
    mapping,
    monitor,
    mote,
    plan,
    profile,
    run,
    serve,
    sites,
    study,
)
from .console import complain, plain_warnings
from .firmware_choice import note_other_firmware_here
from .listing import ByUse

app = typer.Typer(
    cls=ByUse,
    help="Motes that track a target between themselves: emulate, check and flash the firmware.",
    epilog="Start with: motetrack run rsns --out out/rsns",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    run.run,
    run.compare,
    check.check,
    check.inspect,
    sites.init,
    sites.scenarios,
    sites.calibrate,
    sites.decode,
    doa.doa,
    plan.plan,
    study.study,
    bench.bench,
    costs.costs,
    chaos.chaos,
    boards.ports,
    boards.build,
    boards.flash,
    boards.virtual,
    profile.profile,
    monitor.monitor,
    serve.serve,
    history.history,
):
    app.command()(command)
app.add_typer(mote.app, name="mote")
app.command("map")(mapping.map_tasks)


def _show_version(wanted: bool) -> None:
    if wanted:
        print("motetrack", firmware.module("").VERSION)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    note_other_firmware_here()


@plain_warnings()
def main(arguments: list[str] | None = None) -> None:
    """Exit status: 0 success, 1 a check or a mote failed, 2 bad input or usage, 130 Ctrl-C."""
    try:
        try:
            app(arguments, prog_name="motetrack")
        finally:
            with suppress(BrokenPipeError, AttributeError):  # its reader left, or it is closed
                sys.stdout.flush()
    except MotetrackError as error:
        complain(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        complain("error: out of memory; split the log, or use fewer nodes or a shorter duration")
        sys.exit(2)
    except OSError as error:
        if error.filename:
            complain(f"error: {str(error.filename)[:200]}: {error.strerror}")
        elif error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            complain(f"error: cannot write the output: {error.strerror}")
            _abandon_output()
        else:
            raise
        sys.exit(2)


def _abandon_output() -> None:
    """Python would try what is left of it again as it ends."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
