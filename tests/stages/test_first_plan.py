"""The search for a first plan: progression, teams, restoration, and what is said when it fails."""

from pathlib import Path

import numpy as np
import oracle
import pytest
from scenes import line

import stlopt as stl
from stlopt.mip.branching.tree import Tree
from stlopt.mip.depth_first import DepthFirst
from stlopt.mip.model import Outcome
from stlopt.mip.solvers.solver import Solver
from stlopt.planning.budget import Budget
from stlopt.planning.flow import Repeat
from stlopt.planning.solve import Solve
from stlopt.planning.task import Task
from stlopt.stages.starts.first_plan.banded import _tridiagonal
from stlopt.stages.starts.first_plan.beam import Beam, in_turn
from stlopt.stages.starts.first_plan.restoration import LevenbergMarquardt
from stlopt.stages.starts.first_plan.stages import SEARCHES, until_a_plan
from stlopt.stages.starts.first_plan.team import Team

TWINS = Path(__file__).parents[1] / "data/twins"


def first(problem, rounds=4):
    solve = Solve(Task(problem), stl.Smooth())
    solve.run([Repeat(lambda solve: until_a_plan(solve, rounds), SEARCHES)])
    return solve.incumbent.best


def idle(problem):
    return np.zeros((len(problem.system.inputs), problem.horizon))


@pytest.mark.parametrize("past", [False, True])
def test_progression_gives_the_verdict_of_the_definitions(past):
    rng, verdicts = np.random.default_rng(0), []
    system = stl.System(oracle.RANGES, {"u": (-1, 1)}, {"x": "y + u", "y": "x * u"})
    for _ in range(150):
        formula = oracle.random_formula(rng, 3, past=past)
        problem = stl.Problem(system, formula, [0, 0], horizon=formula.horizon(set()) + 3)
        signal, team = oracle.random_signal(rng, problem.horizon + 1), Team(Task(problem))
        states = np.array([signal["x"], signal["y"]])
        beam = Beam(team, 0, [], {}, problem.signal(states, idle(problem)), rng)
        missed = any(beam.verdicts[False][root] < 0 for root in team.graph.roots if beam.verdicts)
        if not team.reads[0][list(team.graph.roots)].all():
            continue
        for step, state in enumerate(states.T[..., None]):
            missed |= beam._misses(step, state, state, np.zeros((1, 1))).any()
        verdicts.append(oracle.score(formula, signal, 0, "boolean") > 0)
        assert missed != verdicts[-1], formula
    assert 20 < sum(verdicts) < len(verdicts) - 20


def test_the_banded_solver_solves_a_block_tridiagonal_system():
    rng = np.random.default_rng(0)
    for count in range(1, 10):
        above, right = rng.normal(size=(count, 3, 3)), rng.normal(size=(count, 3))
        above[-1], whole = 0, 20 * np.eye(3 * count + 3)
        for k, block in enumerate(above):
            whole[3 * k : 3 * k + 3, 3 * k + 3 : 3 * k + 6] = block
        whole = (whole + whole.T)[:-3, :-3]
        found = _tridiagonal(np.tile(40 * np.eye(3), (count, 1, 1)), above, right)
        assert whole @ found.ravel() == pytest.approx(right.ravel())


@pytest.mark.parametrize(
    ("name", "sizes"), [("fbl8", [6] * 8), ("rover2", [4, 4]), ("panda", [12])]
)
def test_agents_are_read_from_the_equations_and_the_formula(name, sizes):
    twin = TWINS / f"{name}.toml"
    for problem in [stl.load(name), *([stl.load(twin)] if twin.exists() else [])]:
        assert [len(agent) for agent in Team(Task(problem)).agents] == sizes


@pytest.mark.slow
@pytest.mark.parametrize("name", ["doorpuzzle1", "rover2", "wall2", "satellite2", "traffic"])
def test_a_published_problem_gets_a_plan(name):
    problem = stl.load(name)
    plan = first(problem)
    assert stl.satisfies(problem.spec, problem.simulate(plan.inputs))


