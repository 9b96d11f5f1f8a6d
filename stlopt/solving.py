"""One whole solve: plan, on a model that is true to the system, and judge, all on one clock."""

import dataclasses
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

from stlopt.deadline import deadline
from stlopt.model.plans.fidelity import (
    LAST_CHECKS,
    ROUGH,
    Accurate,
    accurate,
    extreme_inputs,
    stably_integrated,
)
from stlopt.model.plans.judge import Planned, judge
from stlopt.model.plans.method import INTERRUPT, Method, Plan
from stlopt.model.plans.replay import Criteria, Replay
from stlopt.model.plans.solution import Solution
from stlopt.model.problem import Problem
from stlopt.planning.backend import Backend
from stlopt.planning.budget import Budget
from stlopt.planning.certain import plan_certain
from stlopt.planning.solve import Warm, rare_collections, turn
from stlopt.planning.watching import Watcher, current_watcher, watching
from stlopt.spec.expr import Array
from stlopt.uncertainty.options import Options
from stlopt.uncertainty.probability import Probability
from stlopt.uncertainty.robust import plan_against

MOST_SUBSTEPS = 256  # that a method plans on. A replay may take more
UNDER_A_BOUND = 2e-6  # of a state's unit: its error in a model whose bound is attained
SLIGHT = 0.01  # of its objective: a plan that loses less on the truer model is not planned again


def solution_of(
    problem: Problem,
    method: Method,
    options: Options,
    start: Array | None = None,
    warm: Warm | None = None,
) -> Solution:
    """Plan with `method` from a warm `start`, or in a closed loop from `warm`, and judge."""
    with clock(method) as (budget, began):
        planned = plan_faithfully(problem, method, options, budget, start, warm)
        plan, criteria = planned.plan, Criteria.of(planned.problem, method)
        gap = getattr(method, "gap", 0.0)
        last = time.perf_counter() + budget.remaining + LAST_CHECKS
        with rare_collections(), deadline(lambda _: time.perf_counter() > last, raising=False):
            solution = judge(
                criteria, plan, method.name, gap, options_of(method), planned.disturbed
            )
    seconds = {"build": 0.0, "solve": 0.0, **plan.seconds}
    seconds["solve"] = time.perf_counter() - began - seconds["build"]
    stopped = INTERRUPT if budget.interrupted else solution.stopped
    return replace(solution, seconds=seconds, stopped=stopped)


@contextmanager
def clock(method: Method) -> Iterator[tuple[Budget, float]]:
    """The budget of a whole solve, and the time at which that began.

    Solves of our own methods take turns. Their solvers are loaded before the time limit runs.
    """
    ours = isinstance(method, Backend | Probability)
    with turn if ours else nullcontext():
        began = time.perf_counter()
        if isinstance(method, Backend):
            method.stages()
        limit = getattr(method, "time_limit", None)
        limit = limit if isinstance(limit, int | float) else None
        with Budget(limit, current_watcher().cancelled) as budget:
            yield budget, began


def plan_faithfully(
    problem: Problem,
    method: Method,
    options: Options,
    budget: Budget,
    start: Array | None = None,
    warm: Warm | None = None,
) -> Planned:
    """Plan, and plan again on a truer model for as long as a plan shows the need for one.

    That model has more substeps, or a user's function in place of its trace.
    """
    problem = stably_integrated(problem)
    fallback: Replay | None = None
    earlier: list[Plan] = []
    while True:
        with Budget(cancelled=budget.cancelled) as attempt:
            check = ModelCheck(Criteria.of(problem, method), attempt)
            with watching(check.watcher(current_watcher())):
                planned = _attempt(problem, method, options, attempt, start, warm)
        fallback = check.passed or fallback
        with deadline(budget.overdue, raising=False):
            truer = check.failed or check.of(planned)
        if truer is None:
            break
        if budget.over:
            if fallback and planned.disturbed is None and not truer.replay.satisfied:
                plan = replace(planned.plan, inputs=fallback.inputs, start=fallback.start)
                planned = replace(planned, plan=plan)
            break
        earlier.append(planned.plan)
        problem = problem.with_system(truer.problem.system).starting(truer.replay.start)
        start = truer.replay.inputs
        if warm:  # what was compiled is of the old model
            warm = replace(warm, inputs=start, memory={})
    return replace(planned, plan=_after(earlier, planned.plan))


