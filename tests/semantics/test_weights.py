"""Weights on operands and over windows."""

import numpy as np
import oracle
import pytest
from scenes import line

import stlopt as stl
from stlopt.semantics.definitions import by_name
from stlopt.spec.unrolling.unroll import Algebra, unroll

OPERANDS = np.array([[0.5, 0.2, 0.1], [0.5, -0.2, 0.1], [-0.3, -0.2, -0.1]])
UNIT = dict.fromkeys("abcx", (0, 1))
PUBLISHED = {  # weights 1, 2 and 3, from PyTeLo and PySTL
    ("traditional", "&G"): [0.3, -0.4, -0.4],
    ("traditional", "|F"): [0.5, 0.5, -0.3],
    ("agm", "&G"): [0.1924458, -0.0666667, -0.1666667],
    ("agm", "|F"): [0.2, 0.1333333, -0.1643422],
}


@pytest.mark.parametrize(("name", "operators"), PUBLISHED)
def test_values_equal_other_tools(name, operators):
    op, letter = operators
    chain = (
        f"a > 0 {op} {{2}} b > 0 {op} {{3}} c > 0",
        dict(zip("abc", OPERANDS.T[..., None], strict=True)),
    )
    window = f"{letter}[0,2]{{1,2,3}} x > 0", {"x": OPERANDS}
    for text, signal in (chain, window):
        found = stl.robustness(text, signal, name, ranges=UNIT)
        assert found == pytest.approx(PUBLISHED[name, operators], abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["boolean", "traditional", "agm"])
def test_text_evaluator_and_graph_equal_the_definitions(name):
    rng = np.random.default_rng(len(name))
    for index in range(50):
        formula = oracle.with_weights(oracle.random_formula(rng, 3, extras=True, past=True), rng)
        formula = stl.always(formula) if index % 2 else formula
        assert stl.parse(str(formula), formula.definitions) == formula
        samples = formula.horizon() + rng.integers(1, 6)
        signal = {key: rng.uniform(-2, 2, samples) for key in "xy"}
        trace = stl.robustness_trace(formula, signal, name, ranges=oracle.RANGES)
        expected = np.array([oracle.score(formula, signal, t, name) for t in range(len(trace))])
        assert trace == pytest.approx(expected > 0 if name == "boolean" else expected), formula
        for algebra in {"traditional": ["LATTICE", "LITERAL"], "agm": ["LITERAL"]}.get(name, []):
            graph = unroll([formula], samples - 1, set(), Algebra[algebra])
            found = oracle.graph_score(graph, signal, by_name(name, oracle.RANGES))
            assert found == pytest.approx(expected[0]), formula
            if name == "traditional":
                assert graph.robustness(signal)[graph.roots[0]] == pytest.approx(found)


def test_python_builds_the_same_formula():
    [x] = stl.variables("x")
    formula = (stl.always(x > 0, (1, 2)).weighted([1, 0.5]) & (x < 3)).weighted(np.array([2, 1]))
    assert formula == stl.parse("{w} G[1,2]{1, 1/w} x > 0 & x < 3", constants={"w": 2})
    assert formula.latex() == r"{\mathbf{G}_{[1,2]}^{(1,0.5)} (x > 0)}^{(2)} \land {(x < 3)}^{(1)}"


def test_the_milp_trades_by_the_weights():
    solution = stl.solve(line("F[4,4] ({3} x > 0 & x < 2)", horizon=4), "milp")
    assert solution.status == "optimal"
    assert solution.states["x"][4] == pytest.approx(0.5, abs=1e-3)  # 3x = 2 - x
    assert solution.robustness["traditional"] == pytest.approx(1.5, abs=1e-3)
    assert solution.robustness["smooth"] is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{2} x > 0 & x < 1", "the gilpin semantics takes no weights"),
        ("{2} x > 0", "weights go on the operands"),
        ("G{1,2} x > 0", "with a finite interval"),
        ("G[1,inf]{1} x > 0", "with a finite interval"),
        ("G[0,2]{1,2} x > 0", "give 3 weights"),
        ("G[0s,2s]{1,2} x > 0", "give 3 weights"),
        ("{0} x > 0 | x < 1", "must be a positive number"),
        ("{x} x > 0 | x < 1", "'x' is no constant"),
        ("{1,2} x > 0 | x < 1", "takes one weight"),
    ],
)
def test_misplaced_weights_are_refused(text, message):
    with pytest.raises(stl.StloptError, match=message):
        stl.robustness(text, {"x": [1, 2, 3]}, "gilpin", dt=1)
