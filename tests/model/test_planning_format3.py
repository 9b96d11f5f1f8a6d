"""Constraints, least cost, discrete inputs, free starts and shifts, through the methods."""

import itertools
import math

import numpy as np
import pytest

import stlopt as stl
from stlopt.control.closed_loop import closed_loop
from stlopt.planning.solve import Solve, StartingPoint
from stlopt.planning.task import Task
from stlopt.smooth.stages import STAGES
from stlopt.stages.starts.discrete import RelaxAndRound
from stlopt.stages.starts.simulation import FiniteDifferences, Mutation

LINE = stl.single_integrator({"x": (0, 10)}, speed=2)
QUICK = [stl.MILP(), stl.Smooth(starts=1), stl.AGM(starts=1), "plain-milp"]


def cheapest_heating():
    """By enumeration, from the room's equation alone."""
    decay, prices, costs = math.exp(-1 / 16), [3, 3, 2, 2, 2, 5, 6, 6, 4, 3, 2, 2], []
    for heater in itertools.product((0, 1), repeat=12):
        rooms = [18]
        for step, on in enumerate(heater):
            rooms.append(decay * rooms[-1] + (1 - decay) * (5 + 3 * math.sin(step / 4) + 32 * on))
        rests = (1, 0, 1) not in zip(heater, heater[1:], heater[2:], strict=False)
        if rests and all(20 <= room <= 23 for room in rooms[3:]):
            costs.append(np.dot(prices, heater))
    return min(costs)


def test_the_optimum_of_the_thermostat_is_that_of_enumeration():
    least = cheapest_heating()
    for method in [*QUICK, stl.MILP(solver="highs"), stl.MILP(solver="branch")]:
        plan = stl.solve(stl.load("thermostat"), method)
        assert (plan.status, plan.cost, plan.objective) == ("optimal", least, -least)


def test_the_farm_gets_whole_robots():
    plan = stl.solve(stl.load("farm"), "agm")
    assert plan.satisfied
    assert set(np.ravel([*plan.inputs.values()])) <= {0, 1, 2}
    assert stl.satisfies(plan.problem.constraints, plan.signal)


@pytest.mark.parametrize(
    "method", [*QUICK, "plain-smooth"], ids=lambda each: getattr(each, "name", each)
)
def test_the_least_cost_spreads_the_way_evenly_and_gets_no_warning(method):
    problem = stl.Problem(LINE, "F[4,4] x >= 4", [0], cost="ux^2", weight=2, objective="cost")
    plan = stl.solve(problem, method)
    assert plan.satisfied
    assert (plan.objective, plan.cost) == pytest.approx((-8, 4), rel=1e-3)
    assert not plan.notes


@pytest.mark.parametrize("method", QUICK[:2], ids=lambda each: getattr(each, "name", each))
def test_a_margin_holds_under_the_least_cost_and_spares_the_constraints(method):
    problem = stl.Problem(
        LINE, "F[4,4] x >= 4", [0], cost="ux^2", objective="cost", constraints="ux == 0"
    )
    plan = stl.solve(problem, type(method)(margin=0.5))
    assert plan.inputs["ux"] == pytest.approx([0, 1.5, 1.5, 1.5], abs=1e-2)


@pytest.mark.parametrize("method", QUICK, ids=lambda each: getattr(each, "name", each))
def test_constraints_hold_and_are_not_scored(method):
    problem = stl.Problem(LINE, "F[3,3] x >= 1", [0], constraints="G (ux <= 1 | x >= 2)")
    assert stl.solve(problem, method).robustness["traditional"] == pytest.approx(3, abs=1e-3)


def test_constraints_that_cannot_hold_are_proven_so():
    problem = stl.Problem(LINE, "F[0,3] x >= 5", {"x": (0, 1)}, constraints="G x[t+1] - x <= 1")
    plan = stl.solve(problem, "milp")
    assert (plan.status, plan.details["conflict"]) == ("infeasible", ["F[0,3] (x >= 5)"])


@pytest.mark.parametrize("method", QUICK, ids=lambda each: getattr(each, "name", each))
def test_the_planner_chooses_a_free_start(method):
    problem = stl.Problem(LINE, "G[0,1] x >= 1", {"x": (0, 3)})
    plan = stl.solve(problem, method)
    assert (plan.states["x"][0], plan.robustness["traditional"]) == pytest.approx((3, 2), abs=1e-3)
    assert plan.problem.start["x"] == plan.states["x"][0]


def test_a_delayed_input_holds_its_first_value():
    system = LINE.replace(next={"x": "x + ux[t-2]"})
    plan = stl.solve(stl.Problem(system, "F[4,4] x >= 0 & ux <= 3", [0]), "milp")
    # x[4] = 3 ux[0] + ux[1] and 3 - ux[0] meet where ux[1] = 2 and ux[0] = 1/4.
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(2.75, rel=1e-4))


def started(problem, inputs, stage):
    solve = Solve(Task(problem), stl.Smooth(starts=1))
    solve.starts += [] if inputs is None else [StartingPoint(np.array(inputs, dtype=float))]
    solve.run([stage])
    return solve.incumbent.best


def test_each_stage_for_discrete_inputs_works_alone():
    system = stl.System({"x": (0, 9)}, {"gear": {0, 1, 3}, "u": (0, 1)}, {"x": "x + gear * u"})
    problem = stl.Problem(system, "F[3,3] 6 <= x <= 8", [0])
    polished = started(problem, [[3, 3, 3], [0, 0.1, 0]], FiniteDifferences())
    assert (polished.traditional, polished.inputs[0].tolist()) == (pytest.approx(1), [3, 3, 3])
    assert started(problem, [[0, 0, 0], [1, 1, 1]], Mutation()).satisfied
    pulses = stl.Problem(LINE.replace(inputs={"ux": {0, 1}}), "G[1,8] abs(x - t / 4) <= 0.6", [0])
    assert started(pulses, None, RelaxAndRound(stages=STAGES)).satisfied


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["milp", stl.Smooth(starts=1)], ids=lambda each: getattr(each, "name", each)
)
def test_the_closed_loop_keeps_values_delays_and_constraints(method):
    system = stl.System({"x": (0, 9)}, {"on": {0, 1}}, {"x": "0.8 * x + 2 * on[t-1]"})
    rest = "G (on < on[t-1] -> on[t+1] == 0)"
    problem = stl.Problem(system, "G 2 <= x <= 8", [4], horizon=5, constraints=rest)
    [run] = closed_loop(problem, method, steps=9)
    on = run.outcome.inputs["on"].tolist()
    assert (run.outcome.satisfied, set(on), run.outcome.notes) == (True, {0, 1}, ())
    assert (1, 0, 1) not in zip(on, on[1:], on[2:], strict=False)
    assert run.outcome.states["x"][2:] == pytest.approx(
        0.8 * run.outcome.states["x"][1:-1] + 2 * np.array(on[:-1])
    )
