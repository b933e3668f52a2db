"""docs/settings.md says what the schema says, of every setting."""

import re

import pytest
from pydantic import create_model

import motetrack
from motetrack.scenario.settings import Radio, Settings
from motetrack.scenario.settings.base import setting
from motetrack.scenario.settings.page import page, undescribed
from release.interface import keys_of
from support import ROOT

PAGE = ROOT / "docs/settings.md"


def test_every_setting_has_a_description():
    lacking = undescribed(Settings.model_json_schema())
    assert not lacking, f"declare {lacking} with setting(default, description); then `make docs`"


def test_the_page_is_up_to_date():
    is_current = PAGE.read_text(encoding="utf-8") == page(Settings.model_json_schema())
    assert is_current, "docs/settings.md differs from the schema; run `make docs` to renew it"


def test_the_page_has_every_key_that_a_scenario_takes():
    listed, table = set(), ""
    for line in PAGE.read_text(encoding="utf-8").splitlines():
        if heading := re.match(r"## `\[+([\w.]+)", line):
            table = heading[1].removesuffix(".NAME") + "."
            listed.add(table[:-1])
        elif row := re.match(r"- \[?`(\w+)", line):
            listed.add(table + row[1])
    keys = {
        key.replace("targets.path.", "target.") for key in keys_of(Settings) if " = " not in key
    }
    assert keys - listed == set()


def with_radio_key(annotation, field):
    radio = create_model("Wider", __base__=Radio, extra=(annotation, field))
    whole = create_model("Whole", __base__=Settings, radio=(radio, setting(radio(), "The radio.")))
    return whole.model_json_schema()


def test_a_new_setting_without_a_description_is_noticed():
    assert undescribed(with_radio_key(int, 3)) == ["radio.extra"]


@pytest.mark.parametrize(
    ("annotation", "field", "entry"),
    [
        (
            int,
            setting(3, "A.", unit="s", ge=1, le=9),
            "`extra = 3` (s; a whole number from 1 to 9): A.",
        ),
        (
            float | None,
            setting(None, "A.", unset="all", gt=0),
            "`extra` (above 0): A. Default: all.",
        ),
        (str, setting("x", "A.", more="a.md#b"), '[`extra = "x"`](a.md#b): A.'),
    ],
)
def test_a_new_setting_gets_its_entry(annotation, field, entry):
    assert f"\n- {entry}\n" in page(with_radio_key(annotation, field))


def test_the_manuals_simulation_loads(tmp_path):
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/files.md").read_text(), re.DOTALL)
    (tmp_path / "own.toml").write_text(blocks[-1])
    assert len(motetrack.load(tmp_path / "own.toml").site) == 20
