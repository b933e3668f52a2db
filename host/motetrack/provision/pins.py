"""Whether the pins of a node's sensor and gauge suit its chip, its board, and each other."""

import itertools
from collections.abc import Collection, Iterator

from motetrack_hil.boards import Board
from motetrack_hil.errors import InputError

from ..scenario import Scenario
from ..scenario.abilities import chip_name
from ..scenario.parts import CHIP_I2S_PINS, I2S_PINS, UART_PINS
from .chip_pins import ChipPins, pins_of, rp2040_uart

_INPUTS = ("rx", "sd", "sd2", "gauge")
_ANY_CHIP = ChipPins("this chip", gpios=range(100), converter=range(100))
_Rule = tuple[Collection[int], str]  # the pins that pass, and what is wrong with any other


def wiring(scenario: Scenario, node: int) -> dict[str, int]:
    """The sensor's pins by name: the defaults, under those that the site gives."""
    fitting = scenario.site.fittings[node]
    return _defaults(scenario, node) | fitting.pins


def check_gauge(scenario: Scenario) -> None:
    if fault := _gauge_fault(scenario.board):
        raise InputError(fault)


def fault_of(scenario: Scenario, node: int) -> str | None:
    """What is wrong with the wiring of a node's built-in driver."""
    board, fitting = scenario.board, scenario.site.fittings[node]
    if not (part := fitting.part):
        return None
    where = f"node {scenario.site.names[node]}: sensor.pins"
    names = [*_defaults(scenario, node), *["power"] * part.is_microphone]
    names += ["reset"] * part.has_reset
    if "sd2" in names and scenario.plan.abilities.i2s_buses < 2:
        return f"{where}: {_chip(board).title} has one I2S bus, and so takes two microphones"
    if unknown := sorted(fitting.pins.keys() - {*names}):
        known = ", ".join(names) or "none"
        return f"{where}: {fitting.driver} has no {unknown[0]!r}; its pins are {known}"
    pins = wiring(scenario, node)
    taken = _radio_pins(board) | ({board.gauge.pin: "the gauge"} if board.gauge else {})
    for name, pin in pins.items():
        if cause := _cause(board, name, pins, taken):
            return f"{where}.{name} {cause}"
        taken[pin] = name
    return None


def first_fault(scenario: Scenario) -> str | None:
    """Of the whole site. Nodes that are wired alike are checked once."""
    kinds: dict[tuple[str, ...], int] = {}
    for node, fitting in enumerate(scenario.site.fittings):
        if fitting.part:
            kinds.setdefault(fitting.cells(), node)
    faults = (fault_of(scenario, node) for node in kinds.values())
    return _gauge_fault(scenario.board) or next(filter(None, faults), None)


def _chip(board: Board) -> ChipPins:
    return (
        pins_of(chip_name(board), has_psram=bool(board.memory and board.memory.psram)) or _ANY_CHIP
    )


def _defaults(scenario: Scenario, node: int) -> dict[str, int]:
    part = scenario.site.fittings[node].part
    if not (part and part.is_microphone):
        return UART_PINS if part and part.baud else {}
    pins = I2S_PINS | CHIP_I2S_PINS.get(chip_name(scenario.board), {})
    is_one_bus = len(scenario.settings.sensor.microphones) == 2
    return {name: pin for name, pin in pins.items() if not (is_one_bus and "2" in name)}


def _radio_pins(board: Board) -> dict[int, str]:
    options = board.chip.options if board.chip else {}
    return {pin: "the radio" for name, pin in options.items() if name != "spi"}


def _gauge_fault(board: Board) -> str | None:
    cause = board.gauge and _cause(board, "gauge", {"gauge": board.gauge.pin}, _radio_pins(board))
    return f"{board.folder / 'board.toml'}: gauge.pin {cause}" if cause else None


def _cause(board: Board, name: str, pins: dict[str, int], taken: dict[int, str]) -> str | None:
    chip, pin = _chip(board), pins[name]
    users = chip.reserved | taken
    free = [other for other in chip.gpios if other not in users]
    rules = list(_rules(board, name, pins, free))
    if pin in users:
        wrong = f"{users[pin]} has"
    elif pin not in chip.gpios and chip is not _ANY_CHIP:
        wrong = f"{chip.title} lacks"
    elif chip is _ANY_CHIP or not (broken := [why for good, why in rules if pin not in good]):
        return None
    else:
        wrong = broken[0]
    usable = [other for other in free if all(other in good for good, _ in rules)]
    unused = [other for other in usable if other not in pins.values()]
    advice = "another" if chip is _ANY_CHIP or not usable else _spans(unused or usable)
    return f"is on pin {pin}, which {wrong}; use {advice}"


def _rules(board: Board, name: str, pins: dict[str, int], free: list[int]) -> Iterator[_Rule]:
    chip = _chip(board)
    if name not in _INPUTS:
        yield [pin for pin in free if pin not in chip.only_inputs], "is only an input"
    if name == "gauge":
        yield chip.converter, "has no converter that works while the radio runs"
    if chip_name(board) != "rp2040":
        return
    if name == "tx":
        yield [pin for pin in free if pin % 4 == 0], "no UART sends on"
    elif name == "rx":
        same = [pin for pin in free if rp2040_uart(pin) == rp2040_uart(pins["tx"])]
        yield [pin for pin in same if pin % 4 == 1], "is no input of tx's UART"
    elif name.startswith("sck"):
        yield [pin for pin in free if pin + 1 in free], "has no free pin next, for its ws"
    elif name.startswith("ws"):
        clock = name.replace("ws", "sck")
        yield [pins[clock] + 1], f"is not the one after {clock}, as an RP2040 needs"


def _spans(pins: list[int]) -> str:
    """As in 0 to 3, 5, 6 or 9."""
    words = []
    for _, run in itertools.groupby(enumerate(pins), lambda own: own[1] - own[0]):
        numbers = [str(pin) for _, pin in run]
        words += [f"{numbers[0]} to {numbers[-1]}"] if len(numbers) > 2 else numbers
    return " or ".join(filter(None, (", ".join(words[:-1]), words[-1])))
