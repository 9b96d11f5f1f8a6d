"""The anytime search: starts, local search from each, and rounds of growing effort."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from stlopt.local.seeding import rescue, scouts
from stlopt.model.method import Plan
from stlopt.model.replay import Replay
from stlopt.nlp.backend import NonlinearBackend
from stlopt.nlp.patterns import Search
from stlopt.planning.backend import Warm
from stlopt.planning.first.attempts import ROUND
from stlopt.spec.expr import Array

EARLY_TRIES = 30  # at a first plan, before a large problem's program is built
SLACK = 0.03  # after the first round, the walk may cross plans this much worse
MOST_ROUNDS = 14  # the last may take more nodes than any time limit allows
STALE_ROUNDS = 3  # without a bound to close, the search ends after so many rounds without a gain
# A blunter score sees far, but can lose a narrow gap, so the sampled starts alternate.
SHARPNESS = ((0.2, 0.5, 1.0), (1.0,))


class Prover(Protocol):
    """Tightens the incumbent's bound."""

    @property
    def findings(self) -> dict[str, Any]: ...

    def tighten(self, effort: int) -> None: ...


@dataclass(frozen=True)
class Effort:
    """Of the first round."""

    starts: int
    scouts: int  # compared for one start
    patience: int  # neighbours in a row that may fail after a start
    stamina: int  # and then around the best plan


# Where each sign is a choice, there are many more local optima.
EFFORTS = {False: Effort(4, 1, 12, 0), True: Effort(3, 4, 15, 30)}


class Anytime:
    def __init__(self, search: Search, options: NonlinearBackend, gap: float = 0.0) -> None:
        self.search, self.options, self.gap = search, options, gap
        self.incumbent, self.budget = search.incumbent, search.budget
        self.effort = EFFORTS[search.objective.holds_signs]
        self.scouts = itertools.takewhile(lambda _: not self.budget.over, scouts(search))
        self.rugged = False  # whether a sampled start has failed, where each takes long
        self.schedules = itertools.cycle(SHARPNESS)

    @property
    def done(self) -> bool:
        return self.budget.over or self.incumbent.closed(self.gap)

    def plan(
        self,
        start: Array | None,
        warm: Warm | None,
        prover: Callable[[], Prover | None] = lambda: None,
    ) -> Plan:
        search, incumbent = self.search, self.incumbent
        if warm:
            search.resume(warm)
        elif start is not None:
            self.refine(start)
        needed = not (warm or incumbent.satisfied or search.small or search.hopeless)
        early = needed and self.first(EARLY_TRIES) is not None
        if not (warm and incumbent.satisfied):
            self.explore(1, done=early)
        findings = rescue(search, self.options, self.refine, self.first)
        if not (warm or findings):
            findings = self.rounds(prover())
        return incumbent.plan(solver=search.solver, size=search.size, **findings)

    def first(self, tries: int) -> Replay | None:
        """A plan from the search for a first one, polished."""
        if plan := self.search.attempts.find(tries):
            self.refine(plan.inputs, ())
        return plan

    def rounds(self, prover: Prover | None) -> dict[str, Any]:
        incumbent, limited, rounds = self.incumbent, self.budget.limited, self.options.rounds
        reached = []
        for index in range(rounds or (MOST_ROUNDS if limited else 1)):
            if index:
                self.explore(index)
            elif prover and limited:
                prover.tighten(0)  # a first bound, in case time runs out
            self.intensify(index)
            if prover and incumbent.satisfied:
                prover.tighten(4 ** min(index, MOST_ROUNDS))
            reached.append(incumbent.objective)
            stale = index >= STALE_ROUNDS and incumbent.task.near(
                reached[-1 - STALE_ROUNDS], reached[-1], 1e-4
            )
            if self.done or (stale and incumbent.satisfied and not (rounds or prover)):
                break
        return prover.findings if prover else {}

    def explore(self, rounds: int, done: int = 0) -> None:
        """Sampling suits any problem. Scouts find more ways to satisfy a linear one."""
        search, effort = self.search, self.effort
        for index in range((self.options.starts or effort.starts - done) * rounds):
            if self.incumbent.best and self.done:
                break
            tries = itertools.islice(self.scouts, effort.scouts * rounds if index % 3 else 0)
            plans = [search.descend(inputs) for inputs in tries if inputs is not None]
            if best := max(filter(None, plans), key=lambda plan: plan.rank, default=None):
                search.improve(best, effort.patience, self.gap)
                continue
            if not self.rugged and (self.incumbent.satisfied or rounds == 1 or index % 2):
                sampled = self.refine(search.sample(), next(self.schedules))
                self.rugged = not (sampled.satisfied or search.small)
                if search.small and not (self.incumbent.satisfied or search.hopeless):
                    self.first(ROUND)
            else:
                self.first(ROUND)

    def refine(self, inputs: Array, schedule: tuple[float, ...] = (1.0,)) -> Replay:
        search, plan = self.search, self.incumbent.offer(inputs)
        for sharpness in schedule if search.objective.semantics.smooth else ():
            plan = search.climb(plan.inputs, sharpness)
        if (found := search.descend(plan.inputs)) and (found.satisfied or not plan.satisfied):
            plan = found
        return search.improve(plan, self.effort.patience, self.gap)

    def intensify(self, index: int) -> None:
        patience = self.effort.stamina + 2 * self.effort.patience * index
        if self.incumbent.best and self.incumbent.satisfied and patience:
            self.search.seen.clear()
            self.search.improve(self.incumbent.best, patience, self.gap, SLACK * bool(index))
