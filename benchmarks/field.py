"""The field's published problems: time to a first plan, beside the release and stlpy."""

import json
import re
import statistics
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import released
from measure import run

import stlopt as stl
from stlopt.report import style
from stlopt.report.folder import write_figure
from stlopt.studies.bench.families import FAMILIES, SUITES
from stlopt.table import Table

SEEDS, LIMIT, WORKERS = 10, 30, 2
METHODS = ("traditional", "smooth", "agm")
TWINS = released.CHECKOUT / "tests/data/twins"  # in format 1, which the release reads
STLPY_INPUTS = 100  # it differentiates by finite differences, so more take hours

# Ends each solve at the first plan that satisfies and reaches the target. None is a failure.
UNTIL = """
import json, math, sys, time
import casadi, highspy, stlopt as stl
from stlopt.methods import as_method
try:
    from stlopt.planning.incumbent import Incumbent
except ImportError:
    from stlopt.model.incumbent import Incumbent

class Reached(BaseException):
    pass

def offer(self, inputs, offer=Incumbent.offer):
    replay = offer(self, inputs)
    own = self.task.problem
    whole = own is problem or (own.spec is problem.spec and target == -math.inf)
    if whole and replay.satisfied and replay.objective >= target:
        raise Reached(replay.objective)
    return replay

Incumbent.offer = offer
path, method, seeds, limit, target = json.loads(sys.argv[1])
found = []
for seed in range(seeds):
    problem, began = stl.load(path), time.perf_counter()
    try:
        stl.solve(problem, as_method(method, seed=seed, time_limit=limit))
        found.append(None)
    except Reached as reached:
        seconds = time.perf_counter() - began
        found.append([seconds, reached.args[0]] if seconds <= limit else None)
print(json.dumps(found))
"""
STLPY = """
import json, signal, sys, time
sys.path.append(sys.argv[1])
import as_stlpy, stlopt as stl
from stlopt.planning.task import Task

def stop(*_):
    print(json.dumps(["no answer in time", None]), file=sys.__stdout__)
    sys.exit()

problem = stl.load(sys.argv[2])
signal.signal(signal.SIGALRM, stop)
signal.alarm(int(sys.argv[3]))
began = time.perf_counter()
with as_stlpy.quiet():
    inputs = as_stlpy.general_solver(problem).Solve()[1]
seconds = time.perf_counter() - began
faults = ["no plan"] if inputs is None else Task(problem).replay(inputs[:, :-1].copy()).violations
print(json.dumps([faults[0] if faults else "plan", seconds]))
"""


def until(
    path: object, method: str, seeds: int, target: float = -float("inf"), *, old: bool = False
) -> list[list[float] | None]:
    job = json.dumps([str(path), method, seeds, LIMIT, target])
    return released.answer(UNTIL, job, released=old)


def together(jobs: dict[object, partial]) -> dict:
    with ThreadPoolExecutor(WORKERS) as pool:
        return dict(zip(jobs, pool.map(lambda job: job(), jobs.values()), strict=True))


def median(runs: list[list[float] | None]) -> float | None:
    seconds = statistics.median(each[0] if each else float("inf") for each in runs)
    return round(seconds, 2) if seconds <= LIMIT else None


def first(method: str) -> Table:
    names = SUITES["field"]
    jobs = {(name, "now"): partial(until, name, method, SEEDS) for name in reversed(names)}
    old = "milp" if method == "traditional" else method
    for name in names:
        if (twin := TWINS / f"{name}.toml").exists() and old != "milp":
            jobs[name, "old"] = partial(until, twin, old, 1, old=True)
    found, rows = together(jobs), []
    for name in names:
        times = [each[0] for each in found[name, "now"] if each]
        rows.append([name, f"{len(times)}/{SEEDS}", median(found[name, "now"])])
        rows[-1].append(round(max(times), 2) if times else None)
        if old != "milp":
            before = found.get((name, "old"))
            rows[-1].append(f"{median(before) or 'no plan'}" if before else "-")
    header = ["problem", "seeds with a plan", "median s", "slowest plan s", "release s"]
    note = f"Each solve has {LIMIT} s and is ended at its first satisfying plan. Two run at once. "
    note += (
        "The release has no such method."
        if old == "milp"
        else "The release runs seed 0 of the problem in format 1, where there is one."
    )
    return Table(f"Time to a first plan: {method}", header[: len(rows[0])], rows, [note])


