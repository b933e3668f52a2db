"""`ports`, `build`, `flash` and `virtual`: getting boards ready."""

import re
import time
from contextlib import ExitStack, suppress
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from motetrack_hil.boards import board_names, load_board
from motetrack_hil.errors import InputError, MoteError
from motetrack_hil.memory import is_tight

from ..common.writing import make_folder, write_atomically
from ..provision import Provision, fit, node_file, pins, provision, site_key
from ..provision.register import Register
from ..scenario import Scenario
from ..scenario.parts import PARTS
from ..scenario.selector_file import read_selector
from ..scenario.settings import driver_name
from ..tables.text_file import read_text
from .console import complain, printable, show_lines
from .options import (
    BoardOption,
    PortsOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    load_scenario,
    load_site,
    parse_ports,
)

ArchOption = Annotated[
    str | None,
    typer.Option(help="Native architecture for the kernels, or `none` for bytecode alone."),
]


def ports(
    everything: Annotated[bool, typer.Option("--all", help="Also list unlikely ports.")] = False,
) -> None:
    """List the serial ports that look like boards."""
    from motetrack_hil.ports import likely_boards

    found = likely_boards(everything)
    show_lines((port.device, f"{port.guess}  {port.serial_number}".strip()) for port in found)
    if not found:
        complain(
            "No boards found. Check that the cable carries data; --all lists every port. "
            "Virtual boards are not listed: `virtual` prints their ports."
        )


def build(
    board: Annotated[str, typer.Argument(help=f"{', '.join(board_names())}, or a board's folder.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write the board's files here.")],
    arch: ArchOption = None,
    selector: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also compile this selector's .py file.")
    ] = None,
) -> None:
    """Compile the firmware for a board. `flash` does this by itself.

    \b
    motetrack build esp32-c3 --out out/c3
    motetrack build generic --arch armv7emsp --out out/pyboard
    """
    from motetrack_hil.build import build as build_files
    from motetrack_hil.build import selector_files

    own = selector_files(read_selector(selector).code) if selector else {}
    files = build_files(load_board(board), "" if arch == "none" else arch) | own
    main = out / "main.py"
    if main.exists() and not main.read_bytes().startswith(b"# motetrack:"):
        raise InputError(
            f"{main} is not motetrack's, and would be overwritten; name another folder"
        )
    make_folder(out / "mote")
    for name, content in files.items():
        write_atomically(out / name, content)
    show_lines(
        [("built", f"{len(files)} files, {sum(map(len, files.values())):,} bytes, in {out}")]
    )


