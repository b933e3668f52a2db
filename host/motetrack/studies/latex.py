"""A study's main figures as a LaTeX table, which needs no package."""

import math
import unicodedata
from collections.abc import Sequence

from .measures import title_of
from .tables import Row

_MEASURES = ("rmse_m", "mean_nodes", "paper_energy_j", "energy_j")
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_SIGNS = {"≤": "le", "≥": "ge", "≈": "approx", "≠": "ne", "∞": "infty"}
_SIGNS |= {"ς": "varsigma", "ϕ": "phi", "ϵ": "epsilon", "ϑ": "vartheta"}


def _greek(name: str) -> str:
    case = "SMALL" if name.islower() else "CAPITAL"
    return unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('MBD', 'MD')}")


_SPECIALS = {
    # pdfLaTeX stops at these, and LuaLaTeX's usual font leaves them out without a word.
    **{_greek(name): rf"$\{name}$" for name in _GREEK.split()},
    **{char: rf"$\{name}$" for char, name in _SIGNS.items()},
    "\N{MINUS SIGN}": "$-$",
    '"': r"\texttt{\char34}",
    **{char: rf"\{char}" for char in "&%$#_{}"},
    **{char: f"${char}$" for char in "<>|"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "[": "{[}",  # after the end of a row, these two would be its options
    "*": "{*}",
    "\n": " ",
}


def table(results: Sequence[Row], paired: Sequence[Row], swept: Sequence[str]) -> str:
    has_cases = len({row["case"] for row in results}) > 1
    names = [*(swept or ["case"] * has_cases), "method"]
    names += ["runs"] * (len({row.get("runs") for row in results}) > 1)
    measures = [name for name in _MEASURES if any(name in row for row in results)]
    gaps = {(r["case"], r["method"], r["baseline"]): r for r in paired if r["measure"] == "rmse_m"}
    baselines = list(dict.fromkeys(baseline for *_, baseline in gaps))
    headings = [*names, *map(title_of, measures), *(f"RMSE minus {own} (m)" for own in baselines)]
    rows = []
    for row in results:
        cells = [_text(str(row[name])) for name in names]
        cells += [_figure(row.get(name), row.get(f"{name}_ci")) for name in measures]
        for gap in (gaps.get((row["case"], row["method"], own), {}) for own in baselines):
            cells.append(_figure(gap.get("difference"), gap.get("ci"), "+"))
        rows.append(" & ".join(cells) + r" \\")
    lines = [
        "% Each figure has the half-width of its 95% interval over runs. Energy is modelled.",
        rf"\begin{{tabular}}{{{'l' * len(names)}{'r' * (len(headings) - len(names))}}}",
        r"\hline",
        " & ".join(map(_text, headings)) + r" \\",
        r"\hline",
        *rows,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _text(text: str) -> str:
    return "".join(_SPECIALS.get(char, char) for char in unicodedata.normalize("NFC", text))


def _figure(value: float | None, half_width: float | None, sign: str = "") -> str:
    """To the interval's second digit."""
    if value is None or math.isnan(value):
        return "--"
    if math.isinf(value):
        return rf"${'-' if value < 0 else sign}\infty$"
    if not half_width or not math.isfinite(half_width) or half_width < 1e-9 * abs(value):
        return f"${value:{sign}.{_places(value, 3)}f}$"
    places = _places(half_width, 2)
    return rf"${value:{sign}.{places}f} \pm {half_width:.{places}f}$"


def _places(value: float, digits: int) -> int:
    return max(0, digits - 1 - math.floor(math.log10(abs(value)))) if value else 0
