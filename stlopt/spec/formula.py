"""The formula tree of Signal Temporal Logic."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Self, TypeAlias, TypeGuard

from stlopt.errors import ArgumentError, FormulaError
from stlopt.spec.expr import Expr, Tree, reading, with_reads
from stlopt.spec.node import Node, Read

if TYPE_CHECKING:
    from stlopt.spec.regions import Shape

OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
WEIGHTS_BELONG = "weights go on the operands of & or |, or on a G, F, H or O with a finite interval"

# A bound this close to a sample, in periods, falls on it: 0.3 / 0.1 is 2.9999999999999996.
ON_SAMPLE = 1e-6


@dataclass(frozen=True)
class Interval:
    """The window of a temporal operator, in steps or, until `in_steps`, in seconds."""

    first: float
    last: float
    seconds: bool = False

    def __post_init__(self) -> None:
        shown = f"[{self.first:g},{self.last:g}]"
        if not (math.isfinite(self.first) and math.isfinite(self.last)):
            raise FormulaError(f"interval {shown} is not finite; leave it out to run to the end")
        if self.first < 0:
            raise FormulaError(f"interval {shown} starts before step 0")
        if self.first > self.last:
            raise FormulaError(f"interval {shown} is reversed; put the earlier bound first")
        if not self.seconds and (self.first % 1 or self.last % 1):
            raise FormulaError(
                f"interval {shown} counts steps, so it needs whole numbers; "
                f"for times, write [{self.first:g}s,{self.last:g}s]"
            )

    @property
    def steps(self) -> tuple[int, int]:
        if self.seconds:
            raise FormulaError(
                f"interval [{self.first:g}s,{self.last:g}s] needs the sampling period: "
                "give dt, or a time column"
            )
        return int(self.first), int(self.last)

    def in_steps(self, dt: float) -> Interval:
        """The samples that fall inside this interval."""
        if not self.seconds:
            return self
        shown = f"interval [{self.first:g}s,{self.last:g}s]"
        if not math.isfinite(self.last / dt):
            raise FormulaError(f"{shown} is too long for a period of {dt:g} s")
        first = math.ceil(self.first / dt - ON_SAMPLE)
        last = math.floor(self.last / dt + ON_SAMPLE)
        if first > last:
            raise FormulaError(f"{shown} holds no sample at a period of {dt:g} s")
        return Interval(first, last)

    def next_sample(self, dt: float) -> Interval:
        """The first sample at or after this interval's start."""
        if not self.seconds:
            return self
        first = Interval(self.first, self.first + dt, seconds=True).in_steps(dt).first
        return Interval(first, first)


Window: TypeAlias = tuple[int, int] | None


