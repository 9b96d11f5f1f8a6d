"""One grid: what every backend must do."""

import os
import signal
import threading

import numpy as np
import pytest
from scenes import line

import stlopt as stl
from stlopt.methods import as_method
from stlopt.planning.incumbent import Incumbent

pytestmark = pytest.mark.parametrize("method", ["milp", "smooth", "agm"])

TARGETS = {
    "milp": ("traditional", [0.999, 0.999, 0.4999]),
    "smooth": ("smooth", [0.884, 0.860, 0.430]),
    "agm": ("agm", [0.998 * best for best in (0.10347, 0.07741, 0.07481)]),
}


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 2, 3])
def test_the_papers_problems_reach_their_best_known_scores(method, number, solved):
    solution, (score, targets) = solved(f"paper{number}", method), TARGETS[method]
    assert solution.robustness[score] >= targets[number - 1]
    assert solution.status == ("feasible" if method == "smooth" else "optimal")
    assert stl.satisfies(solution.problem.spec, solution.states)


def test_a_margin_is_met_against_the_cost(method):
    problem = line("F[0,4] x >= 2", cost="ux^2", weight=5)
    solution = stl.solve(problem, as_method(method, margin=0.5))
    assert solution.satisfied
    assert solution.inputs["ux"] == pytest.approx([2.5 / 4] * 4, abs=0.02)


def test_ranges_bind(method):
    solution = stl.solve(line("F[0,8] x >= 2"), method)
    assert solution.states["x"].max() == pytest.approx(5, abs=1e-3)
    assert abs(solution.inputs["ux"]).max() <= 1


def test_predicates_on_inputs_and_until_are_met(method):
    solution = stl.solve(line("ux <= 0.5 U[0,5] x >= 1.5"), method)
    arrival = np.argmax(solution.states["x"] >= 1.5)
    assert solution.satisfied
    assert arrival >= 3
    assert solution.inputs["ux"][:arrival].max() <= 0.5


def test_an_equality_is_met_to_the_last_bit(method):
    solution = stl.solve(line("F[3,3] x == 1.7 & G[1,3] abs(x) <= 4"), method)
    assert solution.satisfied
    assert solution.states["x"][3] == 1.7


@pytest.mark.parametrize("spec", ["F[0,2] x >= 3", "F[0,2] x > 2", "F[0,3] x > 2 & F[0,3] x < -2"])
def test_an_unreachable_goal_is_proven_infeasible(method, spec):
    solution = stl.solve(line(spec), method)
    assert (solution.status, solution.satisfied) == ("infeasible", False)


def test_a_goal_on_the_edge_of_reach_is_satisfied(method):
    assert stl.solve(line("F[0,2] x >= 2"), method).satisfied


@pytest.mark.parametrize("spec", ["true", "G[0,2] x > -100", "x >= 0 | false"])
def test_a_formula_that_asks_nothing_is_satisfied(method, spec):
    assert stl.solve(line(spec), method).satisfied


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper1", "paper2"])
def test_between_steps_keeps_every_segment_out_of_the_obstacle(method, name):
    problem = stl.load(name)
    solution, box = (
        stl.solve(problem, as_method(method, between_steps=True)),
        problem.definitions["Obs"].shape,
    )
    fine = np.linspace(0, problem.horizon, 20_001)
    path = np.array(
        [np.interp(fine, range(problem.horizon + 1), solution.states[a]) for a in "xy"]
    ).T
    assert solution.satisfied
    assert not ((box.lower < path) & (path < box.upper)).all(axis=1).any()


@pytest.mark.slow
def test_jumping_a_wall_is_warned_of_and_can_be_forbidden(method):
    wall = stl.box("Wall", x=(0.9, 1.1))
    problem = line(stl.always(~wall) & stl.parse("F[0,3] x > 2"))
    assert any("enters Wall" in note for note in stl.solve(problem, method).notes)
    assert stl.solve(problem, as_method(method, between_steps=True)).status == "not_found"


def test_the_same_seed_gives_the_same_plan(method):
    first, second = (stl.solve(stl.load("paper3"), as_method(method, seed=3)) for _ in range(2))
    assert np.array_equal(first.inputs["ux"], second.inputs["ux"])


def test_a_warm_start_is_kept_when_time_runs_out(method, solved):
    start = solved("paper2", "smooth")
    solution = stl.solve(start.problem, as_method(method, time_limit=1e-9), start=start)
    assert solution.satisfied
    assert solution.stopped == "time limit"


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_returns_the_incumbent(method, monkeypatch):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread gets signals")
    offer, sent = Incumbent.offer, []

    def offer_then_interrupt(self, inputs, solver):
        replay = offer(self, inputs, solver)
        if self.satisfied and not sent:
            sent.append(signal.raise_signal(signal.SIGINT))
        return replay

    monkeypatch.setattr(Incumbent, "offer", offer_then_interrupt)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        solution = stl.solve(stl.load("paper2"), method)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (solution.stopped, solution.satisfied) == ("interrupt", True)
