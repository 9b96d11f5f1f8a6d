"""The clock and Ctrl-C. Both ask a search to hand back the best that it has."""

import math
import signal
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self


class Budget:
    """Inside `with Budget(seconds)`, a first Ctrl-C ends the budget and a second one aborts."""

    def __init__(self, seconds: float | None = None) -> None:
        self.limit = math.inf if seconds is None else seconds
        self.began = time.perf_counter()
        self.interrupted = False
        self.spent_on: dict[str, float] = defaultdict(float)
        self._listening = False
        self._raising = False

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
        return "interrupt" if self.interrupted else "time limit" if self.over else None

    @contextmanager
    def timing(self, activity: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.spent_on[activity] += time.perf_counter() - began

    @contextmanager
    def raising(self) -> Iterator[None]:
        """For a solver that stops itself on KeyboardInterrupt: let Ctrl-C raise one."""
        self._raising = True
        try:
            yield
        except KeyboardInterrupt:
            self.interrupted = True
        finally:
            self._raising = False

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
        if again or self._raising:
            raise KeyboardInterrupt
