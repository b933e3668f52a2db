"""A user's selector: one file, with an integer score for the motes and its twin in floats.

Reading one runs none of it. The twin, with the rest of the file, runs when it is first called.
"""

import ast
import difflib
import inspect
import math
import numbers
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from motetrack_hil import own_code
from motetrack_hil.errors import InputError
from motetrack_hil.own_code import OwnCode
from motetrack_hil.own_runner import line_of

from ..reference.interface import Selector, Setup
from ..reference.own_selector import ByTwin, Mote, Target, Twin
from ..tables.text_file import read_text
from .lineup import Lineup
from .settings import MAX_TRACKS, Settings
from .settings.tracking import is_selector_file

_TWIN_OF = {"score": "twin", "group_score": "group_twin"}
_USUAL_ROUNDING = 0.005
_MOST_PARAMETER = 1 << 28  # as the motes get it


@dataclass(frozen=True)
class SelectorFile:
    """Calling it with a study's `Setup` gives the selector in floats."""

    path: Path
    text: str
    score_name: str
    lines: Mapping[str, int]  # of the score and the twin
    parameters: Mapping[str, float]  # each is an int if its default is
    rounding: float  # by which the score may differ from the twin, beyond a share of its value
    code: OwnCode

    @property
    def twin_name(self) -> str:
        return _TWIN_OF[self.score_name]

    @property
    def is_of_group(self) -> bool:
        return self.score_name == "group_score"

    @property
    def words(self) -> list[int]:
        """The parameters, as the score gets them."""
        values = self.parameters.values()
        return [own if isinstance(own, int) else round(1000 * own) for own in values]

    @property
    def __signature__(self) -> inspect.Signature:
        kinds = inspect.Parameter
        keywords = (kinds(n, kinds.KEYWORD_ONLY, default=own) for n, own in self.parameters.items())
        return inspect.Signature([kinds("setup", kinds.POSITIONAL_ONLY), *keywords])

    def __call__(self, setup: Setup, /, **parameters: float) -> Selector:
        _run.cache_clear()  # what the file imports may have changed since the last study
        return ByTwin(setup, self.given(parameters).twin(), self.is_of_group)

    def given(self, values: Mapping[str, float]) -> "SelectorFile":
        parameters = dict(self.parameters)
        for name, value in values.items():
            if name not in parameters:
                close = difflib.get_close_matches(name, parameters, n=1)
                known = f"it has {', '.join(parameters)}" if parameters else "it has no PARAMETERS"
                hint = f"did you mean selector.{close[0]}?" if close else known
                raise InputError(f"selector.{name}: {self.path} has no such parameter; {hint}")
            if not _is_number(value):
                raise InputError(f"selector.{name}: should be a number, but is {value!r}")
            is_whole = isinstance(parameters[name], int)
            if is_whole and value != int(value):
                raise InputError(
                    f"selector.{name}: should be a whole number, as its default in {self.path} is, "
                    f"but is {value:g}"
                )
            parameters[name] = int(value) if is_whole else float(value)
        return replace(self, parameters=parameters)

    def as_on_motes(self) -> "SelectorFile":
        """With its parameters rounded as the score gets them."""
        for name, value in self.parameters.items():
            most = _MOST_PARAMETER if isinstance(value, int) else _MOST_PARAMETER // 1000
            if abs(value) > most:
                raise InputError(f"selector.{name}: a mote takes ±{most:,} at most, not {value:g}")
            if abs(round(value, 3) - value) > abs(value) / 100:
                raise InputError(
                    f"selector.{name}: a mote gets it in thousandths, which lose {value:g}; "
                    "give it a smaller unit"
                )
        return self.given({name: round(value, 3) for name, value in self.parameters.items()})

    def twin(self) -> Twin:
        function = _run(str(self.path), self.text, tuple(self.parameters.items()))[self.twin_name]
        taken = list(inspect.signature(function).parameters)[2:]
        given = {name: self.parameters[name] for name in taken}
        is_of_group = self.is_of_group

        def checked(group: Sequence[Mote], target: Target) -> float:
            try:
                value = function(group if is_of_group else group[0], target, **given)
            except Exception as error:
                when = f"\nThat was for {', '.join(map(str, group))} and {target}"
                raise fault(error, str(self.path), self.lines[self.twin_name], when) from None
            if not _is_number(value):
                raise InputError(
                    f"{self.path}, line {self.lines[self.twin_name]}: {self.twin_name} should "
                    f"return one finite number, but returned {repr(value)[:60]}"
                )
            return float(value)

        return checked


def float_selector(path: str | Path) -> SelectorFile:
    """For a study: `(setup, **parameters) -> Selector`. Its `parameters` has their defaults."""
    return read_selector(Path(path).absolute())


def site_selector(
    settings: Settings, lineup: Lineup, path: Path, overrides: Mapping[str, Any], notes: list[str]
) -> SelectorFile | None:
    """Beside the scenario at `path`, or else in the current folder; for `--set`, the other way."""
    name, given = settings.tracker.selector, settings.selector or {}
    if not is_selector_file(name):
        notes += [f"selector.{key} has no effect on {name}, which is no .py file" for key in given]
        return None
    places = [path.parent / name, Path(name)][:: -1 if "tracker.selector" in overrides else 1]
    if not (found := next((own for own in places if os.path.lexists(own)), None)):
        raise InputError(
            f"tracker.selector: there is no {name} beside {path}, or in the current folder"
        )
    if lineup.is_joint:
        way = "this site has too many targets, or too few motes, for a seat each"
        raise InputError(
            f"{path}: tracker.selector: motes that serve all their targets have no seats for "
            f"{name} to fill; "
            + ('set tracker.serves = "one"' if _could_have_seats(settings, lineup) else way)
        )
    return read_selector(found.absolute()).given(given).as_on_motes()


