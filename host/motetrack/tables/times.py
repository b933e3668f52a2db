"""A time column: from the start or from a boot, since 1970 in any unit, or dates."""

import re
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from .columns import Columns
from .headings import SECONDS_PER, heading, unit_named

FROM_THE_START = "seconds from the start"
_EPOCH_FROM_S = 1e8  # three years: no run is that long
_LIKELY_EPOCH_S = (9e8, 4.2e9)  # 1998 to 2103
_DECIMAL_UNITS = ("s", "ms", "us", "ns")
_DAY_S = 86_400
_MOST_STRAYS = 5
_STRAY_SPANS = 10
_CLOCK = re.compile(r"(\d{1,3}):(\d\d):(\d\d(?:[.,]\d+)?)")
_LONE_DIGIT = re.compile(r"(?<=[-+T :])\d(?!\d)")
_HALF_DAY = re.compile(r"(?<![\d:])(\d\d?)(:\d\d[\d:.,]{0,20})\s?([AP])M", re.IGNORECASE)


class Times(NamedTuple):
    seconds: Floats  # NaN for a row whose time cannot be read
    kind: str
    unit: str = "s"

    @property
    def is_absolute(self) -> bool:
        return self.kind != FROM_THE_START

    def since(self, zero: float) -> Floats:
        return np.round(self.seconds - zero, 6)


def stated_unit(columns: Columns, text: str = "time") -> str | None:
    """By the header, where `millis` is one too."""
    units = (columns.units.get("time", ""), unit_named(heading(text).name))
    return next((unit for unit in units if unit in SECONDS_PER), None)


def is_dated(columns: Columns, date_format: str | None) -> bool:
    top = [cell for cell in columns.cells["time"][:21] if cell]
    dated = sum(bool(re.search(r"\d[-/:T ]\d|\d\.\d+\.\d|[A-Za-z]{3}", cell)) for cell in top)
    return bool(date_format) or 2 * dated > len(top)


def counted(numbers: Floats, unit: str) -> Times:
    seconds = numbers * SECONDS_PER[unit]
    is_absolute = _middle(seconds) > _EPOCH_FROM_S
    seconds[(seconds > _EPOCH_FROM_S) != is_absolute] = np.nan
    return Times(seconds, "UTC times" if is_absolute else FROM_THE_START, unit)


def likely_unit(numbers: Floats, gap: float, period: float, longest_gap_s: float) -> str:
    """By their size, if they count from 1970; else by the usual `gap` between a node's readings.

    Seconds stand unless that leaves readings too far apart to track by.
    """
    if not np.all(np.isnan(numbers) | (numbers == np.round(numbers))):
        longest_gap_s *= 10
    fitting = [unit for unit in _DECIMAL_UNITS if gap * SECONDS_PER[unit] <= longest_gap_s]
    for unit in fitting:
        if _LIKELY_EPOCH_S[0] <= _middle(numbers) * SECONDS_PER[unit] <= _LIKELY_EPOCH_S[1]:
            return unit
    if "s" in fitting or not fitting:
        return "s"
    return min(fitting, key=lambda unit: abs(np.log(gap * SECONDS_PER[unit] / period)))


def matching_unit(numbers: Floats, other: Times) -> str:
    """The unit that makes these times most like `other`, for a file that goes with it."""
    for unit in _DECIMAL_UNITS if other.is_absolute else ():
        if _LIKELY_EPOCH_S[0] <= _middle(numbers) * SECONDS_PER[unit] <= _LIKELY_EPOCH_S[1]:
            return unit
    if other.is_absolute or other.unit == "s":
        return "s"
    span, other_span = (np.nanmax(t) - np.nanmin(t) + 1e-9 for t in (numbers, other.seconds))
    return min(
        (other.unit, "s"), key=lambda unit: abs(np.log(span * SECONDS_PER[unit] / other_span))
    )


