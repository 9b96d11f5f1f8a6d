"""The engine that branches on the formula, against the big-M model and closed forms."""

import math

import numpy as np
import pytest
from scenes import line, random_problem, sampled_plans

import stlopt as stl
from stlopt.mip.branching import nearest, tree

BRANCH = stl.MILP(solver="branch", heuristic=False, gap=1e-6)
BIG_M = stl.MILP(solver="highs", heuristic=False, gap=1e-6)


def plane(spec, *, speed=1, **options):
    """A point that starts at the origin, and moves by `ux` and `uy` at each step."""
    system = stl.single_integrator({"x": (-6, 6), "y": (-6, 6)}, speed=speed)
    return stl.Problem(system, spec, [0, 0], **options)


def effort(solution):
    return sum(np.square(row).sum() for row in solution.inputs.values())


@pytest.mark.slow
@pytest.mark.parametrize("cost", [None, "abs", "square"])
def test_both_engines_agree_on_random_problems(cost):
    rng, statuses = np.random.default_rng(12), set()
    for _ in range(25):
        problem = random_problem(rng, cost=cost)
        ours, theirs = stl.solve(problem, BRANCH), stl.solve(problem, BIG_M)
        assert (ours.status, theirs.satisfied) in [("optimal", True), ("infeasible", False)]
        if ours.satisfied:
            assert ours.objective == pytest.approx(theirs.objective, abs=2e-5), problem.spec
        statuses.add(ours.status)
    assert statuses >= {"optimal", "infeasible"}


@pytest.mark.parametrize(
    ("scene", "optimum"), [("reach_avoid", -0.0578), ("narrow_passage_25", 0.0032)]
)
def test_a_quadratic_cost_goes_to_this_engine(scene, optimum):
    solution = stl.solve(stl.load(f"{scene}_cost"), "milp")
    assert (solution.status, solution.solver) == ("optimal", "branch")
    assert solution.objective == pytest.approx(optimum, abs=1e-4)


def test_a_search_that_is_short_of_memory_reaches_the_same_optimum(monkeypatch):
    monkeypatch.setattr(tree, "MEMORY", 0)
    solution = stl.solve(stl.load("either_or_20_cost"), BRANCH)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(-0.3129, abs=1e-4))


def test_a_qp_that_fails_proves_nothing_and_the_other_engine_takes_over(monkeypatch):
    monkeypatch.setattr(nearest, "attempt", lambda *_, **__: None)
    problem = line("F[3,3] x > 1", cost="ux^2", weight=1)
    assert stl.solve(problem, BRANCH).status == "not_found"
    solution = stl.solve(problem, "milp")
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(-0.25, abs=1e-4))
    assert solution.notes[0].startswith("Changed to")


@pytest.mark.parametrize(
    ("spec", "rho"),
    [
        ("F[2,2] norm(x - 5, y - 6) < 6", 1),  # from the corner (2, 2)
        ("F[2,2] (x - 5)^2 + (y - 6)^2 < 26", 1),
        ("F[2,2] norm(x, y) > 1", math.sqrt(8) - 1),
        ("F[3,3] (norm(x, y) > 1 & norm(x, y) < 2)", 0.5),
    ],
)
def test_balls_and_norms_reach_their_closed_form(spec, rho):
    solution = stl.solve(plane(spec), "milp")
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(rho, abs=2e-4))


def test_a_ball_that_blocks_the_way_is_proven_to():
    solution = stl.solve(plane("F[4,4] x > 3.5 & G[1,4] norm(x - 2, y) > 1.9"), "milp")
    assert solution.status == "infeasible"
    assert len(solution.details["conflict"]) == 2


def test_no_sampled_plan_beats_the_bound_around_balls():
    rng = np.random.default_rng(3)
    for _ in range(6):
        a, b, c, d = rng.uniform(-2, 2, 4)
        spec = f"F[2,3] norm(x - {a}, y - {b}) < 1 & G[1,3] (x - {c})^2 + (y - {d})^2 > 0.8"
        solution = stl.solve(problem := plane(spec), "milp")
        sampled = stl.robustness(problem.spec, sampled_plans(problem, 5000)).max()
        assert solution.status == "optimal"
        assert solution.bound >= sampled > 0


def test_among_optimal_plans_the_one_of_least_effort_is_returned():
    solution = stl.solve(line("F[0,8] (x > 1 & x < 3)"), stl.MILP(effort="least"))
    assert solution.inputs["ux"] == pytest.approx([0.25] * 8, abs=1e-5)
    assert (solution.status, solution.details["least_effort"]) == ("optimal", True)


def test_effort_is_spared_below_the_geometric_bound_too():
    problem = line("F[4,4] x > 1 & F[8,8] x < -1 & G[0,8] ux < 2 & F[9,12] x < 4", speed=1)
    wasteful, spared = (stl.solve(problem, m) for m in (BIG_M, stl.MILP(solver="highs")))
    assert spared.objective == pytest.approx(wasteful.objective, abs=1e-6)
    assert effort(spared) == pytest.approx(4 * 0.5**2 + 4, abs=1e-4)


def test_options_of_the_big_m_model_are_refused():
    with pytest.raises(stl.StloptError, match="no big-M encoding"):
        stl.solve(line("F[0,2] x > 1"), stl.MILP(solver="branch", encoding="standard"))


def test_a_closed_loop_tracks_its_last_choices_while_they_reach_the_ceiling():
    problem = stl.load("paper1")
    controller, state = stl.Controller(problem, "milp"), problem.past.states[:, 0]
    for _ in range(4):
        applied = controller.step(state)
        state = problem.system.simulate(state, applied[:, None])[:, -1] + [0.02, -0.02, 0.01]
    assert controller.solution.details == {"tracked": True}
    assert controller.solution.objective == pytest.approx(1, abs=1e-5)


def test_an_unstable_system_keeps_its_digits():
    system = stl.System({"x": (-5, 5)}, {"u": (-3, 3)}, {"x": "1.5 * x + u"})
    problem = stl.Problem(system, "G[1,44] x > 1 & F[0,44] x > 3", [2], cost="u^2", weight=0.01)
    ours, theirs = stl.solve(problem, "milp"), stl.solve(problem, stl.MILP(solver="highs"))
    assert (ours.status, ours.solver) == ("optimal", "branch")
    assert ours.objective == pytest.approx(theirs.objective, abs=1e-3)


def test_a_problem_too_large_for_dense_qps_says_so(monkeypatch):
    monkeypatch.setattr(tree, "MOST_ENTRIES", 10)
    solution = stl.solve(plane("F[2,2] norm(x, y) > 1"), BRANCH)
    assert solution.status == "not_found"
    assert "too large" in solution.notes[0]
