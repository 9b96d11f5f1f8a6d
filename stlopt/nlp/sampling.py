"""Starting points: random plans, improved in batches by the cross-entropy method."""

from collections.abc import Iterator

import numpy as np

from stlopt.model.problem import Problem
from stlopt.model.units import Levelled
from stlopt.planning.task import Task
from stlopt.semantics.definitions import Traditional
from stlopt.spec.expr import Array
from stlopt.spec.formula import requirements

POPULATION = 192
ELITE = 12
MEMORY = 0.3  # the share of the old spread in the new, against collapsing too soon
MOST_VALUES = 2 * 10**6  # in one batch of signals, so that long horizons sample fewer plans


def extent(problem: Problem) -> tuple[Array, Array]:
    """The middle and the half-width of the part of each input's range that suits the scene."""
    ranges = [problem.units.around(*each) for each in problem.system.inputs.items()]
    lower, upper = np.array(ranges).T[..., None]
    return (lower + upper) / 2, (upper - lower) / 2


def uniform(problem: Problem, rng: np.random.Generator) -> Array:
    middle, half = extent(problem)
    return middle + half * rng.uniform(-1, 1, (len(middle), problem.horizon))


def generations(task: Task, rng: np.random.Generator) -> Iterator[tuple[Array, bool]]:
    """The best plan of each generation, and whether it seems to satisfy."""
    problem = task.problem
    middle, half = extent(problem)
    mean, spread = (np.repeat(each, problem.horizon, axis=1) for each in (middle, half))
    values = problem.horizon * len(problem.system.ranges)
    count = int(np.clip(MOST_VALUES // values, 2 * ELITE, POPULATION))
    best = mean
    while True:
        plans = (mean + spread * _noise(rng, (count, *mean.shape))).clip(
            *problem.system.input_limits
        )
        plans[0], plans[1] = best, mean
        missed, objective = _grade(task, plans)
        order = np.lexsort((-objective, missed))
        elite, best = plans[order[:ELITE]], plans[order[0]]
        mean, spread = elite.mean(0), MEMORY * spread + (1 - MEMORY) * elite.std(0)
        yield best, bool(missed[order[0]] == 0)


def _noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Unit noise. Half the plans hold each value for a few steps, as useful inputs tend to."""
    noise = rng.standard_normal(shape)
    hold = int(rng.integers(2, max(3, shape[-1] // 4 + 1)))
    noise[::2] = noise[::2][..., (np.arange(shape[-1]) + rng.integers(hold)) // hold % shape[-1]]
    return noise


def _grade(task: Task, plans: Array) -> tuple[Array, Array]:
    """Each plan's miss, summed over the requirements so that each pulls, and its objective."""
    signal = task.simulate(plans)
    missed = sum(outside.mean(-1) for outside in task.excess(signal).values())
    units = task.problem.units
    needs = [(each, task.margin) for each in requirements(task.problem.spec)]
    for formula, least in needs + [(guard, 0) for guard in task.guards]:
        if least:
            miss = (least - task.value(signal, Traditional(), formula)) / units.levels[0]
        else:
            miss = -task.value(signal, Levelled(units), formula)
        missed = missed + np.maximum(miss, 0)
    missed = np.asarray(missed)
    return missed, task.objective(signal) if (missed == 0).any() else np.zeros(len(plans))
