"""What a mote counts. diagnostics/accounts.py has the names that they are reported under."""

from micropython import const

SENT = const(0)
ACCEPTED = const(1)
BAD_FORM = const(2)
OTHER_VERSION = const(3)
FORGED = const(4)
STALE = const(5)
REPEATED = const(6)
INCOMPLETE = const(7)
IMPOSSIBLE_READINGS = const(8)
REFUSED_READINGS = const(9)
UNSOUND_STATES = const(10)
RESTARTS = const(11)
UNDELIVERED = const(12)
IGNORED = const(13)  # turned away by its header, as of no use to this mote
LATE = const(14)  # sent or handled after its part of the round
HASHED = const(15)  # not reported: frames that have left garbage since the last collection
COUNT_WORDS = const(16)
