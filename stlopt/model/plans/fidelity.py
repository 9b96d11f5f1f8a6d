"""Whether the equations that a plan is simulated by stand for the system that the user stated.

They can fail to in two ways. A function's trace may differ from the function, so the function is
called all along the run. And Runge-Kutta has an error, which is estimated by step doubling: the run
is repeated with twice the substeps, and the change is taken once more for the error that is left.
Both grids may miss the same narrow feature, so each step is also taken once on a much finer one.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from stlopt.deadline import overdue
from stlopt.model.dynamics.functions.tracing import misleads
from stlopt.model.plans.replay import Criteria, Replay
from stlopt.model.plans.tolerance import TOLERANCE
from stlopt.model.problem import Problem
from stlopt.model.schedule import TIME, clock
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import NUMPY, Array, compile_all
from stlopt.spec.limits import MAX_SUBSTEPS

Simulation: TypeAlias = Callable[[Problem], Signal]  # one run, on any model of the system

DIGITS = 5  # of a score, that are printed
# The next two are changes of a state, in its unit, when the substeps are doubled.
EXACT = 1e-8  # too small for any verdict to count, even that of an equality
ROUGH = 1e-2  # too large for the change to tell the error that is left
MOST_WORK = 2**15  # substeps over the horizon, past which they are not doubled again
LAST_CHECKS = 0.5  # seconds that the judge may spend on finer integrations, once the time is up
FINE_GRID = 127  # substeps. It is prime, so that it shares no inner point with the others
MOST_BEFOREHAND = 256  # substeps that are tried before there is a plan


@dataclass(frozen=True, eq=False)
class Accurate:
    """The model under which a run's verdict and printed scores stand, and the run there.

    If the integration has not `converged`, it is the finest model that was tried, and `doubt` has
    the violations that its error could hide. `change` is that of the first doubling.
    """

    problem: Problem
    replay: Replay
    converged: bool = True
    doubt: tuple[str, ...] = ()
    change: float = 0.0


def accurate(
    criteria: Criteria,
    replay: Replay,
    simulate: Simulation | None = None,
    disturbances: Mapping[str, Array] | None = None,
    *,
    thorough: bool = True,
    most_change: float = ROUGH,
) -> Accurate:
    """Check the `replay` against the user's functions and against a finer integration.

    A run under feedback comes with the means to `simulate` it again, and its `disturbances`.
    Unless it is `thorough`, it leaves out the fine grid. No state may move by over `most_change`.
    """
    problem, planned = criteria.problem, replay.inputs

    def run(model: Problem) -> Replay:
        signal = model.simulate(planned) if simulate is None else simulate(model)
        return criteria.on(model).checked(inputs_of(model, signal), signal)

    if _trace_misleads(problem, replay.signal, disturbances or {}):
        problem = problem.with_system(problem.system.untraced())
        replay = run(problem)
    if not problem.system.integrated:
        return Accurate(problem, replay)

    changes = []
    while True:
        finer = problem.with_substeps(2 * problem.system.substeps)
        fine = run(finer)
        changes.append(state_change(problem, replay.signal, fine.signal))
        limit = criteria.checked(fine.inputs, _extrapolated(replay.signal, fine.signal))
        change = changes[-1]
        agree = change <= EXACT or (change <= most_change and _alike(criteria, replay, limit))
        if agree and not (thorough and _both_miss(problem, finer, fine.signal)):
            return Accurate(problem, replay, change=changes[0])
        problem, replay = finer, fine
        if not may_double(problem) or overdue():
            return Accurate(problem, replay, False, limit.violations, changes[0])


def true_to_plan(problem: Problem, inputs: Array) -> Problem:
    """The model for a simulated plant: accurate along a plan, even if the substeps are fixed."""
    if not (problem.system.integrated and problem.system.fixes_substeps):
        return problem
    criteria = Criteria(problem)
    return accurate(criteria, criteria.replay(inputs)).problem


def stably_integrated(problem: Problem) -> Problem:
    """`problem` with enough substeps for its next step, under inputs at their limits.

    With too few, Runge-Kutta is unstable on a fast mode, and a method may find no plan to check.
    """
    if not problem.system.integrated or problem.system.fixes_substeps:
        return problem
    inputs = extreme_inputs(problem)[..., :1]
    units = problem.units.column(problem.system.states)

    def stepped(model: Problem) -> Array:
        known = model.known_from(model.now)
        return model.system.simulate(model.past.states[:, -1], inputs, known=known) / units

    model, coarse = problem, stepped(problem)
    while model.system.substeps < MOST_BEFOREHAND:
        finer = model.with_substeps(2 * model.system.substeps)
        fine = stepped(finer)
        with np.errstate(all="ignore"):
            if abs(fine - coarse).max() <= ROUGH:
                return model
        model, coarse = finer, fine
    return problem  # no number of substeps helps, as where a rate is undefined at those limits


def extreme_inputs(problem: Problem) -> Array:
    """Two plans: with all inputs at their lower limits, and at their upper ones."""
    limits = [problem.units.around(name, span) for name, span in problem.system.inputs.items()]
    ends = np.array(limits).reshape(-1, 2).T
    return problem.system.rounded(np.repeat(ends[..., None], problem.horizon, axis=-1))


def may_double(problem: Problem) -> bool:
    substeps = 2 * problem.system.substeps
    return substeps <= MAX_SUBSTEPS and substeps * (problem.horizon - problem.now) <= MOST_WORK


def inputs_of(problem: Problem, signal: Signal) -> Array:
    return np.array([signal[name] for name in problem.system.inputs]).reshape(-1, problem.horizon)


def state_change(problem: Problem, coarse: Signal, fine: Signal) -> float:
    """The most by which a state differs, in its unit. It is infinite if one is undefined."""
    with np.errstate(all="ignore"):
        changes = [abs(fine[n] - coarse[n]).max() / problem.units[n] for n in problem.system.states]
    return float(np.nan_to_num(changes, nan=np.inf, posinf=np.inf).max())


def _extrapolated(coarse: Signal, fine: Signal) -> Signal:
    """The `fine` run moved on by its whole change, which covers even an error of first order."""
    with np.errstate(all="ignore"):
        columns = {name: fine[name] + (fine[name] - coarse[name]) for name in fine}
    return Signal(columns, fine.samples, fine.late)


def _both_miss(coarse: Problem, fine: Problem, signal: Signal) -> bool:
    """Whether, for single steps from the run's states, `fine` errs by more than the two differ."""
    system = coarse.system
    substeps = FINE_GRID
    if system.opaque:  # each substep is four calls of a function that may be slow
        substeps = 2 * fine.system.substeps + 1
    if substeps <= fine.system.substeps or overdue():
        return False
    steps = range(coarse.now, coarse.horizon)
    units = coarse.units.column(system.rate)

    def stepped(model: Problem) -> Array:
        equations = [model.system.next[name] for name in system.rate]
        values = {k: v for each in equations for k, v in signal.values_for(each, steps).items()}
        after = compile_all(equations, NUMPY)(values)
        return np.array([np.broadcast_to(each, len(steps)) for each in after]) / units

    with np.errstate(all="ignore"):
        first, second, finest = map(stepped, (coarse, fine, coarse.with_substeps(substeps)))
        error = np.nan_to_num(abs(finest - second)).max(initial=0)
        return bool(error > max(abs(second - first).max(initial=0), TOLERANCE))


