"""The thesis's set-up for elections (section 7.3.3 and Table 2), and its claims."""

from typing import Any

from ...common.arrays import Floats
from ..design import Claim, Method, Table
from ..verdicts import NEAR, Control, above, below, claim, every, less, near, runs
from .election_runs import ELECTIONS, PUBLISHED_J

CASE = "election"
_LIFE_MIN = {"adaptive": 14.04, "1": 2.55, "0": 14.23}
_LEFT_SHARE = {"adaptive": 0.636, "1": 0.479, "0": 0.628}
# Table 2's lives are means of 20 draws that vary as much as their mean: 95% lie within this share.
_LIFE_DOUBT = 0.45
# What a message costs, from the least that the text allows to the most. Each adds to the last.
_MESSAGES: dict[str, dict[str, Any]] = {
    "full power": {"at_full_power": True},
    "full power and headers": {"at_full_power": True, "has_headers": True},
    "full power, headers and reports": {
        "at_full_power": True,
        "has_headers": True,
        "reports": True,
    },
}
_BARE, _SERVING = "bare messages", "flat nodes serve"


def election_methods() -> tuple[Method, ...]:
    choices: dict[str, dict[str, Any]] = {
        "": {},
        f", {_SERVING}": {"measures": ("balance",), "flat_nodes_serve": True},
        **{f", {name}": {"measures": ("life",), **own} for name, own in _MESSAGES.items()},
    }
    return tuple(
        Method(f"delta {delta}{ending}", ELECTIONS, delta, options=options)
        for ending, options in choices.items()
        for delta in _LIFE_MIN
    )


def judge_elections(table: Table) -> list[Claim]:
    def of(delta: str, metric: str, ending: str = "") -> Floats:
        return runs(table[CASE, f"delta {delta}{ending}"], metric)

    def life(delta: str, ending: str) -> Floats:
        return of(delta, "first_death_min", ending)

    def left(delta: str, ending: str) -> Floats:
        return of(delta, "energy_left_share", ending)

    messages = {_BARE: "", **{name: f", {name}" for name in _MESSAGES}}
    flat = {"flat nodes drop out": "", _SERVING: f", {_SERVING}"}
    return [
        claim(
            "Energy in 600 minutes, within 25%",
            f"{PUBLISHED_J} J",
            {
                name: every([near(of(d, "spent_j", end), PUBLISHED_J, " J") for d in _LIFE_MIN])
                for name, end in flat.items()
            },
        ),
        claim(
            "Adaptive delta delays the first death",
            "2.55 min against 14.04",
            {
                name: less(life("1", end), life("adaptive", end), " min")
                for name, end in messages.items()
            },
        ),
        *(
            claim(
                f"First death, delta {delta}, within the thesis's own sampling error of 45%",
                f"{minutes} min",
                {
                    name: near(life(delta, end), minutes, " min", _LIFE_DOUBT)
                    for name, end in messages.items()
                },
            )
            for delta, minutes in _LIFE_MIN.items()
        ),
        claim(
            "Delta 1 leaves the least share of the batteries",
            "0.479 against 0.636",
            {name: less(left("1", end), left("adaptive", end)) for name, end in flat.items()},
        ),
        claim(
            "The shares left, within 25%: delta adaptive, 1 and 0",
            "0.636; 0.479; 0.628",
            {
                name: every([near(left(d, end), share) for d, share in _LEFT_SHARE.items()])
                for name, end in flat.items()
            },
            Control(
                f"Table 2 disagrees with itself: once {PUBLISHED_J} J are taken from its "
                "batteries, even the largest first, the share is smaller",
                below(of("0", "best_left_share"), (1 - NEAR) * _LEFT_SHARE["adaptive"]),
            ),
        ),
        claim(
            "Delta 1 spends the least",
            "0.116 J less",
            {
                name: above(
                    of("0", "spent_j", end) - of("1", "spent_j", end), 0, " J less than delta 0"
                )
                for name, end in flat.items()
            },
        ),
    ]