class Formula(Node):
    """An STL formula. Combine with `&`, `|`, `~` and the methods below."""

    __hash__ = Node.__hash__

    def __eq__(self, other: object) -> bool:
        return self.same(other)

    def __bool__(self) -> bool:
        raise TypeError(
            "a formula has no truth value: write (p & q), (p | q) and ~p in place of "
            "and, or and not, and (0 <= x) & (x <= 1) in place of 0 <= x <= 1"
        )

    def __and__(self, other: Formula) -> Formula:
        return all_of([self, other])

    def __or__(self, other: Formula) -> Formula:
        return any_of([self, other])

    def __invert__(self) -> Formula:
        return Not(self)

    def implies(self, other: Formula) -> Formula:
        """`self -> other`."""
        return Implies(self, checked(other))

    def until(self, other: Formula, window: Window = None) -> Formula:
        """`self U[a,b] other` for `window=(a, b)`; without one, to the end of the signal."""
        return Until(self, checked(other), _interval(window))

    def since(self, other: Formula, window: Window = None) -> Formula:
        """`self S[a,b] other` for `window=(a, b)`; without one, back to step 0."""
        return Since(self, checked(other), _interval(window))

    def unless(self, other: Formula, window: Window = None) -> Formula:
        """`self unless[a,b] other`, the weak until: `G[0,b] self | self U[a,b] other`."""
        from stlopt.spec.derived import unless

        return unless(self, checked(other), _interval(window))

    def iff(self, other: Formula) -> Formula:
        """`self <-> other`."""
        from stlopt.spec.derived import iff

        return iff(self, checked(other))

    def xor(self, other: Formula) -> Formula:
        """`self xor other`."""
        from stlopt.spec.derived import xor

        return xor(self, checked(other))

    def weighted(self, weights: Iterable[float]) -> Formula:
        """This *and* or *or* with a weight for each operand, or this window with one a step."""
        return Weighted(self, tuple(weights))

    def named(self, name: str) -> Formula:
        """This formula as one operand that prints as `name`."""
        return Named(name, self)

    @property
    def operands(self) -> tuple[Formula, ...]:
        """The subformulas directly below this one."""
        return tuple(child for child in self.children if isinstance(child, Formula))

    @property
    def definitions(self) -> dict[str, Named]:
        """The regions and named formulas inside, by name."""
        found: dict[str, Named] = {}
        for node in self.walk():
            if type(node) is Named and found.setdefault(node.name, node) != node:
                raise FormulaError(f"two different regions or formulas are named {node.name!r}")
        return found

    @cached_property
    def bounded(self) -> bool:
        """Whether every operator that looks ahead has an interval. For the past, see `memory`."""
        if runs_to_end(self):
            return False
        return all(operand.bounded for operand in self.operands)

    @cached_property
    def memory(self) -> float:
        """At most how many steps before the present it reads: inf if it may reach to step 0."""
        if isinstance(self, Predicate):
            return max([0, *(-read.steps for read in self.shifts)])
        below = max([operand.memory for operand in self.operands], default=0)
        if not isinstance(self, Backward):
            return below
        return below + (self.interval.steps[1] if self.interval else math.inf)

    def horizon(self, late: Set[str] = frozenset()) -> int:
        """How many steps beyond the present it takes to judge this formula.

        The `late` variables, a system's inputs, have one sample fewer than the rest.
        """
        key = frozenset(late)
        known: dict[frozenset[str], int] = vars(self).setdefault("_horizons", {})
        if key not in known:
            known[key] = _horizon(self, key)
        return known[key]


@dataclass(frozen=True, eq=False, repr=False)
class Truth(Formula):
    value: bool


@dataclass(frozen=True, eq=False, repr=False)
class Predicate(Formula):
    """A comparison of two expressions."""

    left: Expr
    op: str
    right: Expr

    @cached_property
    def level(self) -> Expr:
        """The paper's l: the predicate is `l >= 0`, or `l > 0` if it is strict."""
        if self.op in ("<", "<="):
            return self.right - self.left
        difference = self.left - self.right
        return {"==": -abs(difference), "!=": abs(difference)}.get(self.op, difference)

    @property
    def strict(self) -> bool:
        return self.op in ("<", ">", "!=")

    @cached_property
    def opposite(self) -> Predicate:
        return Predicate(self.left, OPPOSITE[self.op], self.right)


class Flag(Predicate):
    """A true/false signal used as a formula. It stands for `signal > 0.5`."""


@dataclass(frozen=True, eq=False, repr=False)
class Not(Formula):
    operand: Formula


@dataclass(frozen=True, eq=False, repr=False)
class Junction(Formula):
    """An n-ary `&` or `|`. AGM is not associative, so a chain has one shape: flat."""

    parts: tuple[Formula, ...]

    @classmethod
    def of(cls, formulas: Iterable[Formula]) -> Formula:
        parts: list[Formula] = []
        for formula in formulas:
            parts.extend(formula.parts if isinstance(formula, cls) else [checked(formula)])
        if len(parts) > 1:
            return cls(tuple(parts))
        return parts[0] if parts else Truth(cls is And)


class And(Junction):
    pass


class Or(Junction):
    pass


@dataclass(frozen=True, eq=False, repr=False)
class Implies(Formula):
    premise: Formula
    conclusion: Formula


class Temporal(Formula):
    """An operator with a window. It looks ahead, unless it is `Backward`."""

    interval: Interval | None

    def over(self, interval: Interval) -> Self:
        return replace(self, interval=interval)  # type: ignore[call-arg]


