"""Whether a site's motes fit their chip's memory, and what would make them."""

from dataclasses import asdict, replace
from typing import Any

from motetrack_hil.boards import board_names, load_board
from motetrack_hil.errors import InputError
from motetrack_hil.memory import LEAST_PYTHON_FREE, LEAST_SYSTEM_FREE, Budget

from ..scenario import Scenario
from ..scenario.settings import MAX_TRACKS
from . import drivers, node_file
from .mote_settings import Provision, provide
from .schedule import PeriodTooShort

TIGHT_MEMORY = "with so little memory to spare, a board may restart when a host monitors it"
# Each leaves out some of the firmware. The first loses the least.
_SMALLER: dict[str, tuple[str, dict[str, Any]]] = {
    'tracker.filter = "ekf"': ("tracker", {"filter": "ekf"}),
    "no tracker.area": ("tracker", {"area": None}),
    "no [health]": ("", {"health": None}),
    "no [sink]": ("", {"sink": None}),
}


def tightest(scenario: Scenario, provided: Provision) -> Budget | None:
    """Of all its nodes. None if the board's memory is not known."""
    if not (scenario.board.chip and scenario.board.memory):
        return None
    nodes = {driver: node for node, driver in enumerate(scenario.plan.drivers)}
    sink = scenario.site.index_by_number.get(
        provided.shared["sink"], nodes[scenario.plan.drivers[0]]
    )
    budgets = (budget_of(scenario, provided, node) for node in {*nodes.values(), sink})
    return min(filter(None, budgets), key=lambda budget: budget.margin)


def budget_of(scenario: Scenario, provided: Provision, node: int) -> Budget | None:
    sensor = scenario.plan.drivers[node]
    driver = drivers.untagged_options(scenario, node) if sensor in scenario.plan.parts else None
    file = node_file.configuration(scenario, provided, node, sensor, driver)
    return node_file.budget_of(scenario, file)


def summary(scenario: Scenario, provided: Provision) -> dict[str, Any]:
    """`memory` of summary.json and plan.json."""
    if not (budget := tightest(scenario, provided)):
        return {"fits": None, "warning": None}
    sizes = asdict(budget) | {"python_free": budget.python_free}
    return {
        "fits": budget.fits,
        **{f"{name}_bytes": size for name, size in sizes.items()},
        "warning": None if budget.fits else objection(scenario, budget),
    }


def objection(scenario: Scenario, budget: Budget) -> str:
    """Why a node does not fit, and a way out."""
    lacking = max(0, LEAST_PYTHON_FREE - budget.python_free)
    if budget.system_free is not None:
        lacking += max(0, LEAST_SYSTEM_FREE - budget.system_free)
    ways = [name for name, change in _SMALLER.items() if fits(changed(scenario, *change))]
    if scenario.lineup.is_joint and len(scenario.lineup) <= MAX_TRACKS:
        ways += ['tracker.serves = "one"'] * fits(with_one_seat(scenario))
    ways += [f'board = "{name}"' for name in _roomier_boards(scenario)][:2]
    remedy = (
        f"It would fit with {', or with '.join(ways)}" if ways else "No built-in board has room"
    )
    return (
        f"this site does not fit the memory of {scenario.board.name}: a mote lacks about "
        f"{max(1, round(lacking / 1024))} KB beside its radio. {remedy}"
    )


def changed(scenario: Scenario, table: str, keys: dict[str, Any]) -> Scenario:
    settings = scenario.settings
    if table:
        keys = {table: getattr(settings, table).model_copy(update=keys)}
    return replace(scenario, settings=settings.model_copy(update=keys))


def with_one_seat(scenario: Scenario) -> Scenario:
    return replace(scenario, lineup=replace(scenario.lineup, is_joint=False))


def _roomier_boards(scenario: Scenario) -> list[str]:
    """With the same radio, and all that the sensors need."""
    size = scenario.board.radio.frame_bytes
    boards = [board for board in map(load_board, board_names()) if board.radio.frame_bytes >= size]
    moved, faults = [replace(scenario, board=board) for board in boards], {*scenario.plan.faults}
    return [own.board.name for own in moved if {*own.plan.faults} <= faults and fits(own)]


def fits(scenario: Scenario) -> bool:
    try:
        budget = tightest(scenario, provide(scenario))
    except (InputError, PeriodTooShort):
        return False
    return bool(budget and budget.fits)
