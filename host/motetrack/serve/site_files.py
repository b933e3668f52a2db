"""A served site's files: trying a change on them, and keeping it there."""

import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from motetrack_hil.errors import InputError

from ..common.writing import CannotWrite, rewrite
from ..editing import nodes_file, scenario_file
from ..provision import provision
from ..provision.register import enrolled
from ..scenario import Scenario
from ..scenario.loading import BUILTIN_DIR, assemble
from ..scenario.site_writer import nodes_text
from .changes import Change, check_places, reworded

Rows = Mapping[str, nodes_file.Row | None]


@dataclass
class SiteFiles:
    source: str
    seed: int | None
    overrides: dict[str, Any]
    with_log: bool | None  # False for real boards

    def load(self, change: Change | None = None, rows: Rows | None = None) -> Scenario:
        """As the files would be with these. Raises InputError if the site could not run so."""
        if not (change or rows):
            return self._provided(assemble(self.source, self.seed, self.overrides, self.with_log))
        change = change or Change()
        try:
            return self._changed(change, rows or {})
        except OSError as error:
            raise CannotWrite(f"cannot write a trial copy of the nodes: {error.strerror}") from None
        except InputError as error:
            self.load()  # a fault that is in the files themselves keeps its file and line
            raise reworded(error, change) from None

    def _changed(self, change: Change, listed: Rows) -> Scenario:
        overrides = self.overrides | change.set
        scenario = assemble(self.source, self.seed, overrides, self.with_log)
        if rows := {**change.among(scenario.site.names).nodes, **listed}:
            with tempfile.TemporaryDirectory() as scratch:
                path, real = Path(scratch, "nodes.csv"), scenario.inputs[1]
                if scenario.settings.field:
                    (real := path).write_text(nodes_text(scenario, {}), encoding="utf-8")
                path.write_bytes(nodes_file.edited(real, scenario.settings.files, rows))
                overrides |= {"files.nodes": str(path), "field": None}
                overrides |= {"sink.at": None} if scenario.settings.sink else {}
                overrides |= _origin(scenario)
                changed = assemble(self.source, self.seed, overrides, self.with_log)
            check_places(scenario, changed, rows)
            files = scenario.settings.files.model_copy(
                update={"origin": changed.settings.files.origin}
            )
            settings = changed.settings.model_copy(update={"files": files})
            scenario = replace(changed, settings=settings, inputs=scenario.inputs)
        return self._provided(scenario)

    def _provided(self, scenario: Scenario) -> Scenario:
        scenario = enrolled(scenario) if self.with_log is False else scenario
        provision(scenario)
        return scenario

    def keep(self, scenario: Scenario, change: Change, version: int) -> None:
        """Once the motes run it. Doing so twice does no harm."""
        self.overrides |= {key: value for key, value in change.set.items() if key in self.overrides}
        if scenario.path.parent == BUILTIN_DIR:
            self.overrides |= change.set
        elif change.set:
            self.edit(scenario, {tuple(key.split(".")): own for key, own in change.set.items()})
        if change.nodes:
            path = scenario.inputs[1]
            if not (copy := path.with_name(f"{path.stem}.before-{version}{path.suffix}")).exists():
                with suppress(OSError):  # the change matters more than the copy
                    shutil.copyfile(path, copy)
            self.keep_rows(change.nodes, skips_absent=True)

    def keep_rows(self, rows: Rows, skips_absent: bool = False) -> None:
        before = assemble(self.source, self.seed, self.overrides, with_log=False)
        path, files = before.inputs[1], before.settings.files
        if skips_absent:  # retired meanwhile
            rows = {name: row for name, row in rows.items() if name in before.site.names}
        try:
            content = nodes_file.edited(path, files, rows)
        except OSError as error:
            raise CannotWrite(f"cannot edit {path}: {error.strerror}") from None
        if before.site.anchor and not files.origin and before.site.names[0] in rows:
            self.edit(before, {("files", "origin"): _origin(before)["files.origin"]})
        if not nodes_file.is_plain(path, files):
            rewrite(path.with_name(f"{path.stem}.original{path.suffix}"), path.read_bytes())
        rewrite(path, content)

    def edit(self, scenario: Scenario, edits: Mapping[scenario_file.Key, Any]) -> None:
        rewrite(scenario.path, scenario_file.edited(scenario.path, edits))


def _origin(scenario: Scenario) -> dict[str, Any]:
    """Or the zones would move with the first mote."""
    return {"files.origin": list(anchor)} if (anchor := scenario.site.anchor) else {}
