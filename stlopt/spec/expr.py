"""Arithmetic expressions over named variables."""

from __future__ import annotations

import math
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from stlopt.errors import ArgumentError, FormulaError
from stlopt.spec.node import Node, Read, distinct

if TYPE_CHECKING:
    from stlopt.spec.formula import Predicate

Array: TypeAlias = NDArray[Any]
Operations: TypeAlias = Mapping[str, Callable[..., Any]]
Function: TypeAlias = Callable[[Mapping[str, Any]], Any]
Tree = TypeVar("Tree", bound=Node)

LONG_SUM = 8  # terms
LARGE = 200  # nodes of a tree from which it pays to look for parts that it shares
FUNCTIONS = ("abs", "sqrt", "exp", "log", "sin", "cos", "tan", "tanh")
PAIRED = {"min": np.minimum, "max": np.maximum, "atan2": np.arctan2}  # functions of two operands
NUMPY: Operations = {
    "*": operator.mul,
    "/": np.divide,
    "^": lambda base, power: np.asarray(base, dtype=float) ** power,
    **{name: getattr(np, name) for name in FUNCTIONS},
    **PAIRED,
}


def _beside_arrays(operation: Callable[[Expr, Any], Expr]) -> Callable[[Expr, Operand], Expr]:
    """An operator that leaves an array on its right to NumPy."""
    return lambda self, other: (
        NotImplemented if isinstance(other, np.ndarray) and other.ndim else operation(self, other)
    )


class Expr(Node):
    """A real-valued expression. Arithmetic gives expressions; comparison gives predicates."""

    __hash__ = Node.__hash__
    __iter__ = None  # x[t + 1] does not make it a sequence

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
            return float(_compile_node(self, NUMPY, compile_expr)({}))

    def __array_ufunc__(self, *call: Any, **options: Any) -> Any:
        from stlopt.spec.arrays import ufunc

        return ufunc(self, *call, **options)

    def __array_function__(self, *call: Any) -> Any:
        from stlopt.spec.arrays import array_function

        return array_function(self, *call)

    def __getitem__(self, when: Expr) -> Expr:
        """`x[t + k]`, for the variable `t`: this expression k steps on."""
        from stlopt.spec.polynomial import affine

        form = affine(when) if isinstance(when, Expr) else None
        if form is None or form.slopes != {"t": 1}:
            raise FormulaError(
                f"{self} is one number, and has no entry {when}; to read it at another step, "
                "write x[t - 1] with (t,) = variables('t')"
            )
        return shifted(self, form.offset)

    @_beside_arrays
    def __add__(self, other: Operand) -> Expr:
        return Sum((self, as_expr(other)))

    def __radd__(self, other: Operand) -> Expr:
        return as_expr(other) + self

    @_beside_arrays
    def __sub__(self, other: Operand) -> Expr:
        return self + -as_expr(other)

    def __rsub__(self, other: Operand) -> Expr:
        return as_expr(other) - self

    @_beside_arrays
    def __mul__(self, other: Operand) -> Expr:
        return Binary("*", self, as_expr(other))

    def __rmul__(self, other: Operand) -> Expr:
        return as_expr(other) * self

    @_beside_arrays
    def __truediv__(self, other: Operand) -> Expr:
        return Binary("/", self, as_expr(other))

    def __rtruediv__(self, other: Operand) -> Expr:
        return as_expr(other) / self

    @_beside_arrays
    def __pow__(self, other: Operand) -> Expr:
        return Binary("^", self, as_expr(other))

    def __rpow__(self, other: Operand) -> Expr:
        return as_expr(other) ** self

    def __neg__(self) -> Expr:
        return Const(-self.value) if isinstance(self, Const) else Neg(self)

    def __pos__(self) -> Expr:
        return self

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

    @cached_property
    def reads(self) -> frozenset[Read]:
        return frozenset((Read(self.name),))


