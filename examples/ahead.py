"""A selector for the motes: those nearest to where the target is going. From this folder:

motetrack compare rsns --set tracker.selector=ahead.py --set selector.seconds=8
"""

import math

from motetrack.fixed import hypot, multiply

PARAMETERS = {"seconds": 4.0}


def score(mote, target, seconds):
    """On the motes. Every number is an integer that counts thousandths: mm, mm/s and ms."""
    dx = mote.x - multiply(target.vx, seconds)
    dy = mote.y - multiply(target.vy, seconds)
    return -hypot(dx, dy)


def twin(mote, target, seconds):
    """The same in floats: metres and seconds."""
    dx = mote.x - target.vx * seconds
    dy = mote.y - target.vy * seconds
    return -math.hypot(dx, dy)
