"""Edits that gather until they are sent. They are stored, with the change that is under way."""

import threading
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from motetrack_hil.errors import InputError

from ..common.stored import read_stored, write_stored
from ..common.writing import make_folder
from ..scenario import Scenario
from .changes import Change, edits_in, in_files_terms, places_in, reworded
from .form import form_of
from .rollout import Rollout
from .site_files import SiteFiles
from .view import View

CHANGE_FORMAT = 1


class Pending(BaseModel):
    format: int = CHANGE_FORMAT
    draft: Change = Change()
    is_queued: bool = False  # it is to be sent as soon as the motes are free
    are_files_due: bool = False  # likewise the files, after a change to the list of motes
    rollout: Rollout | None = None


class Drafts(ABC):
    """What is common to real and emulated sites. Each says how a draft is checked and sent."""

    def __init__(self, view: View, files: SiteFiles, path: Path) -> None:
        self.lock = threading.RLock()  # for whatever changes the site or its files
        self._view, self._files, self._path = view, files, path
        self._pending = read_stored(path, Pending, CHANGE_FORMAT) or Pending()

    @abstractmethod
    def _under_way(self) -> Change:
        """What has been sent, and is not in the files."""

    @abstractmethod
    def _check(self, scenario: Scenario) -> None:
        """Raises InputError if the site could not change to this."""

    @abstractmethod
    def _send(self, change: Change) -> None:
        """It must store what is pending, with an empty draft unless that has to wait."""

    @abstractmethod
    def hurry(self) -> None:
        """Switch without the motes that have not yet got the change."""

    @abstractmethod
    def cancel(self) -> None:
        """Withdraw the change that is on offer, or raise InputError if none is."""

    def add(self, change: Change, sends: bool = False) -> None:
        with self.lock:
            before = self._view.scenario
            with suppress(InputError):  # the new edit may be what mends the draft
                before = self._files.load(self._under_way() | self._pending.draft)
            change = in_files_terms(change, before)
            draft = self._pending.draft | change
            try:
                self._check(self._files.load(self._under_way() | draft))
            except InputError as error:
                raise reworded(error, change) from None
            self._send(draft) if sends else self._store(draft=draft)

    def drop(self, key: str, node: str | None) -> None:
        with self.lock:
            draft = self._pending.draft.without(key, node)
            self._store(draft=draft, is_queued=self._pending.is_queued and bool(draft))

    def discard(self) -> None:
        with self.lock:
            self._store(draft=Change(), is_queued=False)

    def form(self) -> dict[str, Any]:
        return form_of(self._view.scenario)

    def _store(self, **fields: Any) -> None:
        """On the disk first, so that what is shown is what a restart would find."""
        pending = self._pending.model_copy(update=fields)
        if pending.draft or pending.is_queued or pending.are_files_due or pending.rollout:
            make_folder(self._path.parent)
            write_stored(self._path, pending)
        elif self._path.exists():
            try:
                self._path.unlink()
            except OSError as error:
                raise InputError(f"cannot remove {self._path}: {error.strerror}") from None
        self._pending = pending
        if "draft" in fields:
            self.show_draft()

    def show_draft(self, failure: str | None = None) -> None:
        draft, under_way = self._pending.draft, self._under_way()
        draft = draft.among(self._view.scenario.site.names)
        if not (draft or self._pending.is_queued):
            self._view.draft = None
            return
        old = new = self._view.scenario
        try:
            old, new = (self._files.load(own) for own in (under_way, under_way | draft))
            edits = edits_in(draft, old, new)
        except InputError as error:  # the files have changed under it
            failure, edits = str(error), edits_in(draft, old, new)
            for edit in edits:
                edit["new"] = draft.nodes.get(edit["node"], draft.set)[edit["key"]]
        self._view.draft = {
            "edits": edits,
            "places": places_in(draft, new),
            "is_queued": self._pending.is_queued,
            "problem": failure,
        }
