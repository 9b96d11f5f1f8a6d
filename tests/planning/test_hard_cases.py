"""Proofs that rounding cannot falsify, unstable systems, and solves that end."""

import os
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
from scenes import line

import stlopt as stl
from stlopt import deadline
from stlopt.methods import as_method
from stlopt.mip.solvers import solver as solvers
from stlopt.planning.feedback import stabilized
from stlopt.planning.incumbent import Incumbent

CASES = Path(__file__).parents[1] / "data/planning"


def test_a_far_optimum_is_found_and_not_bounded_away():
    solution = stl.solve(stl.load(CASES / "far.toml"), "milp")
    assert solution.objective == pytest.approx(2.5e8, rel=1e-3)
    branched = stl.solve(solution.problem, stl.MILP(solver="branch"))
    assert branched.bound is None or branched.bound >= 2.5e8 - 1


@pytest.mark.parametrize("solver", ["auto", "branch"])
def test_a_linear_cost_on_an_unstable_system_keeps_its_digits(solver):
    solution = stl.solve(stl.load(CASES / "unstable.toml"), stl.MILP(solver=solver))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(21.5, abs=3e-3))


def test_a_predicate_whose_input_cancels_and_a_state_without_a_range_are_solved():
    for method in ("smooth", "agm"):
        assert stl.solve(
            stl.load(CASES / "max_of_input.toml"), as_method(method, starts=1)
        ).satisfied
    solution = stl.solve(stl.load(CASES / "unbounded.toml"), "traditional")
    assert solution.objective == pytest.approx(0.5, abs=1e-4)


def awkward_problem(rng):
    """Often unstable, with a linear cost and ranges up to 1e12 times the predicates' scale."""
    wide, push = 10 ** rng.choice([0.7, 3, 6, 9, 12], 2)
    growth, steps = rng.choice([1, 1.3, 2, 3]), int(rng.integers(2, 13))
    system = stl.System(
        {"x": (-wide, wide), "y": (-5, 5)},
        {"u": (-push, push), "v": (-1, 1)},
        {"x": f"{growth} * x + u", "y": f"y + v + {rng.choice([0, 0.1])} * x"},
    )
    a, b, c = rng.uniform(-2, 2, 3).round(2)
    spec = f"F[1,{steps}] (x >= {a} | y >= {b + 2})" + f" & F[1,{steps}] x <= {c}" * rng.integers(2)
    cost = rng.choice(["x + v^2", "u^2 + v^2 - y", "abs(u) + x", "u + v"])
    return stl.Problem(system, spec, [0.5, 0], cost=cost, weight=10 ** rng.choice([-9.0, -2, 0]))


@pytest.mark.slow
def test_neither_engine_proves_what_the_others_plan_refutes(monkeypatch):
    monkeypatch.setattr(solvers, "MOST_WORK", 0.2)
    rng, proofs = np.random.default_rng(int(os.environ.get("SEED", 0))), 0
    for _ in range(int(os.environ.get("COUNT", 30))):
        problem = awkward_problem(rng)
        both = [
            stl.solve(problem, stl.MILP(solver=s, heuristic=False)) for s in ("branch", "highs")
        ]
        for prover, other in (both, both[::-1]):
            proofs += prover.status == "optimal"
            if other.satisfied:
                assert prover.status != "infeasible", problem
                slack = 1e-5 * max(abs(other.objective), 1)
                assert prover.bound is None or prover.bound >= other.objective - slack, (
                    prover,
                    other,
                )
    assert proofs >= 15


def test_feedback_keeps_an_unstable_replay_on_the_path():
    system = stl.System({"x": (-5, 5)}, {"u": (-9, 9)}, {"x": "3 * x + u"})
    problem = stl.Problem(system, "G[0,60] x > 0", [1])
    path, inputs = {"x": np.ones(61)}, np.full((1, 60), -2 + 1e-10)
    assert problem.simulate(inputs)["x"][-1] > 1e15
    assert problem.simulate(stabilized(problem, path, inputs))["x"] == pytest.approx(path["x"])


def test_a_pendulum_is_held_upright_with_the_whole_margin():
    solution = stl.solve(stl.load("three_angles"), "traditional")
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(0.06, abs=1e-4))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["agents100", "agents1000", "steps10000"])
def test_a_large_case_gets_its_optimum_from_cone_programs_alone(name, tmp_path):
    smaller = {
        "agents100": ("s = 100", "s = 32"),
        "agents1000": ("1000", "100"),
        "steps10000": ("10000", "400"),
    }
    (path := tmp_path / "case.toml").write_text(
        (CASES / f"{name}.toml").read_text().replace(*smaller[name])
    )
    others = [stage for stage in stl.MILP().summaries() if stage not in ("intervals", "convex")]
    solution = stl.solve(stl.load(path), stl.MILP(skip=others))
    best = {"agents100": 1, "agents1000": 7, "steps10000": 1.5}[name]
    assert (solution.solver, solution.objective) == ("clarabel", pytest.approx(best, abs=1e-4))


@pytest.mark.parametrize("method", ["milp", "smooth", "plain-milp"])
def test_building_is_dropped_once_the_time_is_over(method, monkeypatch):
    monkeypatch.setattr("stlopt.planning.budget.GRACE", -1e9)
    solution = stl.solve(stl.load("door_puzzle"), as_method(method, time_limit=600))
    assert (solution.status, solution.stopped, solution.size) == ("not_found", "time limit", {})
    deadline.checkpoint()  # outside a solve it does nothing


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["highs", "gurobi", "branch"])
def test_without_a_time_limit_a_search_ends_by_its_work_and_repeats(solver, monkeypatch):
    monkeypatch.setattr(solvers, "MOST_WORK", 0.002)
    method = stl.MILP(solver=solver, skip=["short-branch"])
    try:
        first, second = (stl.solve(stl.load("stepping_stones_cost"), method) for _ in range(2))
    except stl.StloptError as error:  # the licence that comes with gurobipy expires
        pytest.skip(str(error))
    assert (first.stopped, first.objective) == ("work limit", second.objective)
    assert any("time_limit" in note for note in first.notes)


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_a_solver_on_its_defaults_ends_by_its_work_too(solver, monkeypatch):
    monkeypatch.setattr(solvers, "MOST_WORK", 0.001)
    try:
        solution = stl.solve(stl.load("stepping_stones"), stl.PlainMILP(solver=solver))
    except stl.StloptError as error:  # the licence that comes with gurobipy expires
        pytest.skip(str(error))
    assert (solution.stopped, solution.status != "optimal") == ("work limit", True)


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_sigterm_prints_the_best_plan(cli, monkeypatch):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread gets signals")
    offer, sent = Incumbent.offer, []

    def offer_then_terminate(self, inputs, solver):
        replay = offer(self, inputs, solver)
        if self.satisfied and not sent:
            sent.append(signal.raise_signal(signal.SIGTERM))
        return replay

    monkeypatch.setattr(Incumbent, "offer", offer_then_terminate)
    done = cli("solve", "paper2", "--json")
    assert (done.code, done.json["stopped"], done.json["satisfied"]) == (0, "interrupt", True)


def test_a_fault_of_ours_has_an_exit_code_of_its_own(cli, monkeypatch):
    monkeypatch.setattr(Incumbent, "offer", lambda *_: 1 / 0)
    stl.save(line("F[0,2] x > 1"), "line.toml")
    done = cli("solve", "line.toml")
    assert (done.code, "Traceback" in done.err) == (70, False)
    assert done.err.startswith("Unexpected ZeroDivisionError")
