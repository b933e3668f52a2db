"""The names that release 3 promised. v3/interface.json never changes."""

from pathlib import Path

import pytest

from release import interface
from release.pinned import missing

V3 = Path(__file__).parent / "v3"


@pytest.mark.parametrize("part", interface.PARTS)
def test_no_released_name_has_gone(part):
    assert missing(V3, part, interface.PARTS[part]()) == []
