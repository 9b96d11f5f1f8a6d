"""Bounds on an expression over a box of values: exact if it is linear, else interval arithmetic."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np

from stlopt.errors import FormulaError
from stlopt.spec.expr import NUMPY, Binary, Call, Expr, Integrated, Loop, Neg, Sum, Var
from stlopt.spec.formula import Predicate
from stlopt.spec.node import Read
from stlopt.spec.polynomial import affine
from stlopt.spec.unrolling.pieces import Piece

Range: TypeAlias = tuple[float, float]
Ranges: TypeAlias = Mapping[str, Range]

ANYTHING: Range = (-math.inf, math.inf)


def bounds(expr: Expr, ranges: Ranges) -> Range:
    """An interval that holds every value of `expr` while its variables stay in `ranges`."""
    known: dict[int, Range] = {}  # the layers of a network share their parts

    def below(part: Expr) -> Range:
        if id(part) not in known:
            known[id(part)] = _bounds(part, ranges, below)
        return known[id(part)]

    return _bounds(expr, ranges, below)


def _bounds(expr: Expr, ranges: Ranges, below: Callable[[Expr], Range]) -> Range:
    if (form := affine(expr)) is not None:
        terms = [
            _times((slope, slope), _range(name, ranges)) for name, slope in form.slopes.items()
        ]
        return _add([(form.offset, form.offset), *terms])
    match expr:
        case Neg(operand):
            lower, upper = below(operand)
            return -upper, -lower
        case Sum(parts):
            return _add([below(part) for part in parts])
        case Binary("*", left, right):
            return _times(below(left), below(right))
        case Binary("/", left, right):
            return _times(below(left), _reciprocal(below(right)))
        case Binary("^", base, power) if not power.names:
            return _power(below(base), power.constant)
        case Binary("^", base, power) if (inner := below(base))[0] >= 0:
            return _call("exp", _times(below(power), _call("log", inner)))
        case Binary("min" | "max" as op, left, right):
            lower, upper = NUMPY[op](below(left), below(right)).tolist()
            return lower, upper
        case Binary("atan2", north, east):
            return _angle(below(north), below(east))
        case Call(name, operand):
            return _call(name, below(operand))
        case Integrated(state, loop):
            return _after(loop, ranges)[state]
    return ANYTHING


def width(predicate: Predicate, ranges: Ranges) -> float:
    """The width of the range of a predicate's level, by which AGM normalizes it."""
    predicate = predicate.whole.predicate if isinstance(predicate, Piece) else predicate
    names = sorted(predicate.names)
    if missing := [name for name in names if not np.isfinite(ranges.get(name, ANYTHING)).all()]:
        name = missing[0]
        # A problem has a range for every name, so only a caller's own `ranges` can lack one.
        remedy = (
            f"replace inf in the range of {Var(name)} with a number"
            if name in ranges
            else f"give --range {name}=LO:HI, or ranges= in Python"
        )
        raise FormulaError(f"AGM needs a finite range for {', '.join(missing)}: {remedy}")
    lower, upper = bounds(predicate.level, ranges)
    if not math.isfinite(upper - lower):
        raise FormulaError(
            f"AGM cannot normalize {predicate}: it is unbounded over the ranges of "
            f"{', '.join(names)}; narrow them"
        )
    # A constant level has no width. Dividing it by its own size leaves its sign.
    return upper - lower or abs(upper) or 1.0


def _range(key: str, ranges: Ranges) -> Range:
    """A shifted variable has the range of the variable, unless it has its own."""
    return ranges[key] if key in ranges else ranges[Read.name_in(key)]


def _after(loop: Loop, ranges: Ranges) -> Ranges:
    """The ranges at the end of a loop. Its states ask in turn, so the last answer is kept."""
    given = {read.key: _range(read.key, ranges) for read in loop.reads}
    if (known := vars(loop).get("_bounds")) is None or known[0] != given:
        functions = [partial(bounds, source) for source in loop.sources]
        known = vars(loop)["_bounds"] = given, loop.run(functions, given)
    return known[1]


def _angle(north: Range, east: Range) -> Range:
    if east[0] <= 0 and north[0] <= 0 <= north[1]:  # the angle jumps on the negative axis
        return -math.pi, math.pi
    corners = [math.atan2(y, x) for y in north for x in east]
    return min(corners), max(corners)


def _add(terms: list[Range]) -> Range:
    lower, upper = sum(term[0] for term in terms), sum(term[1] for term in terms)
    return ANYTHING if math.isnan(lower) or math.isnan(upper) else (lower, upper)


def _times(left: Range, right: Range) -> Range:
    corners = [a * b if a and b else 0.0 for a in left for b in right]  # 0 * inf is 0 here
    return min(corners), max(corners)


def _reciprocal(inner: Range) -> Range:
    lower, upper = inner
    if lower < 0 < upper or lower == upper == 0:
        return ANYTHING
    return 1 / upper if upper else -math.inf, 1 / lower if lower else math.inf


def _power(base: Range, power: float) -> Range:
    if power < 0:
        return _reciprocal(_power(base, -power))
    if power % 2 == 0:
        base = _call("abs", base)
    elif power % 1:
        base = max(base[0], 0), max(base[1], 0)
    with np.errstate(over="ignore"):
        lower, upper = np.array(base, dtype=float) ** power
    return float(lower), float(upper)


def _call(name: str, inner: Range) -> Range:
    lower, upper = inner

    def passes(angle: float, period: float) -> bool:
        return not upper - lower < period or (angle - lower) % period <= upper - lower

    if name == "abs":
        return max(lower, -upper, 0), max(-lower, upper)
    if name in ("sqrt", "log"):
        inner = max(lower, 0), max(upper, 0)
    with np.errstate(all="ignore"):
        ends = [float(NUMPY[name](end)) for end in inner]
    if name in ("sin", "cos"):
        peak = math.pi / 2 if name == "sin" else 0.0
        return (
            -1.0 if passes(peak + math.pi, math.tau) else min(ends),
            1.0 if passes(peak, math.tau) else max(ends),
        )
    if name == "tan" and passes(math.pi / 2, math.pi):
        return ANYTHING
    return ends[0], ends[1]
