"""A real site, as heard by the mote on a cable. A board that goes away is waited for."""

import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from motetrack_hil import records
from motetrack_hil.build import source_id
from motetrack_hil.errors import InputError, MoteError
from motetrack_hil.link import Link, patience
from motetrack_hil.ports import BoardPort

from ..live.feed import Feed, Level, by_row
from ..live.health import warnings
from ..live.heard import estimate_in, readings_in
from ..live.recorder import link_in
from ..provision import as_flashed, node_file, site_key
from ..provision.register import Register
from ..provision.units import Units
from .by_air import ByAir
from .diagnoser import Diagnoser
from .roll import Roll
from .site_files import SiteFiles
from .view import View

_POLL_S = 0.03
_RETRY_S = 0.3
_DESCRIBE_S = 0.5
_ROLL_CALL_S = 20.0  # for which relays are woken, so that every mote finds its way to the cable
_RESTART_S = 40.0  # that a board may take, when it has been told to


class CabledSite:
    def __init__(self, view: View, files: SiteFiles, port: str, key: Path | None) -> None:
        self._view, self._port = view, BoardPort(port)
        self._began = time.monotonic()
        self._roll, self._diagnoser = Roll(view), Diagnoser(view)
        key_path = key or site_key.default_path(view.scenario)
        self.drafts = ByAir(view, files, self._roll, key_path, self._now)
        self._listening_since: float | None = None  # for the first time
        self._gone_at: float | None = None
        self._restart_at = -np.inf  # when the board was last about to restart for new settings
        self._is_on_offer = False  # the board already runs the settings that are
        self._stamp = None if self._roll.register.others_need_settings else self._list_stamp()
        view.source = {"kind": "board", "problem": "starting"}

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                with Link(self._port, any_build=True) as link:
                    self._listen(link, stop)
                    if not self.drafts.is_switching:  # motes on trial need its answers
                        with suppress(MoteError):
                            link.request("N 0")  # let it sleep again
            except (MoteError, InputError) as error:
                self._lose(error)
                stop.wait(_RETRY_S)

    def _now(self) -> float:
        return time.monotonic() - self._began

    def _is_restarting(self) -> bool:
        return bool(self._now() - self._restart_at < _RESTART_S * patience())

    def _lose(self, error: Exception) -> None:
        view, now = self._view, self._now()
        if self._gone_at is None:
            self._gone_at = now
        if self._is_restarting():
            view.source = view.source | {"is_restarting": True}
        else:
            if "port" in view.source:
                view.tell("board", text="the cabled mote has gone")
            view.source = {"kind": "board", "problem": str(error)}
            with self.drafts.lock:
                self._follow_list()
                self._roll.describe(None, now, None)
        view.advance(now)

    def _listen(self, link: Link, stop: threading.Event) -> None:
        view, about = self._view, link.status["node"]
        number, units = about["number"], node_file.units_in(about)
        with self.drafts.lock:
            self._follow_list()
            self._recognise(link)
        feed = Feed(link, Level.MONITOR, self._began)
        connected_at, described_at = self._now(), -np.inf
        if self._listening_since is None:
            self._listening_since = connected_at
        elif self._gone_at is not None:
            for own in self._roll.health.values():
                own.excuse(connected_at - self._gone_at)
        if not self._is_restarting():
            view.tell("board", text=f"{node_file.name_in(about)} is on the cable")
        self._gone_at, self._restart_at, revision = None, -np.inf, None
        heard: list[tuple[int, records.Record]] = []
        while not stop.wait(_POLL_S):
            heard += feed.poll()
            if not self.drafts.lock.acquire(blocking=False):  # the board must go on being polled
                continue
            try:
                view.advance(self._now())
                if revision != view.revision:
                    revision = view.revision
                    self._recognise(link)
                for time_ms, record in heard:
                    self._hear(time_ms, record, about, units)
                heard.clear()
                if command := self.drafts.piece_command():
                    link.request(command)
                if command or self._now() - described_at > _DESCRIBE_S:
                    described_at = self._now()
                    self._offer(link, number, described_at - connected_at < _ROLL_CALL_S)
            finally:
                self.drafts.lock.release()

    def _recognise(self, link: Link) -> None:
        """Raises InputError unless the board is the mote that has its number."""
        about, roll, view = link.status["node"], self._roll, self._view
        number, name = about["number"], node_file.name_in(about)
        identity = node_file.identity(name, about.get("generation", 0))
        if link.status["role"] == "mote" and roll.renumber(number, identity):
            self.drafts.take_list()
        board = roll.boards.get(number)
        if not board or board.node is None or board.identity != identity:
            is_listed = name in view.scenario.site.names
            why = "not the board that the site has for it; flash it" if is_listed else None
            raise InputError(
                f"{link.port}: the board is {name}, which is {why or 'no node of this site'}"
            )
        problems, offered = warnings(link.status), self.drafts.offered
        self._is_on_offer = bool(offered and about["digest"] == self.drafts.digest_for(number))
        self.drafts.flashed_score = about.get("selector", "")
        if (own := view.scenario.selector) and own.code.name != self.drafts.flashed_score:
            problems.append(f"the board does not hold the score that {own.path.name} has; flash it")
        elif about["digest"] != board.digest and not self._is_on_offer:
            roll.is_in_doubt = True
            problems.append(
                'the board serves one target at a time; set tracker.serves = "one", or flash'
                if as_flashed(view.scenario, board.node, about["digest"])
                else "the board has other settings than the site's files; send them, or flash"
            )
        view.source = {
            "kind": "board",
            "port": link.port,
            "node": name,
            "problem": "; ".join(problems) or None,
            "has_other_build": link.status["build"].get("source") != source_id(),
        }

    def _hear(
        self, time_ms: int, record: records.Record, about: dict[str, Any], units: Units
    ) -> None:
        view, roll = self._view, self._roll
        roll.hear(record, time_ms / 1000)
        if estimate := estimate_in(record, time_ms, units):
            view.see(estimate)
        # Others' readings come calibrated, so they are undone by the settings that they run.
        scenario = (self._is_on_offer and self.drafts.offered) or view.scenario
        site = scenario.site
        if (own := site.index_by_number.get(about["number"])) is None:
            return
        record = by_row(record, site)
        for heard in readings_in(record, time_ms, scenario, units, own):
            if heard.node == own or roll.is_believed(site.enrolments[heard.node].number):
                if site.names == view.scenario.site.names:
                    self._diagnoser.add(heard)
                if view.log:
                    view.log.add_readings(heard, scenario, view.now)
        link = link_in(record, own, scenario)
        if (
            view.log
            and link
            and roll.is_believed(site.enrolments[site.names.index(link[0])].number)
        ):
            view.log.add_link(site.names[own], *link, view.now)

    def _offer(self, link: Link, number: int, calls_roll: bool) -> None:
        roll, now = self._roll, self._now()
        self._follow_list()
        if number not in roll.boards:
            return
        if self.drafts.restarts_soon(number):
            self._restart_at = now
            self._view.hold_tracks()
        else:
            self._restart_at = -np.inf
        words = link.request(self.drafts.offer_command(calls_roll))
        roll.take_cabled(number, words and records.CheckedIn(number, *words), now)
        self.drafts.advance(number)
        roll.describe(number, now, self._listening_since)
        self._diagnoser.advance(now)

    def _list_stamp(self) -> tuple[int, int] | None:
        """`flash` and `mote` write the register whenever they change who is on the site."""
        with suppress(OSError):
            if path := Register.path_of(self._view.scenario):
                return (found := path.stat()).st_mtime_ns, found.st_ino
        return None

    def _follow_list(self) -> None:
        stamp = self._list_stamp()
        if stamp == self._stamp and not self._roll.has_new_numbers:
            return
        self._stamp, self._roll.has_new_numbers = stamp, False
        try:
            self.drafts.take_list()
            self._view.alert("list", None)
        except InputError as error:
            self._view.alert("list", f"the new list of motes cannot be used: {error}")