def _attempt(
    problem: Problem,
    method: Method,
    options: Options,
    budget: Budget,
    start: Array | None,
    warm: Warm | None,
) -> Planned:
    if options.nominal or not problem.system.disturbances:
        return Planned(problem, plan_certain(problem.nominal, start, method, warm))
    return plan_against(problem, method, options, budget, start)


class ModelCheck:
    """Tests the model on each new best plan, and ends the `attempt` when the model fails.

    Otherwise a method could spend its whole time limit on making the most of a model's error.
    """

    def __init__(self, criteria: Criteria, attempt: Budget) -> None:
        self.criteria, self.attempt = criteria, attempt
        system = criteria.problem.system
        self.needed = bool(system.calls) or (system.integrated and not system.fixes_substeps)
        self.passed: Replay | None = None  # the last plan on which the model held
        self.failed: Accurate | None = None

    def watcher(self, outer: Watcher) -> Watcher:
        """`outer`, with each best plan tested first. It hears of none on which the model fails."""
        if not self.needed:
            return outer

        def offered(replay: Replay, best: bool) -> None:
            gains = not self.passed or replay.objective > self.passed.objective
            if best and replay.satisfied and gains and not self.failed:
                with deadline(self.attempt.overdue, raising=False):
                    self.failed = self._truer(replay.inputs, replay.start, thorough=False)
                self.attempt.dropped |= self.failed is not None
            if not self.failed:
                outer.hear(replay, best)

        return replace(outer, offered=offered, only_best=outer.only_best or not outer.offered)

    def of(self, planned: Planned) -> Accurate | None:
        """The truer model that the result of the attempt needs, if it needs one."""
        problem, plan = self.criteria.problem, planned.plan
        if not self.needed or (plan.inputs is None and not plan.infeasible):
            return None
        # A proof that comes without a plan is tested along the inputs' limits.
        given = problem.input_array(
            extreme_inputs(problem)[-1] if plan.inputs is None else plan.inputs
        )
        if planned.problem.system is not problem.system:  # a disturbed run has needed it
            model = planned.problem.starting(plan.start)
            return Accurate(model, self.criteria.on(model).replay(given))
        return self._truer(given, plan.start, infeasible=plan.infeasible, bound=plan.bound)

    def _truer(
        self,
        inputs: Array,
        start: Mapping[str, float],
        *,
        infeasible: bool = False,
        bound: float | None = None,
        thorough: bool = True,
    ) -> Accurate | None:
        """None if the model will do. The judge then adds the substeps that mere digits need."""
        criteria = self.criteria.on(self.criteria.problem.starting(start))
        replay = criteria.replay(inputs)
        proof = infeasible or bound is not None
        # A bound that a plan nearly attains is as wrong as the states are, for some other plan.
        tight = bound is not None and replay.within(SLIGHT, of=bound)
        most_change = UNDER_A_BOUND if tight else ROUGH
        found = accurate(criteria, replay, thorough=thorough, most_change=most_change)
        if tight and not (found.converged and found.problem.system.substeps <= MOST_SUBSTEPS):
            found = accurate(criteria, replay, thorough=thorough)
        system, truer = criteria.problem.system, found.problem.system
        if truer.opaque != system.opaque:
            return replace(found, problem=found.problem.with_substeps(system.substeps))
        usable = found.converged and truer.substeps <= MOST_SUBSTEPS and not system.fixes_substeps
        if replay.satisfied:
            misled = not found.replay.within(SLIGHT, of=replay.objective)
        else:
            misled = found.replay.satisfied
        if found.problem is not criteria.problem and (proof or misled or found.change > ROUGH):
            return found if usable else None
        if replay.satisfied:
            self.passed = replay
        return None


def _after(earlier: list[Plan], plan: Plan) -> Plan:
    """`plan`, with the work of the `earlier` attempts in its record."""
    if not earlier:
        return plan
    attempts = [*earlier, plan]
    build = sum(each.seconds.get("build", 0.0) for each in attempts)
    finders = (each.solver for each in reversed(attempts) if each.solver != "start")
    return replace(
        plan,
        solver=next(finders, plan.solver),
        seconds={**plan.seconds, "build": build},
        stages=[stage for each in attempts for stage in each.stages],
    )


def options_of(method: Method) -> dict[str, Any]:
    built: object = method
    fields = dataclasses.fields(built) if dataclasses.is_dataclass(built) else ()
    return {field.name: getattr(method, field.name) for field in fields}
