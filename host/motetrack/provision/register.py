"""Which board is which mote, whatever the order of nodes.csv. It is kept beside the site's key.

The register also keeps the layout that the boards' common settings were worked out for, so that
one mote can come, go or move while the others keep theirs.
"""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

import numpy as np
from filelock import FileLock
from pydantic import BaseModel, ConfigDict, Field

from motetrack_hil.errors import InputError

from ..common.arrays import Floats
from ..common.stored import lock_path, read_stored, write_stored
from ..scenario import Scenario
from ..scenario.places import Anchor
from ..scenario.site import Enrolment, least_distance_m

REGISTER_FORMAT = 1
_MOST_NUMBER = 0xFF00  # beacons count down from 0xFFFF
_MOST_RADII = 2  # from the layout's centre; the number format has room for far more


class Entry(BaseModel):
    model_config = ConfigDict(extra="forbid")

    number: int = Field(ge=1, le=_MOST_NUMBER)  # on the air; never given to another name
    slot: int = Field(ge=0)  # its place in the layout, which a later mote may take over
    generation: int = Field(0, ge=0)  # how many boards have had this name before
    flashes: int = 0  # an erased board counts its boots from 1 again
    # A number is `assumed` from the mote's row, until its board or the user confirms it.
    board: Literal["assumed", "awaited", "known"] = "assumed"


class Register(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    format: int = REGISTER_FORMAT
    motes: dict[str, Entry] = {}  # those that nodes.csv no longer has are retired
    beacons: dict[int, str] = {}  # of those that check in, by label: their settings' digest
    layout: list[tuple[float, float]] = []  # by slot
    anchor: tuple[float, float] | None = None  # latitude and longitude of x = y = 0
    version: int = 0  # of the last settings that were kept
    revision: int = 0  # of the list, so that a running `serve` notices
    others_need_settings: bool = False  # after a change to the list, for `serve` to send

    @staticmethod
    def path_of(scenario: Scenario) -> Path | None:
        """A random field has none, since its motes' names are their numbers."""
        if scenario.settings.field:
            return None
        stem = "site" if scenario.path.name == "scenario.toml" else scenario.path.stem
        return scenario.path.with_name(f"{stem}.motes.json")

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """As stored, and with an entry for each of the scenario's motes."""
        path = cls.path_of(scenario)
        register = (path and read_stored(path, cls, REGISTER_FORMAT)) or cls()
        numbers = [entry.number for entry in register.motes.values()]
        if len(set(numbers)) < len(numbers):
            raise InputError(f"{path}: two motes have one number; restore the file")
        register.admit(scenario)
        return register

    @classmethod
    @contextmanager
    def editing(cls, scenario: Scenario) -> Iterator[Self]:
        """`flash` and `serve` may both be running."""
        if not (path := cls.path_of(scenario)):
            yield cls.of(scenario)
            return
        with FileLock(lock_path(path)):
            yield (register := cls.of(scenario))
            write_stored(path, register)

    def name_of(self, number: int) -> str | None:
        return next((name for name, own in self.motes.items() if own.number == number), None)

    def enrol(self, scenario: Scenario) -> Scenario:
        """The site as its boards run it. Emulation has no use for this."""
        if scenario.settings.field:
            return scenario
        self.admit(scenario)
        site, layout = scenario.site, np.array(self.layout)
        entries = [self.motes[name] for name in site.names]
        least_m = least_distance_m(layout, scenario.settings.sensor)
        sensors = replace(
            site.sensors, position=self._places(scenario), min_distance=np.full(len(site), least_m)
        )
        enrolments = [Enrolment(own.number, own.slot, own.generation) for own in entries]
        anchor = self.anchor and Anchor(*self.anchor)
        notes = scenario.notes
        if anchor != site.anchor and self.anchor:
            notes += (
                "x and y are still measured from where the first mote stood; for `run` to do the "
                f"same, set files.origin = {list(self.anchor)}",
            )
        site = replace(
            site, sensors=sensors, anchor=anchor, enrolled=enrolments, kept_layout=layout
        )
        return replace(scenario, site=site, notes=notes)

    def lay_out_afresh(self, scenario: Scenario) -> None:
        self.layout = [(x, y) for x, y in self._places(scenario).tolist()]
        for slot, name in enumerate(scenario.site.names):
            self.motes[name].slot = slot

    def admit(self, scenario: Scenario) -> None:
        site, is_new = scenario.site, not self.motes
        if not (site.anchor and self.anchor) or scenario.settings.files.origin:
            self.anchor = site.anchor and (site.anchor.lat, site.anchor.lon)
        places, taken = self._places(scenario), set[int]()
        number = max((entry.number for entry in self.motes.values()), default=0)
        homeless = []
        for name in sorted(site.names, key=lambda name: -self._rank(name)):
            if (entry := self.motes.get(name)) and entry.slot not in taken:
                taken.add(entry.slot)
            else:
                homeless.append(name)
        free = (slot for slot in itertools.count() if slot not in taken)
        for name, slot in zip(homeless, free, strict=False):
            if name not in self.motes:
                number += 1
                board: Literal["assumed", "awaited"] = "assumed" if is_new else "awaited"
                self.motes[name] = Entry(number=number, slot=slot, board=board)
            self.motes[name].slot = slot
            if slot == len(self.layout) and not is_new:  # within the old bounds, so that they stay
                old = np.array(self.layout or places)
                x, y = places[site.names.index(name)].clip(old.min(axis=0), old.max(axis=0))
                self.layout.append((float(x), float(y)))
        slots = max(self.motes[name].slot for name in site.names) + 1
        if slots > len(self.layout) or not _suits(np.array(self.layout), places):
            self.lay_out_afresh(scenario)

    def _rank(self, name: str) -> int:
        """If a retired mote returns, the one that has taken its slot keeps it."""
        return self.motes[name].number if name in self.motes else 0

    def _places(self, scenario: Scenario) -> Floats:
        site = scenario.site
        if not (site.anchor and self.anchor) or site.anchor == self.anchor:
            return site.position
        return Anchor(*self.anchor).to_metres(site.columns["lat"], site.columns["lon"])


def enrolled(scenario: Scenario) -> Scenario:
    return Register.of(scenario).enrol(scenario)


def _suits(layout: Floats, places: Floats) -> bool:
    """Whether settings that were worked out for `layout` will do for motes at `places`."""
    if len(places) == 1 or 2 * len(places) < len(layout):
        return np.array_equal(layout, places)
    centre = (layout.min(axis=0) + layout.max(axis=0)) / 2
    planned_m, real_m = (np.linalg.norm(own - centre, axis=1).max() for own in (layout, places))
    return bool(planned_m / 4 <= real_m <= _MOST_RADII * planned_m)
