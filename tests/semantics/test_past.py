"""Past operators, and those that are defined by others."""

import json
from pathlib import Path

import numpy as np
import oracle
import pytest
from scenes import line

import stlopt as stl
from stlopt.model.plans.segments import obstacles
from stlopt.semantics import evaluator
from stlopt.spec.unrolling import unroll as unrolling
from stlopt.spec.unrolling.unroll import Algebra, unroll


def test_traces_equal_rtamt():
    for text in (Path(__file__).parents[1] / "data/past.jsonl").read_text().splitlines():
        case = json.loads(text)
        trace, expected = stl.robustness_trace(case["spec"], case["signal"]), case["trace"]
        assert trace[: len(expected)].tolist() == list(map(float, expected)), case["spec"]
        # An until does not need its left side at its last step, so it can be judged for longer.
        assert len(trace) == len(expected) or "until" in case["spec"]


def samples(seed, count):
    """Half are under an operator without an interval, and so are read past the end."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        formula = oracle.random_formula(rng, 3, extras=True, past=True)
        formula = [formula, formula, stl.always(formula), stl.eventually(formula)][rng.integers(4)]
        yield formula, oracle.random_signal(rng, formula.horizon() + rng.integers(1, 9))


@pytest.mark.parametrize("semantics", ["boolean", "traditional", "smooth", "agm"])
def test_evaluator_equals_the_definitions(semantics, monkeypatch):
    for index, (formula, signal) in enumerate(samples(len(semantics), 60)):
        monkeypatch.setattr(evaluator, "CHUNK", [1, 1000][index % 2])
        trace = stl.robustness_trace(formula, signal, semantics, ranges=oracle.RANGES)
        expected = np.array(
            [oracle.score(formula, signal, t, semantics) for t in range(len(trace))]
        )
        expected = expected > 0 if semantics == "boolean" else expected
        assert trace == pytest.approx(expected, abs=1e-9), formula


@pytest.mark.parametrize("algebra", Algebra)
def test_unrolled_graph_equals_the_definitions(algebra, monkeypatch):
    monkeypatch.setattr(unrolling, "LONGEST_PLAIN_WINDOW", 1)
    for formula, signal in samples(1, 80):
        graph = unroll([formula], len(signal["x"]) - 1, set(), algebra)
        expected = oracle.score(formula, signal, 0, "traditional")
        assert graph.robustness(signal)[graph.roots[0]] == pytest.approx(expected), formula


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a <-> b", [1, 0, 0, 1]),
        ("a xor b", [0, 1, 1, 0]),
        ("prev b", [1, 0, 1, 0]),
        ("next b", [1, 0, 1]),
        ("rise(b)", [0, 1, 0, 1]),
        ("fall(b)", [1, 0, 1, 0]),
        ("a unless[1,1] !b", [0, 0, 1]),
        ("H[2,inf] !b", [1, 1, 1, 0]),
        ("a S[2,inf] b", [0, 0, 0, 1]),
        ("!a U[2,inf] a", [1, 0]),
    ],
)
def test_truth_table(text, expected):
    trace = stl.robustness_trace(text, {"a": [0, 0, 1, 1], "b": [0, 1, 0, 1]}, "boolean")
    assert trace.tolist() == expected


def test_an_edge_at_step_0_has_its_operand_s_score():
    for text, expected in [("rise(x > 0)", 0.25), ("fall(x > 2)", 0.25)]:
        assert stl.robustness(text, {"x": [1]}, "agm", ranges={"x": (0, 4)}) == expected


@pytest.mark.parametrize("method", ["milp", "smooth", "agm"])
def test_every_method_plans_with_the_past(method):
    problem = line("F[0,8] x > 1 & G (x > 1 -> O[2,6] x < -1) & G !rise(x > 3)", horizon=8)
    solution = stl.solve(problem, method)
    path = solution.states["x"]
    assert solution.satisfied
    assert 0 < np.argmax(path < -1) <= np.argmax(path > 1) - 2


def test_an_obstacle_avoided_in_the_past_is_guarded():
    pond = stl.box("Pond", x=(1, 2))
    spec = stl.parse("G[5,6] (H[1,3] !Pond & O[0,2] !Pond)", {"Pond": pond})
    assert [(each.first, each.last) for each in obstacles(line(spec, horizon=6))] == [(2, 5)]
