import numpy as np
import oracle
import pytest
from scenes import sampled_plans

import stlopt as stl
from stlopt.agm.extremes import Extremes
from stlopt.agm.relaxation import Relaxation
from stlopt.mip.solvers.solver import Solver
from stlopt.planning.budget import Budget
from stlopt.planning.task import Task
from stlopt.spec.unrolling.unroll import Algebra

SYSTEMS = {
    "integrator": (stl.single_integrator(oracle.RANGES, speed=0.75), [0.23, -0.41]),
    "unicycle": (stl.unicycle(**oracle.RANGES, v=(-0.5, 1), w=(-1, 1)), [0.23, -0.41, 0.7]),
}


@pytest.mark.slow
@pytest.mark.parametrize("margin", [0, 0.2])
@pytest.mark.parametrize("kind", SYSTEMS)
def test_no_sampled_plan_scores_above_a_bound(kind, margin):
    rng, checked = np.random.default_rng(3), 0
    for _ in range(10):
        formula = stl.eventually(oracle.random_formula(rng, 2, longest=1), (1, 2))
        problem = stl.Problem(SYSTEMS[kind][0], formula, SYSTEMS[kind][1])
        plans = sampled_plans(problem, 3000)
        scores = stl.robustness(formula, plans, "agm", ranges=oracle.RANGES)
        scores = scores[stl.robustness(formula, plans) > margin]
        solution = stl.solve(problem, stl.AGM(margin=margin, starts=1))
        if scores.size:
            # The relaxation alone, since a reported bound is never below the solver's own plan.
            task = Task(problem, "agm", margin)
            relaxed = Solver("highs", Budget()).solve(
                Relaxation(Extremes(task, task.graph(Algebra.LITERAL))).model
            )
            assert scores.max() <= min(solution.bound, relaxed.bound) + 1e-6, formula
            checked += 1
    assert checked >= 5


@pytest.mark.slow
@pytest.mark.parametrize(("name", "best"), [("paper1", 0.10347), ("paper2", 0.07741)])
def test_the_papers_optima_are_certified_and_graze(name, best, solved):
    solution = solved(name, "agm")
    assert best <= solution.bound <= 1.01 * best
    assert solution.details["clearance"] > 0
    assert any("the option margin" in note for note in solution.notes)


def test_without_linear_structure_there_is_no_bound(solved):
    assert (solved("swap2", "agm").status, solved("swap2", "agm").bound) == ("feasible", None)


def test_agm_without_ranges_says_how_to_give_them():
    problem = stl.Problem(stl.LinearSystem([[1]], [[1]]), "F[0,2] x0 > 1", [0])
    with pytest.raises(stl.StloptError, match="AGM needs a finite range for x0"):
        stl.solve(problem, "agm")


def box_scene(rng):
    """Boxes on a grid that the speed divides, so that paths tie with faces and with each other."""
    system = stl.single_integrator({"x": (0, 5), "y": (0, 5)}, speed=1)
    start = [1, 1]
    if rng.random() < 0.5:
        system = stl.double_integrator({"x": (0, 5), "y": (0, 5)}, speed=1.5, acceleration=1)
        start += [0.5, 0]
    corners = rng.integers(0, 7, (4, 2)) / 2
    boxes = [
        stl.box(name, x=(x, x + rng.choice([1, 1.5])), y=(y, y + 1.5))
        for name, (x, y) in zip("ABCD", corners, strict=True)
    ]
    spec = rng.choice(
        [
            "F[0,4] A & F[2,5] (B | C) & G[1,5] !D",
            "F[0,4] (G[0,1] A | G[0,1] B) & G[2,5] !C",
            "(!A U[0,5] B) & F[0,5] C",
            "G[0,2] F[0,3] (A | B) & F[3,5] x + y > 5",
        ]
    )
    return stl.Problem(system, str(spec), start, definitions=boxes)


def incremental_bound(problem):
    task = Task(problem, "agm")
    relaxation = Relaxation(Extremes(task, task.graph(Algebra.LITERAL)), incremental=True)
    return Solver("highs", Budget()).solve(relaxation.model).bound


@pytest.mark.slow
def test_breakpoints_bound_the_best_plan_closely():
    rng, checked = np.random.default_rng(5), 0
    for _ in range(8):
        if (solution := stl.solve(problem := box_scene(rng), stl.AGM(starts=1))).satisfied:
            assert (
                solution.objective - 1e-6 <= incremental_bound(problem) <= 1.2 * solution.objective
            )
            checked += 1
    assert checked >= 5


def test_a_time_limit_that_allows_no_solve_still_gives_a_bound():
    solution = stl.solve(stl.load("narrow_passage_25"), stl.AGM(time_limit=0.01))
    assert 0.068 < solution.bound < 1
