"""Each built-in semantics: its values, its range of numbers, and what it declares of itself."""

import numpy as np
import oracle
import pytest

import stlopt as stl
from stlopt.semantics import groups
from stlopt.semantics.definitions import BUILT_IN, by_name
from stlopt.semantics.groups import Stack
from stlopt.semantics.scores import GMSR, Gilpin, PowerMean, Varnai
from stlopt.spec.unrolling.unroll import Algebra, unroll

OPERANDS = {"x": [[0.5, 0.2, 0.1], [0.5, -0.2, 0.1], [-0.3, -0.2, -0.1]]}
PUBLISHED = {  # and, then or, from the authors' and other tools' code
    "gmsr": ([0.2153435, -0.1153701, -0.2159247], [0.3161278, 0.2942920, -0.1816121]),
    "gilpin": ([-0.3094624, -0.4926163, -0.7559507], [0.3276522, 0.2922377, -0.1867548]),
    "varnai": ([0.1006693, -0.1999141, -0.2826307], [0.4847631, 0.4947152, -0.1006783]),
    "power": ([0.2154435, -0.0666667, -0.2], [0.2666667, 0.2, -0.1817121]),
    "cumulative": ([0.1, -0.2, -0.3], [0.8, 0.6, -0.6]),
}
NUMERIC = sorted(BUILT_IN.keys() - {"boolean"})


@pytest.mark.parametrize("name", PUBLISHED)
def test_values_equal_other_tools(name):
    for operator, expected in zip("GF", PUBLISHED[name], strict=True):
        found = stl.robustness(f"{operator}[0,2] x > 0", OPERANDS, name)
        assert found == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("name", PUBLISHED)
def test_evaluator_and_graph_equal_the_definitions(name, monkeypatch):
    monkeypatch.setattr(groups, "STACKED", 12)
    rng = np.random.default_rng(len(name))
    for _ in range(40):
        formula = oracle.random_formula(rng, 3, extras=True, past=True)
        samples = formula.horizon() + rng.integers(1, 6)
        signal = {key: rng.uniform(-2, 2, samples) for key in "xy"}
        trace = stl.robustness_trace(formula, signal, name)
        expected = [oracle.score(formula, signal, t, name) for t in range(len(trace))]
        assert trace == pytest.approx(expected, abs=1e-9), formula
        graph = unroll([formula], samples - 1, set(), Algebra.LITERAL)
        assert oracle.graph_score(graph, signal, by_name(name)) == pytest.approx(trace[0]), formula


@pytest.mark.parametrize(
    ("semantics", "text", "values", "expected"),
    [
        (PowerMean(p=-1), "G", [1, 3], 1.5),
        (PowerMean(q=2), "G", [-3, -4, 1, 1], -2.5),
        (GMSR(eps=1, p=2), "G", [-2, 5], 1 - 9**0.25),
        (Gilpin(k=np.log(3)), "F", [0, 1], 0.75),
        (Varnai(nu=np.log(2)), "G", [1, 2], 4 / 3),
    ],
)
def test_parameters_take_effect(semantics, text, values, expected):
    assert stl.robustness(f"{text} x > 0", {"x": values}, semantics) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "options"),
    [(GMSR, {"eps": 0}), (GMSR, {"p": 0.5}), (Gilpin, {"k": "2"}), (PowerMean, {"p": np.inf})],
)
def test_a_bad_parameter_is_named(kind, options):
    with pytest.raises(stl.StloptError, match=f"{next(iter(options))} must be"):
        kind(**options)


@pytest.mark.parametrize("size", [1e-200, 0.1, 1e6, 1e200])
def test_ten_thousand_equal_operands_keep_their_value(size):
    for value in (size, -size):
        signal = {"x": np.full(10_000, value)}
        for name, text in [("power", "G"), ("varnai", "G"), ("gilpin", "F")]:
            found = stl.robustness(f"{text} x > 0", signal, name)
            assert found == pytest.approx(value, rel=1e-7, abs=1e-12 * (name == "gilpin"))
        assert stl.robustness("F x > 0", signal, "cumulative") / value == pytest.approx(10_000)
        found = stl.robustness("G x > 0", signal, "gmsr")
        assert np.sign(found) == np.sign(value)
        assert found == pytest.approx(value, rel=1e-7, abs=1.1e-4)


def gates(name, operands):
    # With its default eps, gmsr rounds its corners too tightly for finite differences to see.
    semantics, group = GMSR(eps=0.01) if name == "gmsr" else by_name(name), Stack(len(operands))
    rules = semantics.conjunction, semantics.disjunction, semantics.eventually
    return np.array([rule(operands, group) for rule in rules])


@pytest.mark.parametrize("name", NUMERIC)
def test_declared_properties_hold_and_the_others_fail(name):
    rng, kind = np.random.default_rng(0), BUILT_IN[name]
    batch = {key: rng.uniform(-1, 1, (2000, 6)) for key in "xy"}
    texts = ["F[0,3] x > 0", "G[0,1] x > 0", "!(x > 0 U[0,3] y > 0)", "G[2,3] !H[0,2] y > 0"]
    rho, score = (
        np.array([stl.robustness(text, batch, each, ranges=oracle.RANGES) for text in texts])
        for each in ("traditional", name)
    )
    assert kind.sound == (rho[score > 0] > 0).all()
    assert kind.complete == (score[rho > 0] > 0).all()

    operands, first = rng.uniform(-1, 1, (3, 2000)), np.array([[1], [0], [0]])
    assert (
        kind.monotone
        == (gates(name, operands + 0.1 * first) >= gates(name, operands) - 1e-12).all()
    )

    # Kinks can only lie where an operand is 0, or ties with another.
    operands[0] = np.where(np.arange(2000) % 2, operands[1], 0)
    kind_at = [gates(name, operands + step * first) for step in (-1e-8, 0, 1e-8)]
    assert kind.smooth == (np.abs(np.diff(kind_at, 2, axis=0)).max() / 1e-8 < 0.01)
