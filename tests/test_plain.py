"""The plain methods are the published ones, and nothing else."""

import subprocess
import sys

import casadi as ca
import numpy as np
import oracle
import pytest
from scenes import line, random_problem

import stlopt as stl
from stlopt.agm.plain import agm_robustness
from stlopt.methods import PLAIN, as_method
from stlopt.smooth.plain import smooth_robustness
from stlopt.spec.unrolling.unroll import Algebra, unroll


def test_the_milp_has_the_papers_size_and_the_solver_logs_its_solve(solver, capfd):
    solution = stl.solve(stl.load("paper1"), stl.PlainMILP(solver=solver, log=True))
    assert (solution.size["continuous"], solution.size["binary"]) == (95, 70)
    assert (solution.solver, solution.bound) == (solver, pytest.approx(1))
    assert solution.details["linearized"] == pytest.approx(1)
    out, err = capfd.readouterr()
    assert {"gurobi": "95 continuous, 70 integer", "highs": "165 cols"}[solver] in err
    assert not out


@pytest.mark.slow
@pytest.mark.parametrize("cost", [None, "abs", "square"])
def test_the_plain_and_the_tuned_milp_agree_on_random_problems(cost):
    rng, compared = np.random.default_rng(5), 0
    for _ in range(8):
        problem = random_problem(rng, cost=cost)
        tuned = stl.solve(problem, "milp")
        try:
            plain = stl.solve(problem, stl.PlainMILP(solver="highs"))
        except stl.StloptError:  # the formula is always true
            continue
        assert not (tuned.satisfied and plain.status == "infeasible")
        if tuned.satisfied and tuned.bound is not None:
            assert plain.bound == pytest.approx(tuned.objective, rel=1e-3, abs=1e-3), problem.spec
            compared += 1
    assert compared >= 2


def test_the_double_integrator_cannot_state_a_heading():
    robot = stl.unicycle(x=(0, 9), y=(0, 9), v=(-1, 1), w=(-1, 1))
    with pytest.raises(stl.StloptError, match="double integrator has no theta"):
        stl.solve(stl.Problem(robot, "F[0,3] theta > 1", [1, 1, 0]), "plain-milp")


@pytest.mark.parametrize("semantics", ["smooth", "agm"])
def test_the_scores_written_out_for_students_are_the_definitions(semantics):
    rng = np.random.default_rng(0)
    for _ in range(60):
        formula = oracle.random_formula(rng, 3)
        signal = oracle.random_signal(rng, (steps := formula.horizon(set())) + 1)
        if not np.isfinite(expected := oracle.score(formula, signal, 0, semantics)):
            continue
        algebra = Algebra.LITERAL if semantics == "agm" else Algebra.ASSOCIATIVE
        levels = ca.SX(ca.DM((graph := unroll([formula], steps, set(), algebra)).levels(signal)))
        if semantics == "agm":
            score = agm_robustness(graph, levels, oracle.RANGES)
        else:
            score = smooth_robustness(graph, levels, 10)
        assert float(ca.evalf(score)) == pytest.approx(expected, abs=1e-9), formula


@pytest.mark.slow
def test_the_nonlinear_ones_load_no_milp_solver():
    code = """import sys, stlopt as stl
for name in ("plain-smooth", "plain-agm"):
    assert len(stl.solve(stl.load("paper3"), stl.methods.as_method(name, iterations=9)).stages) == 1
sys.exit(any(name in sys.modules for name in ("highspy", "gurobipy", "pyomo", "daqp", "clarabel")))
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", ["plain-smooth", "plain-agm"])
def test_one_solve_depends_on_its_seed_alone_and_says_when_it_fails(name):
    runs = [
        stl.solve(line("F[3,4] x > 2"), as_method(name, seed=seed, iterations=20))
        for seed in (0, 0, 1)
    ]
    assert runs[0].history == runs[1].history != runs[2].history
    assert all(run.satisfied for run in runs)
    assert stl.solve(line("F[0,2] x > 3"), as_method(name, iterations=9)).status == "not_found"


@pytest.mark.parametrize("name", PLAIN)
def test_each_runs_in_closed_loop(name):
    options = {} if name == "plain-milp" else {"iterations": 20}
    controller, x = stl.Controller(line("F[3,4] x > 2"), as_method(name, **options)), 0.0
    path = [x]
    while not controller.done:
        path.append(x := x + controller.step({"x": x})["ux"] - 0.1)
    assert max(path[3:]) > 2
