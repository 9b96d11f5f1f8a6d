"""Claims that are easy to get wrong where two features meet."""

import math
import pickle
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import stlopt as stl
from stlopt import solving
from stlopt.control.closed_loop import closed_loop
from stlopt.methods import as_method

CASES = Path(__file__).parents[1] / "data/claims"


def case(name):
    return stl.load(CASES / f"{name}.toml")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["milp", "traditional"])
def test_a_heavy_final_cost_does_not_hide_the_light_terms(method):
    problem = case("heavy_final")
    known = stl.replay(problem, CASES / "heavy_final.csv").cost
    solution = stl.solve(problem, method)
    assert known == pytest.approx(0.00081388, rel=1e-4)
    assert solution.cost == pytest.approx(known, rel=1e-4)
    assert solution.status == "feasible" or solution.gap <= 1e-4


@pytest.mark.parametrize(("weight", "solver"), [(1e3, "auto"), (1e3, "highs"), (1e6, "auto")])
def test_optimal_means_the_printed_gap(weight, solver):
    """Ten equal inputs 5 + d cost 10 d^2 + weight (10 d - 1)^2."""
    system = stl.System({"x": (-10, 60)}, {"v": (3, 7)}, {"x": "x + v"})
    costs = {"cost": "(v - 5)^2", "final": f"{weight} * (x - 51)^2", "objective": "cost"}
    problem = stl.Problem(system, "G x <= 55", [0], horizon=10, **costs)
    least = weight / (1 + 10 * weight)
    solution = stl.solve(problem, stl.MILP(solver=solver))
    assert solution.status == "optimal"
    assert solution.gap <= stl.MILP().gap
    assert solution.cost == pytest.approx(least, rel=2e-4)
    assert solution.bound >= -least * (1 + 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plain-milp", "milp"])
def test_a_big_m_solvers_bound_allows_for_its_absolute_tolerance(name, solver):
    """Each input u[k] moves x[8] by 7 - k, so the least cost is 25 / 140 as the weight grows."""
    system = stl.System({"x": (-100, 100), "v": (-50, 50)}, {"u": (-10, 10)}, ["x + v", "v + u"])
    costs = {"cost": "u^2", "final": "1e6 * (x - 5)^2", "objective": "cost"}
    problem = stl.Problem(system, "F[0,8] (x >= 1 | x <= -1)", [0, 0], **costs)
    options = {"encoding": "standard"} if name == "milp" else {}
    solution = stl.solve(problem, as_method(name, solver=solver, **options))
    assert solution.bound >= -25 / 140 * (1 + 1e-6)
    assert solution.status != "optimal" or solution.cost == pytest.approx(25 / 140, rel=2e-4)


def test_a_delay_in_a_rate_is_held_over_the_step():
    """x[1] = x[0] + u - 2 x[0] is least at x[0] = 2 and u = -0.1."""
    solution = stl.solve(case("delay_free_start"), "milp")
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(0.3))


def test_a_formula_that_is_always_true_meets_any_margin():
    method = stl.MILP(encoding="standard", margin=0.05)
    solution = stl.solve(case("always_true"), method)
    assert solution.satisfied
    assert solution.robustness["traditional"] == math.inf


def test_a_region_may_be_read_at_a_free_start_and_later():
    solution = stl.solve(case("free_start_region"), "milp")
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(0.5))


def test_a_free_start_whose_middle_is_undefined_still_has_plans():
    system = stl.System({"x": (-2, 4)}, {"u": (-1, 1)}, {"x": "x + u + 0.1 / x"})
    assert stl.solve(stl.Problem(system, "G[0,2] x >= 0.5", {"x": (-1, 1)}), "smooth").satisfied


@pytest.mark.slow
def test_the_longest_horizon_may_have_a_free_start():
    system = stl.System({"x": (-2, 4)}, {"u": (-1, 1)}, {"x": "x + u"})
    problem = stl.Problem(system, "x >= 0.5", {"x": (0, 1)}, horizon=10_000)
    solution = stl.solve(problem, stl.MILP(solver="highs"))
    assert solution.objective == pytest.approx(0.5)


