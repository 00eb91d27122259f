"""A program written against a release keeps working."""

import json
from pathlib import Path

import pytest

from tests.released.interface import interface


@pytest.mark.parametrize("path", sorted(Path(__file__).parent.glob("*.json")), ids=lambda p: p.stem)
def test_every_released_name_argument_position_and_default_remains(path):
    now = interface()
    for name, then in json.loads(path.read_text()).items():
        assert name in now
        if then is not None:
            positional = [each for each in then if not each.startswith("KEYWORD_ONLY")]
            assert now[name][: len(positional)] == positional, name
            assert set(then) <= set(now[name]), name
            assert all("=" in each for each in set(now[name]) - set(then)), name
