"""The last digits of a plan whose robustness is zero.

A solver meets `x == 3` or a tight `x >= 3` only to its tolerance, while the verdict is exact.
Small nudges to the inputs usually make the replay meet them to the last bit. The constants below
are in the problem's natural units.
"""

from collections import Counter
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from stlopt.deadline import OutOfTime, checked
from stlopt.model.plans.replay import Replay
from stlopt.model.plans.tolerance import TOLERANCE
from stlopt.model.units import FAR_APART, Levelled
from stlopt.planning.differences import PROBE, slopes_along
from stlopt.planning.task import Task
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import all_of
from stlopt.spec.unrolling.graph import Leaf
from stlopt.spec.unrolling.unroll import Algebra

DECIMALS = 8  # optimal inputs are often round numbers, blurred below this digit
LEAST_SLOPE = 1e-6  # a smaller slope is rounding noise
STRICT_ROOM = 1e-10  # how far past its boundary a strict predicate is put
NUDGES_PER_LEAF = 8  # on average
MOST_NUDGES = 32  # of one leaf: it has no lever left, or the nudges undo each other
MOST_PROBED = 200  # inputs before a leaf that are tried as levers
DRAWS, NEWTON_STEPS = 200, 6  # plans that are tried at once for several equalities, and their steps

Lever: TypeAlias = tuple[tuple[int, int], float]  # an input at a step, and its slope


def settle(task: Task, replay: Replay) -> Replay:
    """A satisfying plan next to `replay`, if it misses only by rounding; otherwise `replay`.

    It gives up at a deadline.
    """
    with suppress(OutOfTime):
        return _settled(task, replay)
    return replay


def _settled(task: Task, replay: Replay) -> Replay:
    units = task.problem.units
    if replay.satisfied or replay.excess > TOLERANCE or task.least > 0:
        return replay
    if not -TOLERANCE * FAR_APART * units.levels[-1] < replay.traditional <= 0:
        return replay
    if task.value(replay.signal, Levelled(units)) <= -TOLERANCE:
        return replay
    places = DECIMALS - np.log10(units.column(task.problem.system.inputs)).round().astype(int)
    rows = zip(replay.inputs, places.ravel().tolist(), strict=True)
    rounded = task.replay(np.array([row.round(decimals) for row, decimals in rows]))
    if rounded.satisfied:
        return rounded
    graph = task.graph(Algebra.LATTICE)
    values = graph.robustness(replay.signal)
    for index, leaf in graph.leaves.items():  # of two ways that tie at zero, prefer a closed one
        values[index] /= units.of(leaf.predicate)
        values[index] -= TOLERANCE * leaf.predicate.strict * (values[index] <= 0)
    needed = graph.witness(graph.propagate(values), graph.roots[:1])
    tight = [graph.leaves[i] for i in needed if i in graph.leaves and values[i] < TOLERANCE]
    if not set(tight).isdisjoint(Leaf(leaf.predicate.opposite, leaf.step) for leaf in tight):
        return replay  # it balances between a rule's two cases, and no digit is in both
    levers = {leaf: _levers(task, replay.inputs, leaf) for leaf in checked(tight)}
    settled = task.replay(_one_by_one(task, replay.inputs, levers))
    equalities = {leaf: levers[leaf] for leaf in tight if leaf.predicate.op == "=="}
    if not settled.satisfied and len(equalities) > 1:
        settled = task.replay(_together(task, replay.inputs, equalities))
    return settled if settled.satisfied else replay


def exactly(task: Task, replay: Replay) -> Replay:
    """A plan next to `replay` whose constraints hold without the tolerance, if one turns up."""
    problem = task.problem
    if not replay.satisfied or task.holds(replay.signal, problem.constraints) or problem.now:
        return replay
    strict = Task(problem.variant(spec=all_of(problem.formulas), constraints=None))
    settled = task.replay(settle(strict, strict.replay(replay.inputs)).inputs)
    return settled if settled.within(0, of=replay.objective) else replay


