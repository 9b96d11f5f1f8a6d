"""Boxes, balls and polytopes in any number of dimensions, and polygons. Any of them may move."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stlopt.errors import FormulaError, located
from stlopt.spec.expr import Array, Expr, Operand, Var, as_expr, folded, norm, total
from stlopt.spec.formula import Formula, Named, all_of
from stlopt.spec.node import Node
from stlopt.spec.polygons import inside
from stlopt.spec.polynomial import expand


class Shape(Node):
    """How a region was given. A measure is a number or, if it moves, an expression."""

    axes: tuple[str, ...]
    __hash__ = Node.__hash__

    def __eq__(self, other: object) -> bool:
        return self.same(other)

    def __repr__(self) -> str:
        return f"{type(self).__name__}{self._fields}"

    __str__ = __repr__


@dataclass(frozen=True, eq=False, repr=False)
class Box(Shape):
    axes: tuple[str, ...]
    lower: tuple[Any, ...]
    upper: tuple[Any, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Ball(Shape):
    axes: tuple[str, ...]
    center: tuple[Any, ...]
    radius: Any


@dataclass(frozen=True, eq=False, repr=False)
class Polygon(Shape):
    axes: tuple[str, ...]
    xs: tuple[Any, ...]
    ys: tuple[Any, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Polytope(Shape):
    """A q <= b, as given: `normals` holds A row by row, and `offsets` is b."""

    axes: tuple[str, ...]
    normals: tuple[float, ...]
    offsets: tuple[Any, ...]

    @property
    def matrix(self) -> Array:
        return np.reshape(self.normals, (-1, len(self.axes)))


def box(name: str, /, **sides: tuple[Operand, Operand]) -> Named:
    """The conjunction of a box's faces: `box("Goal", x=(5, 7), y=(0, 3))`. A side may be inf."""
    faces, ends = [], [tuple(map(_measure, side)) for side in sides.values()]
    for axis, (lower, upper) in zip(sides, ends, strict=True):
        least = -math.inf if isinstance(lower, Expr) else lower
        most = math.inf if isinstance(upper, Expr) else upper
        if not least <= most or least == math.inf or most == -math.inf:
            raise FormulaError(
                f"region {name!r} is empty: {axis} runs from {least:g} to {most:g}; "
                "put the lower bound first"
            )
        if isinstance(lower, Expr) or lower > -math.inf:
            faces.append(Var(axis) >= lower)
        if isinstance(upper, Expr) or upper < math.inf:
            faces.append(Var(axis) <= upper)
    if not faces:
        raise FormulaError(f"region {name!r} is empty of sides; give one, such as x = [0, 1]")
    return Named(name, all_of(faces), Box(tuple(sides), *zip(*ends, strict=True)))


def ball(name: str, /, center: Mapping[str, Operand], radius: Operand) -> Named:
    """`radius - distance >= 0`: `ball("Pond", {"x": 4, "y": 6}, 1)`."""
    if not center:
        raise FormulaError(f"region {name!r} has no center; give one, such as {{ x = 4, y = 6 }}")
    shape = Ball(tuple(center), tuple(map(_measure, center.values())), _measure(radius))
    if not isinstance(shape.radius, Expr) and not shape.radius > 0:
        raise FormulaError(f"region {name!r} is empty: its radius is {shape.radius:g}")
    offsets = [Var(axis) - at for axis, at in zip(shape.axes, shape.center, strict=True)]
    return Named(name, norm(*offsets) <= shape.radius, shape)


def polygon(name: str, /, over: Sequence[str], corners: Sequence[Sequence[Operand]]) -> Named:
    """A polygon, convex or not: `polygon("Pond", ("x", "y"), [(3, 3), (6, 3), (4, 6)])`.

    Each face scores the distance to its line. The corners may move, if all move alike.
    """
    if isinstance(over, str) or len(over) != 2 or over[0] == over[1]:
        raise FormulaError(f"region {name!r} must lie over two different variables, as x and y")
    if len(corners) < 3 or any(len(corner) != 2 for corner in corners):
        raise FormulaError(f"region {name!r} needs three corners or more, each of two numbers")
    xs, ys = (tuple(map(_measure, each)) for each in zip(*corners, strict=True))
    with located(f"region {name!r}"):
        (x, east), (y, north) = _carried(over[0], xs), _carried(over[1], ys)

        def face(normal: Sequence[float], offset: float) -> Formula:
            return _along(normal, (x, y)) >= offset

        return Named(name, inside(np.array([east, north]).T, face), Polygon(tuple(over), xs, ys))


def polytope(name: str, /, over: Sequence[str], A: ArrayLike, b: Sequence[Operand]) -> Named:
    """The points q with A q <= b, where q lists the variables `over`. It need not be bounded.

    Each row is scaled so that it scores the distance to its face. `b` may move.
    """
    if isinstance(over, str) or not over or len(set(over)) < len(over):
        raise FormulaError(f"region {name!r} must lie over a list of different variables")
    try:
        entries = b.ravel() if isinstance(b, np.ndarray) and b.shape[1:] == (1,) else b
        matrix, offsets = np.array(A, dtype=float), tuple(map(_measure, entries))
    except (TypeError, ValueError):
        matrix, offsets = np.empty(0), ()
    if not offsets or matrix.shape != (len(offsets), len(over)):
        raise FormulaError(
            f"region {name!r} needs a row of A for each entry of b, with {len(over)} numbers each"
        )
    lengths = np.linalg.norm(matrix, axis=1)
    if not (fine := np.isfinite(lengths) & (lengths > 0)).all():
        raise FormulaError(f"region {name!r}: row {fine.argmin() + 1} of A is zero or not finite")
    normals, axes = matrix / lengths[:, None], [Var(axis) for axis in over]
    with located(f"region {name!r}"):
        limits = [folded(as_expr(at) / float(n)) for at, n in zip(offsets, lengths, strict=True)]
    fixed = [row for row, limit in enumerate(limits) if not limit.names]
    if fixed and _is_empty(normals[fixed], np.array([limits[row].constant for row in fixed])):
        raise FormulaError(f"region {name!r} is empty: no point has A q <= b; check the signs")
    faces = (_along(row, axes) <= at for row, at in zip(normals.tolist(), limits, strict=True))
    return Named(
        name, all_of(faces), Polytope(tuple(over), tuple(matrix.ravel().tolist()), offsets)
    )


def _is_empty(normals: Array, limits: Array) -> bool:
    """Whether the search for the point nearest to the origin finds the faces inconsistent."""
    import daqp

    size, scale = normals.shape[1], abs(limits).max() or 1.0
    found = daqp.solve(np.eye(size), np.zeros(size), normals, limits / scale, primal_tol=1e-12)
    return bool(found[2] == -1)


def _along(normal: Sequence[float], axes: Sequence[Expr]) -> Expr:
    pairs = zip(normal, axes, strict=True)
    return total([at if n == 1 else -at if n == -1 else n * at for n, at in pairs if n])


def _measure(value: Operand) -> Any:
    if isinstance(value, Expr):
        return value if value.names else value.constant
    return float(value)


def _carried(axis: str, places: Sequence[Operand]) -> tuple[Expr, list[float]]:
    """A variable and the corners along it, as seen from a frame that moves with the first."""
    if not any(isinstance(place, Expr) for place in places):
        return Var(axis), [as_expr(place).constant for place in places]
    gaps = [expand(as_expr(place) - places[0]) for place in places]
    if any(gap.keys() - {()} for gap in gaps):
        raise FormulaError(f"the corners must all move alike, and along {axis} they do not")
    return Var(axis) - places[0], [gap.get((), 0.0) for gap in gaps]
