import math
import shutil
from types import SimpleNamespace

import gurobipy
import highspy
import numpy as np
import pytest

from stlopt.mip.model import Model, add_up
from stlopt.mip.settings import Settings
from stlopt.mip.solvers import gurobi_adapter, highs_adapter, pyomo_adapter
from stlopt.planning.budget import Budget

WEIGHTS, CAPACITY = [23, 31, 29, 44, 53, 38, 63, 85, 89, 82], 165
PRICES, BEST = [92, 57, 49, 68, 60, 43, 67, 84, 87, 72], 309  # items 0, 1, 2, 3 and 5


def knapsack(capacity=CAPACITY):
    model = Model()
    picks = [model.binary(f"pick {i}") for i in range(len(WEIGHTS))]
    model.require("fits", add_up(x * -w for x, w in zip(picks, WEIGHTS, strict=True)) + capacity)
    model.objective = add_up(x * price for x, price in zip(picks, PRICES, strict=True))
    return model


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


@pytest.fixture(
    params=[pytest.param("glpk", marks=needs("glpsol")), pytest.param("cbc", marks=needs("cbc"))]
)
def name(request):
    return request.param


@pytest.mark.parametrize("gap", [0, 0.05, 0.4])
def test_a_stop_on_the_gap_keeps_a_true_bound(name, gap):
    outcome = pyomo_adapter.solve_by_name(name, model := knapsack(), Settings(gap=gap), Budget())
    assert outcome.status == "optimal"
    assert BEST - 1e-6 <= outcome.bound <= model.value(outcome.values) / (1 - gap) + 1e-6


@pytest.mark.parametrize("relaxed", [False, True])
def test_a_true_infeasibility_is_reported(name, relaxed):
    model = knapsack(-1).relaxed() if relaxed else knapsack(-1)
    assert pyomo_adapter.solve_by_name(name, model, Settings(), Budget(60)).status == "infeasible"


def test_an_infeasibility_that_needs_integers_is_reported(name):
    model = Model()
    model.objective = model.binary("a") + model.binary("b")
    model.require("odd", model.objective * 2 - 1, equal=True)
    assert pyomo_adapter.solve_by_name(name, model, Settings(), Budget()).status == "infeasible"


def scripted(monkeypatch, *runs):
    """Pyomo's solver gives each (condition, log, seconds taken) in turn. Returns its options."""
    script, calls, clock = iter(runs), [], [0.0]

    def solve(_, options, **__):
        condition, solver._log, seconds = next(script)
        calls.append(options)
        clock[0] += seconds
        return SimpleNamespace(solver=SimpleNamespace(termination_condition=condition), solution=[])

    solver = SimpleNamespace(solve=solve)
    monkeypatch.setattr(pyomo_adapter.pyo, "SolverFactory", lambda _: solver)
    monkeypatch.setattr(pyomo_adapter, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    return calls


def test_cbc_out_of_time_proves_nothing(monkeypatch):
    calls = scripted(monkeypatch, ("infeasible", "Pre-processing says infeasible", 601))
    outcome = pyomo_adapter.solve_by_name("cbc", knapsack(), Settings(), Budget(600))
    assert (outcome.status, outcome.bound) == ("stopped", math.inf)
    assert calls[0]["timeMode"] == "elapsed"


def test_cbcs_preprocessor_alone_proves_nothing(monkeypatch):
    doubt = "infeasible", "Pre-processing says infeasible or unbounded", 1
    calls = scripted(monkeypatch, doubt, ("maxTimeLimit", "", 599))
    outcome = pyomo_adapter.solve_by_name("cbc", knapsack(), Settings(), Budget(600))
    assert (outcome.status, calls[1]["preprocess"]) == ("stopped", "off")


@pytest.mark.parametrize(
    ("progress", "bound"),
    [
        ("    900: obj =  -3.100000000e+02 inf =   4.000e+00 (3)", math.inf),
        ("+    12: mip =     not found yet >=              -inf        (1; 0)", math.inf),
        ("+   512: mip =     not found yet >=  -3.125000000e+02        (9; 0)", 312.5),
    ],
)
def test_glpk_out_of_time_proves_only_its_bound(progress, bound, monkeypatch):
    log = f"{progress}\nTIME LIMIT EXCEEDED; SEARCH TERMINATED\n"
    scripted(monkeypatch, ("infeasible", log, 1))  # Pyomo's word for an infeasible iterate
    outcome = pyomo_adapter.solve_by_name("glpk", knapsack(), Settings(), Budget(600))
    assert (outcome.status, outcome.bound) == ("stopped", bound)


@pytest.mark.parametrize(
    ("status", "bound"),
    [
        *((status, math.inf) for status in ("NUMERIC", "SUBOPTIMAL", "UNBOUNDED", "LOADED")),
        *((status, 7) for status in ("TIME_LIMIT", "NODE_LIMIT", "INTERRUPTED")),
    ],
)
def test_gurobis_bound_counts_only_after_a_limit(status, bound):
    ended = SimpleNamespace(
        Status=getattr(gurobipy.GRB, status),
        IsMIP=True,
        SolCount=1,
        ObjBound=7,
        getAttr=lambda *_: [1.0],
    )
    outcome = gurobi_adapter._outcome(gurobipy, ended, [])
    assert (outcome.status, outcome.bound, list(outcome.values)) == ("stopped", bound, [1])


@pytest.mark.parametrize(
    ("status", "bound"),
    [
        *((status, math.inf) for status in ("kUnknown", "kSolveError", "kUnbounded", "kNotset")),
        *((status, BEST) for status in ("kTimeLimit", "kSolutionLimit", "kInterrupt")),
    ],
)
def test_highss_bound_counts_only_after_a_limit(status, bound, monkeypatch):
    ended = getattr(highspy.HighsModelStatus, status)
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: ended)
    outcome = highs_adapter.solve(knapsack(), Settings(), Budget())
    assert (outcome.status, outcome.bound) == ("stopped", pytest.approx(bound))
    assert np.dot(outcome.values, PRICES) == pytest.approx(BEST)
