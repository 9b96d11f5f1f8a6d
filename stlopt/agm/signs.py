"""AGM robustness on one sign pattern, where it is smooth."""

from dataclasses import dataclass

import numpy as np

from stlopt.nlp.objective import Objective
from stlopt.nlp.scorer import Scorer
from stlopt.nlp.symbolic import Symbol
from stlopt.planning.task import Task
from stlopt.semantics.groups import Group
from stlopt.semantics.scores import Means
from stlopt.spec.expr import Array
from stlopt.spec.formula import Predicate
from stlopt.spec.intervals import bounds, width
from stlopt.spec.unrolling.graph import Graph

LOWEST = -0.9  # keeps the logarithm finite. It only matters far from the pattern


class Signs(Objective):
    """The score while exactly the marked nodes count as positive."""

    gain = 30.0  # AGM is a small and nearly linear number, which BFGS would raise timidly

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.lifts = True

    def score(self, scorer: Scorer, positive: Symbol) -> Symbol:
        return scorer.score(_Positive(self.task.problem.system.ranges), positive)

    def untraceable(self, graph: Graph) -> None:
        return None


@dataclass(frozen=True)
class _Positive(Means):
    """The branches that positive nodes take: *and* is a geometric mean, *or* an arithmetic one."""

    def predicate(self, predicate: Predicate, level: Array) -> Array:
        scale = width(predicate, self.ranges)
        saturates = max(map(abs, bounds(predicate.level, self.ranges))) > scale
        return super().predicate(predicate, level) if saturates else level / scale

    def conjunction(self, scores: Array, group: Group) -> Array:
        return np.expm1(group.fold(np.add, np.log1p(np.maximum(scores, LOWEST))) / group.size)

    def disjunction(self, scores: Array, group: Group) -> Array:
        return group.fold(np.add, scores) / group.size

    def weighted_conjunction(self, scores: Array, weights: Array, group: Group) -> Array:
        shares = weights / weights.mean(axis=0)
        logs = shares * np.log1p(np.maximum(scores, LOWEST))
        return np.expm1(self.disjunction(logs, group))

    def weighted_disjunction(self, scores: Array, weights: Array, group: Group) -> Array:
        return self.disjunction(weights / weights.mean(axis=0) * scores, group)
