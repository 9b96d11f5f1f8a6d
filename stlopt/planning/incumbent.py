"""The best plan so far in one solve."""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from stlopt.model.method import Plan
from stlopt.model.problem import Problem
from stlopt.model.replay import Replay
from stlopt.planning.backend import Backend
from stlopt.planning.budget import Budget
from stlopt.planning.settle import settle
from stlopt.planning.task import Task
from stlopt.progress import status_line
from stlopt.spec.expr import Array

TIE = 1e-12  # scores this close, relatively, differ only by rounding

_turn = threading.RLock()
if hasattr(os, "register_at_fork"):  # a child has none of the threads that might hold it
    os.register_at_fork(after_in_child=_turn._at_fork_reinit)  # type: ignore[attr-defined]


class Incumbent:
    """Replays each plan that it is offered, and keeps the best with the tightest proven bound."""

    def __init__(self, task: Task, budget: Budget) -> None:
        self.task, self.budget = task, budget
        self.best: Replay | None = None
        self.bound = math.inf
        self.history: list[float] = []
        self.first: float | None = None  # seconds to the first satisfying plan

    @property
    def satisfied(self) -> bool:
        return self.best is not None and self.best.satisfied

    @property
    def objective(self) -> float:
        """The best objective of a satisfying plan."""
        return self.best.objective if self.best and self.best.satisfied else -math.inf

    def offer(self, inputs: Array) -> Replay:
        inputs = np.nan_to_num(inputs, posinf=0, neginf=0)
        replay = settle(
            self.task, self.task.replay(inputs.clip(*self.task.problem.system.input_limits))
        )
        if replay.satisfied and replay.objective > self.objective:
            self.history.append(replay.objective)
            self.first = self.first or self.budget.elapsed
        # The later plan wins a tie: in closed loop, the past can cap the score of both.
        kind, score = replay.rank
        if self.best is None or (kind, score * (1 + math.copysign(TIE, score))) >= self.best.rank:
            self.best = replay
        return replay

    def prefer(self, inputs: Array, gap: float) -> bool:
        """Take a plan that is better in another way, if it scores as well but for rounding."""
        before, closed = self.objective, self.closed(gap)
        replay = self.offer(inputs)
        alike = replay.satisfied and self.task.near(replay.objective, before, 0)
        if alike and (not closed or self.task.near(replay.objective, self.bound, gap)):
            self.best = replay
        return self.best is replay

    def tighten(self, bound: float) -> None:
        self.bound = min(self.bound, bound)

    def closed(self, gap: float) -> bool:
        return self.satisfied and self.task.near(self.objective, self.bound, gap)

    def describe(self) -> str:
        best = f"best {self.objective:.5g}" if self.satisfied else "no satisfying plan yet"
        bound = f", bound {self.bound:.5g}" if math.isfinite(self.bound) else ""
        return f"{self.budget.elapsed:.0f} s: {best}{bound} (Ctrl-C keeps the best)"

    def plan(self, **fields: Any) -> Plan:
        build = self.budget.spent_on["build"]
        seconds = {"build": build, "solve": self.budget.elapsed - build}
        return Plan(
            inputs=self.best.inputs if self.best else None,
            bound=self.bound if math.isfinite(self.bound) else None,
            stopped=self.budget.stopped,
            seconds=seconds if self.first is None else {**seconds, "first": self.first},
            **{"history": self.history, **fields},
        )


@contextmanager
def solving(problem: Problem, method: Backend) -> Iterator[Incumbent]:
    """The incumbent of one solve, under the method's time limit and on show in a terminal.

    Threads take turns, since IPOPT, HiGHS's scheduler and a Gurobi environment each serve one at a
    time. The clock starts with the turn.
    """
    with _turn, Budget(method.time_limit) as budget:
        incumbent = Incumbent(Task.of(problem, method), budget)
        with status_line(incumbent.describe):
            yield incumbent