@pytest.mark.slow
def test_the_bound_of_independent_agents_reads_a_signal_at_the_step_of_the_cost():
    system = stl.System(
        {"x": (-50, 50), "y": (-50, 50)},
        {"u": (-1, 1), "v": (-1, 1)},
        {"x": "x + u", "y": "y + v"},
        signals={"g": list(range(41))},
    )
    spec, cost = "F[0,40] x >= 3 & F[0,40] y >= 3", "abs(u) + abs(v) + (y - g)"
    problem = stl.Problem(system, spec, [0, 0], cost=cost, objective="cost")
    apart = stl.solve(problem, "milp")
    together = stl.solve(problem, stl.MILP(solver="highs", heuristic=False))
    assert "decompose" in [stage["name"] for stage in apart.stages]
    assert apart.bound == pytest.approx(together.objective, rel=1e-4)
    assert apart.notes == ()


def lag(**options):
    """A lag of 0.08 s, stepped by 0.5 s. Four substeps of Runge-Kutta are a percent off."""
    rate = {"x": "sin(y)", "y": "(u - y) / 0.08"}
    return stl.System({"x": (-9, 9), "y": (-2, 2)}, {"u": (-1, 1)}, rate=rate, dt=0.5, **options)


def accurately(inputs):
    state = np.zeros(2)
    for u in inputs:

        def rates(_, at, u=u):
            return np.sin(at[1]), (u - at[1]) / 0.08

        state = solve_ivp(rates, (0, 0.5), state, rtol=1e-11, atol=1e-12).y[:, -1]
    return state


@pytest.mark.slow
def test_a_solve_takes_more_substeps_where_the_error_shows_in_a_score():
    problem = stl.Problem(lag(), "G[2,2] (y <= -0.5 & x >= 0.1)", [0, 0])
    solution = stl.solve(problem, "traditional")
    x, y = accurately(solution.inputs["u"])
    assert solution.robustness["traditional"] == pytest.approx(min(-0.5 - y, x - 0.1), abs=1e-5)
    assert solution.details["substeps"] > 4
    assert any("substeps" in note for note in solution.notes)


def test_a_saved_solution_keeps_the_substeps_that_it_was_judged_on(tmp_path):
    solution = stl.replay(stl.Problem(lag(), "G[1,1] y >= 0.5", [0, 0]), {"u": [1]})
    stl.save(solution, tmp_path / "plan.json")
    again = stl.replay(solution.problem, tmp_path / "plan.json")
    assert again.states["y"] == pytest.approx(solution.states["y"], abs=1e-12)
    assert again.states["y"][1] == pytest.approx(accurately([1])[1], abs=1e-5)


def test_with_fixed_substeps_a_plan_that_fails_accurately_is_not_satisfied():
    true = accurately([1])[1]
    coarse = stl.Problem(lag(substeps=3), "G[1,1] y <= 1", [0, 0]).simulate(np.ones((1, 1)))["y"][1]
    assert coarse < true - 0.01
    problem = stl.Problem(lag(substeps=3), f"G[1,1] y <= {(coarse + true) / 2}", [0, 0])
    solution = stl.replay(problem, {"u": [1]})
    assert not solution.satisfied
    assert solution.violations[0].startswith("integrated accurately")
    assert any("substeps" in note for note in solution.notes)


def test_a_wave_that_fits_both_grids_of_the_doubling_is_seen():
    """Each point of 4 and of 8 substeps is a crest, and yet a step has whole periods."""
    rate = {"clock": "1", "x": "u * cos(2 * pi * 16 * clock)"}
    system = stl.System({"clock": (0, 9), "x": (-5, 5)}, {"u": (-1, 1)}, rate=rate, dt=1)
    solution = stl.replay(stl.Problem(system, "G[1,1] x >= 0.5", [0, 0]), {"u": [1]})
    assert solution.states["x"][1] == pytest.approx(0, abs=1e-6)


def test_a_simulated_plant_is_integrated_accurately_though_the_substeps_are_fixed():
    solution = stl.replay(stl.Problem(lag(substeps=3), "G[1,1] y <= 0.99", [0, 0]), {"u": [1]})
    assert solution.states["y"][1] < 0.99 < accurately([1])[1]
    [run] = closed_loop(solution.problem, solution)
    assert not run.outcome.satisfied
    assert stl.disturb(solution, [1e-6], runs=10).rates[0].failures == 10


