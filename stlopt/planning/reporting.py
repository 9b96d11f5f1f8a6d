"""How a user's method reports its plans as it finds them: `plan(problem, report)`."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from stlopt.model.plans.method import Plan
from stlopt.model.problem import Problem
from stlopt.planning.budget import Budget
from stlopt.planning.incumbent import Incumbent
from stlopt.planning.task import Task
from stlopt.planning.watching import current_watcher
from stlopt.spec.expr import Array


def plan_with_reports(method: Any, problem: Problem, **warm: Array) -> Any:
    """What `method.plan` returns. If it takes `report`, each plan passed to that is replayed.

    The gains become the plan's `progress`, on the same clock as a built-in method's.
    """
    if "report" not in inspect.signature(method.plan).parameters:
        return method.plan(problem, **warm)
    incumbent = Incumbent(Task.of(problem, method), Budget())
    incumbent.stage, incumbent.offered = "report", current_watcher().hear

    def report(inputs: Mapping[str, Array] | Array) -> None:
        incumbent.offer(problem.input_array(inputs), method.name)

    plan = method.plan(problem, report=report, **warm)
    if not (isinstance(plan, Plan) and incumbent.progress):
        return plan
    seconds = {"first": incumbent.progress[0]["seconds"], **plan.seconds}
    return replace(plan, seconds=seconds, progress=incumbent.progress)
