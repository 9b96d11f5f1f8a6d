"""The natural unit of each variable and expression of a problem.

Solvers and tolerances work in these units, so that it does not matter whether a length is stated in
metres or in microns. A variable's size lies between the distances in its scene, from its start to
where a predicate changes, and its swing, the width of all that it can reach. Units are powers of
two, so dividing by one rounds nothing.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from stlopt.deadline import checkpoint
from stlopt.model.costs import LAST
from stlopt.model.dynamics.system import System
from stlopt.semantics.definitions import Traditional
from stlopt.spec.expr import Array, Binary, Expr, substitute
from stlopt.spec.formula import Formula, Predicate
from stlopt.spec.intervals import Range
from stlopt.spec.node import Read
from stlopt.spec.unrolling.pieces import Piece, has_extreme

ORDINARY = (1 / 16, 64)  # solvers do well with such sizes, so their unit is 1
SURROUNDINGS = 8  # a plan is sought within this many times the size of its scene
FAR_APART = 1024  # units that differ by more do not share a solver's tolerance
DIGITS = 1e-7  # of a value: a smaller unit would put the tolerances below its rounding
MOST_MEASURED = 2000  # distances in all. In a large team, a few for each variable will do
POWERS_OF_TWO = 2.0 ** np.arange(-200, 200)


@dataclass(frozen=True)
class Units:
    """`origin` is where each variable starts, or for an input its value nearest zero."""

    origin: Mapping[str, float]
    sizes: Mapping[str, float]
    swings: Mapping[str, float]
    predicates: tuple[Predicate, ...]

    @classmethod
    def measure(
        cls,
        system: System,
        spec: Formula,
        constraints: Formula | None,
        start: Mapping[str, float],
        reach: Iterable[Mapping[str, Range]],
    ) -> "Units":
        origin = {name: min(max(0.0, lo), hi) for name, (lo, hi) in system.inputs.items()}
        reach = list(reach)
        origin |= {**start, **{name: reach[0][name][0] for name in system.signals}}
        boxes = np.array([[box[name] for name in origin] for box in reach])
        swings = dict(zip(origin, np.ptp(boxes, axis=(0, 2)).tolist(), strict=True))
        predicates = _predicates(spec)

        scenes, most = defaultdict[str, list[float]](list), max(MOST_MEASURED // len(origin), 4)
        for level in (each.level for each in (*predicates, *_predicates(constraints))):
            checkpoint()
            reads = [read for read in level.reads if len(scenes.get(read.name, ())) < most]
            if reads and (gap := abs(_value(level, origin))):
                for read in reads:
                    scenes[read.name].append(_step_for(gap, level, read, origin))
        sizes = {name: _size(scene, swings[name]) for name, scene in scenes.items()}
        # Any other variable is as large as it takes to move, by its size, a state that it drives.
        sizes = fresh = {name: size for name, size in sizes.items() if 0 < size < math.inf}
        while fresh and not system.opaque:  # a simulator may not bear the steps tried here
            found: dict[str, float] = {}
            for state in fresh.keys() & system.next.keys():
                for read in system.next[state].reads:
                    if (name := read.name) not in sizes:
                        step = _step_for(sizes[state], system.next[state], read, origin)
                        found[name] = min(step, swings[name], found.get(name, math.inf))
            fresh = {name: size for name, size in found.items() if 0 < size < math.inf}
            sizes = sizes | fresh
        for name, swing in swings.items():
            size = sizes.get(name, swing if 0 < swing < math.inf else abs(origin[name]) or 1.0)
            sizes[name] = max(size, DIGITS * abs(origin[name]))
        return cls(origin, sizes, swings, predicates)

    def __getitem__(self, name: str) -> float:
        return as_unit(self.sizes[name])

    def widest(self) -> "Units":
        """The units of a plan that ignores the scene, and goes as far as it can."""
        swings = {name: swing for name, swing in self.swings.items() if 0 < swing < math.inf}
        return replace(self, sizes={**self.sizes, **swings})

    def column(self, names: Iterable[str]) -> Array:
        return np.array([self[name] for name in names]).reshape(-1, 1)

    def centre(self, name: str) -> float:
        """What a solver's variable is measured from: zero, unless that lies far from the scene."""
        return self.origin[name] if abs(self.origin[name]) > FAR_APART * self[name] else 0.0

    def around(self, name: str, within: Range) -> Range:
        """The part of a range that lies around the scene."""
        radius, origin = SURROUNDINGS * self.sizes[name], self.origin[name]
        return max(within[0], origin - radius), min(within[1], origin + radius)

    def of(self, expr: Expr | Predicate) -> float:
        """The unit of an expression, or of a predicate's level: how far its variables move it."""
        expr = expr.whole.predicate if isinstance(expr, Piece) else expr
        expr = expr.level if isinstance(expr, Predicate) else expr
        if (known := vars(expr).get("_unit")) is None or known[0] is not self:
            known = vars(expr)["_unit"] = self, as_unit(self.change(expr))
        return known[1]

    @cached_property
    def levels(self) -> list[float]:
        """The units in which robustness may come, finest first. Each serves those near it."""
        found: list[float] = []
        for unit in sorted(map(self.of, self.predicates)):
            found += [unit] if not found or unit > FAR_APART * found[-1] else []
        return found or [1.0]

    def change(self, expr: Expr) -> float:
        """How far `expr` moves when a variable moves by its size."""
        # An inter-sample constraint reads a state ahead, under the name next(state).
        checkpoint()
        expr = substitute(expr, {LAST: 1}) if LAST in expr.names else expr
        source = {r.key: r.name if r.name in self.sizes else r.name[5:-1] for r in expr.reads}
        moves = _moves(len(source))
        points = {
            name: self.origin[own] + self.sizes[own] * row
            for (name, own), row in zip(source.items(), moves, strict=True)
        }
        moved, value = _spread(expr, points)
        if has_extreme(expr):  # it may be saturated all around the start, but for rounding
            free = max(_spread(_side(expr, side), points)[0] for side in (0, 1))
            moved = moved if moved > DIGITS * free else free
        return moved or value


