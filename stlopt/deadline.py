"""Ending long work that has no result to hand back, such as building a model, when time is up."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_passed: ContextVar[Callable[[], bool] | None] = ContextVar("deadline", default=None)


class OutOfTime(BaseException):
    """Like KeyboardInterrupt, it passes code that catches errors."""


def checkpoint() -> None:
    """A loop whose length grows with the problem calls this in each turn."""
    if (passed := _passed.get()) and passed():
        raise OutOfTime


@contextmanager
def deadline(passed: Callable[[], bool] | None) -> Iterator[None]:
    """Inside, a checkpoint raises once `passed()` is true. With None, it never does."""
    token = _passed.set(passed)
    try:
        yield
    finally:
        _passed.reset(token)
