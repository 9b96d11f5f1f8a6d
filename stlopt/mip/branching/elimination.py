"""The dynamics solved once, so that every column is an affine function of some free ones."""

from dataclasses import dataclass

import numpy as np

from stlopt.mip.model import Model, Row
from stlopt.spec.expr import Array

MOST_GROWTH = 1e3  # of a state with an input, past which rounding would reach the proofs


@dataclass(frozen=True)
class Eliminated:
    """The columns are `origin + basis @ z`, where z holds the `free` ones."""

    free: list[int]
    origin: Array
    basis: Array
    others: list[Row]  # the rows that define no column


def eliminate(model: Model) -> Eliminated:
    """The inputs stay free, unless the system is so unstable that some states serve better."""
    seen, defining, others = set(model.norms), dict[int, Row](), []
    for row in model.rows:
        if row.equal and (first := next(iter(row.terms))) not in seen:
            defining[first] = row
            seen.update(row.terms)
        else:
            others.append(row)
    fixed, count = defining.keys() | model.norms.keys(), len(model.columns)
    free = [index for index in range(count) if index not in fixed]
    both = np.zeros((count, len(free) + 1))
    both[free, range(len(free))] = 1
    with np.errstate(all="ignore"):
        for column, row in defining.items():
            slopes = np.array(list(row.terms.values())) / -row.terms[column]
            both[column] = slopes @ both[list(row.terms)]
            both[column, -1] += row.bound / row.terms[column]
    if abs(both[:, :-1]).max(initial=0) <= MOST_GROWTH and np.isfinite(both[:, -1]).all():
        return Eliminated(free, both[:, -1], both[:, :-1], others)
    return Eliminated(*_pivoted(model, list(defining.values())), others)


def _pivoted(model: Model, rows: list[Row]) -> tuple[list[int], Array, Array]:
    """From an orthonormal null space, with the free columns that span it best."""
    matrix = np.zeros((len(rows) + len(model.norms), len(model.columns)))
    for place, terms in enumerate([*(row.terms for row in rows), *({c: 1.0} for c in model.norms)]):
        matrix[place, list(terms)] = list(terms.values())
    sides = np.append([row.bound for row in rows], np.zeros(len(model.norms)))
    axes, triangle = np.linalg.qr(matrix.T, mode="complete")
    point = axes[:, : len(matrix)] @ np.linalg.solve(triangle[: len(matrix)].T, sides)
    null, free = axes[:, len(matrix) :], []
    left = null.copy()
    for _ in range(null.shape[1]):
        free.append(int(np.einsum("ij,ij->i", left, left).argmax()))
        taken = left[free[-1]] / np.linalg.norm(left[free[-1]])
        left -= np.outer(left @ taken, taken)
    basis = np.linalg.solve(null[free].T, null.T).T
    return free, point - basis @ point[free], basis
