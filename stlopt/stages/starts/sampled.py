"""Starts that are drawn at random, for an NLP solver. Each stage adds one."""

import itertools
from dataclasses import dataclass

from stlopt.planning import sampling
from stlopt.planning.solve import Solve, StartingPoint
from stlopt.planning.stage import Stage
from stlopt.spec.expr import Array
from stlopt.stages.starts.rounds import Multistart, search_is_done

GENERATIONS = 25


def cross_entropy(solve: Solve) -> Array:
    """The best plan of the last generation. The first to satisfy is offered at once."""
    generations = sampling.generations(solve.task, solve.rng)
    for inputs, holds in itertools.islice(generations, GENERATIONS):
        if holds and not solve.incumbent.satisfied:
            solve.incumbent.offer(inputs, "sampling")
        if solve.budget.over:
            break
    return solve.incumbent.offer(inputs, "sampling").inputs


@dataclass(frozen=True, kw_only=True)
class CrossEntropy(Stage):
    """Start from the best of many simulated random plans, by the cross-entropy method."""

    name = "sampling"
    retry: int = 3  # where a sampled start has failed, only every so many rounds try one again

    def applies(self, solve: Solve) -> bool:
        multistart = solve.shared(Multistart)
        if solve.starts or search_is_done(solve):
            return False
        if not multistart.sampling_failed:
            return True
        nothing_else = not (solve.incumbent.satisfied or multistart.solved)
        return nothing_else and multistart.failures % self.retry == 0

    def run(self, solve: Solve) -> str:
        sharpness = next(solve.shared(Multistart).sharpness)
        solve.starts.append(StartingPoint(cross_entropy(solve), sharpness, sampled=True))
        return "sampling"


@dataclass(frozen=True, kw_only=True)
class RandomStarts(Stage):
    """Start from inputs drawn uniformly from their ranges, if no other stage has given a start."""

    name = "random"
    heuristic = False

    def applies(self, solve: Solve) -> bool:
        # It does no better than sampling. Without the heuristics, though, it is all there is.
        hopeless = solve.shared(Multistart).sampling_failed and solve.options.with_heuristics
        return not (solve.starts or search_is_done(solve) or hopeless)

    def run(self, solve: Solve) -> str:
        sharpness = next(solve.shared(Multistart).sharpness)
        inputs = sampling.uniform(solve.problem, solve.rng)
        solve.starts.append(StartingPoint(inputs, sharpness, sampled=True))
        return "random"
