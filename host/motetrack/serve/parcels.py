"""Each board's settings as they go by air, and what cannot go so. download.py takes them."""

import hmac
import json
from typing import Any

from pydantic import BaseModel

from motetrack_hil import firmware, memory
from motetrack_hil.errors import InputError
from motetrack_hil.records import CheckedIn

from ..provision import drivers, fit, node_file, provision
from ..scenario import Scenario
from .roll import boards_of

MOST_BYTES = 6000
SIGNATURE_BYTES = 16
PIECE_BYTES = 96


class Parcel(BaseModel):
    name: str
    body: str  # its node.json, without its keys
    digest: str
    identity: int

    @property
    def file(self) -> dict[str, Any]:
        return dict(json.loads(self.body))

    def is_run_by(self, report: CheckedIn) -> bool:
        return report.digest == int(self.digest[:6], 16)

    def signed(self, key: bytes, version: int) -> bytes:
        heading = f"settings {self.file['about']['number']} {version} ".encode()
        body = self.body.encode()
        return body + hmac.digest(key, heading + body, "sha256")[:SIGNATURE_BYTES]


def parcels_of(scenario: Scenario, must_fit: bool = True) -> dict[int, Parcel]:
    """By the board's number."""
    provided, found = provision(scenario), {}
    sensor = "beacon" if scenario.plan.uses_beacons else "injected"  # a board keeps its own
    budgets: dict[str | None, memory.Budget | None] = {}
    for label, (number, board) in enumerate(boards_of(scenario).items(), -len(scenario.site)):
        if board.node is None:
            own = node_file.configuration(scenario, provided, None, "injected", None, label)
        else:
            own = node_file.configuration(scenario, provided, board.node, sensor, None)
        driver = None if board.node is None else scenario.plan.drivers[board.node]
        driver = "the sink's" if own["about"]["is_sink"] else driver
        if must_fit and driver not in budgets:
            budgets[driver] = (
                memory.budget(scenario.board, own)
                if board.node is None
                else fit.budget_of(scenario, provided, board.node)
            )
        if budget := budgets.get(driver):
            if not budget.fits:
                raise InputError(fit.objection(scenario, budget))
            own["heap_bytes"] = budget.python_heap
        del own["settings"]["key"]
        body = json.dumps(own, separators=(",", ":"))
        if len(body) + SIGNATURE_BYTES > MOST_BYTES and must_fit:
            raise InputError(
                f"these settings are over the {MOST_BYTES:,} bytes that go by air; flash them"
            )
        found[number] = Parcel(
            name=board.name, body=body, digest=board.digest, identity=board.identity
        )
    return found


def piece(number: int, version: int, content: bytes, offset: int) -> str:
    """The command that sends the bytes from `offset` on."""
    slots = firmware.module("check_in")
    assert 3 * (slots.PIECE_WORDS - slots.PAYLOAD) == PIECE_BYTES
    part = content[offset : offset + PIECE_BYTES].ljust(PIECE_BYTES, b"\0")
    words = [int.from_bytes(part[at : at + 3], "little") for at in range(0, PIECE_BYTES, 3)]
    return " ".join(map(str, ["G", number, version, offset, len(content), *words]))


def check(
    old: Scenario, new: Scenario, beacons_check_in: bool = False, flashed_score: str | None = None
) -> None:
    """Raises InputError for what only `flash` can change. `flashed_score` is the module of a
    selector's file that the cabled board holds, if that is known."""
    if not (old.settings.health and new.settings.health):
        raise InputError("settings go by air only on a site that has [health]; add it, and flash")
    if flashed_score is None and old.selector:
        flashed_score = old.selector.code.name
    if new.selector and new.selector.code.name != flashed_score:
        raise InputError(
            f"the score in {new.selector.path} is code, which cannot go by air; flash the boards"
        )
    staying = [name for name in old.site.names if name in new.site.names]
    before, after = (_flashed(own, staying) for own in (old, new))
    if differing := [what for what in before if before[what] != after.get(what)]:
        raise InputError(f"{differing[0]} cannot change by air; flash the boards")
    if old.plan.uses_beacons and not beacons_check_in:
        before, after = (node_file.read_by_beacon(own, provision(own)) for own in (old, new))
        for name in (name for name in before if before[name] != after[name]):
            raise InputError(
                f"this would change a beacon's {name}, which cannot change by air until a beacon "
                "has checked in; flash the beacons with this motetrack"
            )
    # An old fault is not this change's: the boards may have a driver of the user's own.
    if faults := [fault for fault in new.plan.faults if fault not in old.plan.faults]:
        raise InputError(faults[0])


def _flashed(site: Scenario, names: list[str]) -> dict[str, Any]:
    """What a change by air leaves as it is."""
    plan, settings = site.plan, site.settings
    nodes = [site.site.names.index(name) for name in names]
    wired = [node for node in nodes if plan.drivers[node] in plan.parts]
    return {
        "the list of nodes": settings.field and len(site.site),
        "the board": site.board,
        "the targets": (
            len(site.lineup),
            site.lineup.labels,
            [target.tag for target in settings.targets.values()],
        ),
        "a sensor or its wiring": (
            [plan.drivers[node] for node in nodes],
            settings.sensor.tag,
            [drivers.untagged_options(site, node) for node in wired],
        ),
    }
