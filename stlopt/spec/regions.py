"""Boxes and balls in any number of dimensions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from stlopt.errors import FormulaError
from stlopt.spec.expr import Var, sqrt, total
from stlopt.spec.formula import Named, all_of


@dataclass(frozen=True)
class Box:
    axes: tuple[str, ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]


@dataclass(frozen=True)
class Ball:
    axes: tuple[str, ...]
    center: tuple[float, ...]
    radius: float


def box(name: str, /, **sides: tuple[float, float]) -> Named:
    """The conjunction of a box's faces: `box("Goal", x=(5, 7), y=(0, 3))`. A side may be inf."""
    faces = []
    for axis, (lower, upper) in sides.items():
        if not lower <= upper or lower == math.inf or upper == -math.inf:
            raise FormulaError(
                f"region {name!r} is empty: {axis} runs from {lower:g} to {upper:g}; "
                "put the lower bound first"
            )
        if lower > -math.inf:
            faces.append(Var(axis) >= lower)
        if upper < math.inf:
            faces.append(Var(axis) <= upper)
    if not faces:
        raise FormulaError(f"region {name!r} is empty of sides; give one, such as x = [0, 1]")
    lowers, uppers = zip(*((float(lo), float(hi)) for lo, hi in sides.values()), strict=True)
    return Named(name, all_of(faces), Box(tuple(sides), lowers, uppers))


def ball(name: str, /, center: Mapping[str, float], radius: float) -> Named:
    """`radius - distance >= 0`: `ball("Pond", {"x": 4, "y": 6}, 1)`."""
    if not center:
        raise FormulaError(f"region {name!r} has no center; give one, such as {{ x = 4, y = 6 }}")
    if not radius > 0:
        raise FormulaError(f"region {name!r} is empty: its radius is {radius:g}")
    offsets = [Var(axis) - value for axis, value in center.items()]
    distance = abs(offsets[0]) if len(offsets) == 1 else sqrt(total([d**2 for d in offsets]))
    shape = Ball(tuple(center), tuple(map(float, center.values())), float(radius))
    return Named(name, distance <= radius, shape)