def flash(
    scenario: ScenarioArgument,
    boards: BoardOption = None,
    table: PortsOption = None,
    beacons: Annotated[
        list[str] | None,
        typer.Option(
            "--beacon", metavar="[TARGET=]PORT", help="Make this board a target's beacon."
        ),
    ] = None,
    sensor: Annotated[
        str | None,
        typer.Option(
            help="A value for sensor.driver, or your own driver's .py file. Default: that key, or "
            "beacon if the site has only RSSI."
        ),
    ] = None,
    image: Annotated[
        Path | None, typer.Option(help="First write this MicroPython image, with esptool.")
    ] = None,
    erase: Annotated[
        bool, typer.Option("--erase", help="With --image: wipe the chip, files and all.")
    ] = False,
    replace_main: Annotated[
        bool, typer.Option("--replace-main", help="Rename a main.py that is not motetrack's.")
    ] = False,
    key: Annotated[
        Path | None,
        typer.Option(help="The site's key file. Default: site.key beside the scenario."),
    ] = None,
    arch: ArchOption = None,
    seed: SeedOption = None,
    assignments: SetOption = None,
) -> None:
    """Put the firmware and a node's configuration on each board, and read them back.

    \b
    motetrack flash mysite --board gate=/dev/ttyUSB0 --image ESP32_GENERIC.bin --erase
    motetrack flash mysite --ports ports.csv --beacon /dev/ttyUSB5

    Boards may be flashed one at a time. --sensor holds only for this flash, so give `run` the same
    driver with --set. An S3 or C3 that you put into download mode by hand is reset after --image.
    """
    from motetrack_hil import flash as flashing
    from motetrack_hil.build import chip_of

    from ..live.health import failures_after_flash, free_memory, warnings

    if sensor and not sensor.endswith(".py") and not Path(sensor).is_file():
        sensor, assignments = _as_setting(sensor, assignments or [])
    site = listed = load_site(scenario, seed, assignments)
    beacon_ports = _parse_beacons(site, beacons or [])
    ports = parse_ports(site, boards, table, list(beacon_ports.values()))
    targets: list[tuple[int | None, int, str]] = [(node, 0, port) for node, port in ports.items()]
    targets += [(None, label, port) for label, port in beacon_ports.items()]
    if not targets:
        raise InputError("name the boards with --board NODE=PORT, --ports or --beacon")
    if erase and not image:
        raise InputError("--erase also removes MicroPython, so it needs --image")
    register = Register.of(listed)
    if len(ports) == len(listed.site):  # no board is left with the old common settings
        register.lay_out_afresh(listed)
    site = register.enrol(listed)
    kind, extra_files = _sensor(site, sensor)
    chip_of(site.board)
    if faults := site.plan.faults_with(kind) if kind else site.plan.faults:
        raise InputError(f"{site.path}: {faults[0]}")
    pins.check_gauge(site)
    user_sensor = b"".join(extra_files.values())
    needs_memory = arch != "none" and site.board.memory is not None

    def configuration(provided: Provision, node: int | None, label: int) -> dict[str, Any]:
        own = "injected" if node is None else kind or site.plan.drivers[node]
        return node_file.node_file(site, provided, node, own, label, user_sensor)

    keyless = provision(site)
    notes = [*keyless.notes, node_file.power_note(site)]
    for node, label, _ in targets:  # refuse a bad site before making a key for it
        budget = node_file.budget_of(site, configuration(keyless, node, label), user_sensor)
        if not (needs_memory and budget):
            continue
        if not budget.fits:
            raise InputError(f"{site.path}: {fit.objection(site, budget)}")
        if is_tight(budget.python_free, budget.system_free) and fit.TIGHT_MEMORY not in notes:
            notes.append(fit.TIGHT_MEMORY)
    if kind:  # the notes on the site's own drivers are beside the point
        notes = [note for note in notes if note not in site.plan.notes]
    if kind == "beacon" and not site.plan.names_beacon:
        notes.append('set sensor.driver = "beacon", and `run` will model these motes\' radio time')
    for note in filter(None, notes):
        complain(f"note: {note}")
    shared_key, secret = _secrets(site, key or site_key.default_path(site))
    provided = provision(site, shared_key)
    _enter(listed, register, {})

    failures = 0
    for node, label, port in targets:
        name = _beacon_names(site)[label] if node is None else site.site.names[node]
        own = configuration(provided, node, label)
        own |= {"own_key": site_key.own_key(secret, own["about"]).hex()} if secret else {}
        own |= {"version": register.version} if secret and register.version else {}
        try:
            status = flashing.flash(
                flashing.write_image(port, site.board, image, erase) if image else port,
                site.board,
                own,
                arch="" if arch == "none" else arch,
                extra_files=extra_files | node_file.selector_files(site),
                replace_main=replace_main,
                say=lambda step, port=port: complain(f"{port}: {step}"),  # type: ignore[misc]
            )
        except MoteError as error:
            failures += 1
            complain(f"error: {error}")
            continue
        _enter(listed, register, {label if node is None else name: own["about"]["digest"]})
        for warning in warnings(status):
            complain(printable(f"warning: {status['port']}: {warning}"))
        if failed := failures_after_flash(status, needs_memory):
            failures += 1
            complain(printable(f"error: {status['port']}: {'; '.join(failed)}"))
            continue
        facts = [
            f"firmware {status['version']}",
            f"configuration {status['node']['digest']}",
            f"self-test passed on {status['build']['kernels']}",
            *["the radio sends"] * bool(chip_of(site.board).driver),
            free_memory(status),
        ]
        show_lines([(name, f"{status['port']}: {', '.join(facts)}")])
    if failures:
        raise MoteError(f"{failures} of {len(targets)} boards failed; flash those again")


def _secrets(site: Scenario, key_path: Path) -> tuple[bytes, bytes | None]:
    """The site's key; and where settings go by air, the secret that signs them."""
    key, is_new = site_key.load_or_create(key_path)
    if is_new:
        complain(
            f"Made this site's key, {key_path}. Keep it: boards flashed later need the same one."
        )
    if not site.settings.health:
        return key, None
    try:
        secret, is_new = site_key.load_or_create(path := site_key.secret_path(key_path))
    except InputError as error:
        if site_key.secret_path(key_path).exists():
            raise
        complain(f"note: these boards will take settings signed with the site's key: {error}")
        return key, None
    if is_new:
        complain(f"Made {path}, which signs settings that go by air. Keep it on this machine.")
    return key, secret


def _enter(site: Scenario, planned: Register, flashed: dict[str | int, str]) -> None:
    """With their digests: motes by name, and beacons by label."""
    try:
        with Register.editing(site) as register:
            register.layout = planned.layout
            for name in site.site.names:
                register.motes[name].slot = planned.motes[name].slot
                if name in flashed:
                    register.motes[name].board = "known"
                    register.motes[name].flashes += 1
            if site.settings.health:
                register.beacons |= {k: own for k, own in flashed.items() if isinstance(k, int)}
    except InputError as error:
        if not flashed:
            complain(f"note: keep the rows of nodes.csv in their order, since motetrack {error}")


