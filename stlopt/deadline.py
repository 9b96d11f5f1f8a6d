"""Ending long work that has no result to hand back, such as building a model, when time is up."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

_passed: ContextVar[Callable[[float], bool] | None] = ContextVar("deadline", default=None)


class OutOfTime(BaseException):
    """Like KeyboardInterrupt, it passes code that catches errors."""


def checkpoint(ahead: float = 0.0) -> None:
    """A loop whose length grows with the problem calls this in each turn.

    Before a call that cannot be interrupted, `ahead` is the seconds that it is expected to take.
    """
    if (passed := _passed.get()) and passed(ahead):
        raise OutOfTime


def checked(items: Iterable[Item]) -> Iterator[Item]:
    """The items, with a checkpoint before each."""
    for item in items:
        checkpoint()
        yield item


@contextmanager
def deadline(passed: Callable[[float], bool] | None) -> Iterator[None]:
    """Inside, a checkpoint raises once `passed(ahead)` is true. With None, it never does."""
    token = _passed.set(passed)
    try:
        yield
    finally:
        _passed.reset(token)