class Shifted(Var):
    """`x[t+k]`. To arithmetic it is a variable of its own, whose `name` is the key of its `read`.

    Its `names` are those of x. Before step 0, a variable holds its first value.
    """

    __match_args__ = ("variable", "offset", "seconds")
    variable: str
    offset: float
    seconds: bool

    def __init__(self, variable: str, offset: float, seconds: bool = False) -> None:
        if not seconds and offset % 1:
            raise FormulaError(
                f"a shift counts steps, so it needs a whole number, not {offset:g}; "
                f"for a time, write {variable}[t{offset:+g}s]"
            )
        vars(self).update(variable=variable, offset=float(offset), seconds=seconds)
        super().__init__(self.read.key)

    @property
    def read(self) -> Read:
        return Read(self.variable, self.offset, self.seconds)

    @property
    def names(self) -> frozenset[str]:
        return frozenset((self.variable,))

    @cached_property
    def reads(self) -> frozenset[Read]:
        return frozenset((self.read,))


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
    """A product `*`, quotient `/` or power `^`, or one of the `PAIRED` functions."""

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


@dataclass(frozen=True, eq=False, repr=False)
class Flow(Node):
    """The solution of dq/dt = `rates` after `dt`, from q = `starts`, by classical Runge-Kutta.

    The rates read each of the `states` under the name `moving(state)`, and each of their shared
    `parts` under `part(number)`. Any other variable is held over the step. So replacing a variable
    changes its value at the start of the step, and never one on the way.
    """

    states: tuple[str, ...]
    starts: tuple[Expr, ...]
    parts: tuple[Expr, ...]
    rates: tuple[Expr, ...]
    dt: float
    substeps: int

    @staticmethod
    def moving(state: str) -> str:
        return f"\0moving {state}"  # no variable has such a name

    @staticmethod
    def part(number: int) -> str:
        return f"\0part {number}"

    def __post_init__(self) -> None:
        super().__post_init__()
        own = {*map(self.moving, self.states), *map(self.part, range(len(self.parts)))}
        vars(self)["names"] = self.names - own

    @cached_property
    def reads(self) -> frozenset[Read]:
        reads = (read for child in self.children for read in child.reads)
        return frozenset(read for read in reads if read.name in self.names)

    def vector_field(
        self, evaluator: Callable[[Expr], Function]
    ) -> Callable[[Sequence[Any], Mapping[str, Any]], list[Any]]:
        """The rates as a function of q and the held values. `evaluator` gives the arithmetic."""
        moving = [self.moving(state) for state in self.states]
        parts = {self.part(number): evaluator(each) for number, each in enumerate(self.parts)}
        rates = [evaluator(each) for each in self.rates]

        def field(point: Sequence[Any], held: Mapping[str, Any]) -> list[Any]:
            values = dict(held)
            values.update(zip(moving, point, strict=True))
            for name, part in parts.items():
                values[name] = part(values)
            return [rate(values) for rate in rates]

        return field

    def integrate(
        self, field: Callable[..., list[Any]], point: Sequence[Any], values: Mapping[str, Any]
    ) -> Sequence[Any]:
        """The states after all substeps, from `point`, where `field` is the `vector_field`."""
        held = {read.key: values[read.key] for read in self.reads}
        h = self.dt / self.substeps

        def moved(length: float, slopes: Sequence[Any]) -> list[Any]:
            return [q + length * slope for q, slope in zip(point, slopes, strict=True)]

        for _ in range(self.substeps):
            k1 = field(point, held)
            k2 = field(moved(h / 2, k1), held)
            k3 = field(moved(h / 2, k2), held)
            k4 = field(moved(h, k3), held)
            stages = zip(k1, k2, k3, k4, strict=True)
            point = moved(h / 6, [a + 2 * (b + c) + d for a, b, c, d in stages])
        return point


@dataclass(frozen=True, eq=False, repr=False)
class Integrated(Expr):
    """The value of `state` at the end of a `flow`. Text has no spelling for it."""

    state: str
    flow: Flow

    @property
    def row(self) -> int:
        return self.flow.states.index(self.state)


@dataclass(frozen=True, eq=False, repr=False)
class Output(Expr):
    """Entry `row` of what a `black_box` returns for these operands. No formula is known for it."""

    black_box: Any
    row: int
    operands: tuple[Expr, ...]


Arithmetic = Neg | Sum | Binary | Call


def as_expr(value: Operand) -> Expr:
    if isinstance(value, Expr):
        return value
    if isinstance(value, Real):
        return Const(float(value))
    if isinstance(value, np.ndarray) and not value.ndim:
        return as_expr(value.item())
    raise ArgumentError(f"expected a number or an expression, not {type(value).__name__}")


