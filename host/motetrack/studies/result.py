"""A finished study, as `motetrack.study` returns it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from motetrack_hil.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .outputs import Finished

Rows = list[dict[str, Any]]


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """Each table is a list of rows, as in the file of its name; pandas.DataFrame takes one."""

    results: Rows
    runs: Rows
    paired: Rows
    claims: Rows
    notes: list[str]
    resumed: float  # the share of the work that was found finished in `out`
    _finished: "Finished" = field()

    def __repr__(self) -> str:
        from .printing import lines_of

        return "\n".join([*lines_of(self._finished), *(f"note: {own}" for own in self.notes)])

    def figure(self, measure: str = "rmse_m", against: str | None = None) -> "Figure":
        """A column of `results` against a swept key, by default the first."""
        from . import plots

        swept, measures = self._finished.swept, self._finished.measures
        if not swept:
            raise InputError("figure: this study sweeps nothing")
        for name, known in ((measure, measures), (against or swept[0], swept)):
            if name not in known:
                raise InputError(f"figure: there is no {name}; choose from {', '.join(known)}")
        return plots.sweep(self.results, measure, against or swept[0], swept)

    def latex(self) -> str:
        from . import latex

        return latex.table(self.results, self.paired, self._finished.swept)

    def save(self, folder: str | Path, figure_formats: tuple[str, ...] = ("png",)) -> None:
        """Write the files that `--out` writes."""
        from . import outputs

        outputs.write_study(self._finished, Path(folder), outputs.formats_of(figure_formats))
