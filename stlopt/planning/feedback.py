"""Inputs that keep an unstable system on a solver's path.

A solver meets the dynamics to about 1e-9. An unstable system multiplies that error at each step,
so the solver's inputs, replayed, leave its path. Here they are corrected while they are simulated:

    u[k] = u*[k] + K[k] (q[k] - q*[k])

with the gains K of a time-varying LQR along the path. The corrections are as small as the solver's
errors, and the replay repeats this very simulation.
"""

import numpy as np

from stlopt.deadline import deadline
from stlopt.model.problem import Problem
from stlopt.planning.differences import PROBE, slopes_along
from stlopt.planning.riccati import lqr
from stlopt.spec.expr import NUMPY, Array, compile_all

DRIFT = 1e-7  # of a state's unit: a replay that stays this near the path needs no correction
AMPLIFIED = 100  # times the sum of the path's own defects, or else those are to blame
SATURATED = 1e6  # the weight of an input at its limit, beside 1 for the others and the states


@deadline(None)  # the plan has been found, and is not dropped for lack of time
def stabilized(problem: Problem, path: dict[str, Array], inputs: Array) -> Array:
    """`inputs`, corrected if their replay drifts from the states in `path`."""
    system, now = problem.system, problem.now
    replayed = problem.simulate(inputs)
    states = np.array([path.get(name, replayed[name]) for name in system.states])
    unit = problem.units.column(system.states)
    drift = np.abs(states - [replayed[name] for name in system.states]) / unit
    if np.nan_to_num(drift, nan=np.inf).max() <= DRIFT:
        return inputs
    advance = compile_all(list(system.next.values()), NUMPY)
    scales = np.vstack([unit, problem.units.column(system.inputs)])
    known = {name: values[:-1] for name, values in problem.known.items()}

    def after(points: Array) -> Array:
        """The next states, in their units, of points (..., variable, step)."""
        points = np.moveaxis(points, -2, 0)
        values = known | dict(zip([*system.states, *system.inputs], points, strict=True))
        with np.errstate(all="ignore"):
            rows = [np.broadcast_to(each, points.shape[1:]) for each in advance(values)]
        return np.moveaxis(np.array(rows), 0, -1) / unit[:, 0]

    points = np.vstack([states[:, :-1], inputs])
    defects = abs(after(points) - (states[:, 1:] / unit).T)[now:].max(1).sum()
    if not np.nan_to_num(drift, nan=np.inf).max() > AMPLIFIED * defects:
        return inputs
    _, slopes = slopes_along(after, points, np.diag(scales[:, 0])[..., None])
    slopes = np.nan_to_num(slopes).transpose(1, 2, 0)
    count, (lower, upper) = len(states), system.input_limits
    pinned = np.minimum(inputs - lower, upper - inputs) < 10 * PROBE * scales[count:]
    movable = np.array([name not in system.discrete for name in system.inputs])
    slopes[..., count:] *= movable
    weights = np.vstack([np.ones_like(states[:, 1:]), np.where(pinned, SATURATED, 1.0)]).T
    gains = lqr(slopes[now:], weights[now:, None] * np.eye(len(scales)), np.eye(count))
    if gains is None:
        return inputs
    state, applied = problem.past.states[:, -1], inputs.copy()
    for step, gain in enumerate(scales[count:] * gains / unit.T, now):
        error = np.nan_to_num(state - states[:, step], posinf=0, neginf=0)
        applied[:, step] = (inputs[:, step] + gain @ error).clip(lower[:, 0], upper[:, 0])
        state = system.simulate(state, applied[:, [step]], None, problem.known_from(step))[:, -1]
    return applied
