"""The exact engines, and the AGM bound, against the released stlopt and SCIP."""

import json
import statistics
import tempfile
from typing import Any

import pyscipopt
import released
from measure import run, timed

import stlopt as stl
from stlopt.io.problem_file import shipped
from stlopt.studies.bench.families import SUITES
from stlopt.table import Table

CAP = 60.0
AGM_LIMIT = 30.0
SEEDS = 9
SOLVE = """
import json, statistics, sys, time
import stlopt as stl
from stlopt.methods import as_method
path, kind, options, seeds = sys.argv[1], sys.argv[2], json.loads(sys.argv[3]), int(sys.argv[4])
for heuristic in (False, True):  # pays for imports
    stl.solve(stl.load("paper3"), stl.MILP(solver="highs", heuristic=heuristic))
seconds = []
for seed in range(seeds):
    problem, began = stl.load(path), time.perf_counter()
    plan = stl.solve(problem, as_method(kind, seed=seed, **options))
    seconds.append(time.perf_counter() - began)
effort = sum(float((row**2).sum()) for row in plan.inputs.values())
facts = {name: getattr(plan, name) for name in ("status", "objective", "bound", "details")}
print(json.dumps({"seconds": statistics.median(seconds), "effort": effort, **facts}))
"""


def solve(name: str, kind: str, *, old: bool = False, seeds: int = 1, **options: Any) -> Any:
    """A solve in a process of its own, by this checkout or by the `old` release."""
    words = str(shipped()[name]), kind, json.dumps(options), str(seeds)
    return released.answer(SOLVE, *words, released=old)


def scip(name: str) -> tuple[float, bool]:
    """SCIP's seconds on the exported model, and whether it proved the optimum."""
    model = pyscipopt.Model()
    model.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        stl.export(stl.load(name), path := f"{folder}/model.mps")
        model.readProblem(path)
    model.setParams({"limits/time": CAP, "limits/gap": stl.MILP.gap})
    seconds, _ = timed(model.optimize)
    return min(seconds, CAP), model.getStatus() in ("optimal", "gaplimit")


def costs() -> Table:
    rows, ratios = [], []
    for name in SUITES["cost"]:
        ours = solve(name, "milp", seeds=3, solver="branch")
        scip_seconds, proven = scip(name)
        old = solve(name, "milp", old=True, solver="highs", time_limit=scip_seconds)
        if ours["status"] != "optimal" or old["objective"] > ours["bound"] + 1e-5:
            raise SystemExit(f"{name}: {ours} against the released {old}")
        finished = old["status"] == "optimal"
        ratios.append(min(old["seconds"] if finished else CAP, scip_seconds) / ours["seconds"])
        rows.append([name, ours["objective"], ours["details"]["nodes"], ours["seconds"]])
        rows[-1] += [old["objective"], f"{'> ' * (not finished)}{old['seconds']:.1f}"]
        rows[-1] += [f"{'> ' * (not proven)}{scip_seconds:.1f}", ratios[-1]]
    header = [
        "scene",
        "optimum",
        "nodes",
        "our s",
        "released plan",
        "released s",
        "SCIP s",
        "ratio",
    ]
    notes = [
        f"Geometric mean of the ratio: {statistics.geometric_mean(ratios):.0f}.",
        f"The ratio is the faster of the other two over ours. A run cut off at {CAP:g} s counts as "
        f"{CAP:g} s. The release runs on HiGHS, and for no longer than SCIP did. Our time is the "
        "median of three, with build and replay; SCIP's is its solve alone.",
    ]
    return Table("stlpy's scenes with a quadratic cost", header, rows, notes)


def free() -> Table:
    rows = []
    for name in SUITES["stlpy"]:
        ours, old = (solve(name, "milp", old=o, seeds=SEEDS, solver="highs") for o in (False, True))
        least = solve(name, "milp", solver="highs", effort="least", time_limit=CAP)
        rows.append([name, ours["seconds"], old["seconds"], ours["seconds"] / old["seconds"]])
        rows[-1] += [old["effort"], ours["effort"], least["effort"], least["seconds"]]
    header = ["scene", "our s", "released s", "ours over released", "released effort"]
    header += ["low effort", "least effort", "least, s"]
    note = (
        f"Times are medians over {SEEDS} seeds, on HiGHS. Effort is the sum of the inputs' "
        'squares. "low" is the default, and "least" is proven to 1%.'
    )
    return Table("Without a cost", header, rows, [note])


def agm() -> Table:
    rows = []
    for name in SUITES["stlpy"]:
        ours, old = (solve(name, "agm", old=old, time_limit=AGM_LIMIT) for old in (False, True))
        if max(ours["objective"], old["objective"]) > min(ours["bound"], old["bound"]) + 1e-6:
            raise SystemExit(f"{name}: a plan lies above a bound: {ours}, {old}")
        rows.append([name])
        for each in (ours, old):
            gap = 100 * (each["bound"] / each["objective"] - 1)
            rows[-1] += [each["objective"], round(gap, 1), each["seconds"]]
    header = ["scene", "agm", "gap %", "seconds", "released agm", "released gap %", "released s"]
    note = "A search stops once its gap is under 1%."
    return Table(f"AGM's proven gap with a limit of {AGM_LIMIT:g} s", header, rows, [note])


if __name__ == "__main__":
    run(__file__, "Proofs", {part.__name__: part for part in (costs, free, agm)})
