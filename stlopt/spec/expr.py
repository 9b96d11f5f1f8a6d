"""Arithmetic expressions over named variables."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stlopt.errors import FormulaError
from stlopt.spec.node import Node

if TYPE_CHECKING:
    from stlopt.spec.formula import Predicate

Array: TypeAlias = NDArray[Any]
Operations: TypeAlias = Mapping[str, Callable[..., Any]]
Function: TypeAlias = Callable[[Mapping[str, Any]], Any]

FUNCTIONS = ("abs", "sqrt", "exp", "log", "sin", "cos", "tan")
NUMPY: Operations = {
    "*": operator.mul,
    "/": np.divide,
    "^": lambda base, power: np.asarray(base, dtype=float) ** power,
    **{name: getattr(np, name) for name in FUNCTIONS},
}


class Expr(Node):
    """A real-valued expression. Arithmetic gives expressions; comparison gives predicates."""

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to these operators
    __hash__ = Node.__hash__

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.children and not self.names and not math.isfinite(self.constant):
            raise FormulaError(f"{self} is not a finite number")

    @cached_property
    def function(self) -> Function:
        """This expression as a NumPy function of a mapping from names to values."""
        return compile_expr(self, NUMPY)

    @cached_property
    def constant(self) -> float:
        """The value of an expression that reads no variable."""
        with np.errstate(all="ignore"):
            return float(_compile_node(self, NUMPY)({}))

    def __add__(self, other: Operand) -> Expr:
        return Sum((self, as_expr(other)))

    def __radd__(self, other: Operand) -> Expr:
        return as_expr(other) + self

    def __sub__(self, other: Operand) -> Expr:
        return self + -as_expr(other)

    def __rsub__(self, other: Operand) -> Expr:
        return as_expr(other) - self

    def __mul__(self, other: Operand) -> Expr:
        return Binary("*", self, as_expr(other))

    def __rmul__(self, other: Operand) -> Expr:
        return as_expr(other) * self

    def __truediv__(self, other: Operand) -> Expr:
        return Binary("/", self, as_expr(other))

    def __rtruediv__(self, other: Operand) -> Expr:
        return as_expr(other) / self

    def __pow__(self, other: Operand) -> Expr:
        return Binary("^", self, as_expr(other))

    def __rpow__(self, other: Operand) -> Expr:
        return as_expr(other) ** self

    def __neg__(self) -> Expr:
        return Const(-self.value) if isinstance(self, Const) else Neg(self)

    def __abs__(self) -> Expr:
        return Call("abs", self)

    def __lt__(self, other: Operand) -> Predicate:
        return self._compare("<", other)

    def __le__(self, other: Operand) -> Predicate:
        return self._compare("<=", other)

    def __gt__(self, other: Operand) -> Predicate:
        return self._compare(">", other)

    def __ge__(self, other: Operand) -> Predicate:
        return self._compare(">=", other)

    def __eq__(self, other: Operand) -> Predicate:  # type: ignore[override]
        return self._compare("==", other)

    def __ne__(self, other: Operand) -> Predicate:  # type: ignore[override]
        return self._compare("!=", other)

    def __and__(self, other: object) -> Expr:
        raise TypeError("Python binds & and | before comparisons: write (x > 0) & (y > 0)")

    __rand__ = __or__ = __ror__ = __and__

    def __bool__(self) -> bool:
        raise TypeError("an expression has no truth value; compare it to make a predicate")

    def _compare(self, op: str, other: Operand) -> Predicate:
        from stlopt.spec.formula import Predicate

        return Predicate(self, op, as_expr(other))


Operand: TypeAlias = Expr | float


@dataclass(frozen=True, eq=False, repr=False)
class Const(Expr):
    value: float

    def __post_init__(self) -> None:
        if not math.isfinite(self.value):
            raise FormulaError(f"{self.value} is not a finite number")
        object.__setattr__(self, "value", float(self.value) + 0.0)  # adding 0 turns -0 into 0
        super().__post_init__()


@dataclass(frozen=True, eq=False, repr=False)
class Var(Expr):
    name: str

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise FormulaError(f"a variable's name must be non-empty text, not {self.name!r}")
        super().__post_init__()

    @property
    def names(self) -> frozenset[str]:
        return frozenset((self.name,))


@dataclass(frozen=True, eq=False, repr=False)
class Neg(Expr):
    operand: Expr


@dataclass(frozen=True, eq=False, repr=False)
class Sum(Expr):
    """Terms added from the left. A difference is a sum with a negated term."""

    terms: tuple[Expr, ...]

    def __post_init__(self) -> None:
        first, *rest = self.terms
        if isinstance(first, Sum):
            object.__setattr__(self, "terms", (*first.terms, *rest))
        super().__post_init__()


@dataclass(frozen=True, eq=False, repr=False)
class Binary(Expr):
    """A product `*`, quotient `/` or power `^`."""

    op: str
    left: Expr
    right: Expr

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.op == "/" and not self.right.names and self.right.constant == 0:
            raise FormulaError(f"{self} divides by zero")


@dataclass(frozen=True, eq=False, repr=False)
class Call(Expr):
    name: str
    operand: Expr


def as_expr(value: Operand) -> Expr:
    if isinstance(value, Expr):
        return value
    if isinstance(value, Real):
        return Const(float(value))
    raise TypeError(f"expected a number or an expression, not {type(value).__name__}")


def total(terms: list[Expr]) -> Expr:
    """The sum of any number of terms."""
    return Sum(tuple(terms)) if len(terms) > 1 else terms[0] if terms else Const(0)


def variables(names: str) -> tuple[Var, ...]:
    """One variable for each name in `names`: `x, y = variables("x y")`."""
    return tuple(Var(name) for name in names.replace(",", " ").split())


def _elementary(name: str) -> Callable[[Operand], Expr]:
    def call(operand: Operand) -> Expr:
        return Call(name, as_expr(operand))

    call.__name__, call.__doc__ = name, f"The expression {name}(operand)."
    return call


sqrt, exp, log, sin, cos, tan = map(_elementary, FUNCTIONS[1:])


def compile_expr(expr: Expr, operations: Operations) -> Function:
    """`expr` as a function of named values, in the arithmetic that `operations` supplies."""
    if expr.names:
        return _compile_node(expr, operations)
    constant = expr.constant
    return lambda _: constant


def _compile_node(expr: Expr, operations: Operations) -> Function:
    match expr:
        case Const(value):
            return lambda _: value
        case Var(name):
            return operator.itemgetter(name)
        case Neg(operand):
            inner = compile_expr(operand, operations)
            return lambda values: -inner(values)
        case Sum(terms):
            parts = [compile_expr(term, operations) for term in terms]
            return lambda values: reduce(operator.add, (part(values) for part in parts))
        case Binary(op, left, right):
            first, second = compile_expr(left, operations), compile_expr(right, operations)
            return lambda values: operations[op](first(values), second(values))
        case Call(name, operand):
            inner = compile_expr(operand, operations)
            return lambda values: operations[name](inner(values))
    raise TypeError(f"not an expression: {expr!r}")
