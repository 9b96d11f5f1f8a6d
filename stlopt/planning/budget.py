"""The clock and Ctrl-C. Both ask a search to hand back the best that it has."""

import math
import signal
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

from stlopt.model.method import INTERRUPT


class Budget:
    """Inside `with Budget(seconds)`, a first Ctrl-C ends the budget and a second one aborts."""

    def __init__(self, seconds: float | None = None) -> None:
        self.limit = math.inf if seconds is None else seconds
        self.began = time.perf_counter()
        self.interrupted = False
        self.spent_on: dict[str, float] = defaultdict(float)
        self._listening = False
        self._cancel: Callable[[], object] | None = None

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted else max(0.0, self.limit - self.elapsed)

    @property
    def limited(self) -> bool:
        return self.limit < math.inf

    @property
    def over(self) -> bool:
        return self.remaining == 0

    @property
    def stopped(self) -> str | None:
        return INTERRUPT if self.interrupted else "time limit" if self.over else None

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
    def cancelling(self, cancel: Callable[[], object]) -> Iterator[None]:
        """While a solver runs, let Ctrl-C also call `cancel`."""
        self._cancel = cancel
        try:
            yield
        finally:
            self._cancel = None

    def __enter__(self) -> Self:
        # A program's own handler, or another budget's, is left alone.
        default = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        self._listening = default and threading.current_thread() is threading.main_thread()
        if self._listening:
            signal.signal(signal.SIGINT, self._interrupt)
        return self

    def __exit__(self, *_: object) -> None:
        if self._listening:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _interrupt(self, *_: object) -> None:
        again, self.interrupted = self.interrupted, True
        if self._cancel:
            self._cancel()
        elif again:
            raise KeyboardInterrupt
