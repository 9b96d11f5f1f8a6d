"""Units must not matter, and the methods must not contradict each other."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import highspy
import numpy as np
import pytest
from scenes import line, random_problem, rescaled

import stlopt as stl

DATA = Path(__file__).parent / "data"
COSTS = (None, None, "abs", "square")


def versions(seed, cost):
    """A problem, a factor, and two restatements in which each variable has a factor of its own.

    In the first, robustness and cost grow by the common factor. In the second, each predicate is in
    the unit of one of its variables.
    """
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, cost=cost)
    factors = {name: 10 ** rng.uniform(-8, 10) for name in problem.system.ranges}
    common = 10 ** rng.uniform(-8, 10)
    alike = rescaled(problem, factors, lambda _: common)
    mixed = rescaled(problem, factors, lambda p: 1 if p is None else factors[min(p.names)])
    return problem, common, alike, mixed


@pytest.mark.slow
def test_rescaling_keeps_the_status_the_optimum_and_a_plans_agm_score(solver):
    method, statuses = stl.MILP(solver=solver), set()
    for seed in range(24):
        problem, common, alike, mixed = versions(seed, COSTS[seed % 4])
        plain, scaled, odd = (stl.solve(each, method) for each in (problem, alike, mixed))
        assert plain.status == scaled.status == odd.status, seed
        statuses.add(plain.status)
        if plain.satisfied:
            assert scaled.objective / common == pytest.approx(plain.objective, rel=2e-4, abs=2e-5)
            factors = {n: mixed.start[n] / problem.start[n] for n in problem.start}
            states = {name: odd.states[name] / factors[name] for name in factors}
            score = stl.robustness(problem.spec, states, "agm", ranges=problem.system.ranges)
            assert odd.robustness["agm"] == pytest.approx(score, abs=1e-9)
    assert statuses == {"optimal", "infeasible"}


@pytest.mark.slow
def test_rescaling_keeps_the_agm_optimum():
    solved = 0
    for seed in range(8):
        problem, _, alike, mixed = versions(seed, None)
        plain, *others = (stl.solve(each, stl.AGM(starts=1)) for each in (problem, alike, mixed))
        for other in others:
            assert other.status == plain.status, seed
            if plain.satisfied:
                assert other.objective == pytest.approx(plain.objective, rel=0.01)
                assert other.bound >= plain.objective - 1e-5
                solved += 1
    assert solved >= 6


@pytest.mark.slow
def test_no_bound_is_below_anothers_plan_and_no_plan_is_called_infeasible():
    methods = [stl.MILP(solver="highs"), stl.AGM(starts=1), stl.Smooth(starts=1)]
    bounds = proofs = 0
    for seed in range(100, 116):
        problem = versions(seed, COSTS[seed % 4])[2 + seed // 4 % 2]
        solutions = [stl.solve(problem, method) for method in methods]
        plans = [each for each in solutions if each.satisfied]
        for method, solution in zip(methods, solutions, strict=True):
            assert not (plans and solution.status == "infeasible"), seed
            proofs += solution.status == "infeasible"
            for plan in plans if solution.bound is not None else ():
                reached = plan.robustness[method.score] - problem.weight * (plan.cost or 0)
                assert reached <= solution.bound + 1e-4 * abs(solution.bound), seed
                bounds += 1
    assert bounds > 30
    assert proofs > 3


@pytest.mark.parametrize(("name", "optimum"), [("joules", 1), ("wide", 0.5)])
def test_odd_units_and_wide_ranges_have_their_optimum(name, optimum, solver):
    problem = stl.load(DATA / f"{name}.toml")
    solution = stl.solve(problem, stl.MILP(solver=solver))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(optimum))


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_an_export_in_odd_units_is_solved_elsewhere(suffix, tmp_path):
    stl.export(stl.load(DATA / "joules.toml"), path := tmp_path / f"model.{suffix}")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(-1)
    assert "* power_t0_scaled" in path.read_text()


def scene(reach, offset=0.0):
    ranges = dict.fromkeys("xy", (offset - reach, offset + reach))
    pond = stl.box("Pond", x=(offset + 3, offset + 6), y=(offset + 3, offset + 6))
    goal = stl.box("Goal", x=(offset + 5.5, offset + 7), y=(offset + 4, offset + 5.5))
    spec = stl.always(~pond, (0, 4)) & stl.eventually(goal, (0, 4))
    return stl.Problem(stl.single_integrator(ranges, speed=reach), spec, [offset + 1] * 2)


@pytest.mark.slow
def test_the_agm_bound_holds_however_wide_the_ranges():
    solutions = [stl.solve(scene(reach), stl.AGM(starts=1)) for reach in (1e4, 1e7, 1e9)]
    # The score hardly depends on ranges this wide, so each bound covers every plan.
    assert min(each.bound for each in solutions) > 0.999 * max(each.objective for each in solutions)


def test_map_coordinates_are_as_good_as_local_ones(solver):
    solution = stl.solve(scene(10, offset=5e8), stl.MILP(solver=solver))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(0.5, abs=1e-4))


def test_a_proof_is_withheld_where_a_big_m_cannot_be_scaled(solver):
    solution = stl.solve(scene(1e9), stl.MILP(solver=solver, heuristic=False))
    assert solution.status in ("feasible", "not_found")
    assert any("proof is withheld" in note for note in solution.notes)


def test_a_range_is_checked_in_its_own_unit():
    class Overshoot:
        name = "overshoot"

        def plan(self, problem):
            return stl.Plan(inputs=np.full((1, 2), 3e-8))

    problem = rescaled(line("F[0,2] x > 1"), {"x": 1e-8, "ux": 1e-8}, lambda _: 1e-8)
    assert "ux leaves its range at step 0" in stl.solve(problem, Overshoot()).violations


def test_solves_in_threads_finish_and_leave_the_streams_alone():
    streams, problem = (sys.stdout, sys.stderr), line("F[0,3] x > 2 & G[0,3] x < 2.5")
    methods = [stl.MILP(solver="highs", heuristic=False), "milp", "agm", "smooth"] * 3
    with ThreadPoolExecutor(6) as pool:
        solutions = list(pool.map(lambda method: stl.solve(problem, method), methods, timeout=120))
    assert all(each.satisfied for each in solutions)
    assert (sys.stdout, sys.stderr) == streams
