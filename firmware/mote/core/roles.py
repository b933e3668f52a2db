"""A mote's part in a track, and the rows that every role's table of steps has."""

from micropython import const

WATCHER = const(0)  # it knows of none
FOLLOWER = const(1)  # it knows of one, and may bid to join it
MEMBER = const(2)  # it is in the active set
ROLES = ("watcher", "follower", "member")

# Every table begins with these. A message's row has the number of its kind, as in codec.py.
ENTER = const(0)
HEAR_SHARE = const(1)
HEAR_ANNOUNCE = const(2)
HEAR_BID = const(3)
HEAR_COMMIT = const(4)
HEAR_HELLO = const(5)
HEAR_PING = const(6)
HEAR_PART = const(7)  # of a message that is not yet whole

# The ways out of a role, which a table lists among the steps that may follow.
TAKE_ROLE = const(-1)  # as the roster has it: a member or a follower
WATCH = const(-2)
