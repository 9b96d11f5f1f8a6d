"""The rewrite into a certain problem: each predicate and range gives way by its backoff.

A predicate l >= 0 becomes l - b[k] >= 0, where the backoff b is a signal known in advance. Below a
negation it becomes l + b[k] >= 0. Any method plans the result, and learns nothing of disturbances.
"""

import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stlopt.model.plans.tolerance import TOLERANCE
from stlopt.model.problem import Problem
from stlopt.model.rewrites.base import Relation, Rewrite
from stlopt.model.schedule import Schedule
from stlopt.model.units import FAR_APART
from stlopt.spec.derived import unweighted
from stlopt.spec.expr import Array, Expr, Var
from stlopt.spec.formula import (
    Derived,
    Formula,
    Implies,
    Named,
    Not,
    Predicate,
    Weighted,
    all_of,
    always,
    rebuild,
    requirements,
)
from stlopt.spec.regions import Ball
from stlopt.spec.unrolling.pieces import in_pieces
from stlopt.uncertainty.requirements import predicates

SETTLED = 1.1  # a range simply shrinks if its largest backoff is within this factor of its median
DIGITS = 9  # backoffs that agree to so many, in their unit, share a signal


def with_levels(
    formula: Formula, change: Callable[[Predicate], Expr | None], positive: bool = True
) -> Formula:
    """`formula`, with the level of each predicate lowered by `change` of it.

    Below a negation, `change` gets the opposite predicate, whose level is the one that counts.
    """
    match formula:
        case Predicate():
            if (by := change(formula if positive else formula.opposite)) is None:
                return formula
            level = formula.level - by if positive else formula.level + by
            return level > 0 if formula.strict else level >= 0
        case Weighted():
            return with_levels(unweighted(formula), change, positive)
        case Not(operand):
            return Not(with_levels(operand, change, not positive))
        case Implies(premise, conclusion):
            premise = with_levels(premise, change, not positive)
            return Implies(premise, with_levels(conclusion, change, positive))
        case Named(name, body, shape) if not isinstance(formula, Derived):
            changed = with_levels(body, change, positive)
            if isinstance(shape, Ball) and isinstance(body, Predicate):
                # The inter-sample constraints read a ball's radius.
                by = change(body if positive else body.opposite)
                radius = shape.radius if by is None else shape.radius + (-by if positive else by)
                shape = Ball(shape.axes, shape.center, radius)
            # One region may now stand in several sizes, and each needs a name of its own.
            return Named(f"{name} {zlib.crc32(str(changed).encode()):x}", changed, shape)
    return rebuild(formula, lambda operand: with_levels(operand, change, positive))


@dataclass(frozen=True, eq=False, kw_only=True)
class Tightening(Rewrite):
    """With the `backoff` (T+1) of each predicate, and the `widths` (T+1, n+m) of the ranges."""

    relation = Relation.RESTRICTION

    backoff: Callable[[Predicate], Array]
    widths: Array
    _signals: dict[str, Schedule] = field(default_factory=dict)
    _names: dict[bytes, str] = field(default_factory=dict)
    _changes: dict[Predicate, Expr | None] = field(default_factory=dict)

    def accepts(self) -> bool:
        """Whether something is left of each range."""
        system = self.original.system
        for name, (width, steps) in self._given_way.items():
            lower, upper = system.ranges[name]
            if not lower + width[steps].max() <= upper - width[steps].max():
                return False
        return True

    def conjuncts(self) -> Iterable[tuple[Formula, Formula]]:
        for stated, tight in self._tightened.items():
            yield from ((each, stated) for each in requirements(tight))

    @cached_property
    def _tightened(self) -> dict[Formula, Formula]:
        return {each: with_levels(each, self._change) for each in requirements(self.original.spec)}

    @cached_property
    def _given_way(self) -> dict[str, tuple[Array, slice]]:
        """For each range that gives way: by how much at each step, and the steps that it binds."""
        problem, system = self.original, self.original.system
        found = {}
        for name, width in zip([*system.states, *system.inputs], self.widths.T, strict=True):
            if name in system.states:
                steps = slice(1, problem.horizon + 1)
            else:
                steps = slice(0, problem.horizon)
                width = width + TOLERANCE * problem.units[name] * (width > 0)
            if width[steps].max():
                found[name] = width, steps
        return found

    def _change(self, predicate: Predicate) -> Expr | None:
        if predicate not in self._changes:
            pieces = in_pieces(predicate)
            whole = predicates(predicate if pieces is None else pieces)
            values = np.max([self.backoff(each) for each in whole], axis=0)
            self._changes[predicate] = self._signal(values, self.original.units.of(predicate))
        return self._changes[predicate]

    def _signal(self, values: Array, unit: float) -> Expr | None:
        values = np.minimum(values, FAR_APART * unit)  # an endless backoff is no signal
        if not (rounded := np.ceil(values / unit * (10**DIGITS + 0.5)) / 10**DIGITS * unit).any():
            return None
        name = self._names.setdefault(rounded.tobytes(), f"backoff {len(self._names) + 1}")
        self._signals[name] = Schedule(rounded)
        return Var(name)

    def apply(self) -> Problem:
        problem, system = self.original, self.original.system
        spec = all_of(self._tightened.values())
        ranges, conditions = {}, []
        if problem.constraints is not None:
            conditions.append(with_levels(problem.constraints, self._change))
        for name, (width, steps) in self._given_way.items():
            lower, upper = system.ranges[name]
            most = width[steps].max()
            starts = problem.boxes[0][name] if name in system.states else ()
            starts_inside = all(lower + most <= each <= upper - most for each in starts)
            if starts_inside and most <= SETTLED * np.median(width[steps]):
                ranges[name] = lower + most, upper - most
                continue
            reach = np.array([box[name] for box in problem.boxes])[steps].T
            by, sides = self._signal(width, problem.units[name]), []
            assert by is not None
            if (reach[0] - width[steps] < lower).any():
                sides.append(Var(name) - by >= lower)
            if (reach[1] + width[steps] > upper).any():
                sides.append(Var(name) + by <= upper)
            if sides:
                conditions.append(always(all_of(sides), (steps.start, steps.stop - 1)))
        given = system.arguments
        changes = {
            key: {name: ranges.get(name, span) for name, span in given[key].items()}
            for key in ("states", "inputs")
        }
        tight = system.replace(**changes, signals=given["signals"] | self._signals)
        constraints = all_of(conditions) if conditions else None
        return problem.replace(system=tight, spec=spec, constraints=constraints, definitions=())
