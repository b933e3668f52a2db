"""Where to look for each kind of failure: the firmware's function, and the rule that it follows.

Equations are the RSNS paper's, unless they say thesis. docs/design/overview.md has the same table.
"""

# For a mismatch that names no function itself. The likeliest comes first.
FUNCTIONS = {
    "utility": ("utility.added_values", "utility.information"),
    "added value": ("utility.added_values", "utility.information", "replacement.score_members"),
    "replacement matrix": ("utility.added_values", "replacement.score_self"),
    "decision": ("replacement.resolve", "rows.extreme"),
    "period": ("pacing.next_step_ms",),
    "election": ("election.elect",),
    "report": ("forwarding.consider",),
    "readings": ("member._hear_share", "messages.read_share", "member._fuse"),
    "innovation": ("lines.average_innovations",),
    "age": ("samples.take_medians",),
    "bearing from sound": ("sound.bearing_urad", "correlation.correlate"),
    "choice of detection": ("clutter.choose",),
    "choice of target": ("priority._has_priority",),
    "assignment": ("assignment.pick",),
}

_EQUATIONS = {
    "kalman.predict": "eqs. 3, 6 and 7",
    "kalman.fuse": "eqs. 1, 5 and 8 to 12",
    "utility.added_values": "eqs. 13 to 21 and 28",
    "replacement.resolve": "Table II",
    "replacement.qualifies": "eqs. 20, 21 and 28",
    "replacement.critical_range": "eqs. 22 and 24 to 26",
    "member._share": "eq. 26",
    "member._send_roster": "eq. 26",
    "follower._bid": "eq. 26",
    "ans": "eq. 23",
    "pacing": "thesis, eqs. 3.31 and 3.32",
    "ranking": "thesis, section 3.9",
    "sizing": "thesis, section 3.9.3",
    "election": "thesis, eq. 3.41",
    "priority": "thesis, section 4.5.4",
    "worth": "thesis, section 4.6",
}
_PAGES = {
    "design/estimation.md#what-imm-does": ("imm_track", "lines", "mixing", "samples"),
    "design/estimation.md#area": ("polygon", "area"),
    "design/protocol.md#a-round": ("member", "participant", "track", "messages"),
    "design/protocol.md#selection": ("energy_cost", "replacement"),
    "design/energy.md#sleep": ("follower", "bidding", "ledger", "drift", "station"),
    "design/protocol.md#the-sink": ("forwarding",),
    "design/protocol.md#cold-start": ("watcher", "fix"),
    "design/protocol.md#doubt-coasting-and-loss": ("integrity", "rows"),
    "design/protocol.md#check-ins-and-settings-by-air": ("check_in",),
    "sensors.md": ("sound", "clutter"),
    "design/targets.md#without-labels": ("assignment",),
    "design/targets.md#joint-rounds": ("inbox", "intake", "leading", "joint_round", "joint_roster"),
    "design/targets.md#radars": ("detections", "founding"),
}


def equation_of(function: str) -> str:
    """Or else the page of the manual that has its rule."""
    module = function.partition(".")[0]
    pages = (f"docs/{page}" for page, modules in _PAGES.items() if module in modules)
    return _EQUATIONS.get(function) or _EQUATIONS.get(module) or next(pages, "")
