"""Expressions in CasADi. Values over time are columns, so that each call covers many."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import casadi as ca

from stlopt.model.units import Units
from stlopt.spec.expr import Call, Expr, Operations, compile_expr

Symbol: TypeAlias = Any

TIP = 1e-3  # abs and sqrt are rounded off below so many units, where their slopes jump or diverge
TINY = 1e-12  # stands in for an argument of log that is not positive


def _sqrt(x: Symbol) -> Symbol:
    return ca.sqrt(ca.fmax(x, TIP**2)) + ca.fmin(x - TIP**2, 0) / (2 * TIP)


def _power(base: Symbol, power: Symbol) -> Symbol:
    whole = isinstance(power, float) and power.is_integer()
    return base**power if whole else ca.fmax(base, TINY) ** power


EXACT: Operations = {
    "*": operator.mul,
    "/": operator.truediv,
    "^": _power,
    "abs": ca.fabs,
    "sqrt": lambda x: ca.sqrt(ca.fmax(x, TINY**2)),
    "log": lambda x: ca.log(ca.fmax(x, TINY)),
    **{name: getattr(ca, name) for name in ("exp", "sin", "cos", "tan", "tanh")},
    **{"min": ca.fmin, "max": ca.fmax, "atan2": lambda y, x: ca.atan2(y, x + TINY)},
}
ROUNDED: Operations = {**EXACT, "sqrt": _sqrt, "abs": lambda x: _sqrt(x**2)}


@dataclass(frozen=True)
class Symbols:
    """A symbolic signal: a column over time for each name."""

    columns: Mapping[str, Symbol]
    units: Units

    def at(self, expr: Expr, steps: Any) -> Symbol:
        """The column of `expr` at each of `steps`."""
        places = [int(step) for step in steps]
        columns = {name: self.columns[name][places] for name in expr.names}
        value = compile_expr(self._in_units(expr), ROUNDED)(columns)
        return value if expr.names else ca.SX.ones(len(places)) * value

    def _in_units(self, expr: Expr) -> Expr:
        """`expr` with each abs and sqrt taken in its own unit, to which TIP then applies."""
        if not expr.names or not any(isinstance(node, Call) for node in expr.walk()):
            return expr
        if isinstance(expr, Call) and expr.name in ("abs", "sqrt"):
            unit, inner = self.units.of(expr), self._in_units(expr.operand)
            power = 2 if expr.name == "sqrt" else 1
            return (
                Call(expr.name, inner) if unit == 1 else Call(expr.name, inner / unit**power) * unit
            )
        return expr.with_children(self._in_units)
