"""The time-varying linear-quadratic regulator, by the Riccati recursion."""

import numpy as np

from stlopt.deadline import checked
from stlopt.spec.expr import Array

HOPELESS = 1e100  # a cost to go that shows that no feedback holds the system


def lqr(dynamics: Array, weights: Array, final: Array) -> Array | None:
    """The gains (T, m, n) of u[k] = K[k] x[k], or None if the cost to go overflows.

    With z = (x, u) and x[k+1] = dynamics[k] z[k], they minimize the sum of z[k]' weights[k] z[k],
    plus x[T]' final x[T].
    """
    n, cost_to_go, gains = len(final), final, []
    with np.errstate(all="ignore"):
        for step, weight in checked(zip(dynamics[::-1], weights[::-1], strict=True)):
            whole = weight + step.T @ cost_to_go @ step
            if not abs(whole).max() < HOPELESS:
                return None
            gains.append(-np.linalg.lstsq(whole[n:, n:], whole[n:, :n])[0])
            closed = np.vstack([np.eye(n), gains[-1]])
            cost_to_go = closed.T @ whole @ closed
    return np.array(gains[::-1])
