"""The crossing test at length: every claim on 10,000 random problems, against the tests' oracle.

To try another release, put its checkout first on PYTHONPATH.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from measure import run

from stlopt.progress import progress
from stlopt.table import Table

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from crossing.claims import KINDS, examine

DRAWS = 10_000


def claims() -> Table:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        futures = [pool.submit(examine, seed) for seed in range(DRAWS)]
        reports = [future.result() for future in progress(futures, "draws")]
    checked = Counter(kind for report in reports for kind in set(report.claims))
    false = Counter(kind for report in reports for kind in dict(report.false))
    rows = [[kind, check, checked[kind], false[kind]] for kind, check in KINDS.items()]
    notes = [f"Seed {each.seed}, {kind}: {why}" for each in reports for kind, why in each.false]
    header = ["claim", "check", "draws", "false"]
    return Table(f"Claims on {DRAWS:,} random problems", header, rows, notes)


if __name__ == "__main__":
    run(__file__, "Crossing test", {"claims": claims})
