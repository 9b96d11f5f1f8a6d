import math

import control
import numpy as np
import pytest
from scipy import integrate, signal

import stlopt as stl

WIDE = (-100, 100)
A, B, C, D = [[0, 1], [-4, -0.3]], [[0], [2]], [[1, 0.5]], [[0]]
INPUTS = np.random.default_rng(0).uniform(-1, 1, (1, 8))


def integrated(rates, start, dt):
    states = [start]
    for k, u in enumerate(INPUTS[0]):
        step = integrate.solve_ivp(
            rates, (0, dt), states[-1], "Radau", args=(u, k * dt), rtol=1e-10, atol=1e-12
        )
        states.append(step.y[:, -1])
    return np.transpose(states)


def test_a_linear_rate_is_exact_however_stiff():
    rate = {"x": "v - 0.01 * x + sin(t)", "v": "1e4 * (u - v) + 3"}
    system = stl.System({"x": WIDE, "v": WIDE}, {"u": WIDE}, rate=rate, dt=0.7)
    expected = integrated(
        lambda _, q, u, t: [q[1] - 0.01 * q[0] + math.sin(t), 1e4 * (u - q[1]) + 3], [1, 0], 0.7
    )
    assert system.simulate(np.array([1, 0]), INPUTS) == pytest.approx(expected, abs=1e-8)


def test_any_other_rate_converges_with_the_fourth_power_of_the_substeps():
    expected = integrated(lambda _, q, u, t: [q[1], u - 9.81 * math.sin(q[0])], [2, 0], 0.2)
    errors = []
    for substeps in (12, 24):
        rate = {"a": "w", "w": "u - 9.81 * sin(a)"}
        system = stl.System(
            {"a": WIDE, "w": WIDE}, {"u": WIDE}, rate=rate, dt=0.2, substeps=substeps
        )
        errors.append(abs(system.simulate(np.array([2, 0]), INPUTS) - expected).max())
    assert errors[0] < 1e-5
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.3)


@pytest.mark.parametrize(
    ("model", "dt"),
    [
        (control.ss(A, B, C, D), 0.3),
        (control.ss(A, B, C, D).sample(0.3), None),
        (signal.StateSpace(A, B, C, D), 0.3),
        (signal.StateSpace(A, B, C, D).to_discrete(0.3), None),
    ],
)
def test_a_state_space_system_moves_as_scipy_says(model, dt):
    system = stl.LinearSystem(model, dt=dt)
    _, outputs, states = signal.dlsim(
        signal.cont2discrete(tuple(map(np.array, (A, B, C, D))), 0.3), INPUTS[0]
    )
    problem = stl.Problem(system, "G[0,7] y0 <= 1", [0, 0], horizon=8)
    assert system.dt == 0.3
    assert system.simulate(np.zeros(2), INPUTS)[:, :-1] == pytest.approx(states.T)
    assert stl.robustness(problem.spec, problem.simulate(INPUTS)) == pytest.approx(
        1 - outputs.max()
    )


@pytest.mark.parametrize(
    ("model", "dt", "message"),
    [
        (control.ss(A, B, C, D), None, "continuous, so give dt"),
        (control.ss(A, B, C, D, 0.1), 0.2, "steps take 0.1 s"),
        (A, None, "give the matrices A and B"),
    ],
)
def test_a_state_space_system_that_does_not_fit_is_refused(model, dt, message):
    with pytest.raises(stl.StloptError, match=message):
        stl.LinearSystem(model, dt=dt)
