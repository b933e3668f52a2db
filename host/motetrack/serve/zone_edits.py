"""Drawing, reshaping, renaming and removing zones, in the scenario as it is at that moment."""

import unicodedata
from collections import deque
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from ..common.writing import rewrite
from ..editing.scenario_file import Key, Renamed
from ..scenario.loading import BUILTIN_DIR
from ..scenario.settings import Table, Zones
from ..scenario.settings.base import Polygon
from ..scenario.settings.whole import MAX_ZONES
from ..scenario.toml_file import read_settings
from .changes import Refusal
from .site_files import SiteFiles
from .view import View

_MOST_UNDOS = 50
Name = Annotated[str, Field(max_length=80)]
Edits = dict[str, Any]  # by name: corners, `Renamed`, or None to remove it


class AllZones(Table):
    zones: Zones


class ZoneEdit(Table):
    """`zone` is one that exists. Without it, this is a new one."""

    zone: Name | None = None
    name: Name | None = None
    corners: Polygon | None = None
    remove: bool = False


@dataclass(frozen=True)
class _Done:
    what: str
    undo: Edits
    before: bytes | None  # the scenario's file, if it was written
    after: bytes | None


class ZoneEditor:
    def __init__(self, view: View, files: SiteFiles) -> None:
        self._view, self._files = view, files
        self._done: deque[_Done] = deque(maxlen=_MOST_UNDOS)
        path = view.scenario.path
        self.is_saved = path.parent != BUILTIN_DIR and "zones" not in files.overrides

    def replace_all(self, zones: Zones) -> None:
        """Only what differs from the zones on show, so that edits to the file stay."""
        shown = self._view.zones
        edits: Edits = {name: own for name, own in zones.items() if shown.get(name) != own}
        if any(not name.strip() for name in edits.keys() - shown.keys()):
            raise Refusal("a zone needs a name", "name")
        self._apply("the change to the zones", dict.fromkeys(shown.keys() - zones.keys()) | edits)

    def edit(self, edit: ZoneEdit) -> None:
        zones, old = self._stored(), edit.zone
        name = old if edit.name is None else unicodedata.normalize("NFC", edit.name).strip()
        if old is not None and old not in zones:
            self._view.set_zones(zones)
            raise Refusal(f"there is no zone called {old!r} any more")
        if edit.remove and old is not None:
            self._apply(f"removing {old}", {old: None})
            return
        if not name or (name != old and not name.isprintable()):
            raise Refusal("a zone needs a name", "name")
        if name != old and name in zones:
            raise Refusal(f"there is a zone called {name!r} already", "name")
        if old is None and not edit.corners:
            raise Refusal("a new zone needs its corners")
        edits: Edits = {old: Renamed(name)} if old is not None and name != old else {}
        if edit.corners and edit.corners != zones.get(old or name):
            edits[name] = edit.corners
        self._apply(f"drawing {name}" if old is None else f"the change to {old}", edits)

    def undo(self) -> None:
        if not self._done:
            raise Refusal("there is nothing to undo")
        done, path = self._done[-1], self._view.scenario.path
        renamed = {name: own.name for name, own in done.undo.items() if isinstance(own, Renamed)}
        if done.before is not None and self._file() == done.after:  # so its comments come back too
            rewrite(path, done.before)
            self._view.set_zones(self._stored(), renamed)
        else:
            self._write(done.undo)
        self._done.pop()
        self._view.undo = self._done[-1].what if self._done else None

    def _apply(self, what: str, edits: Edits) -> None:
        zones, before = self._stored(), self._file()
        undo: Edits = {}
        for name, own in edits.items():
            if isinstance(own, Renamed):
                undo |= {own.name: Renamed(name), name: zones[name]}
            else:
                undo.setdefault(name, zones.get(name))
        self._write(edits)
        if edits:
            self._done.append(_Done(what, undo, before, self._file()))
            self._view.undo = what

    def _write(self, edits: Edits) -> None:
        zones, overrides = self._stored(), self._files.overrides
        renamed = {name: own.name for name, own in edits.items() if isinstance(own, Renamed)}
        zones = {renamed.get(name, name): own for name, own in zones.items()}
        zones |= {name: own for name, own in edits.items() if name not in renamed}
        zones = {name: own for name, own in zones.items() if own is not None}
        if len(zones) > MAX_ZONES:
            raise Refusal(f"a site has {MAX_ZONES} zones at most")
        if self.is_saved:
            whole = {new: zones[new] for new in renamed.values()}  # `--set` may have given the old
            keys: dict[Key, Any] = {("zones", name): own for name, own in (edits | whole).items()}
            self._files.edit(self._view.scenario, keys)
        for name in edits:
            overrides.pop(f"zones.{name}", None)
        if not self.is_saved:
            overrides["zones"] = zones
        self._view.set_zones(zones, renamed)

    def _stored(self) -> Zones:
        if not self.is_saved:
            return self._view.zones
        return read_settings(self._view.scenario.path, self._files.overrides).zones

    def _file(self) -> bytes | None:
        return self._view.scenario.path.read_bytes() if self.is_saved else None
