"""Progress for long work. It shows only on a terminal, and only once the work has lasted."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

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


def _on_terminal() -> bool:
    try:
        return os.isatty(sys.stderr.fileno())
    except (AttributeError, OSError, ValueError):  # it is missing, closed, or not a real file
        return False
