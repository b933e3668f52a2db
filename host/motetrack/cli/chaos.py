"""`chaos`."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ..common.workers import serve_parent
from ..report.files import make_writable_folder
from ..runs.chaos import failure_of
from .console import complain, progress
from .options import RuntimeOption


def chaos(
    seed: Annotated[int, typer.Option(min=0, help="The first seed.")] = 0,
    runs: Annotated[int, typer.Option(min=1, help="How many seeds.")] = 1,
    runtime: RuntimeOption = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Shrink each failing site, and write it in this folder."),
    ] = None,
) -> None:
    """Run the firmware under randomly drawn faults, and judge its tracks by the truth.

    \b
    motetrack chaos --runs 1000
    motetrack chaos --seed 41 --runtime cpython --out out/chaos
    """
    failures = 0
    if out:
        make_writable_folder(out)
    pool = ProcessPoolExecutor(1 if runs == 1 else None, initializer=serve_parent)
    try:
        with progress("chaos", runs) as advance_to:
            verdicts = pool.map(
                partial(failure_of, runtime=runtime, out=out), range(seed, seed + runs)
            )
            for done, failure in enumerate(verdicts, 1):
                if failure:
                    failures += 1
                    complain(failure)
                advance_to(done)
    finally:
        pool.shutdown(cancel_futures=True)
    print(f"{runs - failures} of {runs} seeds held every invariant")
    if failures:
        raise typer.Exit(1)
