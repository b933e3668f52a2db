"""From `TRACKER+SELECTOR` and keyword parameters to a method, and from a method to its objects."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from motetrack_hil.errors import InputError

from ...reference.interface import Selector, Setup, Tracker
from ...reference.selectors import SELECTORS
from ...scenario import Scenario
from ...scenario.selector_file import float_selector
from ...scenario.settings.tracking import is_selector_file
from ..design import FIRMWARE, TRACKERS, Method
from . import code, session, watching
from .guards import GuardedSelector, GuardedTracker, blamed_on
from .sources import files_named

Part = str | Callable[..., Any]  # a name, or a class
Wanted = str | tuple[Part, Part]
_BUILT_IN: dict[str, Mapping[str, Any]] = {"tracker": TRACKERS, "selector": SELECTORS}


class Keywords(NamedTuple):
    names: tuple[str, ...] = ()
    takes_any: bool = False


class Offer(NamedTuple):
    """A method before it has its parameters, and the ones that its two parts take."""

    method: Method
    keywords: dict[str, Keywords]
    notes: tuple[str, ...] = ()

    def takes(self, key: str, is_setting: bool) -> bool:
        role, _, name = key.partition(".")
        own = self.keywords.get(role, Keywords())
        return name in own.names or (own.takes_any and not is_setting)

    def with_parameters(self, parameters: Mapping[str, Any]) -> Method:
        """From dotted keys that it takes."""
        options, selector_options = (
            {k.partition(".")[2]: v for k, v in parameters.items() if k.startswith(f"{role}.")}
            for role in _BUILT_IN
        )
        selector_options = {**self.method.selector_options, **selector_options}
        return replace(self.method, options=options, selector_options=selector_options)


def label_of(wanted: Wanted) -> str:
    return wanted if isinstance(wanted, str) else "+".join(map(_name_of, _parts_of(wanted)))


def offer_of(label: str, wanted: Wanted, values: list[Any], scenario: Scenario) -> Offer:
    """`values` are of all the parameters, any of which may name a file."""
    tracker, selector = _parts_of(wanted)
    if isinstance(selector, str) and is_selector_file(selector):
        return _with_file(offer_of(label, (tracker, "rsns"), values, scenario), selector, scenario)
    if tracker == FIRMWARE:
        if not isinstance(selector, str) or ":" in selector:
            raise InputError(
                f"{label}: motes cannot run a class. docs/interfaces.md says how to write a "
                "selector for them"
            )
        return Offer(Method(label, FIRMWARE, selector), {})
    codes, keywords = {}, {}
    for role, part in (("tracker", tracker), ("selector", selector)):
        if isinstance(part, str) and ":" not in part:
            if part not in _BUILT_IN[role]:
                known = ", ".join(_BUILT_IN[role])
                yours = "module:Class" + " or FILE.py" * (role == "selector")
                raise InputError(f"there is no {role} {part!r}; choose from {known}, or {yours}")
            keywords[role] = _keywords_of(_BUILT_IN[role][part])
            continue
        with blamed_on(f"the {role} {_name_of(part)}"):
            is_named = isinstance(part, str)
            own = code.of_name(str(part), values) if is_named else code.of_class(part, values)
            with code.importable(own):
                codes[role], keywords[role] = own, _keywords_of(code.load(own))
    notes = tuple(note for own in codes.values() for note in session.notes_on(own))
    return Offer(Method(label, _name_of(tracker), _name_of(selector), code=codes), keywords, notes)


def _with_file(offer: Offer, name: str, scenario: Scenario) -> Offer:
    """The scenario's own `[selector]` is for its own file alone."""
    found = next(files_named([name], Path.cwd()), None) or scenario.path.parent / name
    if not found.is_file():
        raise InputError(f"there is no {name} in the current folder, or beside {scenario.path}")
    file, own = float_selector(found), scenario.selector
    stated = own.parameters if own and own.path.samefile(found) else {}
    method = replace(
        offer.method,
        selector=name,
        selector_file=file,
        selector_options=stated,
        code={**offer.method.code, "selector": code.of_name(f"{file.path}:")},
    )
    keywords = offer.keywords | {"selector": Keywords(tuple(file.parameters))}
    return Offer(method, keywords, (*offer.notes, *session.notes_on(method.code["selector"])))


@contextmanager
def on_motes(method: Method) -> Iterator[Method]:
    """With its selector's file, if it has one, where this machine has that."""
    with code.importable(*method.code.values()) as locate:
        file = method.selector_file
        yield replace(method, selector=str(locate(file.path))) if file else method


@contextmanager
def made(method: Method, setup: Setup, read: dict[str, str]) -> Iterator[tuple[Tracker, Selector]]:
    """`read` is given the digests of files that the user's code opens, beyond `method.code`'s."""

    def make(role: str, name: str, guard: Any, parameters: Mapping[str, Any]) -> Any:
        if role == "selector" and (file := method.selector_file):
            here = replace(file, path=locate(file.path))  # its data are beside its `__file__`
            return guard(f"the {role} {name}", here, setup, parameters)
        if role in method.code:
            with blamed_on(f"the {role} {name}"):
                maker = code.load(method.code[role])
            return guard(f"the {role} {name}", maker, setup, parameters)
        if parameters and method.is_own:  # a value may be of the wrong sort
            return guard(f"the {role} {name}", _BUILT_IN[role][name], setup, parameters)
        return _BUILT_IN[role][name](setup, **parameters)

    with code.importable(*method.code.values()) as locate, ExitStack() as stack:
        if method.code:
            counted = {locate(path) for own in method.code.values() for path in own.files}
            stack.enter_context(watching.recording(read, counted))
        try:
            yield (
                make("tracker", method.tracker, GuardedTracker, method.options),
                make("selector", method.selector, GuardedSelector, method.selector_options),
            )
        except np.linalg.LinAlgError:
            if "tracker" not in method.code:
                raise
            raise InputError(
                f"the tracker {method.tracker}: predict() must return a covariance that is "
                "positive definite, but returned one that cannot be inverted"
            ) from None


def _parts_of(wanted: Wanted) -> tuple[Part, Part]:
    if isinstance(wanted, str):
        tracker, plus, selector = wanted.partition("+")
        if plus:
            return tracker, selector
        raise InputError(
            f"--method {wanted}: write TRACKER+SELECTOR, as in ekf+rsns or firmware+ans"
        )
    if not isinstance(wanted, tuple) or len(wanted) != 2:
        raise InputError(
            f'methods: write "ekf+rsns", or a pair as in ("ekf", Mine), not {wanted!r}'
        )
    return wanted


def _name_of(part: Part) -> str:
    return part if isinstance(part, str) else getattr(part, "__name__", type(part).__name__)


def _keywords_of(maker: Any) -> Keywords:
    """After the Setup. What a partial has bound tells one built-in method from another."""
    if not callable(maker):
        raise InputError(f"it must be a class, but is of type {type(maker).__name__}")
    bound = maker.keywords if isinstance(maker, partial) else {}
    after = list(inspect.signature(maker).parameters.values())[1:]
    named = (own for own in after if own.kind in (own.POSITIONAL_OR_KEYWORD, own.KEYWORD_ONLY))
    return Keywords(
        tuple(own.name for own in named if own.name not in bound),
        any(own.kind == own.VAR_KEYWORD for own in after),
    )
