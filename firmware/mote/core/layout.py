"""The slots of the word arrays that the kernels work on."""

from micropython import const

# A state is the mean, then the lower-triangular square root L of its covariance, row by row.
# Positions are in length units, velocities in those per time unit (docs/design/numbers.md).
X = const(0)
Y = const(1)
VX = const(2)
VY = const(3)
L00 = const(4)
L10 = const(5)
L11 = const(6)
L20 = const(7)
L21 = const(8)
L22 = const(9)
L30 = const(10)
L31 = const(11)
L32 = const(12)
L33 = const(13)
STATE_WORDS = const(14)

# The kinds of reading, in the order in which they are stored and fused.
BEARING = const(0)  # Q20 radians
RANGE = const(1)  # length units
RSSI = const(2)  # Q20 logarithm of the distance that the level suggests, in length units
KINDS = const(3)
NO_READING = const(-(1 << 29))
DETECTIONS = const(4)  # in one scan: readings that do not say whose they are

# The table has a row per mote that this one knows of in this round. A row starts with the
# mote's card, which is what travels on the air.
NODE = const(0)  # 0 marks an empty seat
NODE_X = const(1)
NODE_Y = const(2)
HEIGHT = const(3)  # above or below the target
SIGMAS = const(4)  # one per kind, in the format of its reading; 0 if the mote lacks that sensor
REACH = const(7)  # 0 for no limit
SILENCES = const(8)  # rounds in a row in which the leader did not hear this member
CHARGE = const(9)  # what is left in the battery, in 256ths of the site's largest
CARD_WORDS = const(10)
READINGS = const(10)  # one per kind
TAKEN_AT = const(13)  # local time of the readings
SLACK = const(14)  # length added to their sigma, for the target's travel since
VERDICT = const(15)  # bit `kind` if fused, bit `KINDS + kind` if refused
NIS = const(16)  # their normalised innovations squared, summed, in Q4
DISTANCE = const(17)  # to the predicted position
JXX = const(18)  # information at that position: these mantissas times 2^(2 * SCALE - 79)
JXY = const(19)
JYY = const(20)
SCALE = const(21)
DETAILS = const(22)  # the word that held the mask of the readings' kinds: see imm/slots.py
EARLIER_VERDICTS = const(23)  # of the IMM's passes before the last
ROW = const(24)

# Rows are addressed by their offset. Bids follow the last seat.
PRIOR = const(0)
OWN = const(ROW)
SEATS = const(2 * ROW)
MAX_BIDS = const(7)

NIS_ONE = const(16)
SIGMA_ONE = const(256)  # gates are in Q8 sigmas
MEMO_WORDS = const(5)
WORK_WORDS = const(24)