def virtual(
    scenario: ScenarioArgument,
    folder: Annotated[
        Path, typer.Option("--out", metavar="DIR", help="Holds the boards' files and ports.csv.")
    ],
    count: Annotated[
        int | None, typer.Option(min=1, max=32, help="The first so many nodes. Default: all.")
    ] = None,
    beacon: Annotated[
        bool, typer.Option("--beacon", help="Add a board that rides on each target.")
    ] = False,
    seed: SeedOption = None,
    assignments: SetOption = None,
) -> None:
    """Run virtual ESP32 boards until Ctrl-C, to flash and test without hardware.

    \b
    motetrack virtual desk --out out/boards

    Started again with the same --out, the boards run what was flashed and fall asleep, and they
    have no reset button. A new folder gives blank boards.
    """
    from motetrack_hil.virtual import VirtualAir, VirtualBoard

    from ..common.writing import as_text, write_csv
    from ..live.virtual_sensors import VirtualSensors

    site = load_scenario(scenario, seed, assignments)
    names = site.site.names[:count]
    if len(names) > 32:
        raise InputError(f"{len(names)} boards are too many to run live; give --count, up to 32")
    make_folder(folder)
    if any(folder.glob("board-*/main.py")):
        complain(
            f"note: the boards in {folder} run what they were flashed with, and cannot be reached "
            "once they sleep; for blank ones, give another --out"
        )
    began = time.monotonic()

    def now_ms() -> int:
        first_ms = site.settings.period_ms  # a log may have no reading before that
        lap_ms = max(1, site.duration_ms - first_ms)
        return first_ms + round((time.monotonic() - began) * 1000) % lap_ms

    def rssi_dbm(sender: int, receiver: int) -> float:
        if sender < len(names) or receiver >= len(names):
            return -50
        levels = site.readings.sense(receiver, now_ms())[2::3]
        label = sender - len(names)
        return float(np.nan_to_num(levels[label], nan=-127)) if label < len(levels) else -127

    air = VirtualAir(rssi_dbm)
    sensors = list(map(VirtualSensors(site, now_ms).of, range(len(names))))
    names_and_sensors = zip_longest(names + _beacon_names(site) * beacon, sensors)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        started = []
        for number, (name, sensor) in enumerate(names_and_sensors, 1):
            board = VirtualBoard(folder / f"board-{number}", air, sensor=sensor)
            started.append((name, stack.enter_context(board).port))
        write_csv(
            folder / "ports.csv",
            ("node", "port"),
            ((as_text(n), p) for n, p in started[: len(names)]),
        )
        show_lines(started)
        print(
            printable(
                f"The nodes' ports are in {folder / 'ports.csv'}. Ctrl-C unplugs the boards."
            ),
            flush=True,
        )
        while True:
            time.sleep(1)


def _beacon_names(site: Scenario) -> list[str]:
    return [f"beacon {label}" for label in site.lineup.labels] or ["beacon"]


def _parse_beacons(site: Scenario, options: list[str]) -> dict[int, str]:
    """Label to port."""
    labels = site.lineup.labels
    ports: dict[int, str] = {}
    for option in options:
        name, _, port = option.rpartition("=") if labels else ("", "", option)
        if labels and name not in labels:
            raise InputError(
                f"--beacon {option}: write TARGET=PORT, for one of {', '.join(labels)}"
            )
        label = labels.index(name) if labels else 0
        if label in ports or port in ports.values():
            hint = "" if labels else "; for several beacons, name them under [targets]"
            raise InputError(f"--beacon {option}: that target or port is named twice{hint}")
        ports[label] = port
    return ports


def _as_setting(choice: str, assignments: list[str]) -> tuple[str | None, list[str]]:
    """A built-in driver bears on the schedule, so it is a setting of the site."""
    try:
        name = driver_name(choice)
    except ValueError as error:
        raise InputError(f"--sensor {choice}: {error}, or a .py file") from None
    return (None, [*assignments, f"sensor.driver={name}"]) if name in PARTS else (name, assignments)


def _sensor(site: Scenario, choice: str | None) -> tuple[str | None, dict[str, bytes]]:
    """What node.json is to call it, or None for each node's own; and the files that it needs."""
    from motetrack_hil.build import compile_module

    if choice is None or choice in ("injected", "beacon"):
        return choice, {}
    source = read_text(Path(choice))
    call = "scan" if len(site.lineup) > 1 else "read"
    if not re.search(rf"^(def {call}\(|{call} *=)", source, re.MULTILINE):
        raise InputError(f"{choice}: a sensor driver defines {call}() here; see docs/sensors.md")
    try:
        return "driver", {"mote/user_sensor.mpy": compile_module(Path(choice).stem, source)}
    except MoteError as error:
        raise InputError(str(error)) from None