def _could_have_seats(settings: Settings, lineup: Lineup) -> bool:
    return settings.tracker.serves == "all" and len(lineup) <= MAX_TRACKS


def read_selector(path: Path) -> SelectorFile:
    text = read_text(path)
    try:
        tree = ast.parse(text)
        compile(text, str(path), "exec")  # the parser alone lets a stray `break` pass
    except (SyntaxError, ValueError) as error:
        line, cause = getattr(error, "lineno", None) or 1, getattr(error, "msg", error)
        raise InputError(f"{path}, line {line}: {cause}") from None
    functions = {own.name: own for own in tree.body if isinstance(own, ast.FunctionDef)}
    scores = [name for name in _TWIN_OF if name in functions]
    if len(scores) != 1:
        raise InputError(
            f"{path}: a selector's file defines either score(mote, target) or "
            f"group_score(group, target), and this has {'both' if scores else 'neither'}; "
            "see docs/interfaces.md"
        )
    score, twin = scores[0], _TWIN_OF[scores[0]]
    if twin not in functions:
        raise InputError(
            f"{path}, line {functions[score].lineno}: {score} has no twin. Define {twin}(), with "
            "the same arguments, to give the same score in floats"
        )
    parameters, line = _stated(path, tree, "PARAMETERS", {})
    if not isinstance(parameters, dict) or not all(
        str(name).isidentifier() and name != "setup" and _is_number(value)
        for name, value in parameters.items()
    ):
        raise InputError(
            f'{path}, line {line}: PARAMETERS gives each name a number, as in {{"seconds": 4.0}}'
        )
    rounding, line = _stated(path, tree, "ROUNDING", _USUAL_ROUNDING)
    if not _is_number(rounding) or rounding < 0:
        raise InputError(f"{path}, line {line}: ROUNDING is a number of at least 0")
    for name in (score, twin):
        _check_arguments(path, functions[name], list(parameters))
    code = own_code.translate(str(path), text, score, list(parameters))
    lines = {name: functions[name].lineno for name in (score, twin)}
    return SelectorFile(path, text, score, lines, parameters, rounding, code)


def fault(error: Exception, path: str, usual_line: int, when: str = "") -> InputError:
    """Of what the user's code raised."""
    line = line_of(error, path) or usual_line
    return InputError(f"{path}, line {line}: {type(error).__name__}: {error}{when}")


def _is_number(value: object) -> bool:
    if type(value) is float:  # the usual case, in a study's innermost loop
        return math.isfinite(value)
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_real and abs(value) <= sys.float_info.max  # type: ignore[arg-type]


def _stated(path: Path, tree: ast.Module, name: str, default: Any) -> tuple[Any, int]:
    """A constant of the file, and its line."""
    statement = _statement_of(tree, name)
    for later in tree.body[tree.body.index(statement) + 1 if statement else 0 :]:
        if line := _line_that_changes(later, name):
            raise InputError(
                f"{path}, line {line}: {name} is read without running the file, so this would "
                f"not count; write it in one plain `{name} = ...`"
            )
    if not (statement and statement.value):
        return default, 1
    try:
        return ast.literal_eval(statement.value), statement.lineno
    except (ValueError, TypeError):
        raise InputError(
            f"{path}, line {statement.lineno}: write {name} with plain numbers"
        ) from None


def _statement_of(tree: ast.Module, name: str) -> ast.Assign | ast.AnnAssign | None:
    for statement in reversed(tree.body):
        match statement:
            case ast.Assign([ast.Name(own)], value) | ast.AnnAssign(ast.Name(own), _, value) if (
                own == name and value
            ):
                return statement
    return None


def _line_that_changes(statement: ast.stmt, name: str) -> int | None:
    """When the file is imported."""
    is_main = isinstance(statement, ast.If) and "__main__" in ast.unparse(statement.test)
    if is_main or isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return None
    for node in ast.walk(statement):
        match node:
            case (
                ast.Name(own, ast.Store())
                | ast.Subscript(ast.Name(own), _, ast.Store())
                | ast.Attribute(ast.Name(own), "update")
            ) if own == name:
                return node.lineno
    return None


def _check_arguments(path: Path, function: ast.FunctionDef, parameters: list[str]) -> None:
    own, place = function.args, f"{path}, line {function.lineno}: {function.name}"
    subject = "a group" if function.name.startswith("group") else "a mote"
    is_odd = own.defaults or own.vararg or own.kwarg or own.kwonlyargs or own.posonlyargs
    if len(own.args) < 2 or is_odd:
        raise InputError(
            f"{place} takes {subject}, the target, and then any parameters by their names. "
            "Their defaults go in PARAMETERS"
        )
    for name in (argument.arg for argument in own.args[2:]):
        if name not in parameters:
            raise InputError(
                f'{place} takes {name}, so give it a default, as in PARAMETERS = {{"{name}": 1.0}}'
            )


@lru_cache(maxsize=16)
def _run(
    path: str, text: str, parameters: tuple[tuple[str, float], ...]
) -> dict[str, Callable[..., Any]]:
    """Its PARAMETERS are those in force, since a twin may read them from there."""
    tree = ast.parse(text)
    if statement := _statement_of(tree, "PARAMETERS"):
        statement.value = ast.parse(repr(dict(parameters)), mode="eval").body
    module = ModuleType("motetrack_selector")
    module.__file__ = path
    sys.modules[module.__name__] = module  # a dataclass looks for its module there
    try:
        exec(compile(tree, path, "exec"), vars(module))
    except Exception as error:
        raise fault(error, path, 1) from None
    return vars(module)
