"""Progress for long work. It shows only on a terminal, and only once the work has lasted."""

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
    from tqdm import tqdm

    done, terminal = threading.Event(), sys.stderr

    def show() -> None:
        if not done.wait(DELAY):
            with tqdm(desc=describe(), bar_format="{desc}", leave=False, file=terminal) as line:
                while not done.wait(TICK):
                    line.set_description_str(describe())

    (thread := threading.Thread(target=show, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _on_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())
