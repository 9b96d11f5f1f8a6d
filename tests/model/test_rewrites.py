"""A rewritten problem judges every plan as the original does."""

import numpy as np
import pytest

import stlopt as stl
from stlopt.model.plans.replay import Criteria
from stlopt.model.problem import Past
from stlopt.model.rewrites.base import Chain
from stlopt.model.rewrites.delays import Delays
from stlopt.model.rewrites.free_start import FreeStart
from stlopt.spec.unrolling.unroll import Algebra, unroll

PREDICATES = [
    *("x[t+1] - x > 0.1", "2*u - u[t-1] <= 0.3", "x >= u[t-2]", "y[t-1] + x[t+2] < price[t-1]"),
    *("max(u[t+1], x[t-3]) > 0.2", "y > 0", "x - x[t-2] < t[t+1] / 9", "u[t-1] > 0"),
]
FORMS = ["G {}", "F[0,2] {}", "!{}", "{} & {}", "{} | {}", "{} U[0,2] {}", "F {}", "{} -> {}"]
PAST = ["H[0,2] {}", "O[1,2] {}", "{} S {}", "rise({})", "prev {}"]


def text(rng, depth, forms):
    if not depth:
        return f"({rng.choice(PREDICATES)})"
    return "(" + rng.choice(forms).format(*(text(rng, depth - 1, forms) for _ in range(2))) + ")"


def delayed(spec, start=0.2, cost="price * (u - u[t-2])^2 + price[t-1] * x[t-1] + price * u[t-1]"):
    system = stl.System(
        {"x": (-9, 9), "y": (-9, 9)},
        {"u": (-1, 1)},
        {"x": "0.5 * x + u[t-2] - 0.1 * x[t-2]"},
        rate={"y": "-y + 0.3 * y[t-1] + u[t-1] * price[t-1]"},
        signals={"price": "1 + sin(t)"},
        dt=0.5,
    )
    costs = {"cost": cost, "final": "x - x[t-1] + u[t-1]"}
    return stl.Problem(system, spec, {"x": start, "y": 0.1}, horizon=9, **costs)


def test_equations_and_costs_look_back_and_hold_the_first_value():
    system = stl.System({"x": (-99, 99)}, {"u": (-9, 9)}, {"x": "x[t-1] + u[t-2]"})
    problem = stl.Problem(system, "x > 0", [10], horizon=4, cost="(u - u[t-1]) * x[t-1]")
    signal = problem.simulate(np.array([[1.0, 2, 4, 8]]))
    assert signal["x"].tolist() == [10, 11, 11, 12, 13]
    assert problem.spent(signal) == 0 * 10 + 1 * 11 + 2 * 11 + 4 * 12


@pytest.mark.parametrize("seed", range(24))
def test_rewrites_keep_every_score_and_the_cost(seed):
    rng, free, past = np.random.default_rng(seed), seed % 2, seed % 3 == 0
    costs = {"cost": "price * x^2"} if seed % 4 == 1 else {}
    problem = delayed(text(rng, 2, FORMS + PAST * 2 * past), (-1, 2) if free else 0.2, **costs)
    problem = problem.starting({"x": 1.3} if free else {})
    chain, inputs = Chain.of(problem, [Delays, FreeStart]), rng.uniform(-1, 1, (1, 9))
    simplest, mapped = chain.simplest, inputs
    for rewrite in chain.rewrites:
        mapped = rewrite.forward(mapped)
    assert not simplest.free_start
    assert not any(tree.shifts for tree in simplest.trees)
    for score in ["traditional", "smooth"] + ["agm", "gmsr"] * (not (past and free)):
        before, after = (
            Criteria(problem, score).replay(inputs),
            Criteria(simplest, score).replay(mapped),
        )
        assert after.objective == pytest.approx(before.objective)
        assert after.satisfied == before.satisfied
    graph = unroll(
        [simplest.spec], simplest.horizon, simplest.system.inputs.keys(), Algebra.LATTICE
    )
    assert graph.robustness(after.signal)[graph.roots[0]] == pytest.approx(before.traditional)


def test_a_delay_line_is_filled_from_a_measured_past():
    past = Past(np.array([[0.2, 9.5, 1], [0.1, 0, 2]]), np.array([[0.5, -1]]))
    problem = delayed("G (x - x[t-2] >= u[t-1])").variant(past=past)
    inputs = np.random.default_rng(0).uniform(-1, 1, (1, 9))
    before, after = (Criteria(p).replay(inputs) for p in (problem, Delays(problem).simpler))
    assert before.signal["x"][3] == pytest.approx(0.5 * 1 + 0.5 - 0.1 * 0.2)
    assert after.signal["y"] == pytest.approx(before.signal["y"])
    assert after.objective == pytest.approx(before.objective)
