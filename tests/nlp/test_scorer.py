import casadi as ca
import numpy as np
import oracle
import pytest

import stlopt as stl
from stlopt.agm.signs import Signs
from stlopt.nlp.objective import Objective
from stlopt.nlp.scorer import Scorer, leaf_levels, traditional
from stlopt.nlp.symbolic import Symbols
from stlopt.planning.task import Task
from stlopt.semantics.definitions import BUILT_IN
from stlopt.spec.unrolling.unroll import unroll

SYSTEM = stl.single_integrator(oracle.RANGES, speed=1)


@pytest.mark.slow
@pytest.mark.parametrize("semantics", [*sorted(BUILT_IN.keys() - {"boolean"}), "agm by pattern"])
def test_a_traced_score_equals_the_evaluators_and_has_finite_slopes(semantics):
    rng, name, compared = np.random.default_rng(1), semantics.split()[0], 0
    for _ in range(40):
        formula = oracle.random_formula(rng, 3)
        samples = formula.horizon() + 1
        signal = {n: rng.uniform(*bounds, samples) for n, bounds in oracle.RANGES.items()}
        expected = stl.robustness(formula, signal, name, ranges=oracle.RANGES)
        if not np.isfinite(expected) or (semantics == "agm by pattern" and expected <= 0):
            continue
        task = Task(stl.Problem(SYSTEM, formula, [0, 0]), name)
        objective = (Signs if semantics == "agm by pattern" else Objective)(task)
        graph = unroll([formula], samples - 1, set(), objective.algebra)
        symbols = {n: ca.SX.sym(n, samples) for n in signal}
        levels = leaf_levels(graph, Symbols(symbols, task.problem.units))
        if objective.is_rho:
            [score] = traditional(graph, levels)
        else:
            score = objective.score(Scorer(graph, levels), ca.DM(graph.robustness(signal) > 0))
        slopes = ca.gradient(score, ca.vertcat(*symbols.values()))
        value, slopes = ca.Function("score", [*symbols.values()], [score, slopes])(*signal.values())
        assert float(value) == pytest.approx(expected, abs=1e-9), formula
        assert np.isfinite(slopes.full()).all(), formula
        compared += 1
    assert compared > 12
