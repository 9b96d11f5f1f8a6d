import numpy as np
import oracle

import stlopt as stl
from stlopt.spec.formula import Predicate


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
