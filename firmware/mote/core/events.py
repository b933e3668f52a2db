"""The moments at which a mote lets an observer look at it. See trace.py."""

from micropython import const

STARTED = const(0)  # the estimate was set from outside the filter: at boot, or by a position fix
PREDICTED = const(1)
FUSED = const(2)
PRUNING = const(3)  # the set is about to shrink: ANS's best pair, or an adaptive size
MEMBERS_SCORED = const(4)
SCORED_SELF = const(5)
RESOLVING = const(6)
RESOLVED = const(7)
ANNOUNCED = const(8)
REVIEWING = const(9)  # the leader is about to drop silent members
SENSED = const(10)
ADOPTED = const(11)
HEARD = const(12)  # `frames.words` holds a well-formed message of a round, or a HELLO
HELPED = const(13)  # the bidders' readings were fused into the estimate that `track.guess` holds
PACED = const(14)
ELECTED = const(15)
REPORTING = const(16)  # the leader has decided whether to report
DELIVERED = const(17)  # `frames.words` holds a report at the sink, or a check-in at the cable

# With several targets; see multi_station.py.
SWITCHED = const(18)  # the events that follow are another participant's
SCANNED = const(19)
FORESEEN = const(20)  # a track is about to be measured against the detections
PAIRED = const(21)  # tracks and detections have been paired
PICKED = const(22)  # a participant has its readings from the scan
CONTESTED = const(23)  # the priorities of two tracks have been compared

CHOSEN = const(24)  # with one track and clutter: a detection has been picked from the scan
