"""The cost table against counts of the firmware as it stands."""

import json

import pytest

from motetrack.bench import costing
from motetrack_hil import costs, firmware
from support import QEMU_ELF, known_defect, mutated_firmware, needs_qemu

SHORT_RUNS = (
    ("rsns", {"duration": 8.0}),
    ("desk", {"duration": 5.0}),
    ("trio", {"duration": 12.0}),
)
REMEDY = "the firmware has outgrown its costs: run `motetrack costs`"


def outgrown(runs):
    """The kinds of step that take a quarter more than they did when the table was made."""
    table = json.loads(costs.TABLE_PATH.read_text())
    steps = list(costing.measure(runs, None))
    ratios = costing.ratios(steps, "fuel", table["fuel"])
    ratios = {kind: ratio / table["fuel_over_fit"].get(kind, 1) for kind, ratio in ratios.items()}
    assert len(ratios) >= 8
    return {kind: round(ratio, 2) for kind, ratio in ratios.items() if ratio > 1.25}


def test_every_term_of_work_has_a_price():
    assert set(costs.term_names().values()) == set(costs.table()), REMEDY


def test_the_firmware_has_not_outgrown_its_costs():
    assert not outgrown(SHORT_RUNS), REMEDY


def test_a_step_that_grows_is_noticed(tmp_path, monkeypatch):
    idling = "    for _ in range(200):\n        pass\n"
    opening = "def _share(member: Participant) -> None:\n"
    planted = mutated_firmware(tmp_path, "member", opening, opening + idling)
    lowered = firmware.lowered
    monkeypatch.setattr(firmware, "lowered", lambda target: lowered(target, planted))
    assert any("composed" in kind for kind in outgrown(SHORT_RUNS[:1]))


@needs_qemu
@pytest.mark.parametrize(
    "run",
    [
        ("rsns", {"seed": 11, "target.speed": 10.0}),
        ("rsns", {"seed": 12, "board": "rp2040", "duration": 25.0, "tracker.start": []}),
        ("uwb", {"seed": 13, "duration": 10.0}),
        pytest.param(
            ("trio", {"seed": 14, "duration": 10.0}),
            marks=known_defect("two kinds of timer step take only 0.78 and 0.79 of their price"),
        ),
    ],
    ids=lambda run: f"{run[0]}-{run[1]['seed']}",
)
def test_prices_are_within_a_fifth_of_the_count_on_runs_that_they_were_not_fitted_to(run):
    steps = list(costing.measure([run], QEMU_ELF))
    whole = sum(step.instructions for step in steps) / sum(
        costs.instructions(step.work) for step in steps
    )
    ratios = costing.ratios(steps, "instructions", costs.table())
    print(f"whole {whole:.3f}; kinds {min(ratios.values()):.2f} to {max(ratios.values()):.2f}")
    assert whole == pytest.approx(1, abs=0.1)
    assert not {kind: ratio for kind, ratio in ratios.items() if abs(ratio - 1) > 0.2}
