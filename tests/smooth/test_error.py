import math

import numpy as np
import oracle
import pytest
from scenes import line

import stlopt as stl
from stlopt.smooth.error import error_bound
from stlopt.spec.unrolling.unroll import Algebra, unroll


def test_the_error_bound_holds_on_random_signals():
    rng = np.random.default_rng(2)
    for _ in range(100):
        formula = oracle.random_formula(rng, 3)
        least, most = error_bound(
            unroll([formula], formula.horizon(), set(), Algebra.ASSOCIATIVE), 10
        )
        signal = {name: rng.normal(0, 0.1, (50, formula.horizon() + 1)) for name in "xy"}
        error = stl.robustness(formula, signal, "smooth") - stl.robustness(formula, signal)
        assert least - 1e-9 <= error.min() <= error.max() <= most + 1e-9


def test_the_solution_reports_the_bound(solved):
    expected = [-math.log(8) / 10, math.log(5) / 10]  # two boxes of four faces; five steps
    assert solved("paper3", "smooth").details["error_bound"] == pytest.approx(expected)


def test_a_positive_smooth_score_is_not_taken_for_satisfaction():
    solution = stl.solve(line("F[0,20] x > 0.05", speed=0.001), stl.Smooth(solver="ascent"))
    assert solution.robustness["smooth"] > 0
    assert not solution.satisfied
