"""From rates of change to next states, with all else held over the step."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from stlopt.errors import ProblemError
from stlopt.spec.expr import Array, Expr, Flow, Integrated, Var, all_with_reads, reading
from stlopt.spec.node import Node, Read
from stlopt.spec.polynomial import Factor, Polynomial, collect, expand

TAYLOR_TERMS = 18  # exact to rounding, for a matrix of norm 1/2


class Adjustable(int):
    """A number of substeps that the user has not fixed, so that a solve may raise it."""


SUBSTEPS = Adjustable(4)


def discretize(rates: Mapping[str, Expr], dt: float, substeps: int) -> dict[str, Expr]:
    """Each group of coupled states exactly if it is linear in them, and else by Runge-Kutta."""
    equations: dict[str, Expr] = {}
    for group in _coupled(rates):
        equations |= _exactly(group, dt) or _runge_kutta(group, dt, substeps)
    return equations


def _present(expr: Expr) -> set[str]:
    """The variables that `expr` reads unshifted. A past value is held over the step."""
    return {read.name for read in expr.reads if not read.offset}


def _coupled(rates: Mapping[str, Expr]) -> Iterator[dict[str, Expr]]:
    groups = {name: {name} for name in rates}
    for name, rate in rates.items():
        for other in (_present(rate) & rates.keys()) - groups[name]:
            merged = groups[name] | groups[other]
            groups.update(dict.fromkeys(merged, merged))
    found: dict[int, dict[str, Expr]] = defaultdict(dict)
    for name, rate in rates.items():
        found[id(groups[name])][name] = rate
    yield from found.values()


def _exactly(rates: Mapping[str, Expr], dt: float) -> dict[str, Expr] | None:
    """If dq/dt = A q + B h for held terms h, then [q; h] moves by exp([A B; 0 0] dt)."""
    columns: dict[tuple[Factor, ...], int]
    columns = {(Factor.of(Var(name)),): place for place, name in enumerate(rates)}
    rows: list[Polynomial] = [expand(rate) for rate in rates.values()]
    for term in (term for row in rows for term in row if term not in columns):
        if any(not _present(factor.expr).isdisjoint(rates) for factor in term):
            return None
        columns[term] = len(columns)
    gains = np.array([[row.get(term, 0.0) for term in columns] for row in rows])
    with np.errstate(all="ignore"):
        flow, integral = _exponential(gains[:, : len(rates)] * dt)
        step = np.hstack([flow, integral @ gains[:, len(rates) :] * dt])
    if not np.isfinite(step).all():
        name = list(rates)[int(np.isfinite(step).all(axis=1).argmin())]
        raise ProblemError(f"states.{name}.rate: the state overflows within one step; shorten dt")
    return {
        name: collect(dict(zip(columns, row, strict=True)))
        for name, row in zip(rates, step.tolist(), strict=True)
    }


def _exponential(matrix: Array) -> tuple[Array, Array]:
    """exp(M), and the mean of exp(sM) for s from 0 to 1, by scaling and squaring."""
    halvings = max(0, math.frexp(abs(matrix).sum(axis=1).max())[1] + 1)
    small, identity = np.ldexp(matrix, -halvings), np.eye(len(matrix))
    mean = identity
    for order in range(TAYLOR_TERMS, 1, -1):
        mean = identity + small @ mean / order
    change = small @ mean  # exp(M) - I, which keeps the digits of a slow mode beside a fast one
    for _ in range(halvings):
        mean, change = mean + change @ mean / 2, 2 * change + change @ change
    return identity + change, mean


def _runge_kutta(rates: Mapping[str, Expr], dt: float, substeps: int) -> dict[str, Expr]:
    def on_the_way(read: Read) -> Expr:
        moves = read.name in rates and not read.offset
        return Var(Flow.moving(read.name)) if moves else reading(read)

    shared, short = shared_parts(rates, Flow.part)
    parts = all_with_reads((part for _, part in shared), on_the_way)
    slopes = all_with_reads(short.values(), on_the_way)
    starts = tuple(map(Var, rates))
    flow = Flow(tuple(rates), starts, tuple(parts), tuple(slopes), dt, int(substeps))
    return {state: Integrated(state, flow) for state in rates}


def shared_parts(
    rates: Mapping[str, Expr], naming: Callable[[int], str]
) -> tuple[list[tuple[str, Expr]], dict[str, Expr]]:
    """Assignments of the parts that occur more than once, and the rates in terms of those."""
    counts, pending = Counter[int](), list[Node](rates.values())
    while pending:
        counts[key := hash(node := pending.pop())] += 1
        pending += node.children if counts[key] == 1 else ()
    steps: list[tuple[str, Expr]] = []
    named: dict[int, tuple[Expr, Var]] = {}

    def shortened(expr: Expr) -> Expr:
        if not (expr.names and expr.children):
            return expr
        if (key := hash(expr)) in named and expr.same(named[key][0]):
            return named[key][1]
        short = expr.with_children(shortened)
        if counts[key] < 2:
            return short
        named[key] = expr, Var(naming(len(steps)))
        steps.append((named[key][1].name, short))
        return named[key][1]

    return steps, {name: shortened(rate) for name, rate in rates.items()}
