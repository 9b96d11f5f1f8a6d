"""Progress for long work. It shows only on a terminal, and only once the work has lasted."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")

DELAY = 1.0  # seconds
TICK = 0.25


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    if not _on_terminal():
        return iter(items)
    from tqdm import tqdm

    return iter(tqdm(items, desc=label, total=total, delay=DELAY, leave=False))


@contextmanager
def status_line(describe: Callable[[], str]) -> Iterator[None]:
    """Keep `describe()` on show during work that has no known number of steps."""
    if not _on_terminal():
        yield
        return
    # A descriptor of its own, since Pyomo captures standard error while a solver runs.
    done, terminal = threading.Event(), os.dup(sys.stderr.fileno())

    def show() -> None:
        width = 0
        while not done.wait(TICK if width else DELAY):
            width = max(width, len(line := describe()))
            os.write(terminal, f"\r{line:{width}}".encode())
        os.write(terminal, f"\r{'':{width}}\r".encode() if width else b"")

    (thread := threading.Thread(target=show, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        os.close(terminal)


@contextmanager
def diverted(log: bool) -> Iterator[None]:
    """Send what this thread prints, as solvers do, to standard error if `log`, or else nowhere."""
    before, target = (sys.stdout, sys.stderr), sys.stderr if log else None
    sys.stdout, sys.stderr = out, err = _Diverted(sys.stdout, target), _Diverted(sys.stderr, target)
    try:
        yield
    finally:
        out.thread = err.thread = None
        sys.stdout = before[0] if sys.stdout is out else sys.stdout
        sys.stderr = before[1] if sys.stderr is err else sys.stderr


class _Diverted:
    def __init__(self, stream: Any, target: Any) -> None:
        self.stream, self.target = stream, target
        self.thread: int | None = threading.get_ident()

    def write(self, text: str) -> int:
        stream = self.target if threading.get_ident() == self.thread else self.stream
        return len(text) if stream is None else stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


def _on_terminal() -> bool:
    try:
        return os.isatty(sys.stderr.fileno())
    except (AttributeError, OSError, ValueError):  # it is missing, closed, or not a real file
        return False
