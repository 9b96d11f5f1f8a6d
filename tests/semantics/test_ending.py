"""An operator without an interval sees every sample."""

from pathlib import Path

import pytest
from scenes import line

import stlopt as stl

DATA = Path(__file__).parents[1] / "data"
RESPONSE = "G (temp < 5 & (req >= 3 -> F[0,3] gnt >= 3))"


def test_a_fault_in_the_last_samples_is_a_violation():
    verdict = stl.monitor(RESPONSE, DATA / "tail.csv")
    assert (verdict.satisfied, verdict.robustness["traditional"]) == (False, -4)


def test_a_late_request_is_open_and_not_failed():
    log = {"temp": [0] * 6, "req": [0, 0, 0, 0, 5, 0], "gnt": [0] * 6}
    verdict = stl.monitor(RESPONSE, log)
    assert verdict.satisfied
    assert [(str(each.formula), each.steps) for each in verdict.open] == [
        ("F[0,3] (gnt >= 3)", ((4, 4),))
    ]
    assert not stl.monitor(RESPONSE, log | {"gnt": [0, 0, 0, 0, 0, 4]}).open
    assert not stl.satisfies(RESPONSE, log | {"req": [0, 0, 5, 0, 0, 0]})


def test_the_end_does_not_help_eventually():
    assert not stl.satisfies("F G[0,2] x > 0", {"x": [-1, -1, -1, 1, 1]})
    assert stl.satisfies("F (y > 0 | G[0,2] x > 0)", {"x": [-1] * 5, "y": [0, 0, 0, 0, 1]})


@pytest.mark.parametrize("method", ["milp", "smooth", "agm"])
def test_no_method_escapes_an_invariant_in_the_last_steps(method):
    assert stl.solve(stl.load(DATA / "tail.toml"), method).status == "infeasible"
    problem = line("G (x < 3 & (x < -4 -> F[0,3] x > 0)) & F x > 2", horizon=5)
    solution = stl.solve(problem, method)
    assert solution.satisfied
    assert 2 < solution.states["x"].max() < 3
