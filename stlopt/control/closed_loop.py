"""A controller run against a simulated, noisy plant."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stlopt.control import obligations
from stlopt.control.controller import Controller
from stlopt.control.noise import batches, check_noise
from stlopt.errors import OptionError
from stlopt.methods import solve
from stlopt.model.method import Method
from stlopt.model.problem import Problem
from stlopt.model.solution import Solution, observed
from stlopt.planning.task import Task
from stlopt.progress import progress
from stlopt.spec.expr import Array
from stlopt.spec.formula import all_of, requirements

LAPS = 3  # horizons that a run lasts by default, when the formula has no mission to end it


@dataclass(frozen=True, eq=False)
class Run:
    """What the plant did, scored as a solution; the first `plan`; and each step's `seconds`."""

    outcome: Solution
    plan: Solution | None
    seconds: list[float]


def closed_loop(
    problem: Problem,
    method: Method | str = "agm",
    *,
    sigma: float = 0.0,
    runs: int = 1,
    steps: int | None = None,
    noise: str = "input",
    seed: int = 0,
) -> Iterator[Run]:
    """Each run meets the noise that `disturb` draws for the same seed, and is judged as there."""
    check_noise([sigma], runs, noise, seed)
    endless = len(obligations.lasting(problem.spec)) == len(requirements(problem.spec))
    covered, ending = problem.cover()
    if steps is None:
        steps = int(min(problem.horizon * (LAPS if endless else 1), covered))
    controller = Controller(problem, method, steps=steps)
    if steps > covered:
        raise OptionError(f"steps is {steps}, but the signal {ending} lasts for {covered:.0f}")
    if steps < (needed := all_of(problem.formulas).horizon(problem.system.inputs.keys())):
        raise OptionError(f"steps is {steps}, but the formula needs {needed} to be judged")
    if problem.free_start:  # the plant starts where a plan for the whole problem does
        problem = solve(problem.nominal, controller.method).uninterrupted().problem
    whole = problem.variant(horizon=steps)
    draws = itertools.chain.from_iterable(batches(whole, noise, runs, seed))
    for each in progress(draws, "closed-loop runs", runs) if runs > 1 else draws:
        yield _run(controller, whole, sigma * each, noise, shown=runs == 1)


def _run(controller: Controller, whole: Problem, draws: Array, noise: str, *, shown: bool) -> Run:
    controller.reset()
    states, inputs, seconds, plan = [whole.past.states[:, 0]], list[Array](), [], None
    for step, draw in enumerate(progress(draws.T, "steps") if shown else draws.T):
        began = time.perf_counter()
        applied = controller.step(states[-1]) + (draw if noise == "input" else 0)
        seconds.append(time.perf_counter() - began)
        plan = plan or controller.solution
        known, before = whole.known_from(step), None
        if step and whole.system.shifts:
            before = whole.signal(np.array(states[:-1]).T, np.array(inputs).T)
        after = whole.system.simulate(states[-1], applied[:, None], known=known, before=before)
        states.append(after[:, -1] + (draw if noise == "state" else 0))
        inputs.append(applied)
    signal = whole.signal(np.array(states).T, np.array(inputs).T)
    outcome = observed(
        Task.of(whole, controller.method),
        signal,
        controller.method.name,
        solver=plan.solver if plan else "",
        seconds={"build": 0.0, "solve": sum(seconds)},
        notes=tuple(controller.notes),
    )
    return Run(outcome, plan, seconds)
