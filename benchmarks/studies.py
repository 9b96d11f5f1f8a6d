"""Batched disturbance runs against stlpy, warm replanning, and a sweep's speed-up."""

import statistics
import tempfile
from functools import partial

import numpy as np
from measure import run, timed

import stlopt as stl
from stlopt.control.closed_loop import closed_loop
from stlopt.control.noise import batches
from stlopt.methods import as_method
from stlopt.studies.bench.runner import bench
from stlopt.studies.bench.sweep import Sweep
from stlopt.studies.disturbance import failure_rate
from stlopt.studies.peers import stlpy as peer
from stlopt.table import Table

SIGMA, RUNS, SAMPLE = 0.2, 100_000, 2000


def disturbance() -> Table:
    plan = stl.solve(problem := stl.load("paper3"), "agm")
    unlimited = dict.fromkeys(problem.system.inputs, (-np.inf, np.inf))  # noise is not clipped
    system = peer.system(problem.replace(system=problem.system.replace(inputs=unlimited)))
    spec = peer.specification(problem)
    noisy = problem.input_array(plan.inputs) + SIGMA * next(batches(problem, "input", SAMPLE, 0))

    def one_by_one() -> int:
        failures = 0
        for inputs in noisy:
            states = [problem.past.states[:, 0]]
            for each in inputs.T:
                states.append(system.f(states[-1], each))
            outputs = np.vstack([np.transpose(states), np.pad(inputs, ((0, 0), (0, 1)))])
            failures += int(spec.robustness(outputs, 0)[0] < 0)
        return failures

    theirs, failures = timed(one_by_one, 3)
    ours, _ = timed(partial(stl.disturb, plan, [SIGMA], runs=RUNS), 7)
    same = stl.disturb(plan, [SIGMA], runs=SAMPLE).rates[0].failures
    note = (
        f"stlpy's time is scaled up from {SAMPLE} runs, in which it counts {failures} failures and "
        f"stlopt {same}. Ours includes drawing the noise."
    )
    row = [ours, theirs * RUNS / SAMPLE, theirs * RUNS / SAMPLE / ours]
    return Table(
        f"{RUNS:,} disturbed runs of paper3", ["stlopt s", "stlpy s", "ratio"], [row], [note]
    )


def replanning() -> Table:
    rows = []
    for name, sigma, runs in (("paper1", 0.02, 10), ("paper2", 0.02, 10), ("paper3", SIGMA, 60)):
        for kind in ("milp", "smooth", "agm"):
            options = {"solver": "highs"} if kind == "milp" else {}
            method = as_method(kind, margin=0.0 if name == "paper3" else 0.3, **options)
            cold, plan = timed(partial(stl.solve, stl.load(name), method), 2)
            loops = list(closed_loop(plan.problem, method, sigma=sigma, runs=runs))
            warm = statistics.median(seconds for loop in loops for seconds in loop.seconds[1:])
            open_loop = stl.disturb(plan, [sigma], runs=runs).rates[0]
            rows.append([name, kind, method.margin, sigma, runs, open_loop.failures])
            rows[-1] += [failure_rate(loops, sigma).failures, cold, warm, cold / warm]
    header = ["problem", "method", "margin", "sigma", "runs", "open-loop failures"]
    header += ["closed-loop failures", "cold solve s", "median warm step s", "ratio"]
    note = (
        "A cold AGM solve also proves its bound, which a warm step does not. The MILP uses HiGHS."
    )
    return Table("Closed loop", header, rows, [note])


def workers() -> Table:
    sweep, seconds = Sweep(problems=["paper2"], methods=["agm"], seeds=10), []
    for count in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            seconds.append(timed(partial(bench, sweep, f"{folder}/rows.jsonl", workers=count))[0])
    header = ["one worker s", "two workers s", "speed-up"]
    return Table("A sweep of 10 AGM runs on paper2", header, [[*seconds, seconds[0] / seconds[1]]])


if __name__ == "__main__":
    run(__file__, "Studies", {part.__name__: part for part in (disturbance, replanning, workers)})
