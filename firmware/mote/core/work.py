"""The terms in which work is counted. The host has a price for each (motetrack_hil/costs.py).

A comment gives the term's two amounts. The events of events.py are terms too; see meter.py.
"""

from micropython import const

TIMER = const(32)  # these three: tracks beyond the first, and bytes of a frame
FRAME = const(33)
READINGS = const(34)
HASHED = const(35)  # blocks of SHA-256, and bytes
COMPOSED = const(36)  # 1 for a roster, and the message's bytes
JOINED = const(37)  # a frame was accepted: 1 if it ends its message
HEARD_SHARE = const(38)
HEARD_ROSTER = const(39)
HEARD_CARD = const(40)  # a bid or a call
PLANNED = const(41)  # a role's step ran: 1 for a watcher's, and 1 for a member's
SERVED = const(42)  # a service ran: 1 for a step, and 1 for a message
MERGED = const(43)  # the station merged plans: those beyond the first
COLLECTED = const(44)

RANKED = const(45)  # rows that a ranking selector scored, and SAC's rows again
COSTED = const(46)  # energy_cost.py's scores: those with a swap's price, and with a battery's
SWAPPED = const(47)  # a newcomer took a seat: 1, and the bids

MIXED = const(48)  # the IMM's models were carried forward: offsets
PASSED = const(49)  # one pass of their update: offsets, and readings times states that they touch
SAMPLED = const(50)  # the IMM took readings: samples, and their square

SCREENED = const(51)  # a detection among clutter: 1 if it was measured against a track

# With several targets.
ROUTED = const(52)  # a message to its participant: none, and 1 for a call
WISHED = const(53)  # a mote weighed one track against the others
PLACED = const(54)  # a leader placed its next round: tracks, and 1 without labels
SORTED = const(55)  # a watcher sorted out unlabelled detections: 1 if it is searching
CALLED = const(56)  # a call with every detection

# In joint rounds.
VISITED = const(57)  # a loop over the labels, and one over the targets that a mote can hold
ENTERED = const(58)  # a share was made: targets that it can hold, and entries
ENTRIES = const(59)  # a share was filed: the same
NOTED = const(60)  # a roster was heard
LOADED = const(61)  # a target into the track
STORED = const(62)  # and back: none, and its members
VALUED = const(63)  # a mote's gain for one track: the same

# These come many times in a step, so the meter adds them up. Each has only a second amount.
FIRST_SUMMED = const(64)
UPDATED = const(64)  # updates of position fixes
SEARCHED = const(65)  # the readings that those fused
SIFTED = const(66)  # callers whose detections were measured against a place
PAIRS = const(67)  # members in the sets that ANS tried
CONFINED = const(68)  # corners of an area that a mean was projected onto
MATCHED = const(69)  # detections that were weighed for a track
TAKEN = const(70)  # labels whose readings a mote took, in a joint round
STREAKED = const(71)  # detections that it took there
FORECAST = const(72)  # periods by which it carried tracks on, to meet those
GATED = const(73)  # detections that it measured against a track
MATCHES = const(74)  # sets of them that it tried for a track
CLOCKED = const(75)  # times that it placed a moment by the site's clock
FOLLOWED = const(76)  # frames after which it looked whether that clock had moved
ASKED = const(77)  # targets of which it asked whether they need a leader, or a search
STATED = const(78)  # thousands of instructions, as the host has priced a selector's file
