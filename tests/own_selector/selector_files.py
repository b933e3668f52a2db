"""Selectors' files for the tests."""

import textwrap

from support import ROOT

AHEAD, STEADY = ROOT / "examples/ahead.py", ROOT / "examples/steady.py"
# The target passes enough motes in a few rounds for selectors to differ.
SHORT = {
    "field": {"nodes": 20, "width": 400.0, "height": 400.0},
    "target": {"start": [-100.0, -100.0], "speed": 20.0, "heading_deg": 45.0},
    "duration": 8.0,
}
NEAREST = """
def score(mote, target):
    return -mote.distance
def twin(mote, target):
    return -mote.distance
"""
RSNS = """
def group_score(group, target):
    return -target.sigma_after
def group_twin(group, target):
    return -target.sigma_after
"""
# It reads every field, calls every helper, and has a step.
EVERYTHING = """
import math
from motetrack.fixed import atan2, divide, hypot, log, muldiv, multiply, sqrt as root

PARAMETERS = {"bonus": 3, "near": 9.0}
WEIGHTS = (2, 3)

def worth(mote, target, bonus, near):
    value: int = 10 * root(mote.distance + mote.height) - WEIGHTS[0] * abs(atan2(mote.y, mote.x))
    value += muldiv(mote.charge, 7, 2) + 1000 * bonus * mote.is_member + mote.reach // 100
    value -= 10 * mote.bearing_sigma + WEIGHTS[1] * mote.range_sigma
    return value - 4000 if mote.distance < near else value

def group_score(group, target, bonus, near):
    total = multiply(hypot(target.vx, target.vy), target.period) - log(1000 + target.sigma)
    for place in range(len(group)):
        total += worth(group[place], target, bonus, near)
    return divide(total, 2000) - target.sigma_after

def group_twin(group, target, near, bonus):
    total = math.hypot(target.vx, target.vy) * target.period - math.log1p(target.sigma)
    for m in group:
        total += 10 * math.sqrt(m.distance + m.height) - 2 * abs(math.atan2(m.y, m.x))
        total += 3.5 * m.charge + bonus * m.is_member + m.reach / 100
        total -= 10 * m.bearing_sigma + 3 * m.range_sigma + 4 * (m.distance < near)
    return total / 2 - target.sigma_after
"""


def written(folder, text, name="mine.py"):
    (folder / name).write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return folder / name


def edited(folder, example, old, new):
    """Of its first place, which is in the score."""
    text = example.read_text()
    assert old in text
    return written(folder, text.replace(old, new, 1), example.name)


def line_with(path, text):
    return next(n for n, line in enumerate(path.read_text().splitlines(), 1) if text in line)
