"""`monitor`: one board's status, and the estimates that it makes or hears."""

import json
import math
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from motetrack_hil import build, firmware, records
from motetrack_hil.errors import InputError, MoteError

from ..live.health import free_memory, warnings
from ..provision import as_flashed, node_file
from ..provision.microphones import quiet_magnitude
from ..provision.register import enrolled
from .console import complain, printable
from .options import JsonOption, SeedOption, SetOption, load_site

if TYPE_CHECKING:
    from motetrack_hil.link import Link

_POLL_S = 0.05
_STATUS_EVERY_MS = 10_000
_RAW_POLL_S = 0.25
_RAW_STATUS_EVERY_S = 6
_HEADER = (
    f"{'time':>9} {'track':>6} {'status':<9} {'x':>12} {'y':>12} {'vx':>8} {'vy':>8} {'sigma':>8}"
)
_ROW = "{time:9.2f} {track:6} {status:<9} {x:12.2f} {y:12.2f} {vx:8.2f} {vy:8.2f} {sigma:8.2f}"


def monitor(
    port: Annotated[str, typer.Argument(help="The board's serial port.")],
    log: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Record the readings that it hears, for `run` to replay."),
    ] = None,
    site: Annotated[
        str | None,
        typer.Option(metavar="SCENARIO", help="With --log: what the board was flashed from."),
    ] = None,
    seconds: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None,
    as_json: JsonOption = False,
    seed: SeedOption = None,
    assignments: SetOption = None,
    raw: Annotated[
        bool, typer.Option("--raw", help="Halt the mote, and show what its own sensor reads.")
    ] = False,
) -> None:
    """Show a board's status and estimates as they come, until Ctrl-C.

    \b
    motetrack monitor /dev/ttyUSB0
    motetrack monitor /dev/ttyUSB0 --site mysite --log walk1
    motetrack monitor /dev/ttyUSB0 --raw

    The counters show at the start, every 10 s and at the end. --raw shows readings before any
    mounting or calibration, with the driver's errors and the last tag that is not the site's.
    """
    from motetrack_hil.link import Link

    from ..live.feed import Feed, Level, by_row
    from ..live.heard import estimate_in, readings_in
    from ..live.recorder import Recorder

    if raw:
        if log:
            raise InputError("--raw halts the mote, so there would be nothing for --log")
        with Link(port) as link:
            _show_sensor(link, math.inf if seconds is None else seconds, as_json)
        return
    if log and not site:
        raise InputError("--log needs --site, for the nodes' names and places")
    scenario = enrolled(load_site(site, seed, assignments)) if site else None
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        link = stack.enter_context(Link(port, any_build=True))
        about = link.status["node"]
        units = node_file.units_in(about)
        recorder = None
        if log and scenario:
            node = scenario.site.index_by_number.get(about["number"], -1)
            if node < 0 or not as_flashed(scenario, node, about["digest"]):
                raise InputError(
                    f"{port}: the board was not flashed as a node of {site} with these settings"
                )
            recorder = stack.enter_context(closing(Recorder(log, scenario)))
        warned: set[str] = set()
        _report(link.status, warned)
        if not as_json:
            print(_HEADER + " target" * bool(node_file.labels_in(about)))
        feed = Feed(link, Level.MONITOR, time.monotonic())
        labels = node_file.labels_in(about)
        shown: dict[int, int] = {}  # each track's latest round
        status_due_ms = _STATUS_EVERY_MS
        ends_ms = math.inf if seconds is None else feed.now_ms() + seconds * 1000
        try:
            while feed.now_ms() < ends_ms:
                for time_ms, record in feed.poll():
                    if recorder and scenario:
                        record = by_row(record, scenario.site)
                        recorder.write_link(node, record)
                        for heard in readings_in(record, time_ms, scenario, units, node):
                            recorder.write(heard)
                    # A sink shows the reports that reach it; any other, the estimates it holds.
                    is_shown = isinstance(record, records.Delivered) or not about["is_sink"]
                    row = estimate_in(record, time_ms, units) if is_shown else None
                    if row and shown.get(row["track"]) != (number := row.pop("round")):
                        shown[row["track"]] = number
                        _show(row, labels, as_json)
                if feed.now_ms() > status_due_ms:
                    status_due_ms += _STATUS_EVERY_MS
                    _report(link.request("?"), warned)
                time.sleep(_POLL_S)
        except KeyboardInterrupt:
            pass
        if recorder:
            complain(f"{recorder.readings:,} readings are in {log}.")
        with suppress(MoteError):
            _report(link.request("?"), warned)
            link.request("N 0")  # let it sleep again


