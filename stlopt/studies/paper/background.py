"""One call in a second process, whose death is an error and never a wait without end."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

from stlopt.errors import SolverError
from stlopt.processes import Child, ChildDiedError, Parent

Item = TypeVar("Item")
Value = TypeVar("Value")


@dataclass
class Background(Generic[Value]):
    work: str
    child: Child

    @cached_property
    def result(self) -> Value:
        """Wait for the call's value, or raise what it raised."""
        try:
            return next(self.child.results())
        except ChildDiedError as ending:
            raise SolverError(
                f"the worker process for {self.work} died ({ending}). "
                "Check that memory has not run out, and run it again."
            ) from None

    def watching(self, items: Iterable[Item]) -> Iterator[Item]:
        """The items of other work, which stops early if the call has failed meanwhile."""
        for item in items:
            yield item
            if self.child.has_sent:
                _ = self.result


@contextmanager
def in_background(
    work: str, function: Callable[..., Value], *arguments: Any
) -> Iterator[Background[Value]]:
    """Start `function(*arguments)`, which errors call `work`. It ends when the block does."""
    with Child.spawned(partial(_send_value, partial(function, *arguments))) as child:
        yield Background(work, child)


def _send_value(call: Callable[[], object], parent: Parent) -> None:
    parent.send(call())