@dataclass(frozen=True)
class Levelled(Traditional):
    """Traditional robustness with each predicate in its own unit."""

    units: Units

    def predicate(self, predicate: Predicate, level: Array) -> Array:
        return level / self.units.of(predicate)


def as_unit(size: float) -> float:
    if ORDINARY[0] <= size <= ORDINARY[1] or not 0 < size < math.inf:
        return 1.0
    return 2.0 ** (math.floor(math.log2(size)) - 1)


def _predicates(formula: Formula | None) -> tuple[Predicate, ...]:
    nodes = () if formula is None else formula.walk()
    return tuple(dict.fromkeys(n for n in nodes if isinstance(n, Predicate) and n.names))


@cache
def _moves(count: int) -> Array:
    """No move, each variable up and down, and all at once, which finds a product of two zeros."""
    return np.hstack([np.zeros((count, 1)), np.eye(count), -np.eye(count), np.ones((count, 1))])


def _spread(expr: Expr, points: Mapping[str, Array]) -> tuple[float, float]:
    """How far `expr` strays from its value at the first point, and the size of that value."""
    with np.errstate(all="ignore"):
        values = np.atleast_1d(expr.function(points))
    if not (values := values[np.isfinite(values)]).size:
        return 1.0, 1.0
    return float(abs(values - values[0]).max()), float(abs(values[0]))


def _side(expr: Expr, side: int) -> Expr:
    """`expr` with each min or max replaced by its first operand, or by its second."""
    if isinstance(expr, Binary) and expr.op in ("min", "max"):
        return _side((expr.left, expr.right)[side], side)
    return expr.with_children(lambda each: _side(each, side)) if has_extreme(expr) else expr


def _size(scene: list[float], swing: float) -> float:
    """Of the sizes that fit the scene and the swing, the one nearest to the user's own unit."""
    if not (scene := [distance for distance in scene if distance < math.inf]):
        return swing
    # One distance alone says little: x >= 1e-9 may stand for x > 0.
    most = min(swing, max(scene)) if len(scene) > 1 else swing
    return min(max(1.0, statistics.median_high(scene)), most)


def _value(expr: Expr, origin: Mapping[str, float]) -> float:
    point = {read.key: origin[read.name] for read in expr.reads}
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(expr.function(point), posinf=0, neginf=0))


def _step_for(change: float, expr: Expr, read: Read, origin: Mapping[str, float]) -> float:
    """About the least step in one variable that changes `expr` by so much."""
    point = {each.key: np.float64(origin[each.name]) for each in expr.reads}
    with np.errstate(all="ignore"):
        moved = expr.function(
            point | {read.key: origin[read.name] + np.array([POWERS_OF_TWO, -POWERS_OF_TWO])}
        )
        enough = (abs(moved - _value(expr, origin)) >= change).any(axis=0)
    return float(POWERS_OF_TWO[enough.argmax()]) if enough.any() else math.inf