def _show_sensor(link: "Link", seconds: float, as_json: bool) -> None:
    from ..live.probe import raw_rows

    if link.status["sensor"] in ("injected", "beacon"):
        raise InputError(
            f"{link.port}: --raw is for a sensor with a driver, and this board's readings are "
            f"{'injected' if link.status['sensor'] == 'injected' else 'of a beacon; use --log'}"
        )
    warned: set[str] = set()
    _report(link.status, warned)
    if not as_json:
        print(f"{'time':>9} {'bearing_deg':>12} {'range':>12} {'rssi':>12}")
    began, status_due_s = time.monotonic(), _RAW_STATUS_EVERY_S
    with suppress(KeyboardInterrupt):
        while (time_s := time.monotonic() - began) < seconds:
            for row in raw_rows(link, time_s):
                _, *readings, target = row.values()
                cells = (
                    f"{'-' if value is None else format(value, '.2f'):>12}" for value in readings
                )
                line = f"{time_s:9.2f} {' '.join(cells)} {printable(target or '')}".rstrip()
                print(json.dumps(row) if as_json else line, flush=True)
            if time_s > status_due_s:
                status_due_s += _RAW_STATUS_EVERY_S
                _report(link.request("?"), warned)
            time.sleep(_RAW_POLL_S)
    with suppress(MoteError):
        _report(link.request("?"), warned)
        link.request("N 0")


def _report(status: dict[str, Any], warned: set[str]) -> None:
    complain(_describe(status))
    for warning in warnings(status):
        if warning not in warned:
            warned.add(warning)
            complain(printable(f"warning: {warning}"))


def _show(row: dict[str, Any], labels: list[str], as_json: bool) -> None:
    label = records.label_of(row["track"])
    if label < len(labels):
        row["target"] = labels[label]
    line = f"{_ROW.format(**row)} {printable(row.get('target', ''))}".rstrip()
    print(json.dumps(row) if as_json else line, flush=True)


def _describe(status: dict[str, Any]) -> str:
    role = (
        firmware.module("roles").ROLES[status["accounts"]["role"]]
        if "accounts" in status and status["role"] == "mote"
        else status["role"]
    )
    quiet_ms = status["ms_since_frame"]
    parts = [
        f"{node_file.name_in(status['node'])}: {role}",
        f"firmware {status['version']} on {status['build']['kernels']}",
        free_memory(status),
        "no frame heard yet" if quiet_ms is None else f"last frame {quiet_ms / 1000:.1f} s ago",
    ]
    if status.get("gauge_fault") == "" and "accounts" in status:
        parts.append(f"battery at {status['accounts']['charge'] / 256:.0%}")
    if driver := status.get("driver"):
        parts.append(f"{status['sensor']} with {driver['records']:,} records")
        parts += [f"{driver[name]:,} {name}" for name in ("dropped", "restarts") if driver[name]]
        if driver["strangers"]:
            last = f" (the last is {driver['stranger']})" * bool(driver["stranger"])
            parts.append(f"{driver['strangers']:,} of other tags{last}")
        if driver.get("level"):
            level_db = 20 * math.log10(driver["level"] / 16 / quiet_magnitude(0))
            parts.append(f"sound at {level_db:.0f} dB")
    counts = status.get("accounts", {}).get("counts", {}) | status
    troubles = ("forged", "stale", "late", "radio_dropped", "radio_errors", "sensor_errors")
    parts += [f"{counts[name]} {name.replace('_', ' ')}" for name in troubles if counts.get(name)]
    if counts.get("other_version"):
        parts.append(f"{counts['other_version']} frames of another protocol version")
    crash = f"\nIts last crash:\n{build.readable_crash(status)}" if status["crash"] else ""
    return printable(", ".join(parts) + crash)