def test_the_beam_keeps_recurring_deadlines_and_a_margin():
    problem = line("G[0,40] (F[0,13] x > 2.5 & F[0,13] x < -2.5) & G[0,53] abs(ux) < 2")
    task = Task(problem, margin=0.2)
    inputs = in_turn(Team(task), idle(problem), 300, np.random.default_rng(0), Budget(), 0)
    assert stl.robustness(problem.spec, problem.simulate(inputs)) >= 0.2


def test_one_agent_opens_a_door_for_another():
    field = dict.fromkeys(("x1", "y1", "x2", "y2"), (0, 10))
    spec = """(!(x1 > 4 & x1 < 6) U (x2 > 9 & y2 > 9)) & F (x1 > 9 & y1 < 1)
        & G (x1 - x2)^2 + (y1 - y2)^2 > 1"""
    problem = stl.Problem(stl.single_integrator(field, speed=1), spec, [1, 9, 1, 1], horizon=17)
    team, rng = Team(Task(problem)), np.random.default_rng(0)
    for _ in range(3):  # whichever is planned first
        inputs = in_turn(team, idle(problem), 300, rng, Budget(), 0)
        assert stl.satisfies(problem.spec, problem.simulate(inputs))


def test_restoration_brings_an_unstable_system_to_a_tiny_target():
    system = stl.System(
        {"x": (-1e4, 1e4), "v": (-1e4, 1e4)},
        {"u": (-3000, 3000)},
        {"x": "x + 0.1*v", "v": "v + 0.1*(2*x + u)"},
    )
    problem = stl.Problem(system, "F[60,60] (abs(x - 700) < 0.001 & abs(v) < 0.001)", [0, 0])
    signal = problem.simulate(LevenbergMarquardt(Task(problem)).restore(idle(problem), Budget()))
    assert (signal["x"][-1], signal["v"][-1]) == pytest.approx((700, 0), abs=0.001)


def test_a_unicycle_meets_an_end_state_to_the_last_bit():
    moves = {"x": "x + v*cos(h)", "y": "y + v*sin(h)", "h": "h + w"}
    system = stl.System(dict.fromkeys(moves, (-10, 10)), {"v": (0, 1), "w": (-1, 1)}, moves)
    problem = stl.Problem(system, "F[20,20] (x == 9 & y == 8 & h == 1)", [0, 0, 0])
    signal = problem.simulate(first(problem, rounds=1).inputs)
    assert [signal[name][-1] for name in moves] == [9, 8, 1]


def test_restoration_finds_when_a_booster_must_cut_off():
    moves = {"z": "z + v", "v": "v + main + booster - 2"}
    system = stl.System(
        {"z": (0, 900), "v": (-90, 90)}, {"main": (0, 2.6), "booster": (0, 9)}, moves
    )
    spec = """G (v > -9 -> booster <= 0) & G (v <= -9 -> booster >= 6)
        & F[24,24] (z < 0.1 & abs(v) < 0.1)"""
    problem = stl.Problem(system, spec, [300, -50])
    restoration, rng = LevenbergMarquardt(Task(problem)), np.random.default_rng(0)
    plans = (problem.simulate(restoration.restore(idle(problem), Budget(), rng)) for _ in range(12))
    assert any(stl.satisfies(problem.spec, plan) for plan in plans)


def test_restoration_leaves_saturation():
    system = stl.System({"x": (-99, 99)}, {"u": (-50, 50)}, {"x": "x + clip(u, -1, 1)"})
    problem = stl.Problem(system, "G[8,10] abs(x - 3.3) < 0.01", [0])
    inputs = LevenbergMarquardt(Task(problem)).restore(idle(problem) + 40, Budget())
    assert stl.satisfies(problem.spec, problem.simulate(inputs))


