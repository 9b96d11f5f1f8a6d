"""The adversary: the bounded disturbances that give a policy its lowest robustness.

`search` descends from many points of the box of draws at once, and proves nothing. `prove` is the
planner itself, on the closed loop, with the disturbances as its inputs and the formula negated.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from stlopt.deadline import overdue
from stlopt.errors import OptionError
from stlopt.milp.backend import MILP
from stlopt.model.dynamics.system import System
from stlopt.model.plans.method import Plan
from stlopt.model.plans.policy import Policy
from stlopt.model.problem import Problem
from stlopt.model.schedule import Schedule
from stlopt.planning.certain import plan_certain
from stlopt.planning.watching import current_watcher, watching
from stlopt.spec.expr import Array, Const, Expr, Var, clip, maximum, minimum, substitute, total
from stlopt.spec.formula import Formula, Named, Not, rebuild
from stlopt.uncertainty.plant import Plant, Runs
from stlopt.uncertainty.runs.scoring import Score
from stlopt.uncertainty.tightening import with_levels

CORNERS = 512  # that are tried at random, or all of them if there are no more
INSIDE = 256  # random points, since an *or* can put the worst case between the corners
LEAVES = 256  # nearest to deciding the score, each of which gives a start
# So many of the worst runs take these steps, each a share of the way to the steepest corner.
DESCENTS = ((96, 2 / np.arange(2, 14)), (24, np.geomspace(0.2, 1e-3, 28)))
PILOT, PILOT_CORNERS, PILOT_STEPS = 1024, 4, 4  # runs under noise, starts, and steps from each
LEAST_TAIL = 0.03  # of the pilot's runs: the mean of fewer is too noisy to compare
MOST_VARIABLES = 30_000  # states over the horizon, in a closed loop that goes to the MILP


def search(
    score: Score,
    policy: Policy,
    rng: np.random.Generator,
    known: Array | None = None,
    *,
    descend: bool = True,
) -> Runs:
    """The worst runs found, worst first, without Gaussian noise. `known` draws are tried too.

    Unless it may `descend`, and once a deadline has passed, it only tries its starting points.
    """
    plant = score.plant
    bounded = ~plant.gaussian[:, None]
    nominal = plant.run(policy, np.zeros((plant.size, 1)))
    if not bounded.any():
        return nominal
    slopes = score.leaf_slopes(nominal, LEAVES)
    against = plant.adjoint(policy, nominal[np.zeros(slopes.shape[-1], dtype=int)], slopes)[0]
    starts = [nominal.draws if known is None else known, _spread(plant, rng), -np.sign(against)]
    runs = plant.run(policy, np.hstack(starts) * bounded)
    values = score.values(runs)
    for count, steps in DESCENTS:
        order = np.argsort(values, kind="stable")[: next(plant.batches(count))]
        runs, values = runs[order], values[order]
        if not descend or overdue():
            break
        worst, lowest = runs.draws.copy(), values.copy()
        for step in steps:
            if overdue():
                break
            # The conditional gradient method.
            gradient = plant.adjoint(policy, runs, score.slopes(runs, values))[0] * bounded
            toward = np.where(gradient, -np.sign(gradient), runs.draws)
            runs = plant.run(policy, runs.draws + (toward - runs.draws) * step)
            lower = (values := score.values(runs)) < lowest
            worst[:, lower], lowest[lower] = runs.draws[:, lower], values[lower]
        runs, values = plant.run(policy, worst), lowest
    return runs[np.argsort(values, kind="stable")]


def against_noise(
    score: Score, policy: Policy, rng: np.random.Generator, risk: float, margin: float
) -> Array:
    """Bounded draws (p, 1) that are bad together with the Gaussian noise, which they cannot see.

    They lower the mean of the worst runs of a pilot sample: a share `risk` of them, or as many as
    miss the `margin`. The worst case without noise need not do that, since noise may threaten
    another requirement. So the search also starts from random corners.
    """
    plant, bounded = score.plant, ~score.plant.gaussian[:, None]
    if not bounded.any():
        return np.zeros((plant.size, 1))
    noise = plant.draw(rng, next(plant.batches(PILOT))) * ~bounded
    met: list[tuple[float, float, Array]] = []
    worst = search(score, policy, rng).draws[:, :1]
    missed = (score.values(plant.run(policy, noise + worst)) < margin).mean()
    count = math.ceil(max(risk or missed, LEAST_TAIL) * noise.shape[1])
    corners = rng.choice((-1.0, 1.0), (PILOT_CORNERS, plant.size, 1)) * bounded
    for held in (worst, -worst, *corners):
        for _ in range(PILOT_STEPS):
            if met and overdue():
                break
            values = score.values(runs := plant.run(policy, noise + held))
            tail = np.argsort(values)[:count]
            mean, successes = values[tail].mean(), (values >= margin).mean()
            # Without a risk, the claim is a rate of success. The other figure breaks ties.
            met.append((mean, successes, held) if risk else (successes, mean, held))
            gradient = plant.adjoint(policy, runs[tail], score.slopes(runs[tail], values[tail]))[0]
            pull = gradient.sum(axis=1, keepdims=True) * bounded
            if ((corner := np.where(pull, -np.sign(pull), held)) == held).all():
                break
            held = corner
    return min(met, key=lambda each: each[:2])[2]


def _spread(plant: Plant, rng: np.random.Generator) -> Array:
    """Corners of the box and points inside, also where each disturbance keeps to one value."""

    def signs(count: int) -> Array:
        if 2**count <= CORNERS:
            return np.array([*itertools.product((-1.0, 1.0), repeat=count)]).T
        return rng.choice((-1.0, 1.0), (count, CORNERS))

    ends = np.hstack([signs(len(plant.scale)), rng.uniform(-1, 1, (len(plant.scale), INSIDE))])
    steady = np.empty((plant.size, ends.shape[1]))
    steady[plant.places] = ends
    points = np.hstack([steady, signs(plant.size), rng.uniform(-1, 1, (plant.size, INSIDE))])
    return points[:, rng.permutation(points.shape[1])[: next(plant.batches(points.shape[1]))]]


@dataclass(frozen=True, eq=False)
class Proof:
    """No bounded disturbance gives less than `bound`. `draws` are the worst that the MILP met."""

    bound: float | None = None
    draws: Array | None = None


def prove(score: Score, policy: Policy, worst: Runs, widths: Array | None, method: MILP) -> Proof:
    """The exact worst case, where the MILP can state the closed loop.

    `widths` (T+1, n+m) bound the errors, if it is proven that no input is clipped.
    """
    plant, loop = score.plant, _ClosedLoop(score.plant, policy, widths)
    # The MILP looks only for plans that satisfy, so the adversary's goal is a robustness below a
    # level that the `worst` run is already under. Its own robustness is that level less the score.
    level = float(score.values(worst)[0]) + plant.problem.units.levels[0] / 16
    if not math.isfinite(level) or len(loop.states) * plant.steps > MOST_VARIABLES:
        return Proof()
    problem = loop.problem(Not(with_levels(score.formula, lambda _: Const(level))))
    try:
        with watching(current_watcher().deaf()):
            plan = plan_certain(*loop.starting(problem, worst.draws[:, 0]), method)
    except OptionError:  # it is not piecewise linear
        return Proof()
    bound = None if plan.bound is None else level - plan.bound
    return Proof(bound, None if plan.inputs is None else loop.draws(problem, plan))


class _ClosedLoop:
    """The plant under a policy, as a system whose states are the errors and whose inputs the draws.

    A constant draw is a state with a free start. A past error that the policy reads is latched in
    a state of its own. The path and the gains are signals. A name's first word tells which.
    """

    def __init__(self, plant: Plant, policy: Policy, widths: Array | None) -> None:
        self.plant, self.policy, system = plant, policy, plant.system
        self.signals = {f"s {name}": values for name, values in plant.problem.known.items()}
        self.values: dict[str, Expr] = {name: Var(f"s {name}") for name in plant.problem.known}
        self.states: dict[str, tuple[float, float]] = {}
        self.next: dict[str, Expr] = {}
        self.constants: dict[str, tuple[float, float]] = {}
        self.inputs = {"idle": (0.0, 0.0)}
        for column, (name, each) in enumerate(system.disturbances.items()):
            self.values[name] = plant.middle[column] + plant.scale[column] * Var(f"d {name}")
            (self.constants if each.constant else self.inputs)[f"d {name}"] = -1.0, 1.0
        self.states |= self.constants
        self.next |= {name: Var(name) for name in self.constants}

        reach = (
            np.full(plant.n, np.inf)
            if widths is None
            else 1.001 * widths.max(0) + 1e-3 * plant.units
        )
        errors = [self._state(name, row, reach[row]) for row, name in enumerate(system.states)]
        limits = np.hstack(policy.input_limits).tolist()
        for row, (name, (lower, upper)) in enumerate(zip(system.inputs, limits, strict=True)):
            law = self._law(row, errors, reach)
            if widths is None and policy.gains and lower > -math.inf:
                law = clip(law, lower, upper) if upper < math.inf else maximum(law, lower)
            elif widths is None and policy.gains and upper < math.inf:
                law = minimum(law, upper)
            self.values[name] = law + Var("idle")  # so that it ends a step early, as inputs do
        for row, (name, equation) in enumerate(system.disturbed.items()):
            ahead = self._signal(f"next {name}", policy.states[1:, row])
            self.next[f"e {name}"] = substitute(equation, self.values) - ahead

    def _signal(self, name: str, values: Array) -> Expr:
        if not np.ptp(values):
            return Const(values[0])
        self.signals[name] = np.r_[values, values[-1]][: self.plant.steps + 1]
        return Var(name)

    def _pulse(self, step: int) -> Expr:
        return self._signal(f"at {step}", (np.arange(self.plant.steps + 1) == step) * 1.0)

    def _state(self, name: str, row: int, reach: float) -> Expr:
        """Declare a state's error, and return it."""
        problem, path = self.plant.problem, self.policy.states[:, row]
        self.states[f"e {name}"] = -reach, reach
        start = path[0] if name in problem.free_start else problem.start[name]
        first = substitute(problem.disturbed_start.get(name, Const(start)), self.values) - path[0]
        error: Expr = Var(f"e {name}")
        if first.names or first.constant:
            error += self._pulse(0) * first
        self.values[name] = self._signal(f"x {name}", path) + error
        return error

    def _law(self, row: int, errors: list[Expr], reach: Array) -> Expr:
        """One input, before the clip."""
        plant, gains = self.plant, self.policy.gains
        columns: dict[tuple[int | None, int], Array] = {}
        for (k, j), gain in gains.items():
            for state in np.flatnonzero(gain[row]).tolist():
                key = None if j == k else j, state
                columns.setdefault(key, np.zeros(plant.steps))[k] = gain[row, state]
        terms = [self._signal(f"u {row}", self.policy.inputs[:, row])]
        for (step, state), column in columns.items():
            error = errors[state]
            if step is not None:
                latch = Var(f"h {step} {state}")
                self.states[latch.name] = -reach[state], reach[state]
                self.next[latch.name], error = latch + self._pulse(step) * error, latch
            terms.append(self._signal(f"k {row} {step} {state}", column) * error)
        return total(terms)

    def problem(self, goal: Formula) -> Problem:
        signals = {name: Schedule(values) for name, values in self.signals.items()}
        system = System(self.states, self.inputs, self.next, signals=signals)
        start = dict.fromkeys(self.states, 0.0) | self.constants
        spec = substitute(_unnamed(goal), self.values)
        return Problem(system, spec, start, horizon=self.plant.steps)

    def starting(self, problem: Problem, draws: Array) -> tuple[Problem, Array]:
        """The problem and the warm start that stand for these `draws`."""
        names = [f"d {name}" for name in self.plant.system.disturbances]
        rows = dict(zip(names, draws[self.plant.places].T, strict=True))
        inputs = np.array([rows.get(name, np.zeros(self.plant.steps)) for name in self.inputs])
        return problem.starting({name: float(rows[name][0]) for name in self.constants}), inputs

    def draws(self, problem: Problem, plan: Plan) -> Array:
        assert plan.inputs is not None
        given = {**problem.start, **plan.start}
        given |= dict(zip(self.inputs, problem.input_array(plan.inputs), strict=True))
        draws = np.empty((self.plant.size, 1))
        for column, name in enumerate(self.plant.system.disturbances):
            draws[self.plant.places[:, column], 0] = given[f"d {name}"]
        return draws.clip(-1, 1)


def _unnamed(formula: Formula) -> Formula:
    """`formula` without its regions, whose axes are no longer variables."""
    return _unnamed(formula.body) if type(formula) is Named else rebuild(formula, _unnamed)
