"""Every built-in semantics as a method: its plans under every score, and under noise."""

import statistics
from functools import cache, partial
from pathlib import Path

from measure import run

import stlopt as stl
from stlopt.methods import NAMES, as_method
from stlopt.report.folder import write_figure
from stlopt.studies.bench.families import SUITES
from stlopt.table import Table

SEEDS = range(3)
SCORES = ["traditional", *(name for name in NAMES if name not in ("milp", "traditional"))]
SIGMAS = {"paper1": 0.05, "paper2": 0.05, "paper3": 0.2}  # at which some plans fail, and not all


@cache
def plans(problem: str, method: str) -> list[stl.Solution]:
    return [stl.solve(stl.load(problem), as_method(method, seed=seed)) for seed in SEEDS]


def score(plan: stl.Solution, name: str) -> float:
    return stl.robustness(plan.problem.spec, plan.signal, name, ranges=plan.problem.system.ranges)


def behind(own: float, best: float) -> float:
    return round(100 * (best - own) / abs(best), 2) + 0.0


def study(problem: str) -> Table:
    stl.solve(stl.load("paper3"), "agm")  # pays for imports
    rows, everyone = [], [p for name in SCORES for p in plans(problem, name) if p.satisfied]
    for name in SCORES:
        own = [plan for plan in plans(problem, name) if plan.satisfied]
        middle = sorted(own, key=lambda plan: plan.objective)[(len(own) - 1) // 2]
        best = max(score(plan, name) for plan in everyone)
        [noisy] = stl.disturb(middle, [SIGMAS[problem]]).rates
        rows.append([name, *(score(middle, each) for each in SCORES), f"{len(own)}/{len(SEEDS)}"])
        rows[-1] += [behind(min(plan.objective for plan in own), best)]
        rows[-1] += [statistics.median(plan.elapsed for plan in plans(problem, name))]
        rows[-1] += [middle.robustness["traditional"], round(100 * noisy.rate, 1)]
    outcomes = ["satisfies", "worst seed behind best %", "median s", "margin", "fails in noise %"]
    note = (
        "A row is the plan of the median seed, and a column of the first table is a score. The "
        "best is the highest that any method and seed reach by the row's score. The margin is "
        f"traditional robustness. The noise is on the inputs, with sigma {SIGMAS[problem]}, in "
        f"{noisy.runs:,} runs."
    )
    panels = [["method", *SCORES], ["method", *outcomes]]
    return Table(
        f"{problem}, default options", ["method", *SCORES, *outcomes], rows, [note], panels
    )


def figure() -> Table:
    stem = Path(__file__).resolve().parents[1] / "results/benchmarks/conjunctions"
    write_figure(stl.plot_conjunctions(SCORES), stem)
    signals = ([0.5, 0.1], [0.5, -0.1], [-0.5, -0.1])
    ranges = {"v": (-1, 1)}
    rows = [
        [name, *(stl.robustness("G[0,1] v > 0", {"v": v}, name, ranges=ranges) for v in signals)]
        for name in SCORES
    ]
    note = "The whole maps are in conjunctions.png. AGM divides each operand by its range, here 2."
    return Table("The and of two operands", ["semantics", *map(str, signals)], rows, [note])


if __name__ == "__main__":
    parts = {"figure": figure, **{name: partial(study, name) for name in SUITES["paper"]}}
    run(__file__, "The semantics, side by side", parts)
