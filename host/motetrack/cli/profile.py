"""`profile`."""

from pathlib import Path
from typing import Annotated

import typer

from motetrack_hil.boards import board_names, load_board
from motetrack_hil.errors import InputError

from .console import complain, show_lines


def profile(
    port: Annotated[str, typer.Argument(help="Of a board that is flashed as a mote or a beacon.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write the new board's folder here.")],
    like: Annotated[
        str | None,
        typer.Option(metavar="BOARD", help="Start from this profile. Default: the flashed one."),
    ] = None,
    naps: Annotated[
        int | None,
        typer.Option(
            min=0, max=900, help="Sleeps of 4 s, for the drift. Default: 8, or 0 on native USB."
        ),
    ] = None,
) -> None:
    """Measure a board's radio start, drift in sleep and speed, and write a profile from them.

    \b
    motetrack profile /dev/ttyUSB0 --out myboard
    motetrack run mysite --set board=myboard

    radio.startup_ms becomes the slowest of eight starts, plus 2 ms. radio.sleep_drift becomes twice
    the measured drift and its uncertainty, and at least 0.2%, since boards and temperatures differ.
    cpu.cycles_per_instruction comes from replaying a leader's five rounds.

    The currents stay as they were: measure those with a meter.
    """
    from motetrack_hil.link import Link
    from motetrack_hil.ports import has_native_usb

    from ..bench import profiling

    profiling.check_free(out)
    board = load_board(like) if like else None
    if naps is None and has_native_usb(port):
        complain("note: sleep would drop this native USB port, so the drift is not measured")
        naps = 0
    with Link(port) as link:
        flashed = link.status["build"]["board"]
        if not board and flashed not in board_names():
            raise InputError(f"{port}: it was flashed as {flashed!r}; give that folder with --like")
        if link.status["tracks"] > 1:
            raise InputError(f"{port}: flash it for a site with one target, to profile it")
        board = board or load_board(flashed)
        measured = profiling.measure(link, board, 8 if naps is None else naps, complain)
    profiling.write_profile(board, measured, out)
    drift = "not measured"
    if measured.drift is not None:
        drift = f"{measured.drift:+.2%}, give or take {measured.drift_doubt:.2%}"
    show_lines(
        [
            (
                "radio start",
                f"{measured.startup_ms:.1f} ms at most; {board.name} assumes "
                f"{board.radio.startup_ms}",
            ),
            ("drift in sleep", f"{drift}; it allows for {board.radio.sleep_drift:.2%}"),
            (
                "computing",
                f"{measured.cycles_per_instruction:.2f} cycles an instruction at "
                f"{board.cpu.clock_mhz:g} MHz; it assumes {board.cpu.cycles_per_instruction:g}",
            ),
            ("wrote", f"{out / 'board.toml'}; name that folder as the site's `board`, and flash"),
        ]
    )
