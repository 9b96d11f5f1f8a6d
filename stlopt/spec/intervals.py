"""Bounds on an expression over a box of values: exact if it is linear, else interval arithmetic."""

import itertools
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np

from stlopt.errors import FormulaError
from stlopt.spec.expr import NUMPY, Binary, Call, Expr, Flow, Integrated, Neg, Output, Sum, Var
from stlopt.spec.formula import Predicate
from stlopt.spec.node import Read, distinct
from stlopt.spec.polynomial import affine
from stlopt.spec.unrolling.pieces import Piece

Range: TypeAlias = tuple[float, float]
Ranges: TypeAlias = Mapping[str, Range]

ANYTHING: Range = (-math.inf, math.inf)
PIECES = 4  # of a step, each with an enclosure of its own
WIDENINGS = 3  # of an enclosure, after which a state that still leaves it is unbounded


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
        case Integrated(_, flow):
            return _after(flow, ranges)[expr.row]
    return ANYTHING


def defined(expr: Expr, ranges: Ranges) -> bool:
    """Whether `expr` surely has a value all over `ranges`. `bounds` ignores where it has none."""

    def may_be_zero(part: Expr) -> bool:
        lower, upper = bounds(part, ranges)
        return lower <= 0 <= upper

    nodes = list(distinct([expr]))
    if any(isinstance(node, Flow | Output) for node in nodes):
        return False
    for node in nodes:
        match node:
            case Binary("/", _, divisor) if may_be_zero(divisor):
                return False
            case Binary("^", base, power) if not power.names and power.constant.is_integer():
                if power.constant < 0 and may_be_zero(base):
                    return False
            case Call("sqrt", inner) | Binary("^", inner, _) if bounds(inner, ranges)[0] < 0:
                return False
            case Call("log", inner) if bounds(inner, ranges)[0] <= 0:
                return False
    return True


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


def _after(flow: Flow, ranges: Ranges) -> list[Range]:
    """The ranges at the end of a flow. Its states ask in turn, so the last answer is kept.

    They hold for the exact solution as well as for Runge-Kutta's, so a proof from them does not
    rest on the number of substeps.
    """
    held = {read.key: _range(read.key, ranges) for read in flow.reads}
    known = vars(flow).get("_bounds")
    if known is None or known[0] != held:
        field = flow.vector_field(lambda each: partial(bounds, each))
        pieces = math.gcd(flow.substeps, PIECES)
        box = [bounds(start, held) for start in flow.starts]
        for _ in range(pieces):
            box = _enclosed(lambda point: field(point, held), box, flow.dt / pieces)
        known = vars(flow)["_bounds"] = held, box
    return known[1]


def _enclosed(
    field: Callable[[list[Range]], list[Range]], start: list[Range], h: float
) -> list[Range]:
    """A box that holds q(h), for dq/dt = field(q) and any q(0) in the box `start`.

    If start + [0, h] field(B) lies within a box B, no solution leaves B before the time h, and nor
    does a stage of Runge-Kutta (Picard's enclosure). So both end in start + h field(B).
    """

    def reached(times: Range, slopes: list[Range]) -> list[Range]:
        return [_add([q, _times(times, slope)]) for q, slope in zip(start, slopes, strict=True)]

    box = list(start)
    for attempt in itertools.count():
        slopes = field(box)
        swept = reached((0, h), slopes)
        leaving = [i for i, (lo, hi) in enumerate(swept) if lo < box[i][0] or hi > box[i][1]]
        if not leaving:
            break
        for i in leaving:
            with_room = _add([start[i], _times((0, 2 * h), slopes[i])])
            box[i] = with_room if attempt < WIDENINGS else ANYTHING
    return reached((h, h), slopes)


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
