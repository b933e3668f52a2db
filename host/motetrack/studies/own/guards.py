"""Calling a user's tracker or selector: what goes wrong is told in the user's own terms.

It is given copies, and its answers are copied. So what it changes in place, as with
`distance[taken] = inf`, cannot reach the world, the other part of its method, or its costs.
"""

import inspect
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from motetrack_hil.errors import InputError

from ...common.arrays import Bools, Floats
from ...reference.dekf import Gaussian
from ...reference.interface import Setup, Situation
from ...reference.sensors import Sensors
from .sources import is_users


@contextmanager
def blamed_on(what: str) -> Iterator[None]:
    """`what` is as in "the selector mine:Mine"."""
    try:
        yield
    except (Exception, SystemExit) as error:
        places = [
            f"{Path(frame.filename).name}, line {frame.lineno}: "
            for frame in traceback.extract_tb(error.__traceback__)
            if is_users(Path(frame.filename)) and not frame.filename.startswith("<frozen")
        ]
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{what}: {''.join(places[-1:])}{cause}") from None


class _Guard:
    _CALLS: tuple[str, ...] = ()

    def __init__(self, what: str, make: Any, setup: Setup, parameters: dict[str, Any]) -> None:
        self._what, self._runs = what, len(setup.start.mean)
        with blamed_on(what):
            try:
                inspect.signature(make).bind(setup, **parameters)
            except TypeError as error:
                raise InputError(
                    f"it must be a class that takes a Setup, and then keywords, each of which has "
                    f"a default or is given by --set or --sweep; but {error}"
                ) from None
            self.inner = make(replace(setup, start=deepcopy(setup.start)), **deepcopy(parameters))
            for name in self._CALLS:
                if not callable(getattr(self.inner, name, None)):
                    raise InputError(f"it has no method {name}()")

    def _refusal(self, call: str, wanted: str, given: object, advice: str = "") -> InputError:
        return InputError(
            f"{self._what}: {call}() must return {wanted}, but returned {_described(given)}{advice}"
        )


class GuardedSelector(_Guard):
    _CALLS = ("select",)

    def select(self, situation: Situation) -> Bools:
        with blamed_on(self._what):
            given = self.inner.select(deepcopy(situation))
        chosen, shape = _as_array(given), situation.in_reach.shape
        if chosen.shape != shape or not np.isin(chosen, (0, 1)).all():
            wanted = f"True or False for each run and node, in an array of shape {shape}"
            advice = ". np.put_along_axis turns nodes' indices into that"
            raise self._refusal("select", wanted, given, advice * (chosen.dtype.kind in "iu"))
        return chosen.astype(bool)


class GuardedTracker(_Guard):
    _CALLS = ("predict", "update")

    def predict(self) -> Gaussian:
        with blamed_on(self._what):
            given = self.inner.predict()
        shapes = (self._runs, 4), (self._runs, 4, 4)
        parts = [_as_array(getattr(given, name, None)) for name in Gaussian._fields]
        # One covariance may stand for every run's.
        if parts[0].shape != shapes[0] or parts[1].shape not in (shapes[1], (4, 4), (1, 4, 4)):
            wanted = "a Gaussian whose mean has shape {} and whose covariance has {}"
            raise self._refusal("predict", wanted.format(*shapes), given)
        return Gaussian(parts[0].astype(float), np.broadcast_to(parts[1], shapes[1]).astype(float))

    def update(self, sensors: Sensors, readings: Floats) -> Floats:
        with blamed_on(self._what):
            given = self.inner.update(deepcopy(sensors), readings.copy())
        if (positions := _as_array(given)).shape != (self._runs, 2):
            wanted = f"each run's x and y, in an array of shape {(self._runs, 2)}"
            raise self._refusal("update", wanted, given)
        return positions.astype(float)


def _as_array(given: object) -> Any:
    """Of numbers, or else empty."""
    try:
        array = np.asarray(given)
    except ValueError:
        return np.zeros(0)
    return array if array.dtype.kind in "biuf" else np.zeros(0)


def _described(given: object) -> str:
    if isinstance(given, Gaussian):
        return "one with shapes {} and {}".format(*(_as_array(own).shape for own in given))
    if isinstance(given, np.ndarray):
        return f"an array of {given.dtype} with shape {given.shape}"
    return "None" if given is None else f"a value of type {type(given).__name__}"
