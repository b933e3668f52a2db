"""`run --live` and `compare --live`."""

import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from motetrack_hil import firmware, records
from motetrack_hil.errors import InputError, MoteError
from motetrack_hil.link import Link

from ..checking import Checker
from ..checking.comparison import Mismatch
from ..common.arrays import Floats
from ..emulator.energy import account
from ..emulator.log import Log
from ..emulator.sensing import Sensed
from ..evaluation.outcome import Outcome
from ..provision import Provision, as_flashed, node_file, provision
from ..provision.fit import changed
from ..provision.register import enrolled
from ..scenario import Scenario
from ..scenario.site import Site
from .feed import Feed, Level, physical

_OFFERS_PER_PERIOD = 10
_NOTHING = np.full(3, np.nan)  # a founder fuses others' readings before it has sensed as a member
_NO_COMPUTING = "the energy leaves out computing, which live boards do not time"
Dated = tuple[int, records.Record]


def _start_together(links: Mapping[int, Link]) -> dict[int, Feed]:
    """A board takes about 0.2 s to start, so one at a time the first would be rounds ahead."""
    began = time.monotonic()
    with ThreadPoolExecutor(max(1, len(links))) as pool:
        feeds = pool.map(lambda link: Feed(link, Level.COMPARE, began), links.values())
        return dict(zip(links, feeds, strict=True))


def run_live(
    scenario: Scenario,
    links: Mapping[int, Link],
    tolerance: float | None = None,
    after_poll: Callable[[int], None] = lambda now_ms: None,
) -> Outcome:
    scenario = enrolled(scenario)
    for node, link in list(links.items())[:1]:
        scenario = as_flashed(scenario, node, link.status["node"]["digest"]) or scenario
    provided = provision(scenario)
    for node, link in links.items():
        if link.status["node"]["digest"] != node_file.digest(scenario, provided, node):
            raise InputError(
                f"{link.port}: the board was not flashed as node {scenario.site.names[node]} of "
                f"this "
                f"site with these settings (it is {node_file.name_in(link.status['node'])}). Run "
                f"`motetrack flash`"
            )
    on_air, numbers = scenario.site, list(scenario.site.index_by_number)
    if tolerance is not None and provided.is_joint and numbers != sorted(numbers):
        raise InputError(
            "in joint rounds the motes' numbers break ties, so `compare --live` needs nodes.csv "
            "in their order; `motetrack mote list` gives it"
        )
    scenario = replace(scenario, site=replace(on_air, enrolled=None))
    provided = provision(scenario)
    injected = {node for node, link in links.items() if link.status["sensor"] == "injected"}
    if not injected:  # the target is then a real one, wherever the scenario puts its own
        scenario = replace(scenario, truths={})

    noted: dict[int, list[Dated]] = {node: [] for node in links}
    accounts: list[list[dict[str, Any]]] = [[] for _ in scenario.site.names]
    stopped: BaseException | None = None
    now_ms = 0
    # How many of each board's records have had all their causes fetched from the other boards.
    settled = dict.fromkeys(links, 0)
    try:
        for link in links.values():  # or one that has restarted adopts a track from before the run
            link.halt()
        feeds = _start_together(links)
        while now_ms < scenario.duration_ms:
            fetched = {node: len(dated) for node, dated in noted.items()}
            for node, feed in feeds.items():
                now_ms = min(feed.now_ms(), scenario.duration_ms)
                polled = feed.poll(scenario.scan(node, now_ms) if node in injected else None)
                noted[node] += [(time_ms, _of_site(own, on_air)) for time_ms, own in polled]
                if feed.dropped:
                    raise MoteError(
                        f"{feed.link.port}: the serial line cannot keep up. Use a longer period"
                    )
            settled = fetched
            after_poll(now_ms)
            time.sleep(scenario.settings.period / _OFFERS_PER_PERIOD)
        for node, link in links.items():
            accounts[node].append(link.request("?")["accounts"])
    except (MoteError, KeyboardInterrupt) as error:
        stopped = error

    log = Log(provided)
    for time_ms, node, record in sorted(
        ((time_ms, node, record) for node, dated in noted.items() for time_ms, record in dated),
        key=lambda entry: entry[0],
    ):
        log(time_ms, node, record)
    checker = None if tolerance is None else _check(scenario, provided, noted, settled, tolerance)
    return Outcome(
        scenario=replace(scenario, notes=(*scenario.notes, _NO_COMPUTING)),
        runtime=f"{len(links)} live boards",
        comparison=checker.finish(now_ms, stopped) if checker else None,
        stopped=stopped,
        elapsed_ms=now_ms,
        provision=provided,
        log=log,
        energy=account(scenario, accounts, np.zeros(len(accounts))),
        accounts=accounts,
        deaths_s={},
        air_counts={"sent": sum(life["counts"]["sent"] for lives in accounts for life in lives)},
    )


def _of_site(record: records.Record, site: Site) -> records.Record:
    def row_of(number: int) -> int:
        if number not in site.index_by_number:
            raise MoteError(f"board number {number} takes part, and is no mote of this site")
        return site.index_by_number[number] + 1

    return records.renumbered(record, row_of)


def _check(
    scenario: Scenario,
    provided: Provision,
    noted: dict[int, list[Dated]],
    settled: dict[int, int],
    tolerance: float,
) -> Checker:
    """Boards are polled in turn, so put their records back in an order of cause and effect."""
    watcher = firmware.module("roles").WATCHER
    sampled: dict[tuple[int, int, int], Floats] = {
        (node, record.track, record.round): physical(record.raw_readings)
        for node, dated in noted.items()
        for _, record in dated
        if isinstance(record, records.Sampled) and record.role != watcher
    }
    cold = replace(scenario.lineup, starts=(None,) * len(scenario.lineup))
    scenario = changed(scenario, "tracker", {"max_speed": scenario.max_speed})  # starts bear on it
    checker = Checker(replace(scenario, lineup=cold), provided, tolerance)
    queues = {node: deque(dated) for node, dated in noted.items()}

    def is_ready(record: records.Record) -> bool:
        if isinstance(record, records.Fused) and not provided.is_joint:
            return all((n - 1, record.track, record.round) in sampled for n in record.sensed)
        return not isinstance(record, records.Predicted) or checker.has_shadow(record.estimate)

    # What is left at the end rests on a board that is not on a port, or was polled earlier.
    while ready := [node for node, queue in queues.items() if queue and is_ready(queue[0][1])]:
        node = min(ready, key=lambda node: queues[node][0][0])
        time_ms, record = queues[node].popleft()
        if isinstance(record, records.Fused) and not provided.is_joint:
            for sender in {node, *(number - 1 for number in record.sensed)}:
                readings = sampled.get((sender, record.track, record.round), _NOTHING)
                checker.tell_readings(sender, record.track, readings)
        elif isinstance(record, records.Scanned):
            checker(time_ms, node, Sensed(physical(record.raw_readings)))
        checker(time_ms, node, record)
    for node, queue in queues.items():
        if len(noted[node]) - len(queue) < settled[node]:
            checker.fail(
                queue[0][0], node, Mismatch("state", "it rests on a mote that is on no port")
            )
    return checker
