"""A controller or a policy, run against a simulated, noisy plant."""

import itertools
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from stlopt.control import obligations
from stlopt.control.controller import Controller
from stlopt.control.noise import batches, check_noise, own_generator
from stlopt.errors import OptionError
from stlopt.methods import solve
from stlopt.model.plans.fidelity import true_to_plan
from stlopt.model.plans.judge import observed
from stlopt.model.plans.method import Method
from stlopt.model.plans.policy import PolicyController
from stlopt.model.plans.replay import Criteria
from stlopt.model.plans.solution import Solution
from stlopt.model.problem import Problem
from stlopt.progress import progress
from stlopt.spec.expr import Array
from stlopt.spec.formula import all_of, requirements
from stlopt.uncertainty.plant import Plant

LAPS = 3  # horizons that a run lasts by default, when the formula has no mission to end it


@dataclass(frozen=True, eq=False)
class Run:
    """What the plant did, scored as a solution; the first `plan`; and each step's `seconds`."""

    outcome: Solution
    plan: Solution | None
    seconds: list[float]


def closed_loop(
    problem: Problem,
    method: Method | Solution | str = "agm",
    *,
    sigma: float = 0.0,
    runs: int = 1,
    steps: int | None = None,
    noise: str = "input",
    seed: int = 0,
) -> Iterator[Run]:
    """A `method` replans at each step, and a solution in its place runs its policy.

    Each run meets the disturbances and the noise that `disturb` draws for the same seed, and is
    judged as there.
    """
    check_noise([sigma], runs, noise, seed)
    controller: Controller | PolicyController
    if isinstance(method, Solution):
        if steps not in (None, problem.horizon):
            raise OptionError(f"steps is {steps}, but the policy lasts for {problem.horizon}")
        controller, whole = method.controller(), method.problem
    else:
        controller, whole = _replanning(problem, method, steps)
    plant, rng = Plant(whole), own_generator(seed)
    draws = itertools.chain.from_iterable(batches(whole, noise, runs, seed))
    for each in progress(draws, "closed-loop runs", runs) if runs > 1 else draws:
        acting = {name: v[:, 0] for name, v in plant.disturbances(plant.draw(rng, 1)).items()}
        plan = method if isinstance(method, Solution) else None
        yield _run(controller, plan, whole, acting, sigma * each, noise, shown=runs == 1)


def _replanning(
    problem: Problem, method: Method | str, steps: int | None
) -> tuple[Controller, Problem]:
    """The controller, and the problem over the whole run."""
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
        problem = solve(problem, controller.method, nominal=True).uninterrupted().problem
    return controller, problem.variant(horizon=steps)


def _run(
    controller: Controller | PolicyController,
    plan: Solution | None,
    whole: Problem,
    acting: Mapping[str, Array],
    draws: Array,
    noise: str,
    *,
    shown: bool,
) -> Run:
    controller.reset()
    states, inputs, seconds = [whole.initial(acting)], list[Array](), []
    for step, draw in enumerate(progress(draws.T, "steps") if shown else draws.T):
        began = time.perf_counter()
        applied = controller.step(states[-1]) + (draw if noise == "input" else 0)
        seconds.append(time.perf_counter() - began)
        plan = plan or getattr(controller, "solution", None)
        if step == 0 and plan and plan.inputs:
            needed = true_to_plan(plan.problem, plan.problem.input_array(plan.inputs))
            whole = whole.with_substeps(needed.system.substeps)
        if isinstance(controller, Controller):  # the plant is integrated as finely as any plan
            planned = controller.problem.system.substeps
            whole = whole.with_substeps(max(planned, whole.system.substeps))
        known, before = whole.known_from(step), None
        if step and whole.system.shifts:
            before = whole.signal(np.array(states[:-1]).T, np.array(inputs).T)
        now = {name: values[step] for name, values in acting.items()}
        after = whole.system.simulate(states[-1], applied[:, None], None, known, now, before)
        states.append(after[:, -1] + (draw if noise == "state" else 0))
        inputs.append(applied)
    method = controller.method if isinstance(controller, Controller) else None
    criteria = Criteria.of(whole, method)
    disturbed = bool(acting) or draws.any()
    outcome = observed(
        criteria,
        criteria.of_a_trial if disturbed else criteria.requirements,
        whole.signal(np.array(states).T, np.array(inputs).T),
        method.name if method else "policy",
        solver=plan.solver if plan else "",
        seconds={"build": 0.0, "solve": sum(seconds)},
        notes=tuple(getattr(controller, "notes", ())),
    )
    return Run(outcome, plan, seconds)
