"""Expressions in CasADi. Values over time are columns, so that each call covers many."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import casadi as ca

from stlopt.deadline import checkpoint
from stlopt.model.problem import Problem
from stlopt.model.units import Units
from stlopt.nlp.stepping import EXACT
from stlopt.spec.expr import Binary, Call, Expr, Neg, Operations, Sum, compile_expr
from stlopt.spec.intervals import bounds

Symbol: TypeAlias = Any

TIP = 2e-3  # abs and sqrt are rounded off below so many units, where their slopes jump or diverge
SNUG = 10  # a rounded term's unit is at most this times the room inside its predicate


def _sqrt(x: Symbol) -> Symbol:
    """A hyperbola. Unlike a parabola joined on at the tip, it keeps Newton's method on course."""
    return ca.sqrt(ca.fmax(x, 0) + TIP**2) + ca.fmin(x, 0) / (2 * TIP)


def _sharp_sqrt(x: Symbol) -> Symbol:
    tip = TIP / 100
    return ca.sqrt(ca.fmax(x, tip**2)) + ca.fmin(x - tip**2, 0) / (2 * tip)


ROUNDED: Operations = {
    **EXACT,
    "sqrt": _sqrt,
    "abs": lambda x: _sqrt(x**2),
    "sharp abs": ca.fabs,
    "sharp sqrt": _sharp_sqrt,
}


@dataclass(frozen=True)
class Symbols:
    """A symbolic signal: a column over time for each name."""

    columns: Mapping[str, Symbol]
    units: Units
    rooms: Mapping[str, float] = field(default_factory=dict)  # by term: see `rooms`

    def at(self, expr: Expr, steps: Any) -> Symbol:
        """The column of `expr` at each of `steps`."""
        checkpoint()
        places = [int(step) for step in steps]
        columns = {name: self.columns[name][places] for name in expr.names}
        value = compile_expr(self._in_units(expr), ROUNDED)(columns)
        return value if expr.names else ca.SX.ones(len(places)) * value

    def _in_units(self, expr: Expr) -> Expr:
        """`expr` with each abs and sqrt taken in its own unit, to which TIP then applies."""
        if not expr.names or not any(isinstance(node, Call) for node in expr.walk()):
            return expr
        if isinstance(expr, Call) and (plain := expr.name.removeprefix("sharp ")) in (
            "abs",
            "sqrt",
        ):
            term, inner = Call(plain, expr.operand), self._in_units(expr.operand)
            unit = min(self.units.of(term), SNUG * self.rooms.get(str(term), math.inf))
            power = 2 if plain == "sqrt" else 1
            return (
                Call(expr.name, inner) if unit == 1 else Call(expr.name, inner / unit**power) * unit
            )
        return expr.with_children(self._in_units)


def rooms(problem: Problem) -> dict[str, float]:
    """For each abs and sqrt, the least room inside a predicate that has it: a ball's radius."""
    found: dict[str, float] = {}
    for predicate in problem.units.predicates:
        calls = [
            str(node)
            for node in predicate.level.walk()
            if isinstance(node, Call) and node.name in ("abs", "sqrt")
        ]
        if calls and (room := bounds(predicate.level, problem.system.ranges)[1]) > 0:
            found |= {call: min(room, found.get(call, room)) for call in calls}
    return found


def sharpened(level: Expr, rising: bool = True) -> Expr:
    """`level` with each abs and sqrt that raises it left unrounded.

    Rounding would overstate the level there, and a solver that seeks a high level leaves that kink.
    """
    match level:
        case Call("abs" | "sqrt" as name, operand) if rising and level.names:
            return Call(f"sharp {name}", operand)
        case Sum():
            return level.with_children(lambda term: sharpened(term, rising))
        case Neg(operand):
            return -sharpened(operand, not rising)
        case Binary("*", left, right) if not (left.names and right.names):
            factor, other = (right, left) if left.names else (left, right)
            return factor * sharpened(other, rising == (factor.constant > 0))
    return level
