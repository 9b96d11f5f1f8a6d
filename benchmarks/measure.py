"""What the benchmarks share: timing, peak memory, and writing their tables to results/."""

import argparse
import re
import statistics
import time
import tracemalloc
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from stlopt.files import write_text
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
    """Measure each part, and put its table in place of the last in results/benchmarks/."""
    parser = argparse.ArgumentParser(description=title)
    parser.add_argument("--only", nargs="+", choices=list(parts), help="measure just these parts")
    only, source = parser.parse_args().only, Path(script).resolve()
    path = source.parents[1] / "results/benchmarks" / f"{source.stem}.md"
    hardware = machine.hardware()
    versions = ", ".join(
        f"{name} {v}" for name, v in machine.versions().items() if name != "stlopt_source"
    )
    opening = (
        f"# {title}\n\nEach table is one run of `python benchmarks/{source.name}` on "
        f"{hardware['cpu']}, {hardware['cores']} cores, with {versions}.\n"
    )
    before, *old = re.split(r"\n(?=## )", path.read_text() if only and path.exists() else "")
    same_machine = before.partition(" on ")[2] == opening.partition(" on ")[2]
    sections = {section.partition("\n")[0]: section for section in old if same_machine}
    for name in only or parts:
        table = parts[name]()
        print(f"{table.title}\n{table}\n", flush=True)
        sections[table.markdown().partition("\n")[0]] = table.markdown()
    write_text(path, "\n".join([opening, *sections.values()]))
