"""Whether a time limit is kept, how good the plan is by then, and how a first plan scales."""

import itertools
import json
import math
import os
import statistics
import tempfile
from pathlib import Path

from measure import run
from solves import Run, solve_all

import stlopt as stl
from stlopt.io.problem_file import shipped
from stlopt.methods import PLAIN
from stlopt.table import Table

OWN = Path(__file__).parent / "problems"
CASES = Path(__file__).parents[1] / "tests/data/planning"
LARGE = [str(CASES / f"{name}.toml") for name in ("agents100", "agents1000", "steps10000")]
TUNED = ["milp", "smooth", "agm", "traditional"]
SLOWEST = ["meet10", "rocket", "doorpuzzle1", "panda"]  # of the shipped problems, to build or solve
AT_ONCE = {1: 2, 5: 3, 20: 6}  # solves of shipped problems, by the limit
SEEDS, SECONDS, WITHIN = range(10), 10, 0.02


def limits() -> Table:
    """With the variable FULL set, every problem meets every limit. That takes about 25 minutes."""
    full, methods, rows, notes = bool(os.environ.get("FULL")), [*TUNED, *PLAIN], [], []
    for limit, problems in {1: shipped(), 5: SLOWEST, 20: []}.items():
        runs, outcomes = [], []
        for names, at_once in (
            (shipped() if full else problems, AT_ONCE[limit]),
            (LARGE, 2),
        ):
            pairs = itertools.product(names, methods)
            some = [Run(*pair, {"time_limit": limit}, cap=2 * limit + 10) for pair in pairs]
            runs, outcomes = runs + some, outcomes + solve_all(some, at_once)
        done = [(r, o) for r, o in zip(runs, outcomes, strict=True) if o["status"] != "refused"]
        allowed = 1.2 * limit + 1
        late = [(r, o) for r, o in done if o["seconds"] > allowed]
        longest = round(max(o["seconds"] for _, o in done), 1)
        rows.append(
            [
                limit,
                len(runs) // len(methods),
                len(methods),
                len(runs) - len(done),
                len(done) - len(late),
                len(late),
                longest,
            ]
        )
        notes += [
            f"Late at {limit} s: {r.method} on {Path(r.problem).stem}, {o['seconds']:.1f} s."
            for r, o in late
        ]
        print(rows[-1], *notes, flush=True)
        if limit == 5:
            large = [o["satisfied"] for r, o in done if r.problem in LARGE and r.method in TUNED]
            notes.append(
                f"In 5 s, {sum(large)} of the {len(large)} tuned solves of a large case satisfy."
            )
    header = ["limit s", "problems", "methods", "refused", "on time", "late", "longest s"]
    rule = "On time is within a fifth of the limit plus a second, with the final replay."
    rule += " FULL was set." * full
    rule += " Three solves of shipped problems run at once at 5 s, and six at 20 s."
    return Table("Time limits", header, rows, [rule, *notes])


def near_the_best() -> Table:
    rows = []
    for name in ("satellite2", "meet10", "three_angles", *sorted(map(str, OWN.glob("*.toml")))):
        problem = stl.load(name)
        witness = json.loads((OWN / f"{Path(name).stem}.witness.json").read_text())
        known = stl.replay(problem, witness.get("inputs", witness))
        scale = known.robustness["traditional"] + problem.weight * (known.cost or 0)
        target = known.objective - WITHIN * scale
        found = solve_all(
            Run(name, "traditional", {"seed": s, "time_limit": SECONDS}, target) for s in SEEDS
        )
        near = [o["seconds"] for o in found if o["satisfied"] and o["objective"] >= target]
        worst = min(o["objective"] if o["satisfied"] else -math.inf for o in found)
        median = round(statistics.median(near), 1) if near else None
        rows.append([problem.name, known.objective, f"{len(near)}/{len(SEEDS)}", median, worst])
    note = (
        f"`traditional` has {SECONDS} s, and stops within {WITHIN:.0%} of the known plan's rho "
        "plus its weighted cost. The known plans are in benchmarks/problems/: the best of all runs "
        "so far. We made up the problems from the fourth on, and cart_pole, ferries and lander "
        "played no part in the design of the search."
    )
    header = ["problem", "known objective", "seeds within 2%", "median s", "worst objective"]
    return Table("Plans near the best", header, rows, [note])


def growth() -> Table:
    """A hundred agents that keep apart have ten times the pairs of 32."""
    tenths = [("agents = 100", "agents = 32"), ("= 1000", "= 100"), ("= 10000", "= 1000")]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for path, change in zip(map(Path, LARGE), tenths, strict=True):
            (small := Path(folder, path.name)).write_text(path.read_text().replace(*change))
            less, more = solve_all(
                Run(str(each), "milp", target=-math.inf) for each in (small, path)
            )
            ratios = (round(more[key] / less[key], 1) for key in ("first", "megabytes"))
            rows.append([path.stem, round(more["first"], 1), round(more["megabytes"]), *ratios])
    header = ["case", "first plan s", "added MB", "time ratio", "memory ratio"]
    note = "`milp`, to its first plan. Each ratio is to the same case at a tenth of its size."
    return Table("Growth", header, rows, [note])


if __name__ == "__main__":
    run(
        __file__, "Good plans, on time", {"limits": limits, "best": near_the_best, "growth": growth}
    )
