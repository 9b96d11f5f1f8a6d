"""One running solve: what its stages share, and the plan that they leave."""

from __future__ import annotations

import gc
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from stlopt.deadline import OutOfTime, deadline
from stlopt.errors import OptionError
from stlopt.model.plans.method import ConflictingRequirements, DeadEnd, Plan
from stlopt.model.plans.replay import Replay
from stlopt.model.rewrites.base import Rewrite
from stlopt.planning.budget import Budget
from stlopt.planning.flow import Stages
from stlopt.planning.incumbent import Incumbent
from stlopt.planning.runner import Runner
from stlopt.planning.stage import BaseStage
from stlopt.planning.task import Task
from stlopt.planning.watching import current_watcher
from stlopt.progress import status_line
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array

if TYPE_CHECKING:
    from stlopt.planning.backend import Backend

Part = TypeVar("Part")

WORK_LIMIT = "work limit"  # why a solve without a time limit stopped
MORE_TIME = "The search ended at its limit on work. More time may help: give a time_limit."

# IPOPT, HiGHS's scheduler and a Gurobi environment each serve one thread at a time.
turn = threading.RLock()
if hasattr(os, "register_at_fork"):  # a child has none of the threads that might hold it
    os.register_at_fork(after_in_child=turn._at_fork_reinit)  # type: ignore[attr-defined]


@dataclass(frozen=True, eq=False)
class Warm:
    """What one step of a closed loop hands to the next."""

    inputs: Array
    path: Signal  # the measured past, then the states that the last plan expected
    memory: dict[object, Any]  # what `Solve.kept` holds


@dataclass(frozen=True, eq=False)
class StartingPoint:
    """A plan for a local solver to begin from.

    A smooth score is first maximized without constraints on the predicates, with its parameter beta
    scaled by each `sharpness` in turn. A plan whose choices were searched for needs none of that.
    """

    inputs: Array
    sharpness: tuple[float, ...] = ()
    sampled: bool = False


@dataclass(frozen=True, eq=False)
class SubSolve:
    """A rewritten problem's `plan`, mapped back with the claims that still hold.

    `objective` and `bound` are those of the rewritten problem itself.
    """

    plan: Plan
    objective: float
    bound: float