def witnesses() -> Table:
    targets = {}
    for path in sorted(TWINS.glob("*.witness.json")):
        problem = stl.load(name := path.name.partition(".")[0])
        inputs = problem.input_array(json.loads(path.read_text())["inputs"])
        signal = problem.simulate(inputs)
        cost = problem.weight * float(problem.spent(signal))
        targets[name] = stl.robustness(problem.spec, signal) - cost
    found = together({n: partial(until, n, "traditional", 3, t - 1e-6) for n, t in targets.items()})
    rows = [
        [name, target, f"{sum(map(bool, found[name]))}/3", median(found[name])]
        for name, target in targets.items()
    ]
    note = "The objective is rho less the weighted cost. A solve ends when it comes within 1e-6."
    header = ["problem", "known plan's objective", "seeds that reach it", "median s"]
    return Table("traditional against the known plans", header, rows, [note])


def stlpy() -> Table:
    jobs = {}
    for name in SUITES["field"]:
        problem, twin = stl.load(name), TWINS / f"{name}.toml"
        if twin.exists() and len(problem.system.inputs) * problem.horizon <= STLPY_INPUTS:
            words = str(Path(__file__).resolve().parent), str(twin), str(LIMIT)
            jobs[name] = partial(released.answer, STLPY, *words, released=False)
    note = (
        f"It has {LIMIT} s on each problem in format 1 with up to {STLPY_INPUTS} input values. It "
        "takes no ranges, and its plan is replayed. stlpy's other solvers need Gurobi or Drake."
    )
    rows = [[name, *outcome] for name, outcome in together(jobs).items()]
    return Table("stlpy's ScipyGradientSolver", ["problem", "outcome", "seconds"], rows, [note])


def finer(name: str, factor: int, folder: Path) -> Path:
    """The same mission in `factor` times as many steps."""
    problem, text = stl.load(name), (TWINS / f"{name}.toml").read_text()
    text = re.sub(r"(?m)^horizon = .*", f"horizon = {problem.horizon * factor}", text)
    text = re.sub(r"(?m)^dt = .*", f"dt = {problem.system.dt / factor}", text)
    (path := folder / f"{name}{factor}.toml").write_text(text)
    return path


def scaling() -> Table:
    with tempfile.TemporaryDirectory() as name:
        folder, cases = Path(name), {}
        for count in (2, 5, 10, 20):
            stl.save(FAMILIES["agents"].problem(count, 0), path := folder / f"{count}.toml")
            cases["agents on a circle", count] = path
        for scene in ("wall2", "doorpuzzle1"):
            for factor in (1, 3, 10):
                cases[f"steps of {scene}", stl.load(scene).horizon * factor] = finer(
                    scene, factor, folder
                )
        jobs = {key: partial(until, path, "smooth", 3) for key, path in reversed(cases.items())}
        found = together(jobs)
    figure, axes = style.panels(1, 3, width=3.4, height=2.9, sharey=True)
    for ax, series in zip(axes, dict.fromkeys(series for series, _ in cases), strict=True):
        sizes = [size for own, size in cases if own == series]
        ax.loglog(sizes, [median(found[series, n]) or float("nan") for n in sizes], **style.line(0))
        for size in sizes:
            seconds = [each[0] if each else LIMIT for each in found[series, size]]
            ax.plot([size] * len(seconds), seconds, "_", color=style.GUIDE)
        ax.axhline(LIMIT, color=style.GUIDE, ls=":", lw=1)
        ax.set_xticks(sizes, map(str, sizes))
        ax.set_xticks([], minor=True)
        style.finish(ax, series, "seconds to a first plan" * (ax is axes[0]))
    write_figure(figure, released.CHECKOUT / "results/benchmarks/first_plan")
    rows = [[*key, f"{sum(map(bool, found[key]))}/3", median(found[key])] for key in cases]
    note = (
        "The method is smooth. first_plan.png has the medians, a dash for each seed, and the limit."
    )
    return Table("Growth", ["series", "size", "seeds with a plan", "median s"], rows, [note])


if __name__ == "__main__":
    parts = {method: partial(first, method) for method in METHODS}
    parts |= {part.__name__: part for part in (witnesses, stlpy, scaling)}
    run(__file__, "The field's problems", parts)
