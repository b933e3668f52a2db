"""The tables of docs/sensors.md are what the plan of each such site says."""

import pairs
import pytest

from motetrack import InputError
from motetrack.provision import provision
from motetrack.scenario.plan import REFUSAL
from support import ROOT

_SETTINGS = {"active": 4, "ans_nd": 3, "accuracy": 1.0, "swap_gain": 0.1, "spare_batteries": True}


def row(*cells):
    return f"| {' | '.join(cells)} |"


def table(corner, headings, rows):
    return "\n".join([row(corner, *headings), "|---" * (1 + len(headings)) + "|", *rows]) + "\n"


def cell(folder, **choice):
    site = pairs.site_of(pairs.PLAIN | choice, folder)
    if any(note.startswith(REFUSAL) for note in provision(site).notes):
        return "no"
    return "no labels" if choice.get("targets") == "labelled" and not site.lineup.labels else "yes"


def by_driver(folder, feature, headings):
    rows = (
        row(
            f"`{driver}`" if driver else "none",
            *(cell(folder, driver=driver, **{feature: own}) for own in pairs.FEATURES[feature]),
        )
        for driver in pairs.FEATURES["driver"]
    )
    return table("`sensor.driver`", headings, rows)


def targets(folder):
    return by_driver(folder, "targets", ["One", "Several, labelled", "Several, unlabelled"])


def boards(folder):
    return by_driver(folder, "board", [f"`{name}`" for name in pairs.FEATURES["board"]])


def selectors(folder):
    def effect(selector, key):
        choice = pairs.PLAIN | {"selector": selector}
        try:
            site = pairs.site_of(choice, folder, **{f"tracker.{key}": _SETTINGS[key]})
        except InputError:
            return "error"
        return "no effect" if any(f"{key} has no effect" in note for note in site.notes) else "yes"

    rows = (
        row(f"`{name}`", *(effect(name, key) for key in _SETTINGS))
        for name in pairs.FEATURES["selector"]
    )
    return table("`tracker.selector`", [f"`{key}`" for key in _SETTINGS], rows)


@pytest.mark.parametrize("make", [targets, boards, selectors])
def test_the_manual_has_the_table(make, tmp_path):
    expected = make(tmp_path)
    assert f"\n\n{expected}\n" in (ROOT / "docs/sensors.md").read_text(), f"paste:\n{expected}"
