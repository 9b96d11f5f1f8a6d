"""Running any method on a problem without disturbances, through the rewrites that it needs."""

import inspect
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from stlopt.deadline import deadline
from stlopt.errors import OptionError
from stlopt.model.plans.method import Method, Plan
from stlopt.model.problem import Problem
from stlopt.model.rewrites import REWRITES
from stlopt.model.rewrites.base import Chain
from stlopt.planning.backend import Backend
from stlopt.planning.budget import current_budget
from stlopt.planning.reporting import plan_with_reports
from stlopt.planning.settle import exactly, settle
from stlopt.planning.solve import Warm
from stlopt.planning.task import Task
from stlopt.planning.watching import current_watcher, watching
from stlopt.spec.expr import Array


def plan_certain(
    problem: Problem, start: Array | None, method: Method, warm: Warm | None = None
) -> Plan:
    """What `method` finds, as a plan of `problem`. A closed loop's `warm` goes to its `replan`."""
    task, budget = Task.of(problem, method), current_budget()
    with deadline(None):
        chain = Chain.of(problem, REWRITES, method)
        if start is not None:
            start = chain.forward(start)
        if warm and chain.rewrites:  # the path that was expected lacks the states that they add
            warm = replace(warm, path=chain.simplest.simulate(warm.inputs))
        own_clock = nullcontext() if isinstance(method, Backend) else budget.left()
        with watching(current_watcher().behind(chain, task)), own_clock:
            plan = chain.invert(_planned(chain.simplest, start, method, warm))
        if plan.inputs is None or not (chain.rewrites or problem.constraints is not None):
            return plan
        task = task.on(problem.starting(plan.start))
        replay = task.replay(problem.input_array(plan.inputs))
        with deadline(budget.overdue):
            # The simpler problem adds in another order, which can tip a plan without robustness.
            replay = settle(task, replay)
            if not plan.stopped:
                replay = exactly(task, replay)
        return replace(plan, inputs=replay.inputs)


def _planned(problem: Problem, start: Array | None, method: Any, warm: Warm | None) -> Plan:
    if not problem.system.inputs:  # there is only one plan
        only = Task.of(problem, method).replay(np.empty((0, problem.horizon)))
        return Plan(inputs=only.inputs, bound=only.objective, infeasible=not only.satisfied)
    if warm:
        plan = method.replan(problem, warm)
    elif start is not None and takes_start(method):
        plan = plan_with_reports(method, problem, start=start)
    else:
        plan = plan_with_reports(method, problem)
    if not isinstance(plan, Plan):
        kind = type(plan).__name__
        raise OptionError(f"{method.name}.plan must return a stlopt.Plan, not {kind}")
    return plan


def takes_start(method: Method) -> bool:
    return "start" in inspect.signature(method.plan).parameters
