"""What each stage earns: the suites again, with that stage left out wherever it ran."""

import math
import statistics
from collections.abc import Sequence
from functools import partial
from typing import Any

from measure import run
from solves import Run, solve_all

from stlopt.methods import as_method
from stlopt.studies.bench.families import SUITES
from stlopt.table import Table

PAPER, STLPY = SUITES["paper"], SUITES["stlpy"]
MAZES = ("narrow_passage_25", "stepping_stones", "door_puzzle")
PROBLEMS = {
    "milp": (*PAPER, *STLPY, *SUITES["cost"], "heating", "drone", "swap2", "discs", "satellite2"),
    "smooth": (*PAPER, "reach_avoid", *MAZES, "discs", "pendulum", "parking"),
    "agm": (*PAPER, "either_or_20", "stepping_stones", "discs"),
    "traditional": (
        "stlcg_phi1",
        "gmsr_quad",
        "wall2",
        "rover2",
        "doorpuzzle1",
        "traffic",
        "three_angles",
        "rocket",
    ),
}
LIMIT, SAME = 6, 1e-3


def ablate(method: str) -> Table:
    options = {"time_limit": LIMIT} | ({} if method == "milp" else {"rounds": 1})
    whole = dict(
        zip(
            PROBLEMS[method],
            solve_all(Run(name, method, options) for name in PROBLEMS[method]),
            strict=True,
        )
    )
    stages = as_method(method).summaries()
    pairs = [
        (s, name)
        for s in stages
        for name, o in whole.items()
        if any(e["name"] == s for e in o["stages"])
    ]
    found = solve_all(Run(name, method, options | {"skip": [stage]}) for stage, name in pairs)
    rows = []
    for stage in stages:
        if both := [(whole[n], o) for (s, n), o in zip(pairs, found, strict=True) if s == stage]:
            rows.append([stage, len(both), *_changes(both)])
    header = [
        "without",
        "problems",
        "plans lost",
        "proofs lost",
        "worse",
        "better",
        "worst loss %",
        "time ratio",
    ]
    idle = [stage for stage in stages if all(stage != row[0] for row in rows)]
    notes = [
        f"Seed 0, one round, at most {LIMIT} s, on {', '.join(PROBLEMS[method])}. A row counts the "
        f"problems on which that stage ran. Worse and better are by over {SAME:.1%} of the "
        "objective. The time ratio is a geometric mean, and above 1 the stage saves time.",
        f"These had no turn here: {', '.join(idle)}.",
    ]
    return Table(method, header, rows, notes)


def _changes(pairs: Sequence[tuple[dict[str, Any], dict[str, Any]]]) -> list[float]:
    kept = [(a["objective"], b["objective"]) for a, b in pairs if a["satisfied"] and b["satisfied"]]
    losses = [(a - b) / max(abs(a), abs(b), 1e-9) for a, b in kept]
    return [
        sum(a["satisfied"] and not b["satisfied"] for a, b in pairs),
        sum(a["status"] == "optimal" != b["status"] for a, b in pairs),
        sum(loss > SAME for loss in losses),
        sum(loss < -SAME for loss in losses),
        round(100 * max([0, *losses]), 1),
        round(
            math.exp(statistics.mean(math.log(b["seconds"] / a["seconds"]) for a, b in pairs)), 2
        ),
    ]


if __name__ == "__main__":
    run(__file__, "Each stage left out", {method: partial(ablate, method) for method in PROBLEMS})
