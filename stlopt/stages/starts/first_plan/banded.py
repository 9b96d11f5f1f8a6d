"""The linear system of one Levenberg-Marquardt step, which ties each step only to the next."""

import numpy as np

from stlopt.spec.expr import Array


def damped_step(matrix: Array, slope: Array, damping: float, count: int) -> Array:
    """The damped Gauss-Newton step, which leaves the `count` states of the start as they are."""
    width = matrix.shape[1] - count
    diagonal = matrix[:, :width, :width] + damping * np.eye(width)
    diagonal[1:, :count, :count] += matrix[:-1, width:, width:]
    above, right = np.zeros_like(diagonal), slope[:, :width].copy()
    above[:, :, :count] = matrix[:, :width, width:]
    right[1:, :count] += slope[:-1, width:]
    diagonal[0, :count], diagonal[0, :, :count], above[0, :count], right[0, :count] = 0, 0, 0, 0
    diagonal[0, range(count), range(count)] = 1
    try:
        return _tridiagonal(diagonal, above, right)
    except np.linalg.LinAlgError:
        return np.zeros_like(right)


def _tridiagonal(diagonal: Array, above: Array, right: Array) -> Array:
    """Solve a positive definite block-tridiagonal system by Cholesky. `above[-1]` is zero."""
    from scipy.linalg import solveh_banded

    steps, width = right.shape
    rows = np.concatenate([diagonal, above, np.zeros_like(above)], axis=-1)
    # LAPACK's band has the entries (i, i + offset) in its row `offset`.
    within, offsets = np.arange(width)[:, None], np.arange(2 * width)
    band = rows[:, within, within + offsets].reshape(steps * width, -1).T
    solution = solveh_banded(band, right.ravel(), lower=True, check_finite=False)
    return solution.reshape(steps, width)
