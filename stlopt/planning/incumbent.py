"""The best plan so far in one solve, who found it, and the tightest proven bound."""

import math
from collections.abc import Callable

import numpy as np

from stlopt.deadline import deadline
from stlopt.model.plans.replay import Replay
from stlopt.planning.budget import Budget
from stlopt.planning.runner import Progress
from stlopt.planning.settle import settle
from stlopt.planning.task import Task
from stlopt.spec.expr import Array

# The last replay scores by three semantics, and takes about so many times as long as one here.
FINAL_REPLAYS = 2
TIE = 1e-12  # scores this close, relatively, differ only by rounding


class Incumbent(Progress):
    """Replays each plan that it is offered, and keeps the best."""

    def __init__(self, task: Task, budget: Budget) -> None:
        super().__init__(budget)
        self.task = task
        self.best: Replay | None = None
        self.solver = ""  # that found the best plan
        self.offered: Callable[[Replay, bool], object] = lambda *_: None

    @property
    def satisfied(self) -> bool:
        return self.best is not None and self.best.satisfied

    @property
    def objective(self) -> float:
        """The best objective of a satisfying plan."""
        return self.best.objective if self.best and self.best.satisfied else -math.inf

    @deadline(None)  # a plan that has been found is never dropped for lack of time
    def offer(self, inputs: Array, solver: str) -> Replay:
        """Replay a plan that `solver` found. One that is offered again keeps its first finder."""
        inputs = np.nan_to_num(inputs, posinf=0, neginf=0)
        began = self.budget.elapsed
        replay = self.task.replay(self.task.problem.system.rounded(inputs))
        self.budget.reserve = min(
            FINAL_REPLAYS * (self.budget.elapsed - began), self.budget.whole / 5
        )
        with deadline(self.budget.overdue):
            replay = settle(self.task, replay)
        gain = replay.satisfied and replay.objective > self.objective
        # The later plan wins a tie: in closed loop, the past can cap the score of both.
        kind, score = replay.rank
        if self.best is None or (kind, score * (1 + math.copysign(TIE, score))) >= self.best.rank:
            self._adopt(replay, solver)
        if gain:
            self._note_plan(solver)
        self.offered(replay, replay is self.best)
        return replay

    def prefer(self, inputs: Array, solver: str, gap: float) -> bool:
        """Take a plan that is better in another way, if it scores as well but for rounding."""
        before, closed = self.objective, self.closed(gap)
        replay = self.offer(inputs, solver)
        if replay.within(0, of=before) and (not closed or replay.within(gap, of=self.bound)):
            self._adopt(replay, solver)
        return self.best is replay

    def closed(self, gap: float) -> bool:
        return self.best is not None and self.best.within(gap, of=self.bound)

    def _adopt(self, replay: Replay, solver: str) -> None:
        if not (self.best and np.allclose(self.best.inputs, replay.inputs, rtol=TIE, atol=0)):
            self.solver = solver
        self.best = replay