@dataclass(frozen=True, eq=False, repr=False)
class Always(Temporal):
    operand: Formula
    interval: Interval | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Eventually(Temporal):
    operand: Formula
    interval: Interval | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Until(Temporal):
    left: Formula
    right: Formula
    interval: Interval | None = None


class Backward(Temporal):
    """A past operator. What a pass over the tree must know:

    - At t, the interval [a,b] is the steps t-b .. t-a, cut at step 0. None reaches to step 0.
    - For t < a the window is empty, and the operator is a written `true` (H) or `false` (O, S).
    - Its horizon is that of its operands, which may look ahead. It adds to `memory` instead.
    - Without an interval it is still `bounded`, and sets no fill: it hands on the one from above.
    """


@dataclass(frozen=True, eq=False, repr=False)
class Historically(Backward):
    """The *and* of the operand over the window: the mirror of G."""

    operand: Formula
    interval: Interval | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Once(Backward):
    """The *or* of the operand over the window: the mirror of F."""

    operand: Formula
    interval: Interval | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Since(Backward):
    """The *or* over k of and(right at t-k, H[0,k-1] left), with right alone for k = 0."""

    left: Formula
    right: Formula
    interval: Interval | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Weighted(Formula):
    """A chain with a weight for each part, or a G, F, H or O with one for each delay, least first.

    It stays one operand. Weights are positive, so a pass that wants only the verdict looks through
    this node. One that wants traditional robustness can read `derived.unweighted` of it instead.
    """

    operator: Formula
    weights: tuple[float, ...]

    def __post_init__(self) -> None:
        for weight in self.weights:
            if not (isinstance(weight, Real) and math.isfinite(weight) and float(weight) > 0):
                raise FormulaError(f"a weight must be a positive number, not {weight}")
        object.__setattr__(self, "weights", tuple(map(float, self.weights)))
        match self.operator:
            case Junction(parts):
                needed, each = len(parts), "operand"
            case Temporal(operands=[_], interval=Interval() as interval):
                steps = int(interval.last - interval.first) + 1
                needed, each = (
                    len(self.weights) if interval.seconds else steps,
                    "step of the window",
                )
            case _:
                raise FormulaError(WEIGHTS_BELONG)
        if len(self.weights) != needed:
            raise FormulaError(
                f"give {needed} weights, one for each {each}, not {len(self.weights)}"
            )
        super().__post_init__()


@dataclass(frozen=True, eq=False, repr=False)
class Named(Formula):
    """A region, which has a `shape`, or a named formula. It stays one operand."""

    name: str
    body: Formula
    shape: Shape | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise FormulaError(f"a region's name must be non-empty text, not {self.name!r}")
        super().__post_init__()


class Derived(Named):
    """An operator such as `rise` or `<->`, by its `name`, with its definition as the `body`.

    A pass treats it as any named formula. `prev`, `next`, `rise` and `fall` hold an interval of
    one step, whatever the other bounds count.
    """

    onset = 0  # the step at which `initially` stands for the body

    @property
    def initially(self) -> Formula | None:
        """What `rise` or `fall` is at step 0. Under min and max the body says the same."""
        return self.body.operands[0] if self.name in ("rise", "fall") else None


@dataclass(frozen=True, eq=False, repr=False)
class Initially(Derived):
    """`first` at the step `onset`, and otherwise the body. Only a rewrite makes one."""

    first: Formula | None = None
    onset: int = 0

    @classmethod
    def of(cls, first: Formula, body: Formula) -> Self:
        return cls("initially", body, first=first)

    @property
    def initially(self) -> Formula | None:
        return self.first


def runs_to_end(formula: Formula) -> TypeGuard[Temporal]:
    """Whether this is a G, F or until without an interval."""
    return isinstance(formula, Always | Eventually | Until) and formula.interval is None


def all_of(formulas: Iterable[Formula]) -> Formula:
    """The conjunction of any number of formulas."""
    return And.of(formulas)


