"""The definitions, transcribed literally and slowly, and random formulas to try them on."""

import functools
import math

import numpy as np

from stlopt.semantics.groups import Stack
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
    Weighted,
    all_of,
    always,
    any_of,
    eventually,
    historically,
    once,
    rebuild,
)
from stlopt.spec.unrolling.graph import Leaf

BETA = 10
RANGES = {"x": (-2.0, 2.0), "y": (-3.0, 5.0)}


def conjunction(values, semantics, weights=None):
    if semantics == "boolean":
        return min(values)
    weights = weights or [1] * len(values)
    if semantics in ("traditional", "cumulative"):
        return min(w * v for w, v in zip(weights, values, strict=True))
    if semantics == "agm":
        shares = [(w / sum(weights), v) for w, v in zip(weights, values, strict=True)]
        if all(v > 0 for v in values):
            return math.expm1(sum(w * math.log1p(v) for w, v in shares))  # 1 + 1e-17 would be 1
        return sum(w * min(v, 0) for w, v in shares)
    least, values = min(values), [v for v in values if v < math.inf]
    if math.isinf(least) or (m := len(values)) == 1:
        return least
    if semantics in ("smooth", "gilpin"):
        beta = BETA if semantics == "smooth" else 2
        return least - math.log(sum(math.exp(-beta * (v - least)) for v in values)) / beta
    if semantics == "gmsr":
        held = (1e-8**m + math.prod(max(v, 0) ** 2 for v in values)) ** (1 / (2 * m))
        return held - math.sqrt(1e-8 + sum(min(v, 0) ** 2 for v in values) / m)
    if semantics == "power":
        return math.prod(values) ** (1 / m) if least > 0 else sum(min(v, 0) for v in values) / m
    assert semantics == "varnai"
    r = (np.array(values) - least) / (least or 1)
    if least < 0:
        return least * np.exp(6 * r).sum() / np.exp(5 * r).sum()
    return least and (values * np.exp(-5 * r)).sum() / np.exp(-5 * r).sum()


def disjunction(values, semantics, weights=None, *, temporal=False):
    finite = np.array([v for v in values if v > -math.inf])
    if math.isfinite(max(values)) and semantics == "gilpin":
        return np.average(finite, weights=np.exp(2 * (finite - finite.max())))
    if math.isfinite(max(values)) and semantics == "cumulative" and temporal:
        return np.maximum(finite, 0).sum() or finite.sum()
    return -conjunction([-v for v in values], semantics, weights)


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
    def combine(conjunctive, values, weights=None, *, temporal=False):
        if any(value is (not conjunctive) for value in values):
            return not conjunctive
        if not (kept := [i for i, value in enumerate(values) if value is not conjunctive]):
            return conjunctive
        values, weights = [values[i] for i in kept], weights and [weights[i] for i in kept]
        if conjunctive:
            return conjunction(values, semantics, weights)
        return disjunction(values, semantics, weights, temporal=temporal)

    @functools.cache
    def at(node, t, fill, positive, weights=None):
        """The value of `node`, or of its negation pushed down to the predicates."""

        def below(operand, step=t):
            return at(operand, step, fill, positive)

        sign = 1 if positive else -1
        match node:
            case Predicate() | Truth() if not fits(node, t):
                return fill == positive
            case Truth(value):
                top = 1 if semantics in ("agm", "boolean") else math.inf
                return sign * (top if value else -top)
            case Predicate():
                point = {name: values[t] for name, values in signal.items() if t < len(values)}
                return sign * predicate(node, point, semantics)
            case Derived("rise" | "fall", And((now, _))) if t == 0 and type(below(now)) is not bool:
                return below(now)
            case Named(_, body):
                return below(body)
            case Weighted(operator):
                return at(operator, t, fill, positive, node.weights)
            case Not(operand):
                return at(operand, t, not fill, not positive)
            case And(parts) | Or(parts):
                return combine(isinstance(node, And) == positive, list(map(below, parts)), weights)
            case Implies(p, q):
                return combine(not positive, [at(p, t, not fill, not positive), below(q)])
        direction = -1 if isinstance(node, Backward) else 1
        if isinstance(node, Backward):
            first, last = node.interval.steps if node.interval else (0, t)
            if not (delays := range(first, min(last, t) + 1)):
                return below(Truth(isinstance(node, Historically)), 0)
        elif node.interval:
            delays = range(int(node.interval.first), int(node.interval.last) + 1)
        elif t >= samples:
            return fill == positive
        else:
            delays = range(samples - t)
            fill = isinstance(node, Always) if fits(node, t) else fill
        if not isinstance(node, Until | Since):
            values = [below(node.operand, t + direction * k) for k in delays]
            conjunctive = isinstance(node, Always | Historically) == positive
            return combine(conjunctive, values, weights, temporal=True)

        def way(k):
            meanwhile = [below(node.left, t + direction * j) for j in range(k)]
            goal = below(node.right, t + direction * k)
            return combine(positive, [goal, combine(positive, meanwhile, temporal=True)])

        return combine(not positive, [way(k) for k in delays], temporal=True)

    if not fits(formula, t):
        raise OffTheEndError
    return at(formula, t, None, True)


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


def with_weights(formula, rng):
    """`formula` with random weights on about half of the operators that take them."""
    if isinstance(formula, Predicate | Derived):
        return formula
    formula = rebuild(formula, lambda operand: with_weights(operand, rng))
    count = len(formula.operands) if isinstance(formula, And | Or) else 0
    if len(formula.operands) == 1 and (interval := getattr(formula, "interval", None)):
        count = int(interval.last - interval.first) + 1
    return formula.weighted(rng.integers(1, 9, count) / 2) if count and rng.integers(2) else formula


def graph_score(graph, signal, semantics):
    """The first root's value, gate by gate, under a `Semantics` object."""
    values = []
    for node in graph.nodes:
        if isinstance(node, Leaf):
            point = {name: signal[name][node.step] for name in node.predicate.names}
            values.append(semantics.predicate(node.predicate, node.predicate.level.function(point)))
            continue
        scores, group = np.array([values[c] for c in node.children]), Stack(len(node.children))
        kind = "conjunction" if node.conjunctive else "disjunction"
        if not node.children:
            values.append(semantics.top if node.conjunctive else -semantics.top)
        elif node.weights:
            values.append(
                getattr(semantics, f"weighted_{kind}")(scores, np.array(node.weights), group)
            )
        else:
            over_time = "always" if node.conjunctive else "eventually"
            with np.errstate(all="ignore"):
                values.append(
                    getattr(semantics, over_time if node.temporal else kind)(scores, group)
                )
    return values[graph.roots[0]]
