"""The shortest y within some rows, by DAQP, or a proof of our own that there is none."""

import math
from functools import partial

import daqp
import numpy as np

from stlopt.spec.expr import Array

HOLDS = 1e-8  # what a row may miss by
AGREE = 1e-16  # the squared distance between y and its dual, relative to its own
ROUNDING = 1e-14  # in a sum of unit rows
LOOSENINGS = (0.0, 1e-8, 1e-7)  # for rows that leave a sliver, which DAQP takes for nothing


class UnsettledError(ArithmeticError):
    """DAQP gave neither a point nor an infeasibility that we could confirm."""


def nearest(
    rows: Array, lower: Array, upper: Array, marks: Array, radius: float
) -> tuple[Array, Array] | None:
    """The shortest y and its multipliers, or None if no y within `radius` meets the rows."""
    if solved := attempt(rows, lower, upper, marks):
        return solved
    floors = np.concatenate([lower, -upper])
    normals, floors = np.vstack([rows, -rows])[floors > -np.inf], floors[floors > -np.inf]
    lengths = np.sqrt(np.einsum("ij,ij->i", normals, normals))
    if (floors > radius * lengths + HOLDS).any() or (lower > upper + HOLDS).any():
        return None
    used = lengths > 0
    normals, floors = normals[used] / lengths[used, None], floors[used] / lengths[used]
    for method in (
        (_ray_by_cone, partial(_ray_by_lp, radius=radius)) if floors.max(initial=0) > 0 else ()
    ):
        ray = method(normals, floors).clip(0)
        if ray @ floors > radius * (np.linalg.norm(ray @ normals) + ROUNDING * ray.sum()):  # Farkas
            return None
    for room in LOOSENINGS:
        if solved := attempt(rows, lower - room, upper + room, marks * 0):
            return solved
    raise UnsettledError


def attempt(rows: Array, lower: Array, upper: Array, marks: Array) -> tuple[Array, Array] | None:
    """What DAQP finds, from the rows that `marks` calls active. None proves nothing."""
    if not rows.size:
        within = (lower <= HOLDS).all() and (upper >= -HOLDS).all()
        return (np.zeros(rows.shape[1]), np.zeros(len(rows))) if within else None
    y, _, flag, info = daqp.solve(None, None, rows, upper, lower, marks, primal_tol=HOLDS / 2)
    if flag <= 0 or not math.isfinite(y.sum() + info["lam"].sum()):
        return None
    # After a degenerate warm start, DAQP can return multipliers that belong to no y.
    astray = y + info["lam"] @ rows
    return (y, -info["lam"]) if astray @ astray <= AGREE * (1 + y @ y) else None


def _ray_by_cone(normals: Array, floors: Array) -> Array:
    """Weights under which the rows may add up to a contradiction. DAQP does not return them.

    They are the dual of a problem that always has a point: go as far a share of the way to the
    rows as possible (Lawson and Hanson, Solving Least Squares Problems, ch. 23).
    """
    misses = floors / floors.max()
    cone, endless = np.column_stack([normals, misses]), np.full(len(misses), np.inf)
    flag, info = daqp.solve(None, None, cone, endless, misses, primal_tol=1e-10)[2:]
    return np.nan_to_num(-info["lam"], posinf=0) if flag > 0 else np.zeros(len(floors))


def _ray_by_lp(normals: Array, floors: Array, radius: float) -> Array:
    """The same weights from an LP, which is slower but resolves rows that only just conflict."""
    import highspy

    (count, size), lp = normals.shape, highspy.Highs()
    lp.silent()
    lp.setOptionValue("presolve", "off")
    lp.setOptionValue("small_matrix_value", 1e-12)
    lp.setOptionValue("dual_feasibility_tolerance", 1e-10)
    sums = np.append(np.zeros(size), 1.0)
    lp.addRows(size + 1, sums, sums, 0, np.zeros(size + 1, int), np.zeros(0, int), np.zeros(0))
    entries = np.column_stack([normals, np.ones(count)]).ravel()
    starts, places = np.arange(count) * (size + 1), np.tile(np.arange(size + 1), count)
    lp.addCols(
        count, -floors, np.zeros(count), np.ones(count), len(entries), starts, places, entries
    )
    each, ones = np.arange(size), np.ones(size)
    for sign in (1, -1):  # what is left of the normals' sum costs as much as y can make of it
        lp.addCols(size, radius * ones, 0 * ones, ones, size, each, each, sign * ones)
    lp.run()
    return np.array(lp.getSolution().col_value[:count])
