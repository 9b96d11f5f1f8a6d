"""Checking one sample, and finding each predicate's level on it."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from stlopt.errors import SignalError
from stlopt.semantics.signal import column_names, match_name
from stlopt.spec.expr import NUMPY, Var, compile_expr
from stlopt.spec.formula import Flag, Predicate, Truth

Point: TypeAlias = Mapping[str, float]
Level: TypeAlias = Callable[[Point], float]

# On single numbers, Python's arithmetic is ten times faster than NumPy's.
SCALAR = {
    **NUMPY,
    **{name: getattr(math, name) for name in NUMPY if hasattr(math, name)},
    **{"/": operator.truediv, "^": math.pow, "abs": abs},
}


def checked_point(sample: Any, names: tuple[str, ...]) -> dict[str, float]:
    """The slow way through a sample, which allows another case or names the fault."""
    known, point = column_names(sample), {}
    for name in names:
        value = sample[match_name(name, known)]
        try:
            point[name] = float(value)
        except (TypeError, ValueError, OverflowError):
            point[name] = math.nan
        if math.isnan(point[name]):
            raise SignalError(f"{name!r} must be a finite number or inf, not {value!r:.60}")
    return point


def level(atom: Predicate | Truth, sign: int) -> Level:
    """`sign` times the score of `atom`."""
    if isinstance(atom, Truth):
        constant = sign * (math.inf if atom.value else -math.inf)
        return lambda _: constant
    if isinstance(atom.left, Var) and not atom.right.names and atom.op not in ("==", "!="):
        name, bound = atom.left.name, atom.right.constant
        if isinstance(atom, Flag):
            return _flag(name, {0.0: -sign * bound, 1.0: sign * (1 - bound)})
        if (atom.op in (">", ">=")) == (sign > 0):
            return lambda point: point[name] - bound
        return lambda point: bound - point[name]
    function = compile_expr(atom.level, SCALAR)

    def general(point: Point) -> float:
        try:
            value = function(point)
        except (ArithmeticError, ValueError):  # where NumPy, and so a log, may give infinity
            with np.errstate(all="ignore"):
                value = atom.level.function(point)
        if value != value:
            raise SignalError(f"{atom} is undefined")
        return sign * float(value)

    return general


def _flag(name: str, levels: Mapping[float, float]) -> Level:
    def flag(point: Point) -> float:
        if (value := levels.get(point[name])) is None:
            raise SignalError(f"{name!r} is not true/false, so compare it, as in {Var(name)} > 0")
        return value

    return flag