def _one_by_one(task: Task, inputs: Array, levers: dict[Leaf, list[Lever]]) -> Array:
    """Nudge the latest lever of the earliest leaf that misses, until none does."""
    units = task.problem.units
    lower, upper = task.problem.system.input_limits
    leaves = sorted(levers, key=lambda leaf: max((k for (_, k), _ in levers[leaf]), default=0))
    inputs = inputs.copy()
    nudges: Counter[Leaf] = Counter()
    for _ in checked(range(NUDGES_PER_LEAF * len(leaves))):
        signal = task.simulate(inputs)
        misses = ((leaf, _miss(leaf, signal, units.of(leaf.predicate))) for leaf in leaves)
        leaf, miss = next(((leaf, miss) for leaf, miss in misses if miss), (None, 0.0))
        if leaf is None or nudges[leaf] == MOST_NUDGES:
            break
        nudges[leaf] += 1
        for (row, step), slope in levers[leaf]:
            old = inputs[row, step]
            new = old + miss / slope
            if new == old:
                new = np.nextafter(old, miss / slope * np.inf)
            if lower[row, 0] <= new <= upper[row, 0]:
                inputs[row, step] = new
                break
    return inputs


def _together(task: Task, inputs: Array, levers: dict[Leaf, list[Lever]]) -> Array:
    """Meet equalities that share their levers: by Newton's method, and the last bits by chance."""
    limits, rng = task.problem.system.input_limits, np.random.default_rng(0)
    sizes = task.problem.units.column(task.problem.system.inputs)
    slopes = np.zeros((len(levers), *inputs.shape))
    for row, found in zip(slopes, levers.values(), strict=True):
        for place, slope in found:
            row[place] = slope
    free = sizes * (np.minimum(inputs - limits[0], limits[1] - inputs) > PROBE * sizes)
    inverse = free.reshape(-1, 1) * np.linalg.pinv((slopes * free).reshape(len(levers), -1))
    plans = inputs + STRICT_ROOM * free * rng.standard_normal((DRAWS, *inputs.shape))
    for _ in checked(range(NEWTON_STEPS)):
        signal = task.simulate(plans := plans.clip(*limits))
        if (holds := task.holds(signal)).any():
            return plans[holds.argmax()]
        residuals = np.array([np.broadcast_to(_residual(leaf, signal), DRAWS) for leaf in levers])
        plans = plans - np.nan_to_num(inverse @ residuals).T.reshape(plans.shape)
    return inputs


def _residual(leaf: Leaf, signal: Signal) -> Array:
    predicate = leaf.predicate
    expr = predicate.left - predicate.right if predicate.op == "==" else predicate.level
    with np.errstate(all="ignore"):
        return expr.function(
            {r.key: signal[r.name][..., r.from_each(leaf.step)] for r in expr.reads}
        )


def _miss(leaf: Leaf, signal: Signal, unit: float) -> float:
    """By how much the leaf's residual must change for it to hold."""
    residual = float(_residual(leaf, signal))
    if leaf.predicate.strict:
        return 0.0 if residual > 0 else STRICT_ROOM * unit - residual
    return -residual if residual < 0 or leaf.predicate.op == "==" else 0.0


def _levers(task: Task, inputs: Array, leaf: Leaf) -> list[Lever]:
    """The inputs that move the leaf, with their slopes. The latest come first: they move least."""
    system, last = task.problem.system, leaf.step + leaf.predicate.horizon()
    steps = range(min(last, inputs.shape[1] - 1), task.problem.now - 1, -1)
    rows = [row for row, name in enumerate(system.inputs) if name not in system.discrete]
    places = [(row, step) for step in steps for row in rows][:MOST_PROBED]
    units = task.problem.units
    sizes = units.column(system.inputs)[[row for row, _ in places], 0]
    directions = np.zeros((len(places), *inputs.shape))
    for direction, place, size in zip(directions, places, sizes, strict=True):
        direction[place] = size

    def residuals(plans: Array) -> Array:
        return np.broadcast_to(_residual(leaf, task.simulate(plans)), len(plans))

    _, per_unit = slopes_along(residuals, inputs, directions)
    useful = np.flatnonzero(abs(per_unit) > LEAST_SLOPE * units.of(leaf.predicate))
    return [(places[index], float(per_unit[index] / sizes[index])) for index in useful]
