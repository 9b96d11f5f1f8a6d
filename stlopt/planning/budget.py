"""The clock and Ctrl-C. Both ask a search to hand back the best that it has."""

import math
import signal
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Self

from stlopt.model.plans.method import INTERRUPT

GRACE = 0.2  # seconds past the limit in which work that is nearly done may finish

_current: ContextVar["Budget | None"] = ContextVar("budget", default=None)


class Budget:
    """Inside `with Budget(seconds)`, a first Ctrl-C ends the budget and a second one aborts.

    It also ends once `cancelled()` is true, which another thread or process can arrange. A budget
    that is entered inside another is a part of that one, and ends with it at the latest.
    """

    def __init__(
        self, seconds: float | None = None, cancelled: Callable[[], bool] = lambda: False
    ) -> None:
        self.cancelled = cancelled
        self.limit = math.inf if seconds is None else seconds
        self.whole = self.limit  # whatever portion is in force
        self.reserve = 0.0  # seconds kept back for the final replay
        self.began = time.perf_counter()
        self.dropped = False
        self.spent_on: dict[str, float] = defaultdict(float)
        self._outer: Budget | None = None
        self._root = self  # the outermost budget, which handles Ctrl-C
        self._signals: list[int] = []
        self._interrupted = self._native = False

    @property
    def interrupted(self) -> bool:
        return self._root._interrupted

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self._root._interrupted = value

    @property
    def ended(self) -> bool:
        """Whether it is over, whatever the clock says."""
        return self.dropped or (self._outer.ended if self._outer else self._interrupted)

    @property
    def since_start(self) -> float:
        """The seconds since the outermost budget began."""
        return self._root.elapsed

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def remaining(self) -> float:
        if self.cancelled():
            self.interrupted = True
        left = min(self.limit, self.whole - self.reserve) - self.elapsed
        return 0.0 if self.ended else max(0.0, left)

    @property
    def limited(self) -> bool:
        return self.limit < math.inf

    @property
    def over(self) -> bool:
        return self.remaining == 0

    def overdue(self, ahead: float) -> bool:
        """Whether work that has nothing to show yet must be dropped. The budget is then over."""
        if self.ended or self.elapsed + ahead > self.whole - self.reserve + GRACE:
            self.dropped = True
        return self.dropped

    @property
    def stopped(self) -> str | None:
        return (INTERRUPT if self.interrupted else "time limit") if self.over else None

    @contextmanager
    def timing(self, activity: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.spent_on[activity] += time.perf_counter() - began

    @contextmanager
    def portion(self, share: float) -> Iterator[None]:
        """Inside, the budget ends after this `share` of the time that remains."""
        whole = self.limit
        self.limit = min(whole, self.elapsed + share * self.remaining)
        try:
            yield
        finally:
            self.limit = whole

    @contextmanager
    def polled(self) -> Iterator[None]:
        """While a solver polls `over` from its callbacks, a second Ctrl-C must not raise in one."""
        self._root._native = True
        try:
            yield
        finally:
            self._root._native = False

    def __enter__(self) -> Self:
        if outer := _current.get():
            self._outer, self._root = outer, outer._root
            self.limit = self.whole = min(
                self.limit, outer.remaining if outer.limited else math.inf
            )
        self._token = _current.set(self)
        # A program's own handler, or another budget's, is left alone. SIGTERM counts only where
        # the program treats it as Ctrl-C, as the command does.
        if threading.current_thread() is threading.main_thread():
            both = (signal.SIGINT, signal.SIGTERM)
            self._signals = [s for s in both if signal.getsignal(s) is signal.default_int_handler]
        for each in self._signals:
            signal.signal(each, self._interrupt)
        return self

    def __exit__(self, *_: object) -> None:
        _current.reset(self._token)
        for each in self._signals:
            signal.signal(each, signal.default_int_handler)

    @contextmanager
    def left(self) -> Iterator[None]:
        """For code that knows no budget, such as a user's method: Ctrl-C raises in it as usual."""
        root, token = self._root, _current.set(None)
        for each in root._signals:
            signal.signal(each, signal.default_int_handler)
        try:
            yield
        finally:
            _current.reset(token)
            for each in root._signals:
                signal.signal(each, root._interrupt)

    def _interrupt(self, *_: object) -> None:
        again, self.interrupted = self.interrupted, True
        if again and not self._native:
            raise KeyboardInterrupt


def current_budget() -> Budget:
    """The innermost budget that has been entered, or else one without an end."""
    return _current.get() or Budget()
