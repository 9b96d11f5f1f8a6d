"""The MILP against stlpy's on the same HiGHS, and the model's growth with the horizon."""

import statistics
import tempfile
from functools import partial

import as_stlpy
import highspy
from measure import peak_bytes, run, timed
from stretch import stretched

import stlopt as stl
from stlopt.milp.export import build
from stlopt.studies.bench.families import SUITES
from stlopt.table import Table

SEEDS = range(3)
CAP = 60.0


def solve_file(path: str, seed: int) -> tuple[float, float | None]:
    """Seconds in HiGHS alone, on one thread as ours is, and rho unless the cap cut in."""
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(path)
    for option, value in {"time_limit": CAP, "random_seed": seed, "threads": 1}.items():
        highs.setOptionValue(option, value)
    seconds, _ = timed(highs.run)
    optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return (seconds, -highs.getObjectiveValue()) if optimal else (CAP, None)


def on_gurobi(problem: stl.Problem) -> float | str:
    try:
        solution = stl.solve(problem, stl.MILP(solver="gurobi", heuristic=False))
    except stl.StloptError as error:
        return str(error)
    return solution.objective if solution.status == "optimal" else solution.status


def scenes() -> Table:
    stl.solve(stl.load("paper1"), stl.MILP(solver="highs", heuristic=False))  # pays for imports
    rows, ratios, alone_ratios = [], [], []
    for name in SUITES["stlpy"]:
        with tempfile.TemporaryDirectory() as folder:
            binaries = as_stlpy.write_milp(stl.load(name), path := f"{folder}/stlpy.mps")
            theirs = []
            for seed in SEEDS:
                if (
                    sum(rho is None for _, rho in theirs) <= len(SEEDS) / 2
                ):  # or the median is known
                    theirs.append(solve_file(path, seed))
        medians = []
        for heuristic in (True, False):
            methods = [stl.MILP(solver="highs", seed=seed, heuristic=heuristic) for seed in SEEDS]
            ours = [timed(partial(stl.solve, stl.load(name), method)) for method in methods]
            optima = [plan.objective for _, plan in ours] + [rho for _, rho in theirs if rho]
            if max(optima) - min(optima) > 2e-3 or any(p.status != "optimal" for _, p in ours):
                raise SystemExit(f"{name}: the optima disagree: {optima}")
            medians.append(statistics.median(seconds for seconds, _ in ours))
        their_median, plan = statistics.median(seconds for seconds, _ in theirs), ours[0][1]
        ratios.append(their_median / medians[0])
        alone_ratios.append(their_median / medians[1])
        rows.append([name, plan.objective, on_gurobi(plan.problem), binaries, plan.size["binary"]])
        rows[-1] += [their_median, sum(rho is None for _, rho in theirs), medians[0]]
        rows[-1] += [f"{'>= ' * (their_median == CAP)}{r[-1]:.1f}" for r in (ratios, alone_ratios)]
    header = ["scene", "rho, HiGHS", "rho, Gurobi", "stlpy binaries", "our binaries", "stlpy s"]
    header += ["capped runs", "our s", "ratio", "ratio, heuristic=False"]
    notes = [
        f"Geometric mean of the ratio: at least {statistics.geometric_mean(ratios):.1f}. Least: "
        f"{min(ratios):.1f}. With heuristic=False: at least "
        f"{statistics.geometric_mean(alone_ratios):.1f}, and least {min(alone_ratios):.1f}.",
        f"Times are medians over {len(SEEDS)} solver seeds, on one thread of HiGHS. stlpy's is the "
        f"solve alone, of its model written to MPS, with default options and capped at {CAP:g} s; "
        "a capped median makes the ratio a lower bound. Ours covers build, solve and replay.",
        "Gurobi solves the whole model under the licence that comes with gurobipy, and is not "
        f"timed. paper1 takes {build(stl.load('paper1'), stl.MILP()).size['binary']} binaries.",
    ]
    return Table("stlpy's scenes", header, rows, notes)


def growth() -> Table:
    rows = []
    for name in ("either_or_20", "door_puzzle"):
        measured = {}
        for factor in (1, 10, 20):
            problem = stretched(stl.load(name), factor)
            seconds, model = timed(work := partial(build, problem, stl.MILP()), repeats=5)
            entries = sum(len(row.terms) for row in model.rows)
            size = [model.size["binary"], len(model.rows), entries]
            measured[factor] = [problem.horizon, *size, seconds, peak_bytes(work) / 1e6]
            rows.append([name, *measured[factor]])
        for small, large in ((1, 10), (10, 20)):
            pairs = zip(measured[small], measured[large], strict=True)
            rows.append([f"ratio, {large}x over {small}x", *(round(b / a, 1) for a, b in pairs)])
    header = ["problem", "horizon", "binaries", "rows", "nonzeros", "build s", "peak MB"]
    note = "Every window is stretched. On a short horizon, reachability removes more of the model."
    return Table("Growth with the horizon", header, rows, [note])


if __name__ == "__main__":
    run(__file__, "The MILP", {"scenes": scenes, "growth": growth})
