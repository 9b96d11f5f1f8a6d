"""The clock and Ctrl-C. Both ask a search to hand back the best that it has."""

import math
import signal
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

from stlopt.model.plans.method import INTERRUPT

GRACE = 0.2  # seconds past the limit in which work that is nearly done may finish


class Budget:
    """Inside `with Budget(seconds)`, a first Ctrl-C ends the budget and a second one aborts.

    It also ends once `cancelled()` is true, which another thread or process can arrange.
    """

    def __init__(
        self, seconds: float | None = None, cancelled: Callable[[], bool] = lambda: False
    ) -> None:
        self.cancelled = cancelled
        self.limit = math.inf if seconds is None else seconds
        self.whole = self.limit  # whatever portion is in force
        self.reserve = 0.0  # seconds kept back for the final replay
        self.began = time.perf_counter()
        self.interrupted = self.dropped = False
        self.spent_on: dict[str, float] = defaultdict(float)
        self._signals: list[int] = []
        self._native = False

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def remaining(self) -> float:
        self.interrupted = self.interrupted or self.cancelled()
        left = min(self.limit, self.whole - self.reserve) - self.elapsed
        return 0.0 if self.interrupted or self.dropped else max(0.0, left)

    @property
    def limited(self) -> bool:
        return self.limit < math.inf

    @property
    def over(self) -> bool:
        return self.remaining == 0

    def overdue(self, ahead: float) -> bool:
        """Whether work that has nothing to show yet must be dropped. The budget is then over."""
        if self.interrupted or self.elapsed + ahead > self.whole - self.reserve + GRACE:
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
        self._native = True
        try:
            yield
        finally:
            self._native = False

    def __enter__(self) -> Self:
        # A program's own handler, or another budget's, is left alone. SIGTERM counts only where
        # the program treats it as Ctrl-C, as the command does.
        if threading.current_thread() is threading.main_thread():
            both = (signal.SIGINT, signal.SIGTERM)
            self._signals = [s for s in both if signal.getsignal(s) is signal.default_int_handler]
        for each in self._signals:
            signal.signal(each, self._interrupt)
        return self

    def __exit__(self, *_: object) -> None:
        for each in self._signals:
            signal.signal(each, signal.default_int_handler)

    def _interrupt(self, *_: object) -> None:
        again, self.interrupted = self.interrupted, True
        if again and not self._native:
            raise KeyboardInterrupt
