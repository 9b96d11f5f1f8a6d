"""A simple polygon as *and* and *or* of its faces, each face used once.

The method is that of Dobkin, Guibas, Hershberger and Snoeyink, "An efficient algorithm for finding
the CSG representation of a simple polygon", 1988. A union of convex pieces would score zero along
its seams. This formula scores zero only on the boundary, and never more than the distance to it.
Geometry is decided in fractions, so that corners on a grid tie exactly.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TypeAlias

from stlopt.errors import FormulaError
from stlopt.spec.expr import Array
from stlopt.spec.formula import Formula, all_of, any_of
from stlopt.spec.limits import MAX_CORNERS

Point: TypeAlias = tuple[int, int]
Face: TypeAlias = Callable[[Sequence[float], float], Formula]

STRAIGHT = 1e-12  # a corner that turns by fewer radians lies on a side, but for rounding


def inside(corners: Array, face: Face) -> Formula:
    """The polygon's formula, where `face(normal, offset)` is `normal . point >= offset`."""
    if len(corners) > MAX_CORNERS:
        raise FormulaError(f"it has more than {MAX_CORNERS} corners")
    exact = [(Fraction(x), Fraction(y)) for x, y in corners.tolist()]
    scale = max(each.denominator for corner in exact for each in corner)
    ring = _ring([(int(x * scale), int(y * scale)) for x, y in exact])

    def chain(points: list[Point]) -> Formula:
        """What lies left of a path whose first and last sides run on for ever."""
        if len(points) == 2:
            east, north = _direction(*points)
            x, y = (each / scale for each in points[0])
            return face((-north, east), east * y - north * x)
        split = _outermost(points)
        join = all_of if _turn(*points[split - 1 : split + 2]) > 0 else any_of
        return join([chain(points[: split + 1]), chain(points[split:])])

    far = ring.index(max(ring))
    return all_of([chain(ring[: far + 1]), chain([*ring[far:], ring[0]])])


def _ring(corners: list[Point]) -> list[Point]:
    """The true corners, anticlockwise from the leftmost. They must make a simple polygon."""
    places = [i for i, corner in enumerate(corners) if corner != corners[i - 1]]
    for i in list(places) if len(places) > 2 else []:
        at = places.index(i)
        before, after = corners[places[at - 1]], corners[places[(at + 1) % len(places)]]
        if (
            len(places) > 2
            and math.dist(_direction(before, corners[i]), _direction(corners[i], after)) < STRAIGHT
        ):
            places.remove(i)
    ring = [corners[i] for i in places]
    if all(_turn(ring[0], ring[1], corner) == 0 for corner in ring[2:]):
        raise FormulaError("its corners lie on one line")
    for i, j in itertools.combinations(range(len(ring)), 2):
        neighbours = j - i in (1, len(ring) - 1)
        if not neighbours and _meet(ring[i - 1], ring[i], ring[j - 1], ring[j]):
            raise FormulaError(
                f"it crosses itself: the sides that end at corners {places[i] + 1} and "
                f"{places[j] + 1} meet; list the corners in order around it"
            )
    first = ring.index(min(ring))
    ring = ring[first:] + ring[:first]
    return ring if _turn(ring[-1], ring[0], ring[1]) > 0 else [ring[0], *ring[:0:-1]]


def _outermost(points: list[Point]) -> int:
    """An inner corner on the convex hull of a path and its two rays."""
    rays = _minus(points[0], points[1]), _minus(points[-1], points[-2])
    (ax, ay), (bx, by) = rays
    # Both rays lead away from the corner that lies farthest along either one's outer normal.
    inner = range(1, len(points) - 1)
    side = ax * by - ay * bx or _turn(points[1], points[0], points[-2]) or 1
    outward = (ay, -ax) if side > 0 else (-ay, ax)
    if ax * by == ay * bx and ax * bx + ay * by > 0:
        outward = -ax, -ay
    return max(
        inner, key=lambda i: (_dot(points[i], outward), -_dot(points[i], rays[0]), points[i])
    )


def _direction(start: Point, end: Point) -> tuple[float, float]:
    east, north = _minus(end, start)
    longer = max(abs(east), abs(north)) or 1
    length = math.hypot(east / longer, north / longer) or 1
    return east / longer / length, north / longer / length


def _minus(a: Point, b: Point) -> Point:
    return a[0] - b[0], a[1] - b[1]


def _dot(a: Point, b: Point) -> int:
    return a[0] * b[0] + a[1] * b[1]


def _turn(a: Point, b: Point, c: Point) -> int:
    """Positive if the path a, b, c turns left."""
    return (b[0] - a[0]) * (c[1] - b[1]) - (b[1] - a[1]) * (c[0] - b[0])


def _meet(a: Point, b: Point, c: Point, d: Point) -> bool:
    """Whether the segments ab and cd share a point."""
    if max(a, b) < min(c, d) or max(c, d) < min(a, b):
        return False
    return _turn(a, b, c) * _turn(a, b, d) <= 0 and _turn(c, d, a) * _turn(c, d, b) <= 0
