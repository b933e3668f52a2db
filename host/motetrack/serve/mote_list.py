"""Adding, retiring and replacing a mote: in nodes.csv, and in the register of boards."""

from dataclasses import dataclass

from motetrack_hil.errors import InputError

from ..provision import node_file, provision
from ..provision.register import Register
from ..scenario import Scenario
from ..tables.columns import clean_name
from .changes import Refusal, as_row
from .site_files import Rows, SiteFiles

_MOST_NAME_LENGTH = 80


@dataclass(frozen=True)
class Outcome:
    done: str
    others: str  # what the other boards need


def add(files: SiteFiles, name: str, values: dict[str, float | None]) -> Outcome:
    old, name = _listed(files), clean_name(name)
    if not (name.isprintable() and 0 < len(name) <= _MOST_NAME_LENGTH):
        raise Refusal(f"a mote's name has from 1 to {_MOST_NAME_LENGTH} characters", "name")
    if name in old.site.names:
        raise Refusal(f"there is a mote called {name!r} already", "name")
    row = as_row(old, name, values, None)
    if not ({"x", "y"} <= row.keys() or {"lat", "lon"} <= row.keys()):
        raise Refusal("a new mote needs its place", "x")
    others = _edit(files, old, {name: row})
    return Outcome(f"{name} is on the list", others)


def retire(files: SiteFiles, name: str) -> Outcome:
    old = _listed(files)
    name = old.site.names[node := old.site.index_of(name, "retire")]
    if len(old.site) == 1:
        raise Refusal(f"{name} is the site's only mote")
    if (sink := old.settings.sink) and old.site.index_of(sink.node, "sink.node") == node:
        raise Refusal(f"{name} is the sink; make another mote sink.node first")
    others = _edit(files, old, {name: None})
    return Outcome(f"{name} is retired; switch its board off", others)


def replace(files: SiteFiles, name: str) -> Outcome:
    """The new board gets a key of its own, so the old one takes no more settings."""
    site = _listed(files)
    name = site.site.names[site.site.index_of(name, "replace")]
    with Register.editing(site) as register:
        _await_board(register, name)
    return Outcome(f"{name} awaits a new board; switch its old one off", _UNTOUCHED)


def confirm(files: SiteFiles) -> Outcome:
    """For boards whose firmware cannot say who they are."""
    with Register.editing(_listed(files)) as register:
        for entry in register.motes.values():
            entry.board = "known" if entry.board == "assumed" else entry.board
    return Outcome("each board is taken to be the mote that has its number", _UNTOUCHED)


_UNTOUCHED = "No other board needs any change"


def _listed(files: SiteFiles) -> Scenario:
    scenario = files.load()
    if scenario.settings.field:
        raise InputError(f"{scenario.name} is a random [field], and has no nodes.csv to change")
    return scenario


def _await_board(register: Register, name: str) -> None:
    entry = register.motes[name]
    entry.generation += entry.board != "awaited"
    entry.board = "awaited"


def _edit(files: SiteFiles, old: Scenario, rows: Rows) -> str:
    with Register.editing(old) as register:  # so that the numbers are fixed before the rows move
        returning = [name for name, row in rows.items() if row and name in register.motes]
    before, after = _digests(old), _digests(files.load(rows=rows))
    is_touched = any(after[name] != own for name, own in before.items() if name in after)
    files.keep_rows(rows)
    with Register.editing(files.load()) as register:
        for name in returning:
            _await_board(register, name)
        register.revision += 1
        register.others_need_settings |= is_touched and bool(old.settings.health)
    if not is_touched:
        return _UNTOUCHED
    how = "`serve` sends them by air" if old.settings.health else "flash them again"
    return f"The other motes need new settings for that: {how}"


def _digests(scenario: Scenario) -> dict[str, str]:
    provided = provision(scenario)
    names = enumerate(scenario.site.names)
    return {name: node_file.digest(scenario, provided, node) for node, name in names}
