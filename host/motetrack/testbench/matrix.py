"""The cases that `check` runs: each is a site on one runtime."""

import json
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from motetrack_hil import firmware, runtimes
from motetrack_hil.runtimes import RuntimeName

from ..scenario import Scenario, load

SITES_DIR = Path(__file__).with_name("sites")
BOARDS_SITE = "desk"


@dataclass(frozen=True)
class Case:
    site: str  # as it is shown
    source: str
    seed: int | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    runtime: RuntimeName = RuntimeName.CPYTHON
    ports: Mapping[int, str] = field(default_factory=dict)
    is_built_in: bool = False
    has_added_faults: bool = False

    @property
    def is_lead(self) -> bool:
        """The reference follows this one, and the site's other cases must give the same bits."""
        return self.runtime is RuntimeName.CPYTHON and not self.ports

    @property
    def where(self) -> str:
        return f"{len(self.ports)} on serial ports" if self.ports else self.runtime.value

    def load(self) -> Scenario:
        return load(self.source, seed=self.seed, overrides=self.overrides)

    def command(self, firmware_dir: Path) -> str:
        """It gives the same run."""
        words = ["motetrack", "compare", self.source, "--runtime", self.runtime.value]
        words += [] if self.seed is None else ["--seed", str(self.seed)]
        for key, value in self.overrides.items():
            words += ["--set", f"{key}={_as_toml(value)}"]
        if firmware_dir != firmware.FIRMWARE_DIR:
            words += ["--firmware", str(firmware_dir)]
        return shlex.join(words)


def built_in(seed: int | None = None) -> list[Case]:
    """Short sites that between them reach nearly every line of a mote."""
    paths = [*SITES_DIR.glob("*.toml"), *(p.parent for p in SITES_DIR.glob("*/scenario.toml"))]
    return [Case(path.stem, str(path), seed, is_built_in=True) for path in sorted(paths)]


def of_site(source: str, seed: int | None, overrides: Mapping[str, Any]) -> list[Case]:
    """A user's site as it is, and with lost frames, drifting clocks and a mote that reboots."""
    plain = Case(source, source, seed, overrides)
    scenario = plain.load()
    settings, third_s = scenario.settings, scenario.duration_ms / 3000
    outage = {
        "node": scenario.site.names[-1],
        "at": round(third_s, 3),
        "reboot_at": round(2 * third_s, 3),
    }
    faults = {
        "radio.loss": max(0.15, settings.radio.loss),
        "faults.clock_drift": max(scenario.board.radio.sleep_drift, settings.faults.clock_drift),
        **({} if settings.faults.deaths else {"faults.deaths": [outage]}),
    }
    faulty = Case(
        f"{source} with faults", source, seed, {**overrides, **faults}, has_added_faults=True
    )
    return [plain, faulty]


def on_every_runtime(leads: Sequence[Case]) -> list[Case]:
    """The leads come first, since a failure of theirs says the most."""
    names = (RuntimeName.CPYTHON, RuntimeName.MICROPYTHON32, RuntimeName.MICROPYTHON)
    installed = [name for name in names if runtimes.is_installed(name)]
    return [replace(lead, runtime=name) for name in installed for lead in leads]


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {_as_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_as_toml, value)) + "]"
    return "none" if value is None else json.dumps(value)
