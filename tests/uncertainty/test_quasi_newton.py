import numpy as np
import pytest
from scipy.optimize import lsq_linear

from stlopt.planning.budget import Budget
from stlopt.uncertainty.runs.quasi_newton import MOST_DENSE, minimize


@pytest.mark.parametrize(("steps", "pole", "iterations"), [(30, 1, 15), (MOST_DENSE + 1, 0.5, 30)])
def test_a_lag_tracks_a_wave_as_well_as_its_limits_allow(steps, pole, iterations):
    time = np.arange(steps)
    path, wave = np.tril(pole ** abs(time[:, None] - time)), 3 * np.sin(time / 2)

    def loss(inputs):
        miss = path @ inputs - wave
        return miss @ miss / 2, miss @ path

    limit = np.ones(steps)
    found = minimize(loss, lambda: path.T @ path, -limit, limit, iterations, Budget(None))
    assert abs(found).max() <= 1
    assert loss(found)[0] == pytest.approx(lsq_linear(path, wave, (-1, 1)).cost, rel=0.02)