def test_the_sample_of_verify_is_integrated_accurately_though_the_substeps_are_fixed():
    rate = {"y": "(u + w - y) / 0.08 + 0.001 * sin(y)"}
    noise = {"w": {"sigma": 1e-4}}
    system = stl.System(
        {"y": (-2, 2)}, {"u": (-1, 1)}, rate=rate, dt=0.5, substeps=3, disturbances=noise
    )
    finding = stl.verify(stl.Problem(system, "G[1,1] y <= 0.99", [0]), {"u": [1]}, runs=100)
    assert finding.probability == 0


BRAKE, STALLS = {0: -5.0}, {0}


def by_dict(x, u):
    return [x[0] + 0.1 * u[0] + BRAKE.get(u[0], 0.0)]


def by_set(x, u):
    return [x[0] + 0.1 * u[0] - 5.0 * (u[0] in STALLS)]


def by_exception(x, u):
    try:
        return [x[0] + 0.1 * u[0] + BRAKE[u[0]]]
    except Exception:
        return [x[0] + 0.1 * u[0]]


@pytest.mark.slow
@pytest.mark.parametrize("function", [by_dict, by_set, by_exception])
def test_a_look_up_by_value_is_not_traced_as_a_miss(function):
    system = stl.System({"x": (-20, 20)}, {"gear": range(5)}, function)
    solution = stl.solve(stl.Problem(system, "F[0,2] x <= -4", [0]), "smooth")
    assert solution.satisfied
    assert 0 in solution.inputs["gear"]
    still = stl.Problem(system, "G[0,2] abs(x) <= 0.05", [0])
    assert not stl.replay(still, {"gear": [0, 0]}).satisfied
    with pytest.raises(stl.StloptError, match="cannot be traced"):
        stl.solve(still, "milp")


def test_a_trace_is_checked_at_the_ends_of_the_ranges():
    def saturating(x, u):
        return [x[0] + u[0] - 5 * (np.isscalar(u[0]) and u[0] >= 0.999)]

    assert stl.System({"x": (-9, 9)}, {"u": (-1, 1)}, saturating).opaque


def test_a_plan_is_run_through_the_function_itself():
    def with_a_hole(x, u):
        falls = isinstance(x[0], float) and abs(x[0] - 1) < 1e-3  # no trace or probe meets it
        return [x[0] + u[0] - 5 * falls]

    system = stl.System({"x": (-9, 9)}, {"u": (-1, 1)}, with_a_hole)
    problem = stl.Problem(system, "G[2,2] x >= 1.5", [0])
    assert not system.opaque
    assert stl.replay(problem, {"u": [1, 1]}).states["x"][2] == -3
    solution = stl.solve(problem, "traditional")
    first, second = solution.inputs["u"].tolist()
    assert solution.satisfied
    assert with_a_hole([first], [second])[0] >= 1.5


def test_a_system_keeps_the_equations_that_it_was_built_with():
    gain = [1.0]
    system = stl.System({"x": (-9, 9)}, {"u": (-1, 1)}, lambda x, u: [x[0] + gain[0] * u[0]])
    gain[0] = -1.0
    assert stl.replay(stl.Problem(system, "G[1,1] x >= 1", [0]), {"u": [1]}).satisfied


def test_a_system_traced_from_a_lambda_can_be_sent_to_a_worker():
    system = stl.System({"x": (-9, 9)}, {"u": (-1, 1)}, lambda x, u: [x[0] + 2 * u[0]])
    problem = pickle.loads(pickle.dumps(stl.Problem(system, "G[1,1] x >= 1", [0])))
    assert stl.replay(problem, {"u": [1]}).robustness["traditional"] == 1


@pytest.mark.parametrize("method", ["milp", "smooth", "plain-milp"])
def test_seconds_account_for_the_judge_too(monkeypatch, method):

    def slow_judge(*given):
        later = time.perf_counter
        monkeypatch.setattr(time, "perf_counter", lambda: later() + 100)
        return judge(*given)

    judge = solving.judge
    monkeypatch.setattr(solving, "judge", slow_judge)
    solution = stl.solve(case("delay_free_start"), method)
    assert solution.seconds["build"] + solution.seconds["solve"] > 100
