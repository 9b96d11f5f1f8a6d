import casadi as ca
import numpy as np
import oracle
import pytest

import stlopt as stl
from stlopt.nlp.patterns import ALGEBRAS
from stlopt.nlp.symbolic import Scorer, Symbols
from stlopt.spec.unroll import unroll

SYSTEM = stl.single_integrator(oracle.RANGES, speed=1)


@pytest.mark.parametrize("semantics", ["traditional", "smooth", "agm", "agm by pattern"])
def test_casadi_expressions_equal_the_evaluator(semantics):
    rng, name, compared = np.random.default_rng(1), semantics.split()[0], 0
    for _ in range(60):
        formula = oracle.random_formula(rng, 3)
        samples = formula.horizon() + 1
        signal = {n: rng.uniform(*bounds, samples) for n, bounds in oracle.RANGES.items()}
        expected = stl.robustness(formula, signal, name, ranges=oracle.RANGES)
        graph = unroll([formula], samples - 1, set(), ALGEBRAS[name])
        symbols = {n: ca.SX.sym(n, samples) for n in signal}
        scorer = Scorer(graph, Symbols(symbols, stl.Problem(SYSTEM, formula, [0, 0]).units))
        if semantics == "agm by pattern":
            if expected <= 0:
                continue
            score = scorer.agm_of_pattern(oracle.RANGES, ca.DM(graph.robustness(signal) > 0))
        elif name == "agm":
            score = scorer.agm(oracle.RANGES)
        else:
            score = scorer.smooth(10.0) if name == "smooth" else scorer.traditional()[0]
        value = ca.Function("score", [*symbols.values()], [score])(*signal.values())
        assert float(value) == pytest.approx(expected, abs=1e-9), formula
        compared += 1
    assert compared > 20
