"""Expressions multiplied out, which shows the linear, quadratic and unicycle structure in them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias

from stlopt.deadline import checkpoint
from stlopt.spec.expr import (
    Binary,
    Const,
    Expr,
    Flow,
    Integrated,
    Neg,
    Sum,
    Var,
    reading,
    total,
    with_reads,
)

MOST_TERMS = 2_000  # a product that would expand past this stays one opaque factor


@dataclass(frozen=True, order=True)
class Factor:
    """A variable, or anything that is not a sum or product, such as `cos(theta)`."""

    text: str
    expr: Expr = field(compare=False)

    @classmethod
    def of(cls, expr: Expr) -> Factor:
        if (text := vars(expr).get("_text")) is None:  # a team's variables recur in every pair
            text = vars(expr)["_text"] = str(expr)
        return cls(text, expr)


Polynomial: TypeAlias = dict[tuple[Factor, ...], float]


@dataclass(frozen=True)
class Affine:
    """`offset` plus the sum of each slope times its variable."""

    slopes: Mapping[str, float]
    offset: float


def expand(expr: Expr) -> Polynomial:
    """The coefficient of each product of factors; the empty product holds the constant."""
    if (known := vars(expr).get("_expanded")) is None:
        checkpoint()
        known = vars(expr)["_expanded"] = {m: c for m, c in _expand(expr).items() if c != 0}
    return known


def affine(expr: Expr) -> Affine | None:
    """The affine form of `expr`, if it has one."""
    if "_affine" not in vars(expr):
        vars(expr)["_affine"] = _affine(expr)
    return vars(expr)["_affine"]


def collect(polynomial: Polynomial) -> Expr:
    """The expression that expands to `polynomial`."""

    def term(monomial: tuple[Factor, ...], coefficient: float) -> Expr:
        factors = [factor.expr for factor in monomial]
        first, *rest = factors if factors and coefficient == 1 else [Const(coefficient), *factors]
        return math.prod(rest, start=first)

    return total([term(*each) for each in polynomial.items() if each[1]])


def summands(expr: Expr, weight: float = 1.0) -> Iterator[tuple[float, Expr]]:
    """`expr` as a sum of weighted terms, each left as it is written."""
    match expr:
        case _ if not expr.names:
            yield weight, expr
        case Neg(operand):
            yield from summands(operand, -weight)
        case Sum(terms):
            for term in terms:
                yield from summands(term, weight)
        case Binary("*", constant, other) if not constant.names:
            yield from summands(other, weight * constant.constant)
        case Binary("*", other, constant) if not constant.names:
            yield from summands(other, weight * constant.constant)
        case Binary("/", other, constant) if not constant.names:
            yield from summands(other, weight / constant.constant)
        case _:
            yield weight, expr


def with_abs(extreme: Binary) -> Expr:
    """A min or max as the mean of its operands, less or plus half their distance."""
    half = abs(extreme.left - extreme.right) * (0.5 if extreme.op == "max" else -0.5)
    return (extreme.left + extreme.right) * 0.5 + half


def _affine(expr: Expr) -> Affine | None:
    slopes, offset = {}, 0.0
    for monomial, coefficient in expand(expr).items():
        match monomial:
            case ():
                offset = coefficient
            case (Factor(_, Var(name)),):
                slopes[name] = coefficient
            case _:
                return None
    return Affine(slopes, offset)


def _expand(expr: Expr) -> Polynomial:
    if not expr.names:
        return {(): expr.constant}
    expanded: Polynomial | None = None
    match expr:
        case Neg(operand):
            expanded = _product(expand(operand), {(): -1.0})
        case Sum(terms):
            expanded = defaultdict(float)
            for term in terms:
                for monomial, coefficient in expand(term).items():
                    expanded[monomial] += coefficient
        case Binary("*", left, right):
            expanded = _product(expand(left), expand(right))
        case Binary("/", left, right) if not right.names:
            expanded = {m: c / right.constant for m, c in expand(left).items()}
        case Binary("^", base, power) if not power.names and power.constant in (1, 2):
            expanded = _product(expand(base), expand(base) if power.constant == 2 else {(): 1.0})
        case Binary("min" | "max"):
            expanded = expand(with_abs(expr))
        case Integrated(_, flow) if all(map(affine, (*flow.parts, *flow.rates))):
            expanded = expand(_written_out(flow)[expr.row])
    return {(Factor.of(expr),): 1.0} if expanded is None else expanded


def _written_out(flow: Flow) -> Sequence[Expr]:
    """The ends of an affine flow. They stay short, since each substep is multiplied out."""

    def value(source: Expr, values: Mapping[str, Expr]) -> Expr:
        return collect(expand(with_reads(collect(expand(source)), lambda r: values[r.key])))

    if "_written_out" not in vars(flow):
        rates = flow.vector_field(lambda each: partial(value, each))
        substep = replace(flow, dt=flow.dt / flow.substeps, substeps=1)
        held = {read.key: reading(read) for read in flow.reads}
        point: Sequence[Expr] = flow.starts
        for _ in range(flow.substeps):
            point = [collect(expand(each)) for each in substep.integrate(rates, point, held)]
        vars(flow)["_written_out"] = point
    return vars(flow)["_written_out"]


def _product(left: Polynomial, right: Polynomial) -> Polynomial | None:
    degree = sum(max(map(len, side), default=0) for side in (left, right))
    if min(len(left), len(right)) > 1 and len(left) * len(right) > MOST_TERMS:
        return None
    if degree > MOST_TERMS:
        return None
    product: Polynomial = defaultdict(float)
    for first, a in left.items():
        for second, b in right.items():
            product[tuple(sorted(first + second))] += a * b
    return product
