"""report.html: one file that needs no network. page.html draws what this module gathers."""

import html
import json
from pathlib import Path
from typing import Any

import numpy as np

from motetrack_hil import frames
from motetrack_hil.errors import MoteError

from ..checking import Verdict
from ..common.arrays import Floats, Ints
from ..evaluation.outcome import Outcome
from .looks import is_crowd, looks_of, target_colours
from .terminal import result_lines, verdict_lines

_MOST_ESTIMATES = 5000
_TRUTH_POINTS = 2000
_CROWD_TRUTH_POINTS = 500
_MOST_RADIO_EVENTS = 60_000
_LEADING = ("diagnosis", "warning", "note")


def render(outcome: Outcome) -> str:
    data = json.dumps(_gather(outcome), separators=(",", ":"), allow_nan=False)
    page = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    before, _, after = page.partition("<!--LEAD-->")
    return before + _lead_table(outcome) + after.replace("/*DATA*/", data.replace("<", "\\u003c"))


def _gather(outcome: Outcome) -> dict[str, Any]:
    scenario, log = outcome.scenario, outcome.log
    shown = _thinned(outcome.track)
    estimates = [outcome.estimates[row] for row in shown]
    points = _CROWD_TRUTH_POINTS if is_crowd(outcome) else _TRUTH_POINTS
    times = np.linspace(0, outcome.summary["duration_s"], points)
    radio_until_ms = outcome.elapsed_ms
    if len(log.switches) > _MOST_RADIO_EVENTS:
        radio_until_ms = log.switches[_MOST_RADIO_EVENTS].time_ms
    comparison = outcome.comparison
    gaps = np.array(comparison.position_gaps if comparison else [])
    worst = _worst_of_each_stretch(gaps)
    (_, subtitle), *lines = result_lines(outcome)
    return {
        "title": scenario.name,
        "lines": [line for line in lines if line[0] not in _LEADING],
        "scoredFrom": scenario.score_after,
        "tolerance": comparison and 100 * comparison.tolerance,
        "subtitle": f"{subtitle}; motetrack {outcome.summary['version']}",
        "settings": json.dumps(outcome.summary["settings"], indent=2),
        "period": scenario.settings.period,
        "names": scenario.site.names,
        "places": _plain(scenario.site.position),
        "time": _plain(outcome.time[shown]),
        "track": outcome.track[shown].tolist(),
        "hasSeveral": scenario.has_several_targets,
        "isCrowd": is_crowd(outcome),
        "looks": {track: look._asdict() for track, look in looks_of(outcome).items()},
        "targets": [
            {"name": name, "colour": colour} | outcome.summary["targets"][name]
            for name, colour in target_colours(outcome).items()
        ],
        "paths": [[name, _plain(path.at(times))] for name, path in scenario.truths.items()],
        "status": [snapshot.status.name.lower() for snapshot in estimates],
        "active": [snapshot.active for snapshot in estimates],
        "estimate": _plain(outcome.state[shown, :2]),
        "smoothed": _plain(outcome.smoothed.mean[shown, :2]),
        "smoothedError": _plain(outcome.smoothed_error[shown]),
        "area": scenario.settings.tracker.area,
        "walls": [wall.model_dump() for wall in scenario.settings.walls],
        "covariance": _plain(outcome.covariance[shown, :2, :2].reshape(-1, 4), 9),
        "truth": _plain(outcome.truth[shown]),
        "error": _plain(outcome.error[shown]),
        "sigma": _plain(outcome.sigma[shown]),
        "bound": _plain(outcome.bound[shown]),
        "radioUntil": radio_until_ms,
        "spans": _radio_spans(outcome, radio_until_ms),
        "sends": [
            [sent.sender, sent.start_ms, sent.end_ms, frames.header(sent.frame).kind]
            for sent in log.transmissions
            if sent.start_ms < radio_until_ms
        ],
        "senses": [[node, time_ms] for time_ms, node in log.sensings if time_ms < radio_until_ms][
            -_MOST_RADIO_EVENTS:
        ],
        "energy": _plain(outcome.energy.state_j),
        "gapTime": comparison and _plain(np.array(comparison.gap_time)[worst]),
        "gap": comparison and _plain(100 * gaps[worst]),
    }


def _lead_table(outcome: Outcome) -> str:
    """The verdict, and all that the terminal says is amiss. It shows where scripts do not run."""
    lead, lines = list(verdict_lines(outcome)), list(result_lines(outcome))[1:]
    lead = lead or [("NOT CHECKED", "`motetrack compare` checks a run against the reference")]
    if isinstance(outcome.stopped, MoteError):
        lead.append(("error", str(outcome.stopped)))
    lead += [line for label in _LEADING for line in lines if line[0] == label]
    lead += [("note", note) for note in outcome.scenario.notes]
    rows = "".join(f"<tr><th>{label}</th><td>{html.escape(text)}</td></tr>" for label, text in lead)
    look = {Verdict.PASS: "agrees", Verdict.FAIL: "differs", None: ""}.get(outcome.verdict, "")
    return f'<table id="lead" class="{look}">{rows}</table>'


def _worst_of_each_stretch(gaps: Floats) -> list[int]:
    """Thinning must not hide the gap that failed."""
    stride = len(gaps) // _MOST_ESTIMATES + 1
    return [at + int(gaps[at : at + stride].argmax()) for at in range(0, len(gaps), stride)]


def _thinned(track: Ints) -> Ints:
    """Track by track, since a stride over all rows could keep skipping the same one."""
    stride = len(track) // _MOST_ESTIMATES + 1
    kept = [np.flatnonzero(track == number)[::stride] for number in np.unique(track)]
    return np.sort(np.concatenate([track[:0], *kept]))


def _plain(values: Floats, digits: int = 4) -> Any:
    return np.where(np.isfinite(values), values.round(digits), None).tolist()  # type: ignore[call-overload]


def _radio_spans(outcome: Outcome, until_ms: int) -> list[list[int]]:
    spans, open_spans = [], {}
    for time_ms, node, on in outcome.log.switches[:_MOST_RADIO_EVENTS]:
        if on:
            open_spans[node] = [node, time_ms, until_ms]
            spans.append(open_spans[node])
        else:
            open_spans.pop(node)[2] = time_ms
    return spans
