"""The smooth and AGM backends: quality over seeds, time to a first plan, and growth."""

import re
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import as_stlpy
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

SEEDS = range(20)
METHODS = ("smooth", "agm")
TARGETS = {  # for AGM, 0.2% below the best known scores
    "smooth": (0.884, 0.860, 0.430),
    "agm": tuple(0.998 * best for best in (0.10347, 0.07741, 0.07481)),
}
SCENE_TARGETS = (0.0699, 0.0365, 0.0480, 0.0673, 0.0746, 0.0272, 0.0117, 0.0369)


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


def reliability() -> Table:
    rows = []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name in (*SUITES["stlpy"], *SUITES["nonlinear"]):
            rows.append([name])
            for method in METHODS:
                plans = list(pool.map(partial(solve, name, method), SEEDS))
                rows[-1].append(sum(plan.satisfied for plan in plans))
                rows[-1].append(statistics.median(plan.objective for plan in plans))
    header = [
        "problem",
        *(f"{m} {what}" for m in METHODS for what in ("satisfies", "median score")),
    ]
    return Table(f"The other shipped problems, {len(SEEDS)} seeds, default options", header, rows)


def limited() -> Table:
    rows = []
    for name, target in zip(SUITES["stlpy"], SCENE_TARGETS, strict=True):
        plan = solve(name, "agm", 0, time_limit=30)
        reached = "yes" if round(plan.objective, 4) >= target else "no"
        rows.append([name, target, plan.objective, reached, plan.bound, plan.status, plan.elapsed])
    header = ["scene", "target", "agm", "reached", "bound", "status", "seconds"]
    note = "A target is the score, to four decimals, of the plan that a plain AGM MILP proposes."
    return Table("AGM on stlpy's scenes with a 30 s limit", header, rows, [note])


def first_plan() -> Table:
    solve("paper3", "agm", 0)
    rows = []
    for name in SUITES["paper"]:
        with as_stlpy.quiet():
            theirs, (_, _, rho, _) = timed(as_stlpy.gradient_solver(stl.load(name)).Solve, 5)
        for method in METHODS:
            firsts = []
            for solver in ("auto", "ascent"):
                plans = [solve(name, method, seed, solver=solver) for seed in range(7)]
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
        "Medians over 7 seeds, build included. stlpy's time is the whole solve of its "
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
    parts = (paper, reliability, limited, first_plan, growth)
    run(__file__, "The nonlinear backends", {part.__name__: part for part in parts})
