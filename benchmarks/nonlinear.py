"""The smooth and AGM backends: quality, also beside the release, first plans, and growth."""

import itertools
import re
import statistics
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import as_stlpy
import released
from measure import run, timed
from stretch import stretched

import stlopt as stl
from stlopt.agm.signs import Signs
from stlopt.methods import as_method
from stlopt.nlp.objective import Objective
from stlopt.nlp.program import Program
from stlopt.planning.task import Task
from stlopt.studies.bench.families import SUITES
from stlopt.table import Table

SEEDS = range(5)
METHODS = ("smooth", "agm")
TARGETS = {  # for AGM, 0.2% below the best known scores
    "smooth": (0.884, 0.860, 0.430),
    "agm": tuple(0.998 * best for best in (0.10347, 0.07741, 0.07481)),
}


def solve(name: str, method: str, seed: int, **options: object) -> stl.Solution:
    return stl.solve(stl.load(name), as_method(method, seed=seed, **options))


def paper() -> Table:
    solve("paper3", "agm", 0)  # pays for imports
    rows = []
    for method in METHODS:
        for name, target in zip(SUITES["paper"], TARGETS[method], strict=True):
            plans = [solve(name, method, seed) for seed in SEEDS]
            reached = sum(plan.satisfied and plan.objective >= target for plan in plans)
            scores, seconds = [p.objective for p in plans], [p.elapsed for p in plans]
            gap = 100 * max(plan.gap for plan in plans) if method == "agm" else None
            rows.append([name, method, target, reached, min(scores), max(scores), gap])
            rows[-1] += [statistics.median(seconds), max(seconds)]
    header = ["problem", "method", "target", "seeds that reach it", "worst", "best"]
    header += ["largest proven gap %", "median s", "slowest s"]
    return Table(f"The paper's problems, {len(SEEDS)} seeds, default options", header, rows)


SOLVE = """
import json, sys, time, stlopt as stl
name, method = sys.argv[1:]
stl.solve(stl.load("paper3"), stl.Smooth(starts=1, solver="ipopt"))  # pays for imports
began = time.process_time()
plan = stl.solve(stl.load(name), method)
print(json.dumps([plan.objective if plan.satisfied else None, time.process_time() - began]))
"""


@cache
def cold(name: str, method: str, old: bool) -> tuple[float | None, float]:
    return released.answer(SOLVE, name, method, released=old)


def release() -> Table:
    names = [name for suite in ("paper", "stlpy", "nonlinear") for name in SUITES[suite]]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda job: cold(*job), itertools.product(names, METHODS, (True, False))))
    rows, notes = [], []
    for method in METHODS:
        for name in names:
            (before, then), (after, now) = (cold(name, method, old) for old in (True, False))
            rows.append([name, method, before, after, round(then, 2), round(now, 2)])
        ratio = statistics.geometric_mean(row[-1] / row[-2] for row in rows[-len(names) :])
        notes.append(f"{method} takes {ratio:.2f} of the release's time, in geometric mean.")
    header = ["problem", "method", "release's score", "score", "release's CPU s", "CPU s"]
    return Table("Beside the release, seed 0, default options", header, rows, [" ".join(notes)])


def rivals() -> Table:
    rows = []
    for name in SUITES["stlpy"]:
        problem = stl.load(name)
        quick = [solve(name, each, 0, time_limit=1) for each in ("traditional", *METHODS)]
        quick.append(solve(name, "milp", 0, time_limit=1, solver="highs"))
        rows.append([name])
        for method in METHODS:
            others = (p for p in quick if p.satisfied and p.method != method)
            best = max((plan.robustness[method] for plan in others), default=None)
            rows[-1] += [cold(problem.name, method, False)[0], best]
    header = ["scene", *(f"{m}: {what}" for m in METHODS for what in ("own", "best rival"))]
    note = "A rival is the plan of milp, traditional or the other of these two, given one second."
    return Table("Each method's own score, and that of other methods' plans", header, rows, [note])


def first_plan() -> Table:
    solve("paper3", "agm", 0)
    rows = []
    for name in SUITES["paper"]:
        with as_stlpy.quiet():
            theirs, (_, _, rho, _) = timed(as_stlpy.gradient_solver(stl.load(name)).Solve)
        for method in METHODS:
            firsts = []
            for solver in ("auto", "ascent"):
                plans = [solve(name, method, seed, solver=solver) for seed in range(3)]
                firsts.append(
                    statistics.median(p.seconds.get("first", float("inf")) for p in plans)
                )
            rows.append([name, method, *firsts, theirs, float(rho), theirs / firsts[0]])
    header = [
        "problem",
        "method",
        "first plan s",
        "ascent's first plan s",
        "stlpy s",
        "stlpy's rho",
    ]
    note = (
        "Medians over 3 seeds, build included. stlpy's time is the whole solve of its "
        "ScipyGradientSolver, which takes no limits on inputs or states."
    )
    return Table("Time to the first satisfying plan", [*header, "stlpy over ours"], rows, [note])


def build(method: str, factor: int) -> list[float]:
    """The graph's size, and the seconds and resident megabytes that compiling it takes."""

    def resident() -> float:  # Python cannot trace CasADi's memory
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3

    def compiled(problem: stl.Problem) -> int:
        objective = (Signs if method == "agm" else Objective)(Task(problem, method))
        Program(objective, graph := objective.task.graph(objective.algebra), "ipopt")
        return graph.size

    compiled(stl.Problem(stl.load("paper3").system, "F[0,1] x > 0", [0, 0]))  # loads IPOPT
    before, work = resident(), partial(compiled, stretched(stl.load("paper1"), factor))
    size, megabytes = work(), resident() - before
    return [size, timed(work, 3)[0], megabytes]


def growth() -> Table:
    rows = []
    for method in METHODS:
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            small, large = pool.map(partial(build, method), (1, 10))
        rows += [[method, "15 steps", *small], [method, "150 steps", *large]]
        rows.append([method, "ratio", *(b / a for a, b in zip(small, large, strict=True))])
    header = ["method", "horizon", "unrolled size", "build s", "memory MB"]
    return Table("paper1 at ten times its horizon, sparse transcription", header, rows)


if __name__ == "__main__":
    parts = (paper, release, rivals, first_plan, growth)
    run(__file__, "The nonlinear backends", {part.__name__: part for part in parts})
