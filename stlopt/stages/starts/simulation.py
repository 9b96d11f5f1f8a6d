"""Stages that need only to simulate: for dynamics without equations, and for discrete inputs."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stlopt.model.plans.replay import Replay
from stlopt.model.plans.tolerance import TOLERANCE
from stlopt.planning.differences import PROBE, slopes_along
from stlopt.planning.flow import Repeat, When
from stlopt.planning.sampling import evolve, extent, generations
from stlopt.planning.solve import Solve, StartingPoint
from stlopt.planning.stage import Stage
from stlopt.spec.expr import Array
from stlopt.spec.unrolling.graph import Graph
from stlopt.spec.unrolling.unroll import Algebra
from stlopt.stages.starts.first_plan.stages import FIRST_PLAN

PROGRESS = 1e-3  # a smaller relative gain does not count as one
RESTARTS, RESTARTS_WITHOUT_PLAN = 3, 8  # without a time limit
MOST_STALE = 10  # restarts in a row without a gain, under a time limit


@dataclass(frozen=True, kw_only=True)
class SampledStart(Stage):
    """Start from the best of many simulated random plans, by the cross-entropy method."""

    name = "sampling"
    heuristic = False
    generations: int = 12

    def applies(self, solve: Solve) -> bool:
        return solve.open and not solve.starts

    def run(self, solve: Solve) -> str:
        found = generations(solve.task, solve.rng)
        for _ in range(self.generations):
            inputs = next(found)[0]
            if solve.budget.over:
                break
        solve.starts.append(StartingPoint(solve.incumbent.offer(inputs, "sampling").inputs))
        return "sampling"


@dataclass(frozen=True, kw_only=True)
class Mutation(Stage):
    """Improve each start by an evolution strategy, which also switches discrete inputs."""

    name = "mutation"
    heuristic = False
    patience: int = 4  # generations in a row without a gain
    patience_if_discrete: int = 15  # where no gradient follows

    def applies(self, solve: Solve) -> bool:
        return solve.open and bool(solve.starts)

    def run(self, solve: Solve) -> str:
        discrete = solve.problem.system.discrete and not solve.warm
        for place, start in enumerate(solve.starts):
            plan = mark = solve.task.replay(start.inputs)
            left = patience = self.patience_if_discrete if discrete else self.patience
            for inputs in evolve(solve.task, start.inputs, solve.rng):
                plan = plan if inputs is None else solve.incumbent.offer(inputs, "sampling")
                left -= 1
                if plan.gains_on(mark, PROGRESS):
                    mark = plan
                    left = patience
                if not left or solve.budget.over or not solve.open:
                    break
            solve.starts[place] = StartingPoint(plan.inputs)
        return "sampling"


@dataclass(frozen=True, kw_only=True)
class FiniteDifferences(Stage):
    """Polish the continuous inputs of each start by SQP, with slopes from finite differences.

    The predicates by which the plan comes nearest to satisfying are its constraints:

        maximize    rho - cost, or the score less the cost
        subject to  level >= rho for each of them, and the ranges
    """

    name = "finite-differences"
    heuristic = False
    iterations: int = 40
    choices: int = 5  # of those predicates, each made anew from the last result
    most_inputs: int = 400  # over the horizon, since SLSQP's steps are dense

    def applies(self, solve: Solve) -> bool:
        return solve.open and bool(solve.starts) and 0 < _free(solve).sum() <= self.most_inputs

    def run(self, solve: Solve) -> str:
        graph = solve.task.graph(Algebra.LATTICE)
        for place, start in enumerate(solve.starts):
            plan = solve.task.replay(start.inputs)
            for _ in range(self.choices):
                if (
                    solve.budget.over
                    or not solve.open
                    or plan.inputs.tobytes() in solve.shared(_Polished)
                ):
                    break
                old, plan = plan, self._polished(solve, graph, plan)
                if not plan.gains_on(old, PROGRESS):
                    break
            solve.starts[place] = StartingPoint(plan.inputs)
            solve.shared(_Polished).add(plan.inputs.tobytes())
        return "slsqp"

    def _polished(self, solve: Solve, graph: Graph, plan: Replay) -> Replay:
        from scipy.optimize import minimize

        task, system, units = solve.task, solve.problem.system, solve.problem.units
        free, half = _free(solve), extent(solve.problem)[1]
        sizes = np.broadcast_to(half, free.shape)[free]
        lower, upper = (
            np.broadcast_to(end, free.shape)[free] / sizes for end in system.input_limits
        )
        values = graph.robustness(plan.signal)
        scored = set(graph.witness(values, graph.roots[:1]))
        leaves = [i for i in graph.witness(values, graph.roots) if i in graph.leaves]
        scales = np.array([units.of(graph.leaves[i].predicate) for i in leaves])
        # Until the plan satisfies, rho alone counts. It then stays a variable if it is the score.
        rises = not plan.satisfied or (task.scored and task.maximizes_rho)
        alone = task.maximizes_rho and solve.problem.penalty is None  # rho is all there is to gain
        least = task.margin + TOLERANCE * units.levels[0] if plan.satisfied else -math.inf
        lifted = np.array([i in scored for i in leaves]) * units.levels[0] / scales
        known: dict[bytes, Array] = {}

        def plans(points: Array) -> Array:
            found = np.repeat(plan.inputs[None], len(points), axis=0)
            found[:, free] = points[:, :-1] * sizes
            return found

        def measured(points: Array) -> Array:
            """For each point: the loss, and then all that must not be negative."""
            signal, rho = task.simulate(plans(points)), points[:, -1:]
            gain = rho[:, 0] * units.levels[0] if rises else task.objective(signal)
            if rises and plan.satisfied:
                gain = gain - solve.problem.weight * solve.problem.spent(signal)
            with np.errstate(all="ignore"):
                rows = [-gain[:, None] / task.unit]
                for index, scale, lift in zip(leaves, scales, lifted, strict=True):
                    level, step = graph.leaves[index].predicate.level, graph.leaves[index].step
                    at = level.function(signal.values_for(level, range(step, step + 1)))
                    rows.append(at / scale - lift * rho)
                for name, (low, high) in system.states.items():
                    path = signal[name][:, solve.problem.now + 1 :]
                    sides = ((path - low, low), (high - path, high))
                    rows += [room / units[name] for room, end in sides if math.isfinite(end)]
            return np.hstack(rows)

        def at(point: Array) -> Array:
            if (key := point.tobytes()) not in known:
                known[key] = measured(point[None])[0]
            return known[key]

        def slopes(point: Array) -> Array:
            if (key := b"slopes" + point.tobytes()) not in known:
                inward = np.where(point + PROBE <= np.r_[upper, math.inf], 1.0, -1.0)
                moved = slopes_along(measured, point, np.diag(inward))[1] * inward[:, None]
                known[key] = np.nan_to_num(moved, posinf=0, neginf=0).T
            return known[key]

        tried = [plan]

        def offer(point: Array) -> None:
            tried.append(solve.incumbent.offer(plans(point[None])[0], "slsqp"))
            known.clear()
            if solve.budget.over or (tried[-1].satisfied and not (plan.satisfied or alone)):
                raise StopIteration

        first = np.nan_to_num(plan.traditional if rises else least, posinf=0, neginf=0)
        most = math.inf if rises and scored & graph.leaves.keys() else max(least, 0)
        minimize(
            lambda point: np.nan_to_num(at(point)[0], nan=math.inf),
            np.r_[plan.inputs[free] / sizes, first / units.levels[0]],
            method="SLSQP",
            jac=lambda point: slopes(point)[0].copy(),
            bounds=[*zip(lower, upper, strict=True), np.divide((least, most), units.levels[0])],
            constraints={
                "type": "ineq",
                "fun": lambda point: np.nan_to_num(at(point)[1:], nan=-1),
                "jac": lambda point: slopes(point)[1:],
            },
            callback=offer,
            options={"maxiter": self.iterations, "ftol": 1e-6},
        )
        return max(tried, key=lambda each: each.rank)


class _Polished(set[bytes]):
    """The plans at which SQP has ended."""

    def __init__(self, _: Solve) -> None:
        super().__init__()


def _free(solve: Solve) -> Array:
    """Which inputs, at which steps, are continuous and still to be chosen."""
    system = solve.problem.system
    rows = [n not in system.discrete and lo < hi for n, (lo, hi) in system.inputs.items()]
    return np.outer(rows, np.arange(solve.problem.horizon) >= solve.problem.now)


def restarts(solve: Solve) -> Iterator[None]:
    """Repeated a few times, and under a time limit for as long as that gains."""
    incumbent, options = solve.incumbent, solve.options
    asked = getattr(options, "starts", None) or getattr(options, "rounds", None)
    if incumbent.best and not solve.starts:
        solve.starts.append(StartingPoint(incumbent.best.inputs))
    stale = 0
    for done in itertools.count(1):
        before = incumbent.best
        yield
        solve.starts.clear()
        gained = before is None or (incumbent.best and incumbent.best.gains_on(before, PROGRESS))
        stale = 0 if gained else stale + 1
        if solve.warm:
            ended = incumbent.satisfied or done > 1
        elif asked:
            ended = done >= asked
        elif solve.budget.limited:
            ended = stale >= MOST_STALE
        else:
            ended = done >= (RESTARTS if incumbent.satisfied else RESTARTS_WITHOUT_PLAN)
        if ended or solve.budget.over or not solve.open:
            return


def _has_no_start(solve: Solve) -> bool:
    """Whether there is neither a plan nor a start."""
    return not (solve.incumbent.satisfied or solve.starts)


_RESTART = (
    When(_has_no_start, (FIRST_PLAN,)),
    SampledStart(),
    FiniteDifferences(),
    Mutation(),
    FiniteDifferences(),
)
SIMULATION = Repeat(restarts, _RESTART, name="simulation")
