"""What expressions and formulas share: immutability, size limits and structural equality."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from stlopt.errors import FormulaError
from stlopt.spec.limits import MAX_DEPTH, MAX_TREE


class Read(NamedTuple):
    """A variable `offset` steps after the present or, until `in_steps`, so many seconds."""

    name: str
    offset: float = 0
    seconds: bool = False

    @property
    def key(self) -> str:
        """The name under which a compiled expression looks up its value."""
        return f"{self.name}\0{self.offset!r}{'s' * self.seconds}" if self.offset else self.name

    def from_each(self, steps: Any) -> Any:
        """The steps that it reads at `steps`. Before step 0, a variable holds its first value."""
        return np.maximum(steps + self.steps, 0) if self.offset else steps

    @staticmethod
    def name_in(key: str) -> str:
        return key.partition("\0")[0]

    @property
    def steps(self) -> int:
        if self.seconds:
            raise FormulaError(
                f"{self.name}[t{self.offset:+g}s] needs the sampling period: "
                "give dt, or a time column"
            )
        return int(self.offset)


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """A tree node. Its depth, size, variable names and hash are found once, when it is built."""

    def __post_init__(self) -> None:
        fields = self._fields
        children = tuple(part for part in _flatten(fields) if isinstance(part, Node))
        depth = 1 + max((child.depth for child in children), default=0)
        size = 1 + sum(child.size for child in children)
        if depth > MAX_DEPTH:
            raise FormulaError(f"the formula is nested more than {MAX_DEPTH} levels deep")
        if size > MAX_TREE:
            raise FormulaError(f"written out, the formula has more than {MAX_TREE:,} parts")
        vars(self).update(
            children=children,
            depth=depth,
            size=size,
            names=frozenset[str]().union(*(child.names for child in children)),
            _hash=hash((type(self).__name__, *fields)),
        )

    @property
    def _fields(self) -> tuple[Any, ...]:
        names: tuple[str, ...] = self.__match_args__
        return tuple(getattr(self, name) for name in names)

    if TYPE_CHECKING:  # plain attributes, which are quicker to read

        @property
        def children(self) -> tuple[Node, ...]:
            """The nodes directly below this one."""

        @property
        def depth(self) -> int: ...

        @property
        def size(self) -> int: ...

        @property
        def names(self) -> frozenset[str]:
            """The variables that this node reads."""

    @cached_property
    def reads(self) -> frozenset[Read]:
        """Each variable in `names`, with each time at which it is read."""
        return frozenset[Read]().union(*(child.reads for child in self.children))

    @cached_property
    def shifts(self) -> frozenset[Read]:
        """Those `reads` that are not of the present, as in x[t-1]."""
        return frozenset(read for read in self.reads if read.offset)

    def with_children(self, change: Callable[[Any], Node]) -> Self:
        """The same node with `change` applied to each node directly below it."""

        def changed(field: Any) -> Any:
            if isinstance(field, tuple):
                return tuple(map(changed, field))
            return change(field) if isinstance(field, Node) else field

        return type(self)(*changed(self._fields))

    def walk(self) -> Iterator[Node]:
        """This node and all below it, in reading order."""
        pending: list[Node] = [self]
        while pending:
            yield (node := pending.pop())
            pending.extend(reversed(node.children))

    def same(self, other: object) -> bool:
        """Whether `other` is the same tree. On expressions, `==` builds a predicate instead."""
        if self is other:
            return True
        if not isinstance(other, Node) or type(other) is not type(self):
            return False
        if hash(self) != hash(other):
            return False
        for mine, theirs in zip(_flatten(self._fields), _flatten(other._fields), strict=True):
            if not (mine.same(theirs) if isinstance(mine, Node) else mine == theirs):
                return False
        return True

    def __hash__(self) -> int:
        return vars(self)["_hash"]

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        # Rebuilt rather than copied: the hash of a string differs between processes.
        return type(self), self._fields

    def __str__(self) -> str:
        from stlopt.spec.syntax.printer import text

        return text(self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self}>"

    def latex(self) -> str:
        """LaTeX source for math mode."""
        from stlopt.spec.syntax.printer import latex

        return latex(self)

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"


def distinct(trees: Iterable[Node]) -> Iterator[Node]:
    """Each node of `trees`, once however often it is shared."""
    pending, seen = list(trees), set()
    while pending:
        if id(node := pending.pop()) not in seen:
            seen.add(id(node))
            pending += node.children
            yield node


def _flatten(fields: tuple[Any, ...]) -> Iterator[Any]:
    for field in fields:
        yield from field if isinstance(field, tuple) else (field,)
