"""How closely the judge checks: the tolerance on constraints, and the gap of an objective."""

import math
from collections.abc import Iterator

import numpy as np

from stlopt.model import costs
from stlopt.model.problem import Problem
from stlopt.model.units import Units
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Const, Expr, simplified
from stlopt.spec.formula import Formula, Implies, Not, Predicate, rebuild
from stlopt.spec.polynomial import summands
from stlopt.spec.unrolling.pieces import Piece, Whole

# Solvers meet constraints only to about 1e-7, so ranges, `constraints` and the margin are checked
# this loosely, in the problem's natural units. The formula's own verdict has none.
TOLERANCE = 1e-6
NEARBY = 1e-3  # of a variable's unit: the move by which a term of the cost is sized


def relative_gap(objective: float, bound: float, unit: float) -> float:
    """(bound - objective) / |objective|, or 0 if they differ only by the solvers' tolerance."""
    if objective >= bound:
        return 0.0
    if not math.isfinite(objective):
        return math.inf
    if bound - objective <= 2 * TOLERANCE * max(unit, abs(objective)):
        return 0.0
    return (bound - objective) / abs(objective) if objective else math.inf


def within_gap(objective: float, bound: float, gap: float, unit: float) -> bool:
    return relative_gap(objective, bound, unit) <= gap


def objective_unit(problem: Problem, signal: Signal, objective: float, traditional: float) -> float:
    """The unit of the objective near one plan: that of its lightest term.

    A relative gap means nothing for an objective of zero, so some tolerance must be absolute. It
    is measured at the plan, since a square is far steeper over the ranges than near its least
    value. And it follows the lightest term, so that a heavy one cannot hide the others.
    """
    units = [unit for unit in _cost_units(problem, signal) if 0 < unit < math.inf]
    if problem.objective == "score" or problem.cost is None:
        score = objective + problem.weight * float(problem.spent(signal))
        level = problem.units.levels[0]
        # Only the traditional score is sure to have the predicates' unit. AGM's is at most 1.
        units.append(level if math.isclose(score, traditional) else min(level, 1.0))
    return min(units, default=0.0)


def _cost_units(problem: Problem, signal: Signal) -> Iterator[float]:
    """For each term of the weighted cost, its change over all steps per unit of one variable."""
    for weight, term in _cost_terms(problem):
        values = problem.stage_values(term, signal)
        changes = [0.0]
        with np.errstate(all="ignore"):
            here = term.function(values)
            for read in term.reads:
                if read.name in problem.system.states or read.name in problem.system.inputs:
                    move = NEARBY * problem.units[read.name]
                    for moved in (values[read.key] + move, values[read.key] - move):
                        there = term.function(values | {read.key: moved})
                        changes.append(float(np.nansum(abs(there - here))))
        yield abs(weight) * problem.weight * max(changes) / NEARBY


def _cost_terms(problem: Problem) -> Iterator[tuple[float, Expr]]:
    if problem.cost is None:
        return
    yield from summands(costs.of_any_step(problem.system, problem.cost, None))
    if problem.final is not None:
        for weight, term in summands(problem.final):
            yield weight, costs.of_any_step(problem.system, Const(0), term)


def loosened(formula: Formula, units: Units) -> Formula:
    """`formula`, where each comparison that allows equality may miss by the tolerance."""
    return with_room(formula, units, TOLERANCE, None)


def with_room(
    formula: Formula, units: Units, closed: float, strict: float | None, positive: bool = True
) -> Formula:
    """`formula` as hard constraints, with so many units added to each level that may be zero.

    One that may not is left as it is, unless `strict` says what to add to it before it may.
    Both are meant after negations are pushed down.
    """
    match formula:
        case Predicate():
            room = closed if formula.strict != positive else strict
            if room is None:
                return formula
            level = simplified(formula.level + room * units.of(formula) * (1 if positive else -1))
            return Piece(level, ">=" if positive else ">", Const(0), Whole(formula, hard=True))
        case Not(operand):
            return Not(with_room(operand, units, closed, strict, not positive))
        case Implies(premise, conclusion):
            return Implies(
                with_room(premise, units, closed, strict, not positive),
                with_room(conclusion, units, closed, strict, positive),
            )
    return rebuild(formula, lambda operand: with_room(operand, units, closed, strict, positive))
