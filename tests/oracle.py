"""The definitions, transcribed literally and slowly, and random formulas to try them on."""

import functools
import math

import numpy as np

from stlopt.spec.derived import fall, next_step, previously, rise
from stlopt.spec.expr import Var
from stlopt.spec.formula import (
    Always,
    And,
    Backward,
    Derived,
    Eventually,
    Historically,
    Implies,
    Named,
    Not,
    Or,
    Predicate,
    Since,
    Truth,
    Until,
    all_of,
    always,
    any_of,
    eventually,
    historically,
    once,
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
        return math.expm1(sum(map(math.log1p, values)) / len(values))  # 1 + 1e-17 would be 1
    return sum(min(v, 0) for v in values) / len(values)


def disjunction(values, semantics):
    return -conjunction([-v for v in values], semantics)


class OffTheEndError(Exception):
    pass


def score(formula, signal, t, semantics):
    """The value at step t. Raises OffTheEndError if it cannot be judged there.

    A column that is shorter than the longest is an input, which ends a step sooner.
    """
    samples = max(map(len, signal.values()))

    def fits(node, t):
        """Whether the samples suffice, if each open window is given only its first step."""
        match node:
            case Predicate() | Truth():
                return t < samples and all(t < len(signal[name]) for name in node.names)
            case Until(p, q, interval):
                last = int(interval.last) if interval else 0
                return fits(q, t + last) and (bool(interval and not last) or fits(p, t + last - 1))
            case Always(operand, interval) | Eventually(operand, interval):
                return fits(operand, t + (int(interval.last) if interval else 0))
        return all(fits(operand, t) for operand in node.operands)

    # Python's True and False stand for the constants past the end. Scores are numbers.
    def negation(value):
        return not value if isinstance(value, bool) else -value

    def both(values):
        if any(value is False for value in values):
            return False
        rest = [value for value in values if value is not True]
        return conjunction(rest, semantics) if rest else True

    def either(values):
        return negation(both([negation(value) for value in values]))

    @functools.cache
    def at(node, t, fill):
        match node:
            case Predicate() | Truth() if not fits(node, t):
                return fill
            case Truth(value):
                return (1 if semantics in ("agm", "boolean") else math.inf) * (1 if value else -1)
            case Predicate():
                point = {name: values[t] for name, values in signal.items() if t < len(values)}
                return predicate(node, point, semantics)
            case Derived("rise" | "fall", And((now, _))) if t == 0 and not isinstance(
                at(now, 0, fill), bool
            ):
                return at(now, 0, fill)
            case Named(_, body):
                return at(body, t, fill)
            case Not(operand):
                return negation(at(operand, t, not fill))
            case And(parts):
                return both([at(part, t, fill) for part in parts])
            case Or(parts):
                return either([at(part, t, fill) for part in parts])
            case Implies(p, q):
                return either([negation(at(p, t, not fill)), at(q, t, fill)])
        if isinstance(node, Backward):
            return recalled(node, t, fill)
        if node.interval:
            delays = range(int(node.interval.first), int(node.interval.last) + 1)
        elif t >= samples:
            return fill
        else:
            delays = range(samples - t)
            fill = isinstance(node, Always) if fits(node, t) else fill
        if not isinstance(node, Until):
            values = [at(node.operand, t + k, fill) for k in delays]
            return both(values) if isinstance(node, Always) else either(values)

        def way(k):
            before = both([at(node.left, t + j, fill) for j in range(k)])
            return both([at(node.right, t + k, fill), before])

        return either([way(k) for k in delays])

    def recalled(node, t, fill):
        first, last = node.interval.steps if node.interval else (0, t)
        if not (delays := range(first, min(last, t) + 1)):
            return at(Truth(isinstance(node, Historically)), 0, fill)
        if not isinstance(node, Since):
            values = [at(node.operand, t - k, fill) for k in delays]
            return both(values) if isinstance(node, Historically) else either(values)

        def way(k):
            after = both([at(node.left, t - j, fill) for j in range(k)])
            return both([at(node.right, t - k, fill), after])

        return either([way(k) for k in delays])

    if not fits(formula, t):
        raise OffTheEndError
    return at(formula, t, None)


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


def random_formula(rng, depth, *, ops=("<", "<=", ">", ">="), longest=3, extras=False, past=False):
    """A formula over x and y.

    `extras` adds true, false, names and open intervals; `past`, the past and derived operators.
    """

    def sub():
        return random_formula(rng, depth - 1, ops=ops, longest=longest, extras=extras, past=past)

    def window():
        first = int(rng.integers(3))
        open_ended = extras and rng.random() < 0.2
        return None if open_ended else (first, first + int(rng.integers(longest + 1)))

    if past and depth and rng.random() < 0.45:
        builders = [
            lambda: historically(sub(), window()),
            lambda: once(sub(), window()),
            lambda: sub().since(sub(), window()),
            lambda: sub().since(sub(), window()),
            lambda: [previously, next_step, rise, fall][rng.integers(4)](sub()),
            lambda: [sub().iff, sub().xor, lambda q: sub().unless(q, window())][rng.integers(3)](
                sub()
            ),
        ]
        return builders[rng.integers(len(builders))]()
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
