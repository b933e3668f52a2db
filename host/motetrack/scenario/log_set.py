"""One log from several files: one for each node, tag, kind or day."""

import json
import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from motetrack_hil.errors import InputError

from ..tables.columns import NODE_NAMES
from ..tables.file_sets import files_of, is_there
from ..tables.headings import slug
from .column_patterns import Names, by_number
from .detections import ALONE
from .log_file import Log, LogReader, NothingToReadError
from .settings import KINDS, Settings
from .site import Site

_NOT_LOGS = ("nodes", "truth", "scenario")  # which a pattern such as *.csv would take in


def read_log(patterns: list[Path], settings: Settings, site: Site, notes: list[str]) -> Log:
    pattern, files = patterns[0], _files_of(patterns, settings)
    if list(files) == [pattern]:
        return LogReader(pattern, settings, site, notes, 0 if len(site) == 1 else None).read()
    if len(patterns) > 1:
        pattern = pattern.with_name(f"{pattern.name} and the rest")
    names = Names(site.names)
    logs, said, empty = {}, set(), []
    for path, own_node in zip(files, _nodes_of(files, names, site), strict=True):
        own_notes: list[str] = []
        try:
            logs[path] = LogReader(path, settings, site, own_notes, own_node).read()
        except NothingToReadError as error:
            empty.append(error)
            own_notes = [f"{error}; the file is skipped"]
        for note in own_notes:  # how the files are read is said of the first alone
            gist = note.removeprefix(str(path))
            notes += [note] * ("skipped" in gist or "left out" in gist or gist not in said)
            said.add(gist)
    if not logs:
        raise empty[0]
    first, *others = logs.values()
    for other in others:
        if other.times.kind != first.times.kind:
            raise InputError(
                f"{other.path}: these are {other.times.kind}, but {first.path.name} has "
                f"{first.times.kind}"
            )
    if not any(log.target_column for log in logs.values()) and _overlap(list(logs.values())):
        notes.append(
            f"{pattern}: a node has readings in several files at once, so each file is taken for "
            "a target; files.tags picks among them"
        )
        for path, log in logs.items():
            name = _tag_in(files[path], log, names)
            logs[path] = replace(log, tags=[name], tag=np.zeros(len(log.row), np.int64))
    return _joined(pattern, list(logs.values()))


def _files_of(patterns: list[Path], settings: Settings) -> dict[Path, str]:
    """With the part of each one's name that may say whose it is."""
    beside = {Path(own).name for own in (settings.files.nodes, settings.files.truth or "")}
    files: dict[Path, str] = {}
    for pattern in patterns:
        if is_there(pattern) and pattern.is_dir():
            raise InputError(
                f"{pattern}: it is a folder; name its files, as in files.measurements = "
                + json.dumps(f"{pattern.name}/*")
            )
        if not settings.files.measurements and not is_there(pattern):
            raise InputError(
                f"{pattern}: No such file or directory; files.measurements names another log, or "
                'several with a pattern such as "anchor_*.csv". To simulate a target instead, give '
                "the scenario a [target] and a duration"
            )
        found = {path: stars or path.stem for path, stars in files_of(pattern).items()}
        files |= {
            path: stars
            for path, stars in found.items()
            if path.name not in beside and path.name.split(".")[0] not in _NOT_LOGS
        } or found
    return files


def _nodes_of(files: dict[Path, str], names: Names, site: Site) -> list[int | None]:
    """The node that each file's name holds, or else whose number it holds."""
    if len(site) == 1:
        return [0] * len(files)
    found = [names.find(stars) or names.find(path.stem) for path, stars in files.items()]
    is_of_nodes = all(
        set(slug(re.sub(r"\d", " ", p.stem)).split("_")) & {*NODE_NAMES} for p in files
    )
    numbers = [re.sub(r"^\D+", "", stars) for stars in files.values()]
    if not any(found) and is_of_nodes and (nodes := by_number(numbers, site.names)):
        return list(nodes)
    return [own[0] if own else None for own in found]


def _tag_in(stars: str, log: Log, names: Names) -> str:
    found = names.find(stars) if np.ptp(log.node) == 0 else None
    return (found[1].strip(" _-.") if found else "") or stars


def _overlap(logs: list[Log]) -> bool:
    """Whether two files have one node's readings of one kind, over mostly the same time."""
    spans: dict[int, list[tuple[float, float]]] = {}
    for log in logs:
        time = log.times.seconds[log.row]
        span = float(time.min()), float(time.max())
        for channel in np.unique(log.node * len(KINDS) + log.kind).tolist():
            spans.setdefault(channel, []).append(span)
    return any(
        min(end, later_end) - later > 0.5 * min(end - begin, later_end - later)
        for own in map(sorted, spans.values())
        for (begin, end), (later, later_end) in pairwise(own)
    )


def _joined(pattern: Path, logs: list[Log]) -> Log:
    rows, tags, detections = [], [], []
    row_count = tag_count = detection_count = 0
    for log in logs:
        rows.append(log.row + row_count)
        tags.append(log.tag + tag_count)
        detections.append(np.where(log.detection == ALONE, ALONE, log.detection + detection_count))
        row_count += len(log.lines)
        tag_count += len(log.tags)
        detection_count += int(log.detection.max()) + 1
    return Log(
        path=pattern,
        lines=[line for log in logs for line in log.lines],
        times=logs[0].times._replace(seconds=np.concatenate([log.times.seconds for log in logs])),
        target_column=max(log.target_column for log in logs),
        tags=[tag for log in logs for tag in log.tags],
        row=np.concatenate(rows),
        node=np.concatenate([log.node for log in logs]),
        kind=np.concatenate([log.kind for log in logs]),
        value=np.concatenate([log.value for log in logs]),
        tag=np.concatenate(tags),
        detection=np.concatenate(detections),
        skipped=sum((log.skipped for log in logs), Counter()),
        range_unit=logs[0].range_unit,
    )
