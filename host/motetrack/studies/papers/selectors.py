"""Not a paper's: every selector of the firmware, for accuracy against modelled energy."""

from ...reference.mote_selectors import MOTE_SELECTORS
from ..design import FIRMWARE, Case, Method, Study


def selectors_study() -> Study:
    methods = (
        *(Method(name, FIRMWARE, name) for name in MOTE_SELECTORS),
        *(Method(f"rsns, M = {m}", FIRMWARE, "rsns", {"tracker.active": m}) for m in (3, 8)),
        Method("rsns, swap_gain 2%", FIRMWARE, "rsns", {"tracker.swap_gain": 0.02}),
        Method(
            "rsns, accuracy 4 m", FIRMWARE, "rsns", {"tracker.accuracy": 4.0, "tracker.active": 8}
        ),
    )
    return Study(
        "selectors",
        (Case("reach 300 m, 10 m/s", "rsns", {"sensor.reach": 300, "target.speed": 10}, methods),),
        20,
        20,
    )
