"""The moments of a joint round at which an observer may look. See joint_trace.py.

Unlike those of events.py, they are no terms of work.
"""

from micropython import const

FIRST_JOINT = const(128)
SCAN_TAKEN = const(128)
FILED = const(129)  # `frames.words` holds a sound share, which may be the mote's own
OVERHEARD = const(130)  # or a sound roster
GATHERED = const(131)  # the seats hold the readings that are about to be fused
SEARCHING = const(132)  # or that a position fix is about to be made from
WEIGHED = const(133)  # the mote has worked out its gain for one target
APPRAISED = const(134)  # and its worth to them all
EXPECTED = const(135)  # one track has been measured against the detections
ASSIGNED = const(136)  # tracks and detections have been paired
