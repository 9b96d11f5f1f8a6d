"""The corners of a region that is given as A q <= b, for drawing it."""

import numpy as np

from stlopt.spec.expr import Array

BEYOND = 0.05  # the region is cut off this share of the view outside it
THIN = 1e-9  # in shares of the view, a region that has no inside


def vertices(matrix: Array, offsets: Array, view: Array) -> Array:
    """The vertices of its part in `view`, a range for each axis; or one point, if it has none."""
    from scipy.optimize import linprog
    from scipy.spatial import HalfspaceIntersection

    (lower, upper), size = view.T, len(view)
    # In shares of the view, so that its units do not matter.
    faces = np.r_[matrix * (upper - lower), np.eye(size), -np.eye(size)]
    limits = np.r_[offsets - matrix @ lower, [1 + BEYOND] * size, [BEYOND] * size]
    lengths = np.linalg.norm(faces, axis=1)
    faces, limits = faces / lengths[:, None], limits / lengths
    # Qhull needs a point inside: the centre of the largest ball.
    ball = linprog(
        [0] * size + [-1], np.c_[faces, np.ones(len(faces))], limits, bounds=(None, None)
    )
    if not ball.success or ball.x[-1] < THIN:
        shares = np.full((1, size), -BEYOND)
    elif size == 1:
        shares = ball.x[0] + np.array([[-1], [1]]) * ball.x[1]
    else:
        shares = HalfspaceIntersection(np.c_[faces, -limits], ball.x[:-1]).intersections
    return lower + shares * (upper - lower)


def hull(points: Array) -> Array:
    """The corners of the convex hull of points in a plane, in order."""
    from scipy.spatial import ConvexHull

    return points[ConvexHull(points).vertices] if np.ptp(points, axis=0).all() else points[:1]


def stacked(frames: list[Array]) -> Array:
    """Lists of points as one array, in which the shorter ones repeat their last."""
    most = max(map(len, frames))
    return np.array([np.pad(each, ((0, most - len(each)), (0, 0)), "edge") for each in frames])
