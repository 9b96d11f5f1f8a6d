import pytest

import stlopt as stl
from stlopt.methods import as_method
from stlopt.studies.bench.families import SUITES

pytestmark = pytest.mark.parametrize("method", ["smooth", "agm"])


@pytest.mark.slow
@pytest.mark.parametrize("name", [*SUITES["nonlinear"], "door_puzzle"])
def test_shipped_problems_are_satisfied(method, name):
    assert stl.solve(stl.load(name), as_method(method, starts=1)).satisfied


@pytest.mark.slow
def test_ipopt_on_the_sparse_transcription_matches_sqp(method, solved):
    solution = stl.solve(stl.load("paper3"), as_method(method, solver="ipopt"))
    assert solution.solver == "ipopt"
    assert solution.objective == pytest.approx(solved("paper3", method).objective, rel=0.002)


def test_the_ascent_climbs_for_300_iterations_and_proves_nothing(method):
    solution = stl.solve(stl.load("paper3"), as_method(method, solver="ascent"))
    assert len(solution.history) == 301
    assert solution.history[0] < 0 < solution.objective
    assert (solution.status, solution.bound) == ("feasible", None)


@pytest.mark.slow
def test_between_steps_also_clears_discs(method):
    solution = stl.solve(stl.load("discs"), as_method(method, between_steps=True, starts=1))
    assert solution.satisfied
    assert not any("enters" in note for note in solution.notes)


@pytest.mark.slow
def test_plans_that_leave_the_domain_of_the_dynamics_are_passed_over(method):
    tank = stl.System({"h": (0, 4)}, {"q": (0, 1)}, {"h": "h + q - 0.4 * sqrt(h)"})
    problem = stl.Problem(tank, "F[0,8] G[0,3] 2 <= h <= 3 & G log(h + 1) < 1.4", [0])
    for seed in range(3):
        assert stl.solve(problem, as_method(method, seed=seed)).satisfied