def as_seconds(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def read_dates(columns: Columns, date_format: str | None) -> Times:
    cells = columns.cells["time"]
    if not date_format and any(map(_HALF_DAY.search, cells[:3])):
        cells = [_HALF_DAY.sub(_in_24_hours, cell) for cell in cells]
    if "date" in columns.cells:
        cells = [
            f"{day.removesuffix(' 00:00:00')} {time}"
            for day, time in zip(columns.cells["date"], cells, strict=True)
        ]
    elif not date_format and any(map(_CLOCK.fullmatch, cells[:3])):
        return _read_clock(cells)
    seconds = np.full(len(cells), np.nan)
    zoned = last_cell = moment = None
    for row, cell in enumerate(cells):
        if cell != last_cell:
            last_cell, moment = cell, _moment(cell, date_format)
        if moment:
            if zoned not in (None, moment.tzinfo is not None):
                raise columns.error(row, "times with and without a time zone are mixed")
            zoned = moment.tzinfo is not None
            seconds[row] = as_seconds(moment)
    return Times(seconds, "UTC times" if zoned else "dates without a time zone")


def by_rate(columns: Columns, rate_hz: float, series: Ints | None = None) -> Times:
    """For a table without times. The first row, or round of rows, comes after one interval.

    `series` tells apart the rows of a round, such as each node's. Without it, a row is a round.
    """
    assert columns.source
    if series is None or np.ptp(series) == 0:  # a row that is blank or broken took its time too
        lines = [line for line, row in columns.source.rows() if _takes_time(row)]
        return Times((1 + np.searchsorted(lines, columns.lines)) / rate_hz, FROM_THE_START)
    _, first, series, counts = np.unique(
        series, return_index=True, return_inverse=True, return_counts=True
    )
    rounds = np.cumsum(np.r_[True, np.diff(first[series]) <= 0])
    if rounds[-1] > 1.2 * counts.max():  # they keep no order, so each is counted by itself
        starts = np.repeat(np.cumsum(counts) - counts, counts)
        rounds[np.argsort(series, kind="stable")] = 1 + np.arange(len(series)) - starts
    return Times(rounds / rate_hz, FROM_THE_START)


def _takes_time(row: list[str] | str) -> bool:
    text = row if isinstance(row, str) else ",".join(row).strip()
    return bool(text) and not text.startswith("#")


def is_stray(seconds: Floats, least_gap_s: float) -> tuple[Bools, Bools]:
    """The few rows that lie far before all the others, and those that lie far after."""
    known = seconds[~np.isnan(seconds)]
    rows_at_once = len(known) // (1 + int(np.count_nonzero(np.diff(known))))
    most = min(len(known) // 10, _MOST_STRAYS * rows_at_once + len(known) // 10_000)
    low, high = np.partition(known, (most, -1 - most))[[most, -1 - most]]
    gap_s = max(_STRAY_SPANS * (high - low), least_gap_s)
    return seconds < low - gap_s, seconds > high + gap_s


def why_unread(cell: str) -> str:
    if re.fullmatch(r"[-+]?[\d.]+", cell) and cell.count(".") < 2:
        return f"time {cell[:40]}: times from the start and times since 1970 are mixed"
    return (
        f"time {cell[:40]!r} is neither a number nor ISO 8601, as in 2025-03-01T14:00:07.25Z"
        + '; for such dates, set one like files.time_format = "%d/%m/%Y %H:%M:%S"'
        * (len(cell) > 11)
    )


def _moment(cell: str, date_format: str | None) -> datetime | None:
    try:
        if date_format:
            return datetime.strptime(cell, date_format)
        cell = re.sub(r"^(\d{4})[/.](\d\d?)[/.]", r"\1-\2-", cell.upper())
        cell = re.sub(r" ?(UTC|GMT)$", "Z", cell)
        try:
            return datetime.fromisoformat(cell)
        except ValueError:  # a spreadsheet writes 2020-1-2 9:00:00
            cell = re.sub(r"Z(?=[-+]\d)", "", cell)  # and mosquitto_sub writes Z+0100
            return datetime.fromisoformat(_LONE_DIGIT.sub(r"0\g<0>", " ".join(cell.split())))
    except (ValueError, re.error):
        return None


def _in_24_hours(found: re.Match[str]) -> str:
    return f"{int(found[1]) % 12 + 12 * (found[3] in 'Pp'):02d}{found[2]}"


def _read_clock(cells: list[str]) -> Times:
    """Times of day, which may pass midnight."""
    seconds = np.full(len(cells), np.nan)
    for row, found in enumerate(map(_CLOCK.fullmatch, cells)):
        if found:
            seconds[row] = (
                3600 * int(found[1]) + 60 * int(found[2]) + float(found[3].replace(",", "."))
            )
    is_read = ~np.isnan(seconds)
    seconds[is_read] = np.unwrap(seconds[is_read], period=_DAY_S)
    return Times(seconds, FROM_THE_START)


def _middle(numbers: Floats) -> float:
    known = numbers[~np.isnan(numbers)]
    return float(np.median(known)) if len(known) else 0.0
