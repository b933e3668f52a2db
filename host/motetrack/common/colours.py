"""The colours of targets, which the picture, the report and the live map share."""

import re
from collections.abc import Container, Iterable
from itertools import cycle

# The first four suit colour-blind readers. Each later one is the farthest in Oklab from those
# before it and from the motes' blues, of the colours that show on both white and near black.
TARGET_COLOURS = (
    *("#d55e00", "#009e73", "#cc79a7", "#7b5cd6", "#b00068", "#685800", "#c0b000", "#d018d0"),
    *("#00c800", "#0040f0", "#f81068", "#886078", "#f870f8", "#f89068", "#908000", "#a83000"),
    *("#a088f8", "#007800", "#88b898", "#9010b8", "#006860", "#3088f8", "#6090a8", "#6820f0"),
    *("#684898", "#b89060", "#f840b8", "#a850a8", "#70a828", "#c05068", "#a838f8", "#e00000"),
)


def colours_of(names: Iterable[str]) -> dict[str, str]:
    """In the order of the names, t2 before t10, so that importance and a log's order do not
    matter."""
    ordered = sorted(names, key=lambda name: (re.sub(r"\d+", lambda n: n[0].zfill(20), name), name))
    return dict(zip(ordered, cycle(TARGET_COLOURS), strict=False))


def free_colour(taken: Container[str]) -> str:
    """For a track without a name. One that follows a lost track then gets that one's colour."""
    return next((colour for colour in TARGET_COLOURS if colour not in taken), TARGET_COLOURS[0])
