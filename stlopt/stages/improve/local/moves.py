"""Neighbours of a plan: other sign patterns that are likely to be within its reach."""

from collections.abc import Callable

import numpy as np

from stlopt.model.plans.replay import Replay
from stlopt.model.plans.tolerance import TOLERANCE
from stlopt.planning.influence import delays
from stlopt.planning.task import Task
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.unrolling.graph import Graph

WARP_SHARE = 0.6
NEAREST = 0.35  # the chance of taking the nearest operand left, then the next nearest, and so on


def far(task: Task) -> float:
    """A level beyond any in the scene."""
    return task.problem.units.levels[-1] / TOLERANCE


def neighbour(
    task: Task,
    graph: Graph,
    values: Callable[[Signal], Array],
    plan: Replay,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Inputs to start from, and node values whose signs are the pattern to aim for."""
    if task.problem.horizon - task.problem.now > 2 and rng.random() < WARP_SHARE:
        return plan.inputs, values(_warp(task, plan, rng))
    return plan.inputs, _flip(graph, values(plan.signal), -far(task) / 2, rng)


def _warp(task: Task, plan: Replay, rng: np.random.Generator) -> Signal:
    """The same path on another clock: speed through one stretch, and wait where it is slow."""
    problem = task.problem
    now, steps = problem.now, problem.horizon - problem.now
    read = [plan.signal[name][now:] for name in sorted(problem.spec.names - plan.signal.late)]
    with np.errstate(all="ignore"):
        pace = sum((abs(np.diff(path)) / (np.ptp(path) or 1) for path in read), np.zeros(steps))
    pace = np.nan_to_num(pace, posinf=0)  # a plan may leave the domain of its dynamics
    slowness = 1 / (pace + 0.2 * pace.mean() + 1e-12)
    saved = min(int(rng.geometric(0.6)), steps // 2)
    length = int(rng.integers(saved + 1, max(steps // 2, saved + 1) + 1))
    first = int(rng.integers(steps - length + 1))
    durations = np.ones(steps)
    durations[first : first + length] -= saved / length
    durations[rng.choice(steps, p=slowness / slowness.sum())] += saved
    ticks = np.arange(problem.horizon + 1)
    clock = np.interp(ticks, np.cumsum(np.r_[0, np.ones(now), durations]), ticks)

    def warped(values: Array) -> Array:
        return np.interp(clock[: len(values)], ticks[: len(values)], values)

    moving = delays(problem.system)
    columns = {n: warped(values) if n in moving else values for n, values in plan.signal.items()}
    return task.with_successors(Signal(columns, plan.signal.samples, plan.signal.late))


def _flip(graph: Graph, values: Array, least: float, rng: np.random.Generator) -> Array:
    """At one *or*, take in a failing operand, give up a holding one, or do both."""
    used = graph.witness(values, graph.roots, keep_above=0)
    gates = [g for i in used if (g := graph.gates.get(i)) and not g.conjunctive and g.children]
    if not gates:
        return values
    # A choice among subformulas, such as when to visit, matters more than one among faces.
    weights = np.array([sum(1 if c in graph.gates else 0.02 for c in g.children) for g in gates])
    operands = np.array(gates[rng.choice(len(gates), p=weights / weights.sum())].children)
    operands = operands[np.argsort(-values[operands])]
    holding, failing = operands[values[operands] > 0], operands[values[operands] <= 0]
    failing = failing[values[failing] > least]
    kind = rng.choice(["take", "take", "drop", "swap"]) if failing.size else "drop"
    if kind != "take":
        values[holding[-1:] if kind == "drop" else holding] = -np.inf
    if kind != "drop":
        rank = int(rng.geometric(NEAREST)) - 1 if kind == "take" else rng.integers(failing.size)
        values[failing[rank % failing.size]] = np.inf
    return values
