"""Talking to the user. Results go to standard output, and everything else to standard error."""

import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress


def printable(text: str) -> str:
    """Names come from users' files, so they must not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def complain(message: str) -> None:
    with suppress(OSError):  # a full disk under the messages is no reason to stop
        print(printable(message), file=sys.stderr)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """A library's warning becomes one note, without its file and line of source."""

    def note(message: Warning | str, *_: object, **__: object) -> None:
        complain(f"note: a step of the work may be unreliable: {' '.join(str(message).split())}")

    with warnings.catch_warnings():
        warnings.showwarning = note
        yield


def show_lines(lines: Iterable[tuple[str, str]]) -> None:
    for label, text in lines:
        print(printable(f"{label:<14} {text}"))


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, and nothing in a pipe. The function takes the amount done so far.

    It also defers the first Ctrl-C to its next call, where the work can stop in order.
    """
    from rich.console import Console
    from rich.progress import Progress, TextColumn

    interrupted = False

    def defer(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    columns = (TextColumn("{task.description}", markup=False), *Progress.get_default_columns()[1:])
    bar = Progress(
        *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    )
    task = bar.add_task(printable(label), total=total)

    def advance_to(done: float) -> None:
        bar.update(task, completed=done)
        if interrupted:
            raise KeyboardInterrupt

    previous = signal.signal(signal.SIGINT, defer)
    try:
        with bar:
            yield advance_to
    finally:
        signal.signal(signal.SIGINT, previous)
