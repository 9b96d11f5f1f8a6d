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
        return _tridiagonal(diagonal, above, right[..., None])[..., 0]
    except np.linalg.LinAlgError:
        return np.zeros_like(right)


def _tridiagonal(diagonal: Array, above: Array, right: Array) -> Array:
    """Solve a symmetric block-tridiagonal system by cyclic reduction. `above[-1]` is zero."""
    if len(diagonal) == 1:
        return np.linalg.solve(diagonal, right)
    odd, width = len(diagonal) // 2, diagonal.shape[1]
    left, onward = above[: 2 * odd : 2], above[1::2]
    sides = np.linalg.solve(diagonal[1::2], np.concatenate([left.mT, onward, right[1::2]], -1))
    back, ahead, rest = np.split(sides, [width, 2 * width], axis=-1)
    kept, links, reduced = diagonal[::2].copy(), np.zeros_like(diagonal[::2]), right[::2].copy()
    inner = len(kept) - 1
    kept[:odd] -= left @ back
    kept[1:] -= (onward.mT @ ahead)[:inner]
    links[:odd] = -left @ ahead
    reduced[:odd] -= left @ rest
    reduced[1:] -= (onward.mT @ rest)[:inner]
    solution = np.empty_like(right)
    solution[::2] = even = _tridiagonal(kept, links, reduced)
    solution[1::2] = rest - back @ even[:odd]
    solution[1 : 2 * inner : 2] -= ahead[:inner] @ even[1:]
    return solution