def any_of(formulas: Iterable[Formula]) -> Formula:
    """The disjunction of any number of formulas."""
    return Or.of(formulas)


def always(formula: Formula, window: Window = None) -> Formula:
    """`G[a,b] formula` for `window=(a, b)`; without one, to the end of the signal."""
    return Always(checked(formula), _interval(window))


def eventually(formula: Formula, window: Window = None) -> Formula:
    """`F[a,b] formula` for `window=(a, b)`; without one, to the end of the signal."""
    return Eventually(checked(formula), _interval(window))


def historically(formula: Formula, window: Window = None) -> Formula:
    """`H[a,b] formula` for `window=(a, b)`; without one, back to step 0."""
    return Historically(checked(formula), _interval(window))


def once(formula: Formula, window: Window = None) -> Formula:
    """`O[a,b] formula` for `window=(a, b)`; without one, back to step 0."""
    return Once(checked(formula), _interval(window))


def requirements(formula: Formula) -> list[Formula]:
    """The top-level conjuncts, looking through named conjunctions but not into regions."""
    match formula:
        case And(parts):
            return [requirement for part in parts for requirement in requirements(part)]
        case Derived():
            return [formula]
        case Named(_, body, None) if len(inner := requirements(body)) > 1:
            return inner
    return [formula]


def rebuild(formula: Formula, change: Callable[[Formula], Formula]) -> Formula:
    """The same node with `change` applied to each operand."""
    return formula.with_children(lambda node: change(node) if isinstance(node, Formula) else node)


def intervals(formula: Formula) -> list[Interval]:
    return [n.interval for n in formula.walk() if isinstance(n, Temporal) and n.interval]


def shifts_in_steps(tree: Tree, dt: float) -> Tree:
    """`tree` with each shift in seconds turned into steps of `dt` seconds."""

    def convert(read: Read) -> Expr:
        if not read.seconds:
            return reading(read)
        steps = read.offset / dt
        if not math.isfinite(steps) or abs(steps - round(steps)) > ON_SAMPLE:
            raise FormulaError(f"{reading(read)} falls between samples at a period of {dt:g} s")
        return reading(Read(read.name, round(steps)))

    return with_reads(tree, convert) if any(read.seconds for read in tree.shifts) else tree


def in_steps(formula: Formula, dt: float) -> Formula:
    """`formula` with each interval and shift in seconds turned into steps of `dt` seconds."""
    if not (math.isfinite(dt) and dt > 0):
        raise FormulaError(f"the sampling period must be a positive number, not {dt}")

    def convert(node: Formula) -> Formula:
        if isinstance(node, Predicate):
            return node
        node = rebuild(node, convert)
        if isinstance(node, Temporal) and (interval := node.interval):
            match node.operands:
                case [Temporal(interval=None) as inner] if type(inner) is type(node):
                    if interval.first == interval.last:  # how [a, inf] is written
                        return node.over(interval.next_sample(dt))
            return node.over(interval.in_steps(dt))
        return node

    formula = shifts_in_steps(formula, dt)
    return convert(formula) if any(i.seconds for i in intervals(formula)) else formula


def _horizon(formula: Formula, late: frozenset[str]) -> int:
    match formula:
        case Predicate():
            return max([0, *(read.steps + (read.name in late) for read in formula.reads)])
        case Initially(_, body):
            return body.horizon(late)
        case Always(operand, Interval() as interval) | Eventually(operand, Interval() as interval):
            return interval.steps[1] + operand.horizon(late)
        case Until(left, right, interval):
            last = interval.steps[1] if interval else 0
            if interval and last == 0:
                return right.horizon(late)
            # The left side is not needed at the step where the right side holds.
            return last + max(left.horizon(late) - 1, right.horizon(late))
    return max([operand.horizon(late) for operand in formula.operands], default=0)


def _interval(window: Window) -> Interval | None:
    return None if window is None else Interval(*window)


def checked(formula: Formula) -> Formula:
    if not isinstance(formula, Formula):
        hint = "; read text with parse" * isinstance(formula, str)
        raise ArgumentError(f"expected a formula, not {type(formula).__name__}{hint}")
    return formula
