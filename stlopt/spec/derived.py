"""Operators that are defined by others. Most build a `Derived` node around their definition."""

from collections.abc import Callable

from stlopt.errors import FormulaError
from stlopt.spec.formula import (
    Always,
    And,
    Backward,
    Derived,
    Eventually,
    Formula,
    Historically,
    Implies,
    Interval,
    Junction,
    Not,
    Once,
    Or,
    Predicate,
    Since,
    Temporal,
    Until,
    Weighted,
    always,
    checked,
    historically,
    rebuild,
)


def previously(formula: Formula) -> Formula:
    """`prev formula`: it held one step ago. That is true at step 0."""
    return Derived("prev", historically(formula, (1, 1)))


def next_step(formula: Formula) -> Formula:
    """`next formula`: it holds one step on."""
    return Derived("next", always(formula, (1, 1)))


def rise(formula: Formula) -> Formula:
    """`rise(formula)`: it holds, and did not one step ago. At step 0 that is `formula`."""
    return Derived("rise", And((checked(formula), historically(Not(formula), (1, 1)))))


def fall(formula: Formula) -> Formula:
    """`fall(formula)`: it held one step ago, and does not now. At step 0 that is `~formula`."""
    return Derived("fall", And((Not(checked(formula)), historically(formula, (1, 1)))))


def unless(left: Formula, right: Formula, interval: Interval | None) -> Formula:
    throughout = interval and Interval(0, interval.last, interval.seconds)
    return Derived("unless", Or((Always(left, throughout), Until(left, right, interval))))


def release(left: Formula, right: Formula, interval: Interval | None) -> Formula:
    return Not(Until(Not(left), Not(right), interval))


def iff(left: Formula, right: Formula) -> Formula:
    return Derived("<->", And((Implies(left, right), Implies(right, left))))


def xor(left: Formula, right: Formula) -> Formula:
    return Derived("xor", Not(And((Implies(left, right), Implies(right, left)))))


def arguments(formula: Derived) -> tuple[tuple[Formula, ...], Interval | None]:
    """The operands and the interval that `formula` was written with."""
    match formula.name, formula.body:
        case "prev" | "next", body:
            return body.operands, None
        case ("rise", And((operand, _))) | ("fall", And((Not(operand), _))):
            return (operand,), None
        case "unless", Or((_, Until(left, right, interval))):
            return (left, right), interval
        case ("<->", And((forth, _))) | ("xor", Not(And((forth, _)))):
            return forth.operands, None
    raise TypeError(f"not the definition of {formula.name}: {formula.body}")


def delayed(formula: Formula, delay: Interval) -> Formula:
    """An operator without an interval, over `[a, inf]` instead, where `delay` is `[a, a]`."""
    shift: Callable[[Formula, Interval], Formula]
    match formula:
        case _ if not delay.first:
            return formula
        case Not(operand):
            return Not(delayed(operand, delay))
        case Derived("unless", Or((throughout, until))):
            return Or((throughout, delayed(until, delay)))
        case Until(left) | Since(left):
            if delay.seconds:
                raise FormulaError(
                    "in seconds, an until or since that runs to inf must start at 0; "
                    "give it a finite end, or count steps"
                )
            hold, shift = (Historically, Once) if isinstance(formula, Backward) else (Always,) * 2
            return And((hold(left, Interval(0, delay.first - 1)), shift(formula, delay)))
        case Always() | Eventually() | Historically() | Once():
            return type(formula)(formula, delay)
    raise TypeError(f"not a temporal operator: {formula!r}")


def unweighted(formula: Formula, scale: float = 1.0) -> Formula:
    """A formula without weights whose traditional robustness is `scale` times that of `formula`.

    Since w min(a, b) = min(wa, wb), weights sink to the predicates. Intervals must be in steps.
    """
    match formula:
        case Predicate(left, op, right):
            return formula if scale == 1 else Predicate(scale * left, op, scale * right)
        case Weighted(Junction(parts) as chain, weights):
            pairs = zip(parts, weights, strict=True)
            return type(chain)(tuple(unweighted(part, scale * weight) for part, weight in pairs))
        case Weighted(Temporal(interval=Interval() as interval) as window, weights):
            delays = enumerate(weights, interval.steps[0])
            steps = [unweighted(window.over(Interval(k, k)), scale * w) for k, w in delays]
            return (And if isinstance(window, Always | Historically) else Or).of(steps)
    return rebuild(formula, lambda operand: unweighted(operand, scale))
