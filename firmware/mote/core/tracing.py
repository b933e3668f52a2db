"""How the firmware lets itself be watched. The build expands both calls in place, so that a board
with nobody looking on pays only for the `if`."""

from .native import inline

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Protocol, Self

    class Observed(Protocol):
        @property
        def observer(self) -> Callable[[Self, int], None] | None: ...


meters: "list[Callable[[int, int, int], None]]" = []  # one, while a step is being metered


@inline
def note(source: "Observed", event: int) -> None:
    """One of events.py's."""
    if source.observer:
        source.observer(source, event)


@inline
def count(term: int, first: int, second: int) -> None:
    """One of work.py's, with its two amounts."""
    if meters:
        meters[0](term, first, second)
