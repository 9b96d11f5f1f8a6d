"""A program written against a release keeps working: the interface may grow, and never shrinks."""

import json
from pathlib import Path

import interface
import pytest

from stlopt.methods import as_method

RELEASED = json.loads((Path(__file__).parent / "data/interface.json").read_text())


def test_each_released_call_still_binds_to_the_same_parameters():
    today = interface.signatures()
    for name, released in RELEASED["signatures"].items():
        positional = [each for each in released if each[1].startswith("POSITIONAL")]
        assert today[name][: len(positional)] == positional, name
        assert [each for each in released if each not in today[name]] == [], name
        added = [each for each in today[name] if each not in released]
        assert [each for each in added if each[2] == "required"] == [], name


@pytest.mark.slow
@pytest.mark.parametrize("part", ["attributes", "flags", "json_keys"])
def test_nothing_released_is_missing(part):
    today = interface.PARTS[part]()
    missing = {key: set(names) - set(today[key]) for key, names in RELEASED[part].items()}
    assert {key: names for key, names in missing.items() if names} == {}


def test_each_released_stage_can_be_skipped():
    for method, names in RELEASED["stages"].items():
        if names:
            assert as_method(method, skip=names).skip == tuple(names)