def total(terms: list[Expr]) -> Expr:
    """The sum of any number of terms."""
    return Sum(tuple(terms)) if len(terms) > 1 else terms[0] if terms else Const(0)


def variables(names: str) -> tuple[Var, ...]:
    """One variable for each name in `names`: `x, y = variables("x y")`. NumPy takes them."""
    from stlopt.spec.arrays import Variables

    return Variables(Var(name) for name in names.replace(",", " ").split())


def _elementary(name: str) -> Callable[[Operand], Expr]:
    def call(operand: Operand) -> Expr:
        return Call(name, as_expr(operand))

    call.__name__, call.__doc__ = name, f"The expression {name}(operand)."
    return call


sqrt, exp, log, sin, cos, tan, tanh = map(_elementary, FUNCTIONS[1:])


def atan2(y: Operand, x: Operand) -> Expr:
    """The angle of the point (x, y), from -pi to pi."""
    return Binary("atan2", as_expr(y), as_expr(x))


def minimum(first: Operand, *others: Operand) -> Expr:
    """The least of the operands: `min` in text."""
    return _extreme("min", (first, *others))


def maximum(first: Operand, *others: Operand) -> Expr:
    """The greatest of the operands: `max` in text."""
    return _extreme("max", (first, *others))


def _extreme(op: str, operands: Sequence[Operand]) -> Expr:
    if not (half := len(operands) // 2):
        return as_expr(operands[0])
    return Binary(op, _extreme(op, operands[:-half]), _extreme(op, operands[-half:]))


def clip(operand: Operand, lower: Operand, upper: Operand) -> Expr:
    """`operand`, saturated at `lower` and `upper`."""
    room = as_expr(upper) - lower
    if not room.names and room.constant < 0:
        raise FormulaError(f"clip runs from {lower} to {upper}; put the lower bound first")
    return minimum(maximum(operand, lower), upper)


def norm(first: Operand, *others: Operand) -> Expr:
    """The Euclidean length of the vector of operands."""
    if not others:
        return abs(as_expr(first))
    return sqrt(total([as_expr(operand) ** 2 for operand in (first, *others)]))


def substitute(tree: Tree, values: Mapping[str, Operand]) -> Tree:
    """`tree` with each variable that `values` names replaced."""
    if not any(name in values for name in tree.names):
        return tree
    if isinstance(tree, Shifted):
        return shifted(as_expr(values[tree.variable]), tree.offset, tree.seconds)  # type: ignore[return-value]
    if isinstance(tree, Var):
        return as_expr(values[tree.name])  # type: ignore[return-value]
    return tree.with_children(lambda child: substitute(child, values))


def with_reads(tree: Tree, change: Callable[[Read], Expr]) -> Tree:
    """`tree` with each variable, shifted or not, replaced by what `change` makes of it."""
    return all_with_reads([tree], change)[0]


def all_with_reads(trees: Iterable[Tree], change: Callable[[Read], Expr]) -> list[Tree]:
    """`with_reads` of each tree. A part that they share stays shared, and so is computed once."""
    done: dict[int, Any] = {}

    def changed(node: Node) -> Any:
        if id(node) not in done:
            if isinstance(node, Var):
                [read] = node.reads
                done[id(node)] = change(read)
            else:
                done[id(node)] = node.with_children(changed) if node.names else node
        return done[id(node)]

    return [changed(tree) for tree in list(trees)]


def reading(read: Read) -> Var:
    return Shifted(*read) if read.offset else Var(read.name)


def shifted(tree: Tree, offset: float, seconds: bool = False) -> Tree:
    """`tree` with each variable read `offset` steps later, or so many `seconds`."""

    def later(read: Read) -> Expr:
        if read.offset and read.seconds != seconds:
            raise FormulaError(f"{reading(read)} is shifted both in steps and in seconds; give dt")
        return reading(Read(read.name, read.offset + offset, seconds))

    return with_reads(tree, later) if offset else tree


def simplified(expr: Expr) -> Expr:
    """`expr` with its constant parts worked out, and without terms of 0 and factors of 1."""
    if not (expr.names and isinstance(expr, Arithmetic)):
        return folded(expr)
    if "_simplified" not in vars(expr):  # kept, so that shared parts stay shared
        vars(expr)["_simplified"] = folded(expr.with_children(simplified))
    return vars(expr)["_simplified"]


def folded(expr: Expr) -> Expr:
    """As `simplified`, for the top node alone."""
    match expr:
        case _ if not expr.names:
            return Const(expr.constant)
        case Sum(terms):
            return total([term for term in terms if term.names or term.constant])
        case Binary("*", Const(0), _) | Binary("*", _, Const(0)):
            return Const(0)
        case Binary("*", Const(1), other) | Binary("*" | "/" | "^", other, Const(1)):
            return other
    return expr


def compile_all(exprs: Iterable[Expr], operations: Operations) -> Function:
    """A function that gives the list of all their values, and computes a shared part only once."""
    exprs = list(exprs)
    uses = Counter(id(child) for node in distinct(exprs) for child in node.children)
    keys = {read.key for expr in exprs for read in expr.reads}
    compiled: dict[int, Function] = {}
    shared: dict[Any, Function] = {}

    def once(node: Any, operations: Operations) -> Function:
        if not (node.names and node.children):
            return compile_expr(node, operations)
        if (key := id(node)) not in compiled:
            compiled[key] = _compile_node(node, operations, once)
            if uses[key] > 1:
                shared[key], compiled[key] = compiled[key], operator.itemgetter(key)
        return compiled[key]

    parts = [once(expr, operations) for expr in exprs]

    def function(values: Mapping[str, Any]) -> list[Any]:
        if shared:
            values = held = {key: values[key] for key in keys}
            for key, part in shared.items():
                held[key] = part(held)
        return [part(values) for part in parts]

    return function


def compile_expr(expr: Expr, operations: Operations) -> Function:
    """`expr` as a function of named values, in the arithmetic that `operations` supplies."""
    if not expr.names:
        constant = expr.constant
        return lambda _: constant
    if expr.size < LARGE:
        return _compile_node(expr, operations, compile_expr)
    function = compile_all([expr], operations)
    return lambda values: function(values)[0]


def _gain(term: Expr) -> tuple[float, Expr]:
    match term:
        case Binary("*", Const(gain), other) | Binary("*", other, Const(gain)):
            return gain, other
    return 1.0, term


def _compile_node(
    node: Node, operations: Operations, below: Callable[[Any, Operations], Function]
) -> Function:
    match node:
        case Const(value):
            return lambda _: value
        case Var(name):
            return operator.itemgetter(name)
        case Neg(operand):
            inner = below(operand, operations)
            return lambda values: -inner(values)
        case Sum((leading, *rest)) if len(rest) > LONG_SUM and operations["*"] is operator.mul:
            # A row of a matrix: the same arithmetic as below, in far fewer calls.
            head, gains = below(leading, operations), [_gain(term) for term in rest]
            scaled = [(gain, below(term, operations)) for gain, term in gains]

            def weighed(values: Mapping[str, Any]) -> Any:
                result = head(values)
                for gain, part in scaled:
                    result = result + gain * part(values)
                return result

            return weighed
        case Sum((left, right)):
            first, second = below(left, operations), below(right, operations)
            return lambda values: first(values) + second(values)
        case Sum(terms):
            parts = [below(term, operations) for term in terms]
            return lambda values: reduce(operator.add, (part(values) for part in parts))
        case Binary(op, left, right):
            first, second = below(left, operations), below(right, operations)
            return lambda values: operations[op](first(values), second(values))
        case Call(name, operand):
            inner = below(operand, operations)
            return lambda values: operations[name](inner(values))
        case Flow(_, starts):
            parts = [below(start, operations) for start in starts]
            field = node.vector_field(lambda each: compile_expr(each, operations))
            return lambda values: node.integrate(field, [part(values) for part in parts], values)
        case Integrated(_, flow):
            ends, row = below(flow, operations), node.row
            return lambda values: ends(values)[row]
        case Output(black_box, row, operands):
            parts = [below(operand, operations) for operand in operands]
            return lambda values: black_box(*(part(values) for part in parts))[row]
    raise TypeError(f"not an expression: {node!r}")
