"""The definitions, transcribed literally and slowly, and random formulas to try them on."""

import math

import numpy as np

from stlopt.spec.expr import Var
from stlopt.spec.formula import (
    Always,
    And,
    Eventually,
    Implies,
    Named,
    Not,
    Or,
    Predicate,
    Truth,
    Until,
    all_of,
    always,
    any_of,
    eventually,
)

BETA = 10
RANGES = {"x": (-2.0, 2.0), "y": (-3.0, 5.0)}


def conjunction(values, semantics):
    if semantics in ("traditional", "boolean"):
        return min(values)
    if semantics == "smooth":
        least = min(values)
        if math.isinf(least):
            return least
        return least - math.log(sum(math.exp(-BETA * (v - least)) for v in values)) / BETA
    if all(v > 0 for v in values):
        return math.prod(1 + v for v in values) ** (1 / len(values)) - 1
    return sum(min(v, 0) for v in values) / len(values)


def disjunction(values, semantics):
    return -conjunction([-v for v in values], semantics)


class OffTheEndError(Exception):
    pass


def score(formula, signal, t, semantics):
    """The value at step t. Raises OffTheEndError if it cannot be judged there."""

    def at(operand, step):
        return score(operand, signal, step, semantics)

    def over(interval, value):
        if interval:
            return [value(k) for k in range(int(interval.first), int(interval.last) + 1)]
        values = [value(0)]
        try:
            while True:
                values.append(value(len(values)))
        except OffTheEndError:
            return values

    if t >= len(signal["x"]):
        raise OffTheEndError
    match formula:
        case Truth(value):
            return (1 if semantics in ("agm", "boolean") else math.inf) * (1 if value else -1)
        case Predicate():
            return predicate(
                formula, {name: values[t] for name, values in signal.items()}, semantics
            )
        case Named(_, body):
            return at(body, t)
        case Not(operand):
            return -at(operand, t)
        case And(parts):
            return conjunction([at(part, t) for part in parts], semantics)
        case Or(parts):
            return disjunction([at(part, t) for part in parts], semantics)
        case Implies(p, q):
            return disjunction([-at(p, t), at(q, t)], semantics)
        case Always(operand, interval):
            return conjunction(over(interval, lambda k: at(operand, t + k)), semantics)
        case Eventually(operand, interval):
            return disjunction(over(interval, lambda k: at(operand, t + k)), semantics)
        case Until(p, q, interval):

            def way(k):
                if k == 0:
                    if not interval and t:
                        at(p, t - 1)  # an open until ends one step after its left side does
                    return at(q, t)
                before = conjunction([at(p, t + j) for j in range(k)], semantics)
                return conjunction([at(q, t + k), before], semantics)

            return disjunction(over(interval, way), semantics)


def predicate(formula, values, semantics):
    def difference(point):
        return formula.left.function(point) - formula.right.function(point)

    d = difference(values)
    if semantics == "boolean":
        holds = {">": d > 0, ">=": d >= 0, "<": d < 0, "<=": d <= 0, "==": d == 0, "!=": d != 0}
        return 1 if holds[formula.op] else -1
    level = {">": d, ">=": d, "<": -d, "<=": -d, "==": -abs(d), "!=": abs(d)}[formula.op]
    if semantics != "agm":
        return level
    corners = [difference({"x": x, "y": y}) for x in RANGES["x"] for y in RANGES["y"]]
    width = max(map(abs, corners)) if formula.op in ("==", "!=") else max(corners) - min(corners)
    return min(1, max(-1, level / width))


def random_formula(rng, depth, *, ops=("<", "<=", ">", ">="), longest=3, extras=False):
    """A formula over x and y. `extras` adds true, false, names and open intervals."""

    def sub():
        return random_formula(rng, depth - 1, ops=ops, longest=longest, extras=extras)

    def window():
        first = int(rng.integers(3))
        open_ended = extras and rng.random() < 0.2
        return None if open_ended else (first, first + int(rng.integers(longest + 1)))

    kind = rng.integers(9 if extras else 8) if depth else 0
    if kind == 0:
        if extras and rng.random() < 0.08:
            return Truth(bool(rng.integers(2)))
        x, y = Var("x"), Var("y")
        left = [x, y, x + y, 2 * x - y][rng.integers(4)]
        return left._compare(str(rng.choice(ops)), round(rng.uniform(-1.5, 1.5), 1))
    builders = [
        lambda: ~sub(),
        lambda: all_of([sub() for _ in range(rng.integers(2, 4))]),
        lambda: any_of([sub() for _ in range(rng.integers(2, 4))]),
        lambda: sub().implies(sub()),
        lambda: always(sub(), window()),
        lambda: eventually(sub(), window()),
        lambda: sub().until(sub(), window()),
        lambda: sub().named(f"n{rng.integers(10**9)}"),
    ]
    return builders[kind - 1]()


def random_signal(rng, samples):
    return {name: np.round(rng.uniform(*bounds, samples), 1) for name, bounds in RANGES.items()}
