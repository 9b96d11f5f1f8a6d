"""The order in which the two searches are tried, with growing effort."""

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from stlopt.model.replay import Replay
from stlopt.planning.first.beam import in_turn
from stlopt.planning.first.bending import Bending
from stlopt.planning.first.team import Team
from stlopt.planning.incumbent import Incumbent
from stlopt.spec.expr import Array

WIDTH = 600  # of the first beam. It doubles after each round without a plan
MOST_STATES = 3 * 10**6  # width times horizon, which bounds the memory of a beam
BENDS = 3  # from random schedules in a round, for each WIDTH of the beam
SWITCHED = 3  # times as many where rules switch, since each bend tries one step for that
ROUND = 2 + BENDS  # attempts in the first round


class Attempts:
    """Each call of `find` goes on where the last one stopped, and gives another plan."""

    def __init__(self, incumbent: Incumbent, rng: np.random.Generator) -> None:
        self.incumbent, self.task, self.budget = incumbent, incumbent.task, incumbent.budget
        self.rng, self.team, self.width = rng, Team(self.task), WIDTH
        self._plans = self._attempts()

    def find(self, tries: int) -> Replay | None:
        """The first of so many attempts that satisfies. All are offered to the incumbent."""
        for _ in range(0 if self.task.problem.now else tries):
            if self.budget.over:
                break
            if (plan := next(self._plans)).satisfied:
                return plan
        return None

    def mended(self, inputs: Array, *, insist: bool) -> Replay:
        """A satisfying plan next to one that just misses, if bending finds it."""
        if self.budget.over or self.task.problem.now or not self.bending:
            return self.incumbent.offer(inputs)
        plan = self.incumbent.offer(self.bending.bend(inputs, self.budget, gently=True))
        return plan if plan.satisfied or not insist else self._bent(inputs)

    @cached_property
    def bending(self) -> Bending | None:
        return Bending(self.task) if Bending.fits(self.task) else None

    def _attempts(self) -> Iterator[Replay]:
        problem, rng = self.task.problem, self.rng
        system = problem.system
        idle = np.zeros((len(system.inputs), problem.horizon)).clip(*system.input_limits)
        if len(self.team.agents) == 1:
            yield self._bent(idle)
        for index in itertools.count():
            whim, loose = 0.2 * index**0.5, index % 2 == 1 and self.bending is not None
            inputs = in_turn(self.team, idle, self.width, rng, self.budget, whim, loose=loose)
            found = self.incumbent.offer(inputs)
            yield (found := max(found, self._bent(inputs), key=lambda plan: plan.rank))
            if found.satisfied:
                continue
            for _ in range(self._bends):
                yield (plan := self._bent(idle, rng))
                found = plan if plan.satisfied else found
            if not found.satisfied:
                self.width = max(WIDTH, min(2 * self.width, MOST_STATES // problem.horizon))

    @property
    def _bends(self) -> int:
        if not self.bending:
            return 0
        bends = BENDS * (SWITCHED if self.bending.schedules.switches else 1)
        return bends * self.width // WIDTH // len(self.team.agents)

    def _bent(self, inputs: Array, rng: np.random.Generator | None = None) -> Replay:
        if not self.budget.over and self.bending:
            inputs = self.bending.bend(inputs, self.budget, rng)
        return self.incumbent.offer(inputs)
