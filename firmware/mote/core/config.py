"""A mote's settings: integers that the host worked out from the site's description."""

from array import array
from binascii import unhexlify

from micropython import const

from .native import ptr32

CONFIG_FORMAT = const(1)

RSNS = const(0)
RSNS_PAPER = const(1)
ANS = const(2)
NEAREST = const(3)  # this and those after it are ranking.py's
MAHALANOBIS = const(4)
SAC = const(5)
BY_MERIT = const(6)  # a selector's file
NO_ELECTION = const(-1)
BEACON = "beacon"
LISTENER = "listener"
LEASE_FILE = "mote/clock1.txt"  # holds `clock_lease`; its format is in its name


class Config:
    key: bytearray
    seed: int

    # This mote
    node: int
    part = ""  # BEACON, or LISTENER for a mote that senses the only beacon's pings
    clock_lease = 0  # from its flash, and not from the host: see Station.renew_lease
    card: list[int]  # as in layout.py
    calibration: ptr32  # per kind: lowest and highest raw reading, shift, Q28 gain, offset

    # Filter
    period_ms: int
    least_period_ms: int  # below `period_ms` if the period adapts
    time_shift: int  # the time unit is 2^time_shift ms
    kick: int  # sigma of the change in velocity over two periods
    floor: int  # distances count as at least this
    gate: int  # Q8 sigmas; 0 switches the gate and restarts off
    max_speed: int  # length units per 1024 ms
    start_speed_sigma: int
    lost_ms: int
    model_words = 0  # of the IMM's models, at the end of a roster; 0 for the EKF
    offsets: list[list[int]]  # for the IMM: a kind, its offset's first sigma, and its tolerance
    kinds: int  # for the IMM: how many the site has
    area: list[int] | None = None  # x and y of each corner; perhaps then a search's least spread
    checks_mirror = 0
    start: list[int]  # the state at boot, for the first active set; otherwise empty
    first_set: list[int]  # their cards
    expects_track: int  # 1 if a track begins at boot

    # Selection
    selector: int
    merit: object = ""  # for a selector's file: see own_selector.py
    use_prior: int
    seats: int
    sharpest: int  # the site's least noise per unit of distance, Q20; 0 if any mote has ranges
    widest_reach: int
    seats_all = 0  # 1 if the site has no more motes than seats
    goal = 0  # the utility that the group's size adapts to; 0 for a fixed size
    least_seats = 2
    ans_nd = 2  # how many members ANS keeps
    ans_kappa = 1  # a newcomer must add more than the kept one of this rank
    swap_gain = 0  # Q12 share of the utility that a swap must add
    spare_batteries = 0
    election = NO_ELECTION

    # Sensor
    sensor_lead_ms = 0  # how long it runs before a reading; 0 if the mote does not switch it
    scan_ms = 0  # the last part of that, if the sensor is Bluetooth
    has_clutter = 0
    confirm_rounds = 0  # a track that is founded is reported from this round on

    # Several targets
    tracks = 1
    labels: int  # as many as `tracks`, or 0 if readings do not say whose they are
    importance: list[int]  # per track, as a Q20 logarithm
    # Per track: `start`, `first_set` and `expects_track`.
    starts: "list[tuple[list[int], list[int], int]] | None" = None
    window_ms = 0
    crowd: int  # about how many motes can sense a target
    target = 1  # which one a beacon is

    # Joint rounds. Only their sites have these, and `seats` is then the most that a leader fuses
    held: int  # targets that a mote can hold at once
    active: int  # the least readers for a track
    weights: list[int]  # per track: its importance over the mean, Q8
    most_led: int  # tracks for a mote, if others can take the rest
    kept_periods: int  # for which a reading or a roster is of use
    sample_words: int  # for each target, with the IMM
    least_streak: int  # of a detection that starts a track; 0 if the motes have no detections
    most_garbage: int  # in frames hashed, before a collection in the middle of a round
    share_slots: int
    share_slot: int  # this mote's
    sense_at: int  # this and the next two in ms from the snapshot
    share_at: int
    fuse_at: int
    roster_slot_ms: int  # from `announce_at` on: one for each label, or two for each track
    idle_ms: int  # the least between rounds that is worth switching the radio off for

    # Reports
    sink = 0  # 0 for none
    sink_x: int
    sink_y: int
    tolerance: int
    offer_ms: int
    handover_ms: int

    # Health
    check_in_ms = 0  # between a mote's check-ins; 0 for none
    answer_ms: int

    # Radio
    frame_bytes: int
    preamble_bytes: int
    bit_rate: int
    startup_ms: int
    radio_range: int
    message_ms: int
    drift_divisor: int  # two clocks part by at most 1 ms in this many
    stale_ms: int
    lag_ms = 0  # the most by which computing and the radio hold a frame up after it is stamped
    collect_ms = 40  # room for the garbage collector

    # Schedule; each `_at` is in ms from the snapshot
    guard_ms: int
    slot_ms: int  # for one share
    turn_ms: int  # half of a later seat's turn to step in
    turns = 4  # the last is shared by all later seats
    announce_at: int
    bids_at: int
    bid_ms: int
    bid_positions: int
    few_positions = 0  # if not 0, these will do unless many are expected to bid
    follow_ms = 0  # from an announcement's end until a follower can bid
    commit_at: int
    end_at: int
    search_ms = 0  # how much later a round may end if bids bring readings for a position fix
    duty_cycled = 0  # 1 if bids are taken only when needed, and every round is heard afar
    ping_ms = 0  # between a beacon's pings, on a site that senses them and sleeps
    beacon_ms: int  # `sync_ms`, as node.json names it
    sync_ms: int  # between sync rounds
    watch_ms: int
    hello_ms: int
    longest_nap_ms: int  # 0 keeps the radio on at all times

    def __init__(self, settings: dict[str, object]) -> None:
        if settings.get("format") != CONFIG_FORMAT:
            raise ValueError("the configuration is not in format %d" % CONFIG_FORMAT)
        for name, value in settings.items():
            if name != "format" and getattr(Config, name, None) != value:  # each takes 8 bytes
                setattr(self, name, value)
        self.sync_ms = self.beacon_ms
        self.calibration = array("i", self.calibration)
        self.key = bytearray(unhexlify(str(settings["key"])))  # bytes would take a block more
