"""A first feedback, before any plan is known: the LQR that leaves the formula the most room.

It minimizes the sum over the steps of |F z|^2 + r |z / h|^2 for the error z of (x, u). The rows of
F are the directions in which the predicates measure, and h is the half-width of each range. A tiny
r gives deadbeat feedback, and a large one spares the inputs.
"""

import numpy as np

from stlopt.deadline import overdue
from stlopt.model.plans.policy import Gains
from stlopt.model.units import SURROUNDINGS
from stlopt.planning.riccati import lqr
from stlopt.spec.expr import Array
from stlopt.uncertainty.linear.certificate import cost_backoff
from stlopt.uncertainty.linear.tube import Linearization, Tube
from stlopt.uncertainty.memory import on_measured
from stlopt.uncertainty.requirements import RunRequirements, predicates

EFFORTS = 10.0 ** np.array([-12, -4, -3, -2.5, -2, -1.5, -1, -0.5, 0, 0.5, 1, 2, 3])  # r
SHARE = 0.5  # of each half-width, that the errors may take from the plan
SIGMAS = 3.0  # at which Gaussian noise counts here


def first_tube(
    asked: RunRequirements, linear: Linearization, path: Array, share: float = SHARE
) -> Tube:
    """The best tube that takes at most this `share` of any range, or else the least of them."""
    plant, problem = asked.plant, asked.problem
    ranges = np.array([plant.system.ranges[name] for name in plant.variables])
    halves = (ranges[:, 1] - ranges[:, 0]) / 2
    binding = (halves > 0) & np.r_[np.full(plant.n, not plant.noisy), plant.steerable]
    sizes = np.array([problem.units.sizes[name] for name in plant.variables])
    scales = np.where((halves > 0) & (halves < np.inf), halves, SURROUNDINGS * sizes)
    rows = _directions(asked, path)
    measured = rows * scales / np.linalg.norm(rows * scales, 2) if rows.size else rows

    best: tuple[tuple[float, float], Tube] | None = None
    for effort in [*EFFORTS, np.inf] if plant.steerable.any() else [np.inf]:
        weights = measured.T @ measured + effort * np.eye(len(scales)) if effort < np.inf else None
        gains = {} if weights is None else _gains(linear, weights, scales)
        tube = linear.tube(on_measured(linear, gains))
        with np.errstate(all="ignore"):
            taken = (tube.widths(SIGMAS)[1:] / halves)[:, binding].max(initial=0)
            spread = Tube(rows @ tube.errors, tube.gaussian, {}).widths(SIGMAS)
            loss = spread.sum() / max(spread.size, 1) + cost_backoff(asked, tube, path)
        rank = float(np.nan_to_num(max(taken, share), nan=np.inf)), float(np.nan_to_num(loss))
        if best is None or rank < best[0]:
            best = rank, tube
        if taken <= share and asked.cost is None:  # softer feedback leaves larger errors
            break
        if overdue():
            break
    assert best
    return best[1]


def _directions(asked: RunRequirements, path: Array) -> Array:
    """The slopes of the predicates, and the rows of their norms, each once."""
    plant, rows = asked.plant, [np.zeros(len(asked.plant.variables))]
    for predicate in predicates(*asked.problem.formulas):
        forms = asked.level(predicate).forms
        form, _ = forms[len(forms) // 2]
        rows += [form.slope, *(row * each.weight for each in form.norms for row in each.matrix)]
        if form.rest is not None:
            named = dict(zip(plant.variables, path.T, strict=True))
            for place, slopes in plant.slopes(form.rest, named):
                rows.append(np.eye(len(rows[0]))[place] * (np.median(abs(slopes)) or 1))
    stacked = np.array(rows)
    leading = np.take_along_axis(stacked, abs(stacked).argmax(1)[:, None], axis=1)
    return np.unique((stacked * np.sign(leading))[leading[:, 0] != 0] + 0.0, axis=0)


def _gains(linear: Linearization, weights: Array, scales: Array) -> Gains:
    """The gains that minimize the sum of z' weights z, with z the error of (x, u) over `scales`."""
    plant, n = linear.plant, linear.plant.n
    used = np.r_[np.ones(n, dtype=bool), plant.steerable]
    dynamics = (np.concatenate([linear.a, linear.b], 2) * scales / scales[:n, None])[..., used]
    # The last step's dynamics go on for a while, so that the tube does not flare at the end.
    dynamics = np.pad(dynamics, ((0, 2 * n + 2), (0, 0), (0, 0)), "edge")
    weights = weights[used][:, used]
    if (found := lqr(dynamics, np.array([weights] * len(dynamics)), weights[:n, :n])) is None:
        return {}
    gains = np.zeros((plant.steps, plant.m, n))
    gains[:, plant.steerable] = found[: plant.steps] * scales[used][n:, None] / scales[:n]
    return {(k, k): gain for k, gain in enumerate(gains)}
