import numpy as np
import pytest
from scenes import line

import stlopt as stl
from stlopt.control.closed_loop import closed_loop
from stlopt.studies.disturbance import failure_rate

METHODS = ["milp", "smooth", "agm"]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_feedback_rescues_paper3(method):
    rate = failure_rate(closed_loop(stl.load("paper3"), method, sigma=0.2, runs=25), 0.2)
    assert rate.failures <= 1  # the best open-loop plans fail in 36%


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_an_open_ended_g_recedes_with_a_bounded_past(method):
    problem = line("G (F[0,5] x > 1 & F[0,5] x < -1) & F[0,3] x > 2", speed=2, horizon=8)
    controller, path = stl.Controller(problem, method), [0.0]
    for _ in range(24):
        path.append(path[-1] + controller.step({"x": path[-1]})["ux"])
    assert stl.satisfies(problem.spec, {"x": path})
    assert not controller.lost
    assert controller.solution.problem.horizon == 5 + 8


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_visit_in_the_past_still_counts(method):
    controller = stl.Controller(line("F[0,3] x > 1.5 & F[3,4] x < -0.5"), method)
    for state in (0, 1, 2.0):
        controller.step([state])
    assert controller.lost  # from 2, two steps cannot reach -0.5
    controller.step([-1.0])
    assert not controller.lost
    assert "regained" in controller.notes[-1]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_after_a_violation_the_rest_is_still_pursued(method):
    controller = stl.Controller(line("G[0,6] x > -1 & F[6,6] x > 1"), method)
    controller.step([0])
    state = np.array([-3.0])  # a shove
    while not controller.done:
        state += controller.step(state)
    assert controller.lost
    assert controller.notes == [
        "Step 1: satisfaction is lost, so the least-violating plan is followed."
    ]
    assert state[0] > 1
    with pytest.raises(stl.StloptError, match="ended after 6 steps"):
        controller.step(state)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_unicycle_completes_its_mission_under_state_noise(method):
    chosen = stl.methods.as_method(method, margin=0.3, between_steps=True)
    (run,) = closed_loop(stl.load("paper2"), chosen, sigma=0.02, noise="state")
    assert run.outcome.satisfied


def test_a_mission_cannot_run_past_its_horizon():
    with pytest.raises(stl.StloptError, match="the mission ends after 10 steps"):
        stl.Controller(stl.load("paper3"), steps=11)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["O[3,6] x < -1", "x > -4 S[3,6] x < -1", "O[3,inf] x < -1"])
def test_a_receding_horizon_keeps_the_past_that_the_formula_reads(rule):
    system = stl.single_integrator({"x": (-5, 5)}, speed=2)
    spec = f"G (x > 1 -> {rule}) & G[1,inf] F[0,6] x > 1"
    controller = stl.Controller(stl.Problem(system, spec, start=[0], horizon=7), "milp")
    path = [0.0]
    for _ in range(18):
        path.append(path[-1] + controller.step({"x": path[-1]})["ux"])
    assert not controller.notes
    assert stl.satisfies(spec, {"x": path})
    assert controller.solution.problem.now == (17 if "inf" in rule else 12)