@pytest.mark.slow
def test_states_that_no_input_reaches_cost_the_program_nothing():
    old, new = (stl.solve(stl.load(p), stl.Smooth(starts=1)) for p in (TWINS / "hvac.toml", "hvac"))
    assert old.size == new.size
    assert old.size["constraints"] < old.problem.horizon
    assert old.objective == pytest.approx(new.objective, abs=1e-4)


@pytest.mark.parametrize("solver", ["sqp", "ipopt"])
def test_abs_in_a_cost_and_a_norm_at_zero_do_not_stall_the_program(solver):
    # Each unit towards the centre gains 1 and costs 0.1, so the plan ends there, 3 away.
    problem = line("F[8,8] sqrt((x - 3)^2) <= 0.5", cost="abs(ux)", weight=0.1)
    solution = stl.solve(problem, stl.Maximize("traditional", solver=solver))
    assert solution.objective == pytest.approx(0.5 - 0.3, abs=1e-3)


@pytest.mark.slow
def test_a_kink_in_the_dynamics_does_not_stall_ipopt():
    charge = "soc + 0.9 * max(p, 0) + min(p, 0) / 0.9"
    load = "4 + 3 * sin(t / 15)^2 + 6 * min(cos(t / 15), 0)"
    signals = {"load": load, "price": "2 + cos(t / 15 + 1.3)"}
    system = stl.System({"soc": (0, 100)}, {"p": (-5, 5)}, {"soc": charge}, signals=signals)
    spec = "G (abs(soc - 50) <= 40 & abs(load + p - 1.5) <= 4.5) & G[70,75] soc >= 70"
    problem = stl.Problem(system, spec, [40], horizon=96, cost="price * p", weight=0.005)
    best = stl.solve(problem, "milp")
    found = stl.solve(problem, stl.Maximize("traditional", solver="ipopt", starts=1))
    assert best.status == "optimal"
    assert found.objective == pytest.approx(best.objective, rel=0.01)


def test_a_plan_balanced_between_the_cases_of_a_rule_gives_way_to_a_true_one():
    tank = stl.System({"h": (0, 10)}, {"q": (0, 2)}, {"h": "h + q - 0.7 - 0.08 * sqrt(h)"})
    spec = """G (h >= 2 & h <= 8) & G (q <= 0.01 | q >= 1.5)
        & G (q <= 0.01 & F[1,1] q >= 1.5 -> G[1,3] q >= 1.5)"""
    assert stl.solve(stl.Problem(tank, spec, [5], horizon=36), stl.Smooth(starts=1)).satisfied


def test_a_milp_that_runs_out_of_time_still_has_a_plan(monkeypatch):
    monkeypatch.setattr(Solver, "solve", lambda *_: Outcome("stopped"))
    monkeypatch.setattr(DepthFirst, "run", lambda *_: None)
    method = stl.MILP(solver="highs", time_limit=600)
    assert stl.solve(stl.load("either_or_20"), method).status == "feasible"


def test_a_milp_sets_up_no_search_once_its_time_is_over(monkeypatch):
    for engine in (DepthFirst, Tree):
        monkeypatch.setattr(engine, "__init__", lambda *_, **__: pytest.fail("it began"))
    solution = stl.solve(stl.load("either_or_20"), stl.MILP(time_limit=1e-9))
    assert (solution.status, solution.stopped) == ("not_found", "time limit")


def test_not_found_names_what_is_unmet_and_by_how_much():
    class Still:
        name = "still"

        def plan(self, problem):
            return stl.Plan(inputs=idle(problem))

    solution = stl.solve(line("F[0,3] x > 1 & G[0,3] x < 4 & F[0,3] x < -2.5"), Still())
    assert solution.status == "not_found"
    assert list(solution.details["unmet"].values()) == [2.5, 1]
    assert "x < -2.5) by 2.5; misses" in solution.notes[0].replace("-2.5 by", "-2.5) by")