def _alike(criteria: Criteria, first: Replay, second: Replay) -> bool:
    """Whether two runs have the same verdict, and scores that agree in the digits printed."""
    if first.satisfied != second.satisfied:
        return False
    for one, other in zip(_printed(criteria, first), _printed(criteria, second), strict=True):
        if one == other:
            continue
        if not (math.isfinite(one) and math.isfinite(other)):
            return False
        last_digit = 10.0 ** (math.floor(math.log10(max(abs(one), abs(other)))) + 1 - DIGITS)
        if abs(one - other) > max(last_digit, TOLERANCE * first.unit):
            return False
    return True


def _printed(criteria: Criteria, replay: Replay) -> Iterator[float]:
    yield replay.objective
    yield float(criteria.problem.spent(replay.signal))
    for score in criteria.scores(replay.signal, replay.traditional).values():
        yield score or 0.0


def _trace_misleads(problem: Problem, signal: Signal, disturbances: Mapping[str, Array]) -> bool:
    """Whether a traced function gives other numbers than its trace at some step of the run."""
    system = problem.system
    if not system.calls:
        return False
    steps = range(problem.now, problem.horizon)
    values = {TIME: clock(steps, system.dt or 1)}
    values |= {name: np.full(len(steps), each.middle) for name, each in system.disturbances.items()}
    values |= {name: each[steps] for name, each in (*disturbances.items(), *signal.items())}
    points = [values]
    for share in (0.5, 1.0) if system.rate else ():  # a rate acts all along a step
        moved = {n: values[n] + share * np.diff(signal[n])[steps] for n in system.rate}
        points.append(values | moved)
    traces = {**system.disturbed, **system.rate}
    return any(
        misleads(traces[name], call, each) for each in points for name, call in system.calls.items()
    )
