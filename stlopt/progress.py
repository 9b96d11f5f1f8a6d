"""Progress bars for long work. They show only on a terminal, and only once the work has lasted."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")

DELAY = 1.0  # seconds


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    if not (sys.stderr and sys.stderr.isatty()):
        return iter(items)
    from tqdm import tqdm

    return iter(tqdm(items, desc=label, total=total, delay=DELAY, leave=False))
