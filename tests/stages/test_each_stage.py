"""Each stage alone, so that no other can hide its failure."""

import numpy as np
import pytest
from scenes import line

import stlopt as stl
from stlopt.agm.bound import MeanIntervals, RelaxationBound
from stlopt.milp.closed_loop import EarliestVisit, Tracking
from stlopt.milp.least_effort import LeastEffort
from stlopt.milp.repair import Repair
from stlopt.planning.solve import Solve, StartingPoint, Warm
from stlopt.planning.task import Task
from stlopt.stages.exact.at_bound import BranchAtBound
from stlopt.stages.exact.conflict import Conflict
from stlopt.stages.exact.decomposition import Decomposition
from stlopt.stages.exact.intervals import IntervalBound
from stlopt.stages.exact.short_branching import ShortBranching
from stlopt.stages.exact.whole_model import BigM, Branching
from stlopt.stages.improve.convex.search import ConvexSearch
from stlopt.stages.improve.local.stages import LocalSearch, NlpSolves, Resume
from stlopt.stages.starts.dive import Dive
from stlopt.stages.starts.first_plan.stages import BeamSearch, RandomSchedules, Restoration
from stlopt.stages.starts.from_milp import MilpFallback, MilpStart, RandomDives
from stlopt.stages.starts.sampled import CrossEntropy, RandomStarts

# Rho is at most 0.5, half a box's width. That takes 3 steps there and 4 back.
TOUR = "F[0,8] (x > 2 & x < 3) & F[0,8] (x > -2 & x < -1)"
HIGHS = stl.MILP(solver="highs")


def run(problem, *stages, method=HIGHS, plan=None, warm=False):
    inputs = None if plan is None else np.array(plan, float).reshape(-1, problem.horizon)
    last = Warm(inputs, problem.simulate(inputs), {}) if warm else None
    solve = Solve(Task.of(problem, method), method, warm=last)
    if inputs is not None:
        solve.incumbent.offer(inputs, "start")
        solve.starts.append(StartingPoint(inputs))
    solve.run(stages)
    assert [each["name"] for each in solve.stages] == [stage.name for stage in stages]
    return solve


def plane(spec, **options):
    system = stl.single_integrator({"x": (-9, 9), "y": (-9, 9)}, speed=1)
    return stl.Problem(system, spec, [0, 0], **options)


def test_intervals_bound_rho_or_rule_a_problem_out():
    assert run(line(TOUR), IntervalBound()).incumbent.bound == 0.5
    assert run(line("F[0,2] x > 3"), IntervalBound()).infeasible


@pytest.mark.parametrize(
    ("stage", "solver"),
    [
        *[
            (BranchAtBound(), "branch"),
            (Dive(), "dive"),
        ],
        *[(ShortBranching(), "branch"), (BigM(), "highs"), (Branching(), "branch")],
    ],
    ids=lambda each: getattr(each, "name", ""),
)
def test_a_stage_on_the_model_reaches_the_optimum(stage, solver):
    method = stl.MILP(solver="branch") if stage.name == "branch" else HIGHS
    incumbent = run(line(TOUR), stage, method=method).incumbent
    assert (incumbent.objective, incumbent.solver) == (pytest.approx(0.5, abs=1e-4), solver)
    assert incumbent.closed(1e-4) == (stage.name in ("big-m", "branch"))


@pytest.mark.parametrize(
    "stage",
    [
        *(Restoration(from_rest=True), BeamSearch(), RandomSchedules(draws=12)),
        *(MilpStart(), RandomDives(), CrossEntropy(), MilpFallback()),
    ],
    ids=lambda stage: stage.name,
)
def test_a_search_for_a_start_satisfies(stage):
    spec = "F[0,4] (x > 2 & x < 3) & F[9,10] (x > -2 & x < -1)"
    assert run(line(spec), stage, method=stl.Smooth()).incumbent.satisfied


def test_the_fallback_proves_what_intervals_cannot():
    problem = line("F[0,3] x > 2 & F[0,3] x < -2")
    assert not run(problem, IntervalBound()).infeasible
    assert run(problem, MilpFallback(), method=stl.AGM()).infeasible


def test_random_starts_fill_the_inputs_ranges():
    [start] = run(line("G[0,40] x > -9"), RandomStarts(), method=stl.AGM()).starts
    assert (start.inputs.min(), start.inputs.max()) == pytest.approx((-1, 1), abs=0.15)


def test_the_nlp_keeps_a_starts_choice_and_the_local_search_leaves_it():
    # Only the right has room for a rho of 2. The left has room for 0.5.
    problem, method = line("F[4,4] (x > 2 | x < -3.5)"), stl.Maximize("traditional")
    stages = NlpSolves(), LocalSearch()
    solve = run(problem, *stages, method=method, plan=[-0.9] * 4)
    assert [each["objective"] for each in solve.stages] == pytest.approx([0.5, 2], abs=1e-5)


def test_resume_returns_to_the_last_plans_choices():
    method, problem = stl.Maximize("traditional"), line("F[4,4] (x > 2 | x < -3.5)")
    solve = run(problem, Resume(), method=method, plan=[-0.9] * 4, warm=True)
    assert solve.incumbent.objective == pytest.approx(0.5, abs=1e-5)


