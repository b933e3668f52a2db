"""The table of the motes' selectors. tests/own_selector has the tests of a user's own."""

import pytest

from motetrack.provision import provision
from motetrack.reference.mote_selectors import MOTE_SELECTORS
from motetrack_hil import firmware
from support import scenario

RELEASED = {"rsns": 0, "rsns-paper": 1, "ans": 2, "nearest": 3, "mahalanobis": 4, "sac": 5}


@pytest.mark.parametrize(("name", "number"), RELEASED.items())
def test_a_released_selector_keeps_its_number(name, number):
    assert MOTE_SELECTORS[name].settings == {"selector": number}
    assert getattr(firmware.module("config"), name.upper().replace("-", "_")) == number
    assert provision(scenario("desk", tracker__selector=name)).shared["selector"] == number
