"""Starting points: random plans, improved in batches by the cross-entropy method."""

from collections.abc import Iterator

import numpy as np

from stlopt.model.plans.tolerance import TOLERANCE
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


def at_rest(problem: Problem) -> Array:
    """The plan whose inputs are as near to zero as their ranges allow."""
    system = problem.system
    return system.rounded(np.zeros((len(system.inputs), problem.horizon)))


def uniform(problem: Problem, rng: np.random.Generator) -> Array:
    middle, half = extent(problem)
    return middle + half * rng.uniform(-1, 1, (len(middle), problem.horizon))


def generations(task: Task, rng: np.random.Generator) -> Iterator[tuple[Array, bool]]:
    """The best plan of each generation, and whether it seems to satisfy."""
    problem = task.problem
    middle, half = extent(problem)
    mean, spread = (np.repeat(each, problem.horizon, axis=1) for each in (middle, half))
    count, best = _population(problem), mean
    while True:
        plans = (mean + spread * _noise(rng, (count, *mean.shape))).clip(
            *problem.system.input_limits
        )
        plans[0], plans[1] = best, mean
        plans = problem.system.rounded(plans)
        missed, objective = _grade(task, plans)
        order = np.lexsort((-objective, missed))
        elite, best = plans[order[:ELITE]], plans[order[0]]
        mean, spread = elite.mean(0), MEMORY * spread + (1 - MEMORY) * elite.std(0)
        yield best, bool(missed[order[0]] == 0)


def evolve(task: Task, inputs: Array, rng: np.random.Generator) -> Iterator[Array | None]:
    """Improve a plan, by its misses and then its objective. Each generation yields one, or None.

    A child changes a stretch of one input and takes that back later, or changes all a little.
    Steps that succeed are then added up, since most of them touch different parts of the plan.
    """
    problem, best = task.problem, (-np.inf, -np.inf)
    half, steps = extent(problem)[1], np.arange(problem.horizon)
    count = _population(problem)

    def ranked(plans: Array) -> tuple[Array, tuple[float, float]]:
        missed, objective = _grade(task, plans := problem.system.rounded(plans))
        order = np.lexsort((-objective, missed))
        return plans[order], (-missed[order[0]], objective[order[0]])

    while True:
        first, second = rng.integers(problem.now, problem.horizon + 1, (2, count, 1, 1))
        second = np.where(rng.random(first.shape) < 0.5, first + 1, second)
        width = rng.geometric(0.6, first.shape)
        shape = 1.0 * (abs(steps - first) < width) - (abs(steps - second) < width)
        rows = rng.standard_normal((count, len(half), 1)) * (
            rng.random((count, len(half), 1)) < 0.6
        )
        changes = shape * rows
        changes[::4] = _noise(rng, changes[::4].shape) / 4
        plans = inputs + changes * half * 10 ** rng.uniform(-3, 0.3, first.shape)
        if problem.system.discrete:
            plans = _switched(problem, inputs, plans, rng)
        plans, rank = ranked(inputs + np.cumsum(ranked(plans)[0][:ELITE] - inputs, axis=0))
        improved = rank > best
        if rank >= best:  # among discrete plans, the way on often leads across a plateau
            inputs, best = plans[0], rank
        yield inputs if improved else None


def _switched(problem: Problem, inputs: Array, plans: Array, rng: np.random.Generator) -> Array:
    """`plans`, of which most give way to `inputs` with a few switches of a discrete input.

    A switch moves a stretch to a neighbouring value, or moves it in time by a step or more.
    """
    system, (count, _, horizon) = problem.system, plans.shape
    rows = {row: system.discrete[n] for row, n in enumerate(system.inputs) if n in system.discrete}
    whole = len(rows) == len(inputs)
    for plan in plans[: count if whole else 2 * count // 3]:
        plan[:], at = inputs, int(rng.integers(problem.now, horizon))
        for _ in range(rng.geometric(0.5)):
            row = [*rows][rng.integers(len(rows))]
            stretch, allowed = slice(at, at + rng.geometric(0.6)), rows[row]
            if (kind := rng.random()) < 0.65:
                index, most = allowed.index(plan[row, stretch]), len(allowed.values) - 1
                by = int(most ** rng.random() ** 2) * (1 if rng.random() < 0.5 else -1)
                plan[row, stretch] = allowed.at(index + (by if 0 <= index[0] + by <= most else -by))
            else:
                moved = row if kind < 0.85 else slice(None), slice(at, at + 1 + rng.geometric(0.2))
                plan[moved] = np.roll(plan[moved], 1 if rng.random() < 0.5 else -1, axis=-1)
            near = min(max(at + int(rng.integers(-2, 3)), problem.now), horizon - 1)
            at = near if rng.random() < 0.7 else int(rng.integers(problem.now, horizon))
    return plans


def _population(problem: Problem) -> int:
    values = problem.horizon * len(problem.system.ranges)
    return int(np.clip(MOST_VALUES // values, 2 * ELITE, POPULATION))


def _noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Unit noise. Half the plans hold each value for a few steps, as useful inputs tend to."""
    noise = rng.standard_normal(shape)
    hold = int(rng.integers(2, max(3, shape[-1] // 4 + 1)))
    noise[::2] = noise[::2][..., (np.arange(shape[-1]) + rng.integers(hold)) // hold % shape[-1]]
    return noise


def _grade(task: Task, plans: Array) -> tuple[Array, Array]:
    """Each plan's miss, summed over the requirements so that each pulls, and its objective."""
    signal = task.simulate(plans)
    missed = sum(each.outside(signal).mean(-1) for each in task.ranges)
    units = task.problem.units
    needs = [(each, task.margin) for each in requirements(task.problem.spec)]
    hard = (each for formula in task.hard_constraints for each in requirements(formula))
    for formula, least in needs + [(each, 0) for each in hard]:
        if least:
            miss = (least - task.value(signal, Traditional(), formula)) / units.levels[0]
        else:
            miss = -task.value(signal, Levelled(units), formula)
        missed = missed + np.maximum(miss, 0)
    missed = np.asarray(missed)
    if (
        missed == 0
    ).any() and task.problem.system.discrete:  # a strict predicate may be on its edge
        missed = missed + TOLERANCE * ~task.holds(signal)
    return missed, task.objective(signal) if (missed == 0).any() else np.zeros(len(plans))
