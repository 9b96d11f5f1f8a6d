"""Keeping a plan's choices: the least change of inputs under which its leaves hold again.

It works on the real dynamics, linearized afresh in each round, so it needs no model. A closed loop
uses it in place of a search, and a unicycle to follow a path of the linear model.
"""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from stlopt.mip.branching.nearest import attempt
from stlopt.mip.encoding import Encoder
from stlopt.model.plans.tolerance import TOLERANCE
from stlopt.planning.differences import slopes_along
from stlopt.planning.task import Task
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import Predicate

ROUNDS = 8
SOONER = 10 * TOLERANCE  # of a unit for each step: of two visits that tie, the earlier one counts

Demands = Mapping[Predicate, tuple[Array, Array]]  # steps, and the least level at each


def choices(encoder: Encoder, path: Signal, rho: float) -> Demands | None:
    """The leaves by which `path` comes nearest to scoring `rho`. None if no plan can score it."""
    graph, (lower, upper), unit = encoder.graph, encoder.bounds, encoder.unit
    values, found = graph.robustness(path), defaultdict(list)
    for indices, steps in graph.predicates.values():
        values[indices] -= SOONER * unit * steps
    for root, floor in zip(
        graph.roots, (rho, *encoder.task.floors(2 * TOLERANCE * unit)), strict=True
    ):
        scores = np.where(lower >= floor, math.inf, np.where(upper < floor, -math.inf, values))
        if (scores := graph.propagate(scores))[root] == -math.inf:
            return None
        for index in graph.witness(scores, [root]):
            if (leaf := graph.leaves.get(index)) and lower[index] < floor:
                found[leaf.predicate].append((leaf.step, floor))
    return {
        predicate: (np.array([step for step, _ in each]), np.array([floor for _, floor in each]))
        for predicate, each in found.items()
    }


def track(encoder: Encoder, inputs: Array, path: Signal, rho: float) -> Array | None:
    """Inputs near the given ones that score `rho` by the choices of `path`, if any turn up."""
    task, problem = encoder.task, encoder.task.problem
    if (demands := choices(encoder, path, rho - TOLERANCE / 4 * encoder.unit)) is None:
        return None
    (least, most), now = problem.system.input_limits, problem.now
    units, shape = problem.units.column(problem.system.inputs), inputs[:, now:].shape
    count, inputs = math.prod(shape), inputs.clip(least, most)
    directions = np.zeros((count, *inputs.shape))
    directions[:, :, now:] = np.eye(count).reshape(count, *shape) * units

    def slacks_of(plans: Array) -> Array:
        return _slacks(task, task.simulate(plans), demands)

    for _ in range(ROUNDS):
        slacks, slopes = slopes_along(slacks_of, inputs, directions)
        if not np.isfinite(slopes).all():
            return None
        if slacks.min(initial=0) > -TOLERANCE / 4:
            return inputs
        # The change, in the inputs' units, stays in their ranges and makes each slack positive.
        rows = np.vstack([np.eye(count), slopes.T])
        down, up = (((end - inputs[:, now:]) / units).ravel() for end in (least, most))
        ends = np.append(down, -slacks), np.append(up, np.full(len(slacks), np.inf))
        if not (solved := attempt(rows, *ends, np.zeros(len(rows), np.int32))):
            return None
        inputs[:, now:] += solved[0].reshape(shape) * units
    return None


def _slacks(task: Task, signal: Signal, demands: Demands) -> Array:
    """For each plan of a batch, by how many units it meets each demand and each state's range."""
    problem, parts = task.problem, [np.zeros((*signal.batch, 0))]
    with np.errstate(all="ignore"):
        for predicate, (steps, floors) in demands.items():
            levels = predicate.level.function({n: signal[n][:, steps] for n in predicate.names})
            parts.append((levels - floors) / problem.units.of(predicate))
        for name, (lower, upper) in problem.system.states.items():
            values = signal[name][:, problem.now + 1 :]
            sides = [(values - lower, lower), (upper - values, upper)]
            parts += [room / problem.units[name] for room, end in sides if math.isfinite(end)]
    return np.hstack(parts)
