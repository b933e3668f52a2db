"""Limits on error, radio time and life: those that are stated, and those of a stored run."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from motetrack_hil.errors import InputError

from .cases import Finding
from .matrix import Case

CHECK_FORMAT = 1


@dataclass(frozen=True)
class Limits:
    rmse_m: float | None = None
    radio_on_share: float | None = None
    life_days: float | None = None
    estimates: float | None = None
    origin: str = "the limit"

    def broken_by(self, finding: Finding) -> Iterator[str]:
        for key, name, form, is_most in (
            ("rmse_m", "the RMS error", "{:.4g} m", True),
            ("radio_on_share", "the radio time", "{:.2%}", True),
            ("life_days", "the busiest mote's modelled life", "{:.4g} days", False),
            ("estimates", "the count of estimates", "{:.0f}", False),
        ):
            limit, value = getattr(self, key), finding.measures.get(key)
            if limit is None or not finding.measures:
                continue
            if value is None:
                yield f"{name} has a limit, but this run does not give it"
            elif value > limit if is_most else value < limit:
                side = "over" if is_most else "under"
                shown, most = form.format(value), form.format(limit)
                yield f"{name} is {shown}, {side} {self.origin} of {most}"


class _Life(BaseModel):
    shortest: float


class _Run(BaseModel):
    """A case of check.json, or a summary.json."""

    settings: dict[str, Any]
    estimates: int
    rmse_m: float | None
    radio_on_share: float
    life_days: float | None = None
    modelled_life_days: _Life | None = None
    stopped: str | None = None


class Baseline:
    """A case is held to the stored run that has its settings, less a `margin`."""

    def __init__(self, path: Path, margin: float) -> None:
        named = [path / name for name in ("check.json", "summary.json") if (path / name).is_file()]
        self._path = named[0] if named else path
        self._margin = margin
        if self._path.is_dir():
            raise InputError(f"--baseline {path}: it holds no check.json and no summary.json")
        try:
            stored = json.loads(self._path.read_bytes())
            if stored["format"] > CHECK_FORMAT:
                raise InputError(f"{self._path} was written by a newer motetrack")
            runs = [run for run in stored.get("cases", [stored]) if run["settings"]]
            self._runs = [_Run.model_validate(run) for run in runs]
        except OSError as error:
            raise InputError(f"--baseline {path}: {error.strerror}") from None
        except (ValueError, ValidationError, LookupError, TypeError, AttributeError):
            raise InputError(
                f"{self._path} is not a check.json or a summary.json that motetrack wrote"
            ) from None
        if any(run.stopped for run in self._runs):
            raise InputError(f"{self._path}: that run was stopped early, so it is no baseline")

    def require_one_of(self, cases: Sequence[Case]) -> None:
        """A baseline that nothing is held to would be a check that cannot fail."""
        each = [case.load().settings.model_dump(mode="json", exclude_none=True) for case in cases]
        gaps = [list(_differences(run.settings, own)) for run in self._runs for own in each]
        if not gaps or all(gaps):
            keys = ", ".join(min(gaps, key=len, default=["all"])[:4])
            raise InputError(
                f"{self._path}: no case has the settings of that run; the nearest differs in "
                f"{keys}. Give the same scenario, --seed and --set"
            )

    def limits_for(self, finding: Finding) -> Limits | None:
        more, less = 1 + self._margin, 1 - self._margin
        for run in self._runs:
            if not any(_differences(run.settings, finding.settings)):
                life_days = (
                    run.modelled_life_days.shortest if run.modelled_life_days else run.life_days
                )
                return Limits(
                    None if run.rmse_m is None else more * run.rmse_m,
                    more * run.radio_on_share,
                    None if life_days is None else less * life_days,
                    less * run.estimates,
                    "the baseline's limit",
                )
        return None


def _differences(stored: dict[str, Any], now: dict[str, Any], prefix: str = "") -> Iterator[str]:
    """A key that a later release has added does not count. A table that a site has added does."""
    for key in stored.keys() | {key for key in now if isinstance(now[key], dict) and not prefix}:
        old, new = stored.get(key), now.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _differences(old, new, f"{prefix}{key}.")
        elif old != new and key != "description":
            yield prefix + key