class Solve(Runner):
    """The task, the method's `options`, the budget and the incumbent, and what stages report."""

    incumbent: Incumbent

    def __init__(
        self,
        task: Task,
        options: Backend,
        budget: Budget | None = None,
        *,
        start: Array | None = None,
        warm: Warm | None = None,
    ) -> None:
        self.task, self.problem, self.options, self.warm = task, task.problem, options, warm
        super().__init__(budget or Budget(), logs=options.log)
        self.incumbent = Incumbent(task, self.budget)
        self.gap: float = getattr(options, "gap", 0.0)
        self.rng = np.random.default_rng(options.seed)
        self.infeasible = False  # proven
        self.cause: ConflictingRequirements | DeadEnd | None = None  # of that
        self.exhausted = False  # whether a search has ended at its limit on work
        self.size: dict[str, int] = {}
        self.details: dict[str, Any] = {}
        self.notes: list[str] = []
        self._parts: dict[object, Any] = {}
        self.start = warm.inputs if warm else start
        self.starts: list[StartingPoint] = []  # that wait for a local solver
        # A closed loop keeps what was compiled for as long as the hard constraints stay the same.
        self._memory = warm.memory if warm else {}
        if warm and self._memory.get(Task) != task.hard_constraints:
            self._memory.clear()
            self._memory[Task] = task.hard_constraints

    @property
    def open(self) -> bool:
        """Whether there is still something to gain: neither optimal nor infeasible is proven."""
        return not (self.infeasible or self.incumbent.closed(self.gap))

    def shared(self, make: Callable[[Solve], Part]) -> Part:
        """The one `make(solve)` of this solve, such as a compiled model that several stages use."""
        if make not in self._parts:
            self._parts[make] = make(self)
        return self._parts[make]

    def kept(self, kind: type[Part]) -> Part:
        """The one `kind()` of a whole closed loop, for what need not be compiled at each step."""
        if kind not in self._memory:
            self._memory[kind] = kind()
        return self._memory[kind]

    def sub_solve(
        self,
        rewrite: Rewrite,
        stages: Stages,
        *,
        gap: float | None = None,
        start: Plan | None = None,
        resume: bool = False,
        **options: Any,
    ) -> SubSolve:
        """Run `stages` in silence on the `rewrite`'s simpler problem, on this solve's budget.

        `start` is a plan of that problem. With `resume`, it gets a closed loop's last plan.
        """
        task = replace(self.task, problem=rewrite.simpler, score=rewrite.score or self.task.score)
        part = Solve(task, replace(self.options, log=False, **options), self.budget)
        if gap is not None:
            part.gap = gap
        if resume and self.warm:
            part.warm = self.warm
            part._memory = self._memory.setdefault(type(rewrite), {})
        if start and start.inputs is not None:
            part.start = task.problem.input_array(start.inputs)
            part.incumbent.offer(part.start, start.solver)
        part.run(stages)
        return SubSolve(rewrite.invert(part.plan()), part.incumbent.objective, part.incumbent.bound)

    def adopt(self, plan: Plan) -> Replay | None:
        """Take over the inputs and the proofs of a sub-solve's `plan`."""
        replay = None
        if plan.inputs is not None:
            replay = self.incumbent.offer(self.problem.input_array(plan.inputs), plan.solver)
        self.take_claims(plan)
        return replay

    def take_claims(self, plan: Plan) -> None:
        """Take over the proofs in a `plan` that a rewrite has inverted."""
        if plan.bound is not None:
            self.incumbent.tighten(plan.bound)
        if plan.infeasible and not self.incumbent.satisfied:
            self.infeasible, self.cause = True, plan.cause

    def allows(self, stage: BaseStage[Any]) -> bool:
        return self.options.allows(stage)

    def plan(self) -> Plan:
        incumbent, build = self.incumbent, self.budget.spent_on["build"]
        seconds = {"build": build, "solve": self.budget.elapsed - build}
        more = self.exhausted and self.open and not self.budget.stopped
        gains = [each for each in incumbent.progress if each["objective"] is not None]
        return Plan(
            inputs=incumbent.best.inputs if incumbent.best else None,
            solver=incumbent.solver or (self.stages[-1]["solver"] if self.stages else ""),
            bound=incumbent.standing["bound"],
            infeasible=self.infeasible and not incumbent.satisfied,
            cause=self.cause,
            stopped=self.budget.stopped or (WORK_LIMIT if more else None),
            seconds=seconds | ({"first": gains[0]["seconds"]} if gains else {}),
            size=self.size,
            history=incumbent.history,
            stages=self.stages,
            progress=incumbent.progress,
            details=self.details,
            notes=[*dict.fromkeys(self.notes), *[MORE_TIME] * more],
        )


@contextmanager
def rare_collections() -> Iterator[None]:
    """A large model is millions of objects, which Python's collector would scan again and again."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], 200_000), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def run(task: Task, options: Backend, start: Array | None, warm: Warm | None) -> Plan:
    """Solve a task by the method's stages, under its time limit and on show in a terminal.

    Threads take turns, and the clock starts with the turn.
    """
    if task.problem.system.opaque and not options.can_simulate:
        raise OptionError(
            f"this method or solver needs equations, but {task.problem.system.opaque}; "
            'use "smooth" or "agm", and leave the solver out'
        )
    stages, watcher = options.stages(closed_loop=warm is not None), current_watcher()
    with turn, rare_collections(), Budget(options.time_limit, watcher.cancelled) as budget:
        solve = Solve(task, options, budget, start=start, warm=warm)
        incumbent = solve.incumbent
        incumbent.offered, incumbent.gained = watcher.hear, solve.log

        def status() -> str:
            return f"{budget.since_start:.0f} s: {incumbent.describe()} (Ctrl-C keeps the best)"

        with nullcontext() if options.log else status_line(status):
            if solve.start is not None:
                incumbent.offer(solve.start, "start")
            with suppress(OutOfTime), deadline(budget.overdue):
                options.prepare(solve)
                solve.run(stages)
                options.conclude(solve)
        return solve.plan()
