"""The traditional robustness of many runs, and its slopes."""

from functools import cached_property

import numpy as np

from stlopt.model.plans.requirements import score, signed_robustness
from stlopt.semantics.definitions import Traditional
from stlopt.spec.expr import Array
from stlopt.spec.formula import Formula, Predicate
from stlopt.spec.unrolling.graph import Graph
from stlopt.spec.unrolling.unroll import Algebra, unroll
from stlopt.uncertainty.plant import Plant, Runs


class Score:
    """A formula on the runs of a plant. A run on which it is undefined scores -inf."""

    def __init__(self, plant: Plant, formula: Formula) -> None:
        self.plant, self.formula = plant, formula

    def values(self, runs: Runs) -> Array:
        return score(self.formula, runs.signal, Traditional())

    def holds(self, runs: Runs) -> Array:
        return signed_robustness(self.formula, runs.signal) >= 0

    @property
    def is_strict(self) -> bool:
        """Whether the formula can be false at a robustness of zero."""
        return any(predicate.strict for predicate in self._graph.predicates)

    def levels(self, runs: Runs, predicate: Predicate, steps: Array) -> Array:
        """The level (steps, runs) of a predicate."""
        with np.errstate(all="ignore"):
            levels = predicate.level.function(self._read(runs, predicate, steps))
        return np.broadcast_to(levels, (len(steps), runs.draws.shape[1]))

    def slopes(self, runs: Runs, values: Array) -> Array:
        """The derivatives (T+1, n+m, runs) of the `values`: those of the leaf that decides each."""
        with np.errstate(all="ignore"):
            apart = abs(self._leaf_levels(runs) - values)
        return self._slopes(runs, np.where(np.isnan(apart), np.inf, apart).argmin(axis=0))

    def leaf_slopes(self, run: Runs, most: int) -> Array:
        """The derivatives (T+1, n+m, leaves) of the leaves nearest to deciding one run."""
        with np.errstate(all="ignore"):
            nearest = np.argsort(abs(self._leaf_levels(run) - self.values(run))[:, 0])
        nearest = nearest[: next(self.plant.batches(most))]
        return self._slopes(run[np.zeros(len(nearest), dtype=int)], nearest)

    @cached_property
    def _graph(self) -> Graph:
        return unroll(
            [self.formula], self.plant.steps, self.plant.system.inputs.keys(), Algebra.LATTICE
        )

    def _leaf_levels(self, runs: Runs) -> Array:
        parts = [self.levels(runs, p, steps) for p, (_, steps) in self._graph.predicates.items()]
        return np.vstack(parts or [np.zeros(runs.draws.shape[1])])

    def _slopes(self, runs: Runs, leaves: Array) -> Array:
        """For each run, the derivatives of one leaf, numbered as in `_leaf_levels`."""
        plant, first = self.plant, 0
        found = np.zeros((plant.steps + 1, len(plant.variables), len(leaves)))
        for predicate, (_, steps) in self._graph.predicates.items():
            which = np.flatnonzero((first <= leaves) & (leaves < first + len(steps)))
            at, first = steps[leaves[which] - first], first + len(steps)
            if which.size:
                values = {name: runs.signal[name][which, at] for name in predicate.names}
                for place, slopes in plant.slopes(predicate.level, values):
                    found[at, place, which] = slopes
        return found

    def _read(self, runs: Runs, predicate: Predicate, steps: Array) -> dict[str, Array]:
        return {name: runs.signal[name].T[steps] for name in predicate.names}
