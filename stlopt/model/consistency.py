"""The checks on a problem that concern several of its parts at once."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stlopt.errors import ProblemError
from stlopt.semantics.signal import flags

if TYPE_CHECKING:
    from stlopt.model.problem import Problem

FIRST_TRIES = 16  # inputs under which a function must be undefined at the start, to be refused


def check_consistent(problem: Problem) -> None:
    _disturbances(problem)
    _signals(problem)
    if problem.system.from_function and not problem.free_start:
        _first_step(problem)


def _disturbances(problem: Problem) -> None:
    system = problem.system
    judged = {"spec": problem.spec, "constraints": problem.constraints}
    costs = {"cost.stage": problem.cost, "cost.final": problem.final}
    for place, tree in {**problem.definitions, **judged, **costs}.items():
        if tree is not None and (found := tree.names & system.disturbances.keys()):
            raise ProblemError(
                f"{place}: {min(found)!r} is a disturbance, which only equations and starts "
                "may read; keep it in a state, and read that"
            )
    readers = *system.disturbed.values(), *system.rate.values(), *problem.disturbed_start.values()
    if unread := set(system.disturbances).difference(*(each.names for each in readers)):
        raise ProblemError(
            f"disturbances.{min(unread)}: no equation or start reads it; use it or remove it"
        )


def _first_step(problem: Problem) -> None:
    lower, upper = np.nan_to_num(problem.system.input_limits, posinf=1, neginf=-1)
    shares = np.random.default_rng(0).random((FIRST_TRIES, len(lower), 1))
    inputs = problem.system.rounded(lower + shares * (upper - lower))
    after = problem.system.simulate(problem.past.states[:, 0], inputs, known=problem.known)[..., 1]
    if not (defined := np.isfinite(after)).all(axis=1).any():
        name = [*problem.start][defined[0].argmin()]
        raise ProblemError(
            f"states.{name}: the function returns NaN or inf at the start {problem.start}, "
            f"under each of {FIRST_TRIES} inputs"
        )


def _signals(problem: Problem) -> None:
    steps, name = problem.cover()
    if steps < problem.horizon:
        given = len(problem.system.signals[name].values)  # type: ignore[union-attr]
        raise ProblemError(
            f"signals.{name}: it ends at step {given - 1}, but the horizon needs it up to step "
            f"{given - 1 + problem.horizon - steps:.0f}"
        )
    for place, formula in zip(("spec", "constraints"), problem.formulas, strict=False):
        for name in sorted(flags(formula)):
            if name not in problem.known or not np.isin(problem.known[name], (0, 1)).all():
                raise ProblemError(f"{place}: {name!r} is a number; compare it, as in {name} > 0")
    for region in problem.definitions.values():
        if region.shape and region.shifts:
            raise ProblemError(
                f"regions.{region.name}: a region cannot be shifted; write it as a formula"
            )
        if region.shape and (unknown := region.shape.names - problem.known.keys()):
            raise ProblemError(
                f"regions.{region.name}: a region may move only with time and signals, and "
                f"{min(unknown)!r} is neither; write it as a formula"
            )