def test_tracking_makes_the_least_change_that_regains_the_bound():
    problem = line("F[4,4] (x > 2 & x < 3)")
    past = type(problem.past)(np.array([[0, 0.4]]), np.array([[0.4]]))
    solve = run(problem.variant(past=past), Tracking(), plan=[0.4, 0.6, 0.6, 0.6], warm=True)
    assert solve.incumbent.best.inputs[0, 1:] == pytest.approx([0.7] * 3, abs=1e-5)


def test_the_earliest_visit_is_the_first_step_that_can_score_the_bound():
    solve = run(line("F[0,8] (x > 2 & x < 3)"), EarliestVisit(), plan=[0] * 8, warm=True)
    assert solve.incumbent.best.signal["x"][2:4] == pytest.approx([2, 2.5])


def test_least_effort_spreads_the_move_over_all_steps():
    solve = run(line("F[0,8] (x > 1 & x < 3)"), LeastEffort(), plan=[1, 1, 0, 0, 0, 0, 0, 0])
    assert solve.incumbent.best.inputs[0] == pytest.approx([0.25] * 8, abs=1e-5)


def test_conflict_names_the_two_requirements_that_clash():
    solve = run(line("F[0,4] x > 3 & F[0,4] x > 1 & G[0,4] x < 2"), BigM(), Conflict())
    assert list(map(str, solve.cause.conjuncts)) == ["F[0,4] (x > 3)", "G[0,4] (x < 2)"]


def test_repair_gains_where_the_unicycle_cannot_follow_the_linear_plan():
    robot = stl.unicycle(x=(0, 6), y=(0, 6), v=(0, 1), w=(-0.35, 0.35))
    problem = stl.Problem(
        robot, "F[0,7] (x > 0 & x < 3 & y > 3 & y < 5)", [1, 1, 0], cost="abs(w)", weight=0.1
    )
    solved, repaired = run(problem, BigM(), Repair()).stages
    assert repaired["objective"] > (solved["objective"] or 0) + 0.01


def test_the_two_agm_bounds_close_in_on_the_optimum():
    problem = line("F[1,3] x > 0.5 & G[1,3] x < 2.5")
    solve = run(problem, MeanIntervals(), RelaxationBound(), method=stl.AGM(), plan=[1, 0, 0])
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 41)] * 3), -1).reshape(-1, 1, 3)
    best = stl.robustness(problem.spec, problem.simulate(grid), "agm", ranges={"x": (-5, 5)}).max()
    loose, tight = (each["bound"] for each in solve.stages)
    assert best <= tight < 1.02 * best < loose


@pytest.mark.parametrize("seed", range(3))
def test_the_convex_search_finds_the_timing_of_constant_speed(seed):
    # Out 4 and back 12 in 40 steps costs least at a speed of 0.4: the turn is at step 10.
    spec = "F[0,20] norm(x - 4.1, y) <= 0.1 & F[21,40] norm(x + 8.1, y) <= 0.1"
    problem = plane(spec, cost="ux^2 + uy^2", weight=1)
    best = run(problem, ConvexSearch(patience=1), method=stl.MILP(seed=seed)).incumbent.best
    assert best.inputs[0] == pytest.approx([0.4] * 10 + [-0.4] * 30, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_convex_search_orders_visits_to_the_very_centres_of_balls(seed):
    # The margin is worth more than any detour. The shortest tour, by 2 and 4 to -6, is 14 long,
    # and costs 14^2 / 42 at constant speed.
    visits = " & ".join(f"F[1,42] norm(x - {at}, y) <= 0.5" for at in (-6, 4, 2))
    problem = plane(visits, cost="ux^2 + uy^2", weight=0.01)
    best = run(problem, ConvexSearch(patience=4), method=stl.MILP(seed=seed)).incumbent.best
    assert best.objective == pytest.approx(0.5 - 0.01 * 14**2 / 42, abs=1e-3)


def test_the_convex_search_goes_round_a_ball_that_it_meets_head_on():
    spec = "G norm(x - 3, y) >= 1 & F[40,40] norm(x - 6, y) <= 0.5"
    solve = run(plane(spec), ConvexSearch(patience=1))
    assert solve.incumbent.objective == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize("objective", ["score", "cost"])
def test_independent_agents_are_solved_apart_to_the_same_optimum(objective):
    system = stl.single_integrator(dict.fromkeys(("a", "b", "c"), (-9, 9)), speed=1)
    spec = "G[20,30] (a >= 4 & b <= -6) & F[0,5] (c >= 1 & c <= 2) & F[0,9] c <= -1"
    cost = "abs(ua) + abs(ub) + abs(uc)" if objective == "cost" else None
    problem = stl.Problem(system, spec, [0, 0, 0], cost=cost, objective=objective)
    solve = run(problem, Decomposition())
    assert solve.incumbent.objective == pytest.approx(-13 if cost else 0.5, abs=1e-3)
    assert (solve.settled, solve.open) == (True, False)


def test_agents_that_share_a_requirement_are_not_solved_apart():
    solve = Solve(Task(plane("F[0,40] x > 1 & F[0,40] y > 1 & G x + y < 1")), HIGHS)
    assert not Decomposition().applies(solve)
