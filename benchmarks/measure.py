"""What the benchmarks share: timing, peak memory, and writing their tables to results/."""

import argparse
import statistics
import time
import tracemalloc
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from stlopt.io.files import write_text
from stlopt.studies.bench import machine
from stlopt.table import Table


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median seconds that `work` takes, and its result."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), result


def peak_bytes(work: Callable[[], Any]) -> int:
    """The most memory that Python and NumPy hold at once for `work`."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def run(script: str, title: str, parts: Mapping[str, Callable[[], Table]]) -> None:
    """Measure each part. A run of them all is written to results/benchmarks/."""
    parser = argparse.ArgumentParser(description=title)
    parser.add_argument("--only", nargs="+", choices=list(parts), help="print just these parts")
    only, path = parser.parse_args().only, Path(script).resolve()
    hardware = machine.hardware()
    versions = ", ".join(f"{name} {version}" for name, version in machine.versions().items())
    sections = [
        f"# {title}\n",
        f"One run of `python benchmarks/{path.name}` on {hardware['cpu']}, "
        f"{hardware['cores']} cores, with {versions}.\n",
    ]
    for name in only or parts:
        table = parts[name]()
        print(f"{table.title}\n{table}\n", flush=True)
        sections.append(table.markdown())
    if not only:
        write_text(path.parents[1] / "results/benchmarks" / f"{path.stem}.md", "\n".join(sections))
