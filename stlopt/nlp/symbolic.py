"""Expressions and scores in CasADi. Values over time are columns, so that each call covers many."""

import operator
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from stlopt.model.units import Units
from stlopt.spec.expr import Array, Call, Expr, Operations, compile_expr
from stlopt.spec.graph import Graph, Leaf
from stlopt.spec.intervals import Ranges, bounds, width

Symbol: TypeAlias = Any
Lift: TypeAlias = Callable[[Symbol], Symbol]
Rule: TypeAlias = Callable[[bool, Symbol, Callable[..., Symbol]], Symbol]

TIP = 1e-3  # abs and sqrt are rounded off below so many units, where their slopes jump or diverge
TINY = 1e-12  # stands in for an argument of log that is not positive
CHUNK = 6  # operands folded at once when lifting: it bounds the Hessian's blocks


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
    **{name: getattr(ca, name) for name in ("exp", "sin", "cos", "tan")},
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
        fields: list[Any] = [
            tuple(map(self._in_units, each))
            if isinstance(each, tuple)
            else self._in_units(each)
            if isinstance(each, Expr)
            else each
            for each in expr._fields
        ]
        return type(expr)(*fields)


def unlifted(value: Symbol) -> Symbol:
    return value


@dataclass(frozen=True)
class Scorer:
    """The scores of a graph's first root on a symbolic signal.

    `lift` may put new variables in place of values that gather several steps. That keeps the
    derivatives of a long horizon sparse.
    """

    graph: Graph
    signal: Symbols
    lift: Lift = unlifted

    def traditional(self) -> list[Symbol]:
        """The traditional robustness of every root."""
        values = ca.vertsplit(self._levels())
        for index, gate in self.graph.gates.items():
            extreme, empty = (ca.fmin, ca.inf) if gate.conjunctive else (ca.fmax, -ca.inf)
            values[index] = reduce(extreme, [values[c] for c in gate.children] or [ca.SX(empty)])
        return [values[root] for root in self.graph.roots]

    def smooth(self, beta: Symbol) -> Symbol:
        """Log-sum-exp robustness. A formula that is plainly true or false scores 0."""

        def rule(conjunctive: bool, operands: Symbol, fold: Callable[..., Symbol]) -> Symbol:
            sharpness = -beta if conjunctive else beta
            return fold(operands, lambda rows: _logsumexp(rows * sharpness) / sharpness)

        return self._propagate(self._levels(), rule, top=0)

    def agm(self, ranges: Ranges) -> Symbol:
        """AGM robustness as defined, jumps included."""

        def rule(conjunctive: bool, operands: Symbol, _: object) -> Symbol:
            sign, size = 1 if conjunctive else -1, operands.size1()
            scores = operands * sign
            geometric = ca.expm1(ca.sum1(ca.log1p(ca.fmax(scores, 0))) / size)
            arithmetic = ca.sum1(ca.fmin(scores, 0)) / size
            return sign * ca.if_else(ca.sum1(scores > 0) == size, geometric, arithmetic)

        return self._propagate(self._levels(ranges), rule, top=1)

    def agm_of_pattern(self, ranges: Ranges, positive: Symbol) -> Symbol:
        """AGM robustness while exactly the nodes marked 1 in `positive` count as positive.

        An *and* is then a geometric mean and an *or* an arithmetic one, so nothing jumps.
        """

        def rule(conjunctive: bool, operands: Symbol, fold: Callable[..., Symbol]) -> Symbol:
            size = operands.size1()
            if conjunctive:  # the clamp only matters far from the pattern
                return ca.expm1(fold(ca.log1p(ca.fmax(operands, -0.9)), ca.sum1) / size)
            return fold(operands, ca.sum1) / size

        return self._propagate(self._levels(ranges) * positive, rule, 1, positive)

    def _levels(self, ranges: Ranges | None = None) -> Symbol:
        values = ca.SX.zeros(len(self.graph.nodes))
        for predicate, (indices, steps) in self.graph.predicates.items():
            level = self.signal.at(predicate.level, steps)
            if ranges is not None and predicate.names <= ranges.keys():  # a guard has no score
                scale = width(predicate, ranges)
                level /= scale
                if max(map(abs, bounds(predicate.level, ranges))) > scale:
                    level = ca.fmax(ca.fmin(level, 1), -1)
            values[indices.tolist()] = level
        return values

    def _propagate(self, values: Symbol, rule: Rule, top: float, mask: Symbol = None) -> Symbol:
        root = self.graph.roots[0]
        for (_, conjunctive, size, wide), indices in _layers(self.graph):
            lift = self.lift if wide else unlifted

            def fold(rows: Symbol, reduce: Lift, lift: Lift = lift) -> Symbol:
                while lift is not unlifted and rows.size1() > CHUNK:
                    chunks = ca.vertsplit(rows, CHUNK)
                    rows = ca.vertcat(*(lift(reduce(chunk).T).T for chunk in chunks))
                return reduce(rows)

            if size:
                children = [child for i in indices for child in self.graph.gates[i].children]
                scores = rule(conjunctive, values[children].reshape((size, -1)), fold).T
                scores = scores if indices == [root] else lift(scores)
            else:
                scores = ca.SX.ones(len(indices)) * (top if conjunctive else -top)
            values[indices] = scores if mask is None else scores * mask[indices]
        return values[root]


def _logsumexp(rows: Symbol) -> Symbol:
    peak = rows[0, :]
    for row in range(1, rows.size1()):
        peak = ca.fmax(peak, rows[row, :])
    return peak + ca.log(ca.sum1(ca.exp(rows - ca.repmat(peak, rows.size1(), 1))))


def _layers(graph: Graph) -> list[tuple[tuple[int, bool, int, bool], list[int]]]:
    """The first root's gates by height, kind, operand count and whether they span steps."""
    heights: Array = np.zeros(len(graph.nodes), dtype=int)
    steps: list[int | None] = []
    groups = defaultdict(list)
    for index, node in enumerate(graph.nodes[: graph.roots[0] + 1]):
        if isinstance(node, Leaf):
            steps.append(node.step)
            continue
        own = {steps[child] for child in node.children}
        steps.append(own.pop() if len(own) == 1 else None)
        heights[index] = 1 + heights[list(node.children)].max(initial=0)
        groups[heights[index], node.conjunctive, len(node.children), steps[-1] is None].append(
            index
        )
    return sorted(groups.items())
