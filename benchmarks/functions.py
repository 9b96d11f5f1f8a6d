"""What it costs to give dynamics as a Python function, in place of text."""

import statistics
from functools import partial

import numpy as np
from measure import run, timed

import stlopt as stl
from stlopt.spec.expr import Array
from stlopt.table import Table

SEEDS = {"text": 5, "traced": 5, "simulated": 1}  # simulating takes ten times as long


def unicycle(x: Array, u: Array) -> Array:
    """As stlpy writes it."""
    return x + 0.1 * np.array([u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[1]])


def untraceable(x: Array, u: Array) -> Array:
    return unicycle(x, u) if u[0] >= 0 else x


def solved(dynamics: str, method: stl.Smooth | stl.AGM) -> stl.Solution:
    problem = stl.load("stlpy_nonlinear")
    if function := {"traced": unicycle, "simulated": untraceable}.get(dynamics):
        text = problem.system
        problem = problem.replace(system=stl.System(text.states, text.inputs, function, dt=text.dt))
    return stl.solve(problem, method)


def against_text() -> Table:
    solved("text", stl.Smooth())  # the grammar and the solver load once
    rows = []
    for kind in (stl.Smooth, stl.AGM):
        runs: dict[str, list[tuple[float, stl.Solution]]] = {name: [] for name in SEEDS}
        for seed in range(SEEDS["text"]):
            for dynamics in (name for name, count in SEEDS.items() if seed < count):
                runs[dynamics].append(timed(partial(solved, dynamics, kind(seed=seed))))
        for dynamics, found in runs.items():
            ratios = [own[0] / text[0] for own, text in zip(found, runs["text"], strict=False)]
            objectives = [each.objective or 0 for _, each in found if each.satisfied]
            best = statistics.median(objectives) if objectives else None
            rows.append(
                [
                    kind.name,
                    dynamics,
                    len(found),
                    len(objectives),
                    best,
                    statistics.geometric_mean(ratios),
                ]
            )
    header = [
        "method",
        "dynamics",
        "seeds",
        "satisfied",
        "median objective",
        "time over the text's",
    ]
    note = "The problem is stlpy_nonlinear. Times include loading and tracing."
    return Table("A function against text", header, rows, [note])


if __name__ == "__main__":
    run(__file__, "Functions as dynamics", {"text": against_text})
