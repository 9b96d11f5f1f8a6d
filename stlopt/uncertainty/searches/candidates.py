"""The policies that a search for a guarantee tries, and the best of them so far."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from stlopt.model.plans.method import Plan
from stlopt.model.plans.policy import Policy
from stlopt.model.plans.replay import Criteria
from stlopt.planning.budget import Budget
from stlopt.planning.runner import Progress
from stlopt.uncertainty.linear.certificate import Certificate
from stlopt.uncertainty.linear.tube import Tube

GAIN = 1e-4  # in units of robustness: a smaller one does not count


@dataclass(frozen=True, eq=False)
class Candidate:
    """A policy and its guaranteed `robustness`, which stands only if nothing is `broken`."""

    plan: Plan
    policy: Policy
    tube: Tube
    robustness: float
    broken: Mapping[str, float]
    cost: float
    margins: Mapping[str, float] = field(default_factory=dict)
    certificate: Certificate | None = None


class BestPolicy(Progress):
    """The incumbent under disturbances. Its objective is the guarantee less the cost."""

    def __init__(self, criteria: Criteria, budget: Budget) -> None:
        super().__init__(budget)
        self.criteria = criteria
        self.tolerance = GAIN * criteria.problem.units.levels[0]
        self.best: Candidate | None = None

    @property
    def satisfied(self) -> bool:
        return self.satisfies(self.best)

    @property
    def objective(self) -> float:
        return self.rank(self.best)[1] if self.satisfied else -math.inf

    def enough(self, robustness: float) -> bool:
        return bool(self.criteria.specification.met_by(robustness))

    def satisfies(self, candidate: Candidate | None) -> bool:
        return bool(candidate and not candidate.broken and self.enough(candidate.robustness))

    def rank(self, candidate: Candidate | None) -> tuple[int, float]:
        """Satisfying candidates rank by guarantee less cost, and the others by their shortfall."""
        if candidate is None:
            return -1, 0.0
        if candidate.broken:
            return 0, min(candidate.broken.values())
        if not self.enough(candidate.robustness):
            return 1, candidate.robustness
        return 2, (candidate.robustness if self.criteria.scored else 0) - candidate.cost

    def gains(self, new: Candidate | None, old: Candidate | None) -> bool:
        """Whether `new` is better by more than the tolerance."""
        kind, value = self.rank(old)
        return self.rank(new) > (kind, value + self.tolerance)

    def offer(self, candidate: Candidate) -> Candidate:
        if self.rank(candidate) > self.rank(self.best):
            self.best = candidate
            if self.satisfied:
                self._note_plan(candidate.plan.solver)
        return candidate
