import numpy as np
import oracle
import pytest

import stlopt as stl
from stlopt.spec.formula import Predicate


@pytest.mark.slow
def test_every_node_is_scored_at_its_step_and_the_cause_sets_the_robustness():
    rng = np.random.default_rng(5)
    for _ in range(150):
        formula = oracle.random_formula(rng, 3, extras=True)
        signal = oracle.random_signal(rng, formula.horizon() + 3)
        root = stl.monitor(formula, signal, ranges=oracle.RANGES).explanation
        for _, node in root.walk():
            assert node.satisfied == (oracle.score(node.formula, signal, node.step, "boolean") > 0)
        assert not root.cause.operands
        assert abs(root.cause.robustness["traditional"]) == abs(root.robustness["traditional"])
        assert any(node.fails for _, node in root.walk()) != root.satisfied


def test_a_violation_lists_where_it_fails():
    root = stl.monitor("G x < 5 & F x > 0", {"x": [1, 6, 7, 1, 9, 1]}).explanation
    assert [(str(node.formula), node.fails) for _, node in root.walk() if node.fails] == [
        ("x < 5", ((1, 2), (4, 4)))
    ]
    assert isinstance(root.cause.formula, Predicate)
    assert root.cause.step == 4


def test_at_a_score_of_zero_the_cause_agrees_with_the_verdict():
    root = stl.monitor("x >= 0 & y > 0", {"x": [0], "y": [0]}).explanation
    assert str(root.cause.formula) == "y > 0"


@pytest.mark.parametrize(
    ("text", "cause", "step"),
    [
        ("{5} x > 0 & y > 0", "y > 0", 0),
        ("G[0,2]{9,9,1} x > 0", "x > 0", 2),
        ("F[2,2] H[0,2]{1,9,9} x > 0", "x > 0", 2),
    ],
)
def test_weights_choose_the_cause(text, cause, step):
    found = stl.monitor(text, {"x": [1, 2, 3], "y": [2, 2, 2]}).explanation.cause
    assert (str(found.formula), found.step) == (cause, step)


@pytest.mark.parametrize(
    ("text", "idle", "vacuous"),
    [
        ("G (x > 5 -> F[0,1] y > 0)", ["x > 5"], True),
        ("G (x > 2 -> y > 0)", [], False),
        ("G[0,1] (x > 2 -> y > 9)", ["x > 2"], True),
        ("G (!(x > 5) | y > 9)", ["x > 5"], True),
        ("G (x > 2 -> (x < 2 -> y > 9))", ["x > 2 & x < 2"], True),
        ("G (x > 5 -> y > 9) & F y > 0", ["x > 5"], False),
        ("G (x > 5 -> y > 9) & F y > 9", [], False),
    ],
)
def test_a_premise_that_never_holds_is_named(text, idle, vacuous):
    verdict = stl.monitor(text, {"x": [1, 2, 3], "y": [2, 2, 2]})
    assert ([str(each) for each in verdict.idle], verdict.vacuous) == (idle, vacuous)


def test_an_explanation_shows_itself_as_a_tree():
    root = stl.monitor("G x < 5", {"x": [1, 9]}).explanation
    assert repr(root).splitlines()[2].split()[:8] == ["`-", "x", "<", "5", "1", "false", "*", "-4"]
    assert "`- x &lt; 5" in root._repr_html_()
