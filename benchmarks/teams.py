"""How loading a team's problem and building its models grow with the number of pairs."""

import math
from functools import partial
from pathlib import Path

from measure import run, timed

import stlopt as stl
from stlopt.milp.export import build
from stlopt.nlp.objective import Objective
from stlopt.nlp.program import Program
from stlopt.planning.task import Task
from stlopt.table import Table

FILE = Path(__file__).with_name("agents.toml")


def loaded(count: int) -> stl.Problem:
    return stl.load(FILE, n=count)


def milp(count: int) -> None:
    build(loaded(count), stl.MILP())


def nlp(count: int) -> None:
    task = Task.of(loaded(count), stl.Smooth())
    objective = Objective(task)
    Program(objective, task.graph(objective.algebra), "ipopt")


def growth() -> Table:
    nlp(2)  # the grammar and the solver load once
    rows = []
    for count in (5, 10, 20, 30):
        seconds = [timed(partial(work, count))[0] for work in (loaded, milp, nlp)]
        pairs = math.comb(count, 2)
        rows.append([count, pairs, *seconds, *(1000 * each / pairs for each in seconds)])
    stages = ("load", "load and MILP", "load and NLP")
    header = ["agents", "pairs", *(f"{stage} s" for stage in stages)]
    header += [f"{stage} ms/pair" for stage in stages]
    note = (
        "The problem is benchmarks/agents.toml, of 20 steps. The NLP is that of smooth, for IPOPT."
    )
    return Table("Loading and building", header, rows, [note])


if __name__ == "__main__":
    run(__file__, "Teams", {"growth": growth})
