"""The name and the colour that each track of a run is shown by."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..common.colours import TARGET_COLOURS, colours_of, free_colour
from ..evaluation.outcome import Outcome

MOST_LISTED = 6  # with more targets, a line or a curve for each is too much to read


class Look(NamedTuple):
    name: str
    colour: str


def target_colours(outcome: Outcome) -> dict[str, str]:
    """Of the targets that have names, even if they were never tracked."""
    scenario = outcome.scenario
    if not scenario.has_several_targets:
        return {}
    return colours_of(scenario.lineup.labels or scenario.truths)


def is_crowd(outcome: Outcome) -> bool:
    return len(target_colours(outcome)) > MOST_LISTED


def looks_of(outcome: Outcome) -> dict[int, Look]:
    """By track. Without labels, a track is the target's that it was mostly paired with."""
    named, looks = target_colours(outcome), {}
    busy_until: dict[str, float] = dict.fromkeys(named.values(), np.inf)
    for track in dict.fromkeys(outcome.track.tolist()):
        rows = outcome.track == track
        names = Counter(name for name in outcome.target[rows].tolist() if name in named)
        if names:
            name = names.most_common(1)[0][0]
            looks[track] = Look(name, named[name])
        elif outcome.scenario.has_several_targets:
            first, last = outcome.time[rows][[0, -1]]
            colour = free_colour({own for own, until in busy_until.items() if until >= first})
            looks[track], busy_until[colour] = Look(f"track {track}", colour), last
        else:
            looks[track] = Look(f"track {track}", TARGET_COLOURS[0])
    return looks
