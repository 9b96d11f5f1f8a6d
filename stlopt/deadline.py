"""Ending long work that has no result to hand back, such as building a model, when time is up."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

_passed: ContextVar[Callable[[float], bool] | None] = ContextVar("deadline", default=None)
_raising = ContextVar("raising", default=True)


class OutOfTime(BaseException):
    """Like KeyboardInterrupt, it passes code that catches errors."""


def checkpoint(ahead: float = 0.0) -> None:
    """A loop whose length grows with the problem calls this in each turn.

    Before a call that cannot be interrupted, `ahead` is the seconds that it is expected to take.
    """
    if (passed := _passed.get()) and _raising.get() and passed(ahead):
        raise OutOfTime


def overdue() -> bool:
    """Whether the deadline has passed. Work that has a result to hand back asks this itself."""
    passed = _passed.get()
    return passed is not None and passed(0.0)


def checked(items: Iterable[Item]) -> Iterator[Item]:
    """The items, with a checkpoint before each."""
    for item in items:
        checkpoint()
        yield item


@contextmanager
def deadline(passed: Callable[[float], bool] | None, *, raising: bool = True) -> Iterator[None]:
    """Inside, a checkpoint raises once `passed(ahead)` is true. With None, it never does.

    Work that must end in a result, as the judge's, is not `raising`: it only does less once it is
    `overdue`.
    """
    tokens = _passed.set(passed), _raising.set(raising)
    try:
        yield
    finally:
        _passed.reset(tokens[0])
        _raising.reset(tokens[1])


@contextmanager
def extended(seconds: float) -> Iterator[None]:
    """Inside, work is `overdue` only after so many `seconds`, even if the deadline has passed."""
    passed, end = _passed.get(), time.perf_counter() + seconds
    if passed is None:
        yield
        return
    with deadline(lambda ahead: time.perf_counter() > end and passed(ahead), raising=False):
        yield
