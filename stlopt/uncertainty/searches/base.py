"""What the searches for a guarantee share: the tightened solve, and the outcome."""

import dataclasses
import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from stlopt.deadline import OutOfTime, deadline
from stlopt.model.plans.judge import Planned, PolicyVerdict
from stlopt.model.plans.method import INTERRUPT, ConflictingRequirements, Method, Plan
from stlopt.model.plans.policy import Gains, Policy
from stlopt.model.plans.requirements import LONGEST, reported
from stlopt.model.rewrites.base import Chain
from stlopt.planning.budget import Budget
from stlopt.planning.certain import plan_certain
from stlopt.planning.flow import Stages
from stlopt.planning.runner import Runner
from stlopt.planning.watching import current_watcher, watching
from stlopt.spec.expr import Array
from stlopt.spec.formula import Predicate
from stlopt.uncertainty.examination import Evidence
from stlopt.uncertainty.options import Options
from stlopt.uncertainty.requirements import RunRequirements
from stlopt.uncertainty.searches.candidates import BestPolicy, Candidate
from stlopt.uncertainty.tightening import Tightening

SHARERS = 8  # before any plan shows where the risk is needed, each leaf gets one part in so many
LEAST_TIME = 0.01  # seconds that a method gets, even if none are left
MOST_NAMED = 3
NO_GUARANTEE = "no guarantee against the disturbances was found"
OWN_SCORE = (
    "This method maximizes its own score, and not the guarantee. For a larger one, give a "
    "margin, or use the method milp or traditional."
)


class RobustSearch(Runner, ABC):
    """Plans one problem against its disturbances, with a `method` that knows only certain ones."""

    share: ClassVar[float]  # of a time limit. The rest is for the examination of its best policy
    incumbent: BestPolicy

    def __init__(
        self,
        asked: RunRequirements,
        method: Method,
        options: Options,
        whole: Budget,
        start: Array | None,
    ) -> None:
        budget = Budget(self.share * whole.remaining, whole.cancelled)
        super().__init__(budget, logs=getattr(method, "log", False))
        self.asked, self.criteria, self.plant = asked, asked.criteria, asked.plant
        self.method, self.whole, self.start = method, whole, start
        self.feedback = bool(options.feedback and self.plant.steerable.any())
        self.seed = getattr(method, "seed", 0)
        # Only then is a higher guarantee what the method asks for.
        self.maximizing = self.criteria.score == "traditional" or not self.criteria.scored
        self.incumbent = BestPolicy(self.criteria, budget)
        self.incumbent.gained = self.log
        self.last = Plan(inputs=None)  # of the method, for a tightened problem
        self.conflict: Sequence[str] = ()
        self.solves = 0

    @abstractmethod
    def examined(self, best: Candidate) -> tuple[Evidence, float, str | None]:
        """The judge's evidence on `best`, the robustness that it supports, and why that is not
        proven, if it is not."""

    @np.errstate(all="ignore")  # a path may diverge, and then meets no requirement
    def planned(self, stages: Stages) -> Planned:
        """Search within a share of the time, and have the best policy examined in the rest."""
        try:
            with self.budget, deadline(self.budget.overdue), suppress(OutOfTime):
                self.run(stages)
        except KeyboardInterrupt:  # in a user's method
            self.whole.interrupted = True
        stopped, best = self.budget.stopped, self.incumbent.best
        if best is None:
            note = self._shortcoming(None)
            plan = Plan(inputs=None, solver=self.last.solver, stopped=stopped, notes=[note])
            return Planned(self.plant.stated, self._with_record(plan), PolicyVerdict())

        problem, guarantee, notes = self.plant.stated, None, []
        if not best.broken:
            with deadline(self.whole.overdue, raising=False):
                evidence, robustness, unproven = self.examined(best)
            problem = evidence.model_for_plans(problem)
            best = replace(best, robustness=robustness, broken=dict.fromkeys(evidence.broken, 0.0))
            if not best.broken and robustness > -math.inf:
                guarantee = self._guarantee(robustness, proven=unproven is None)
                notes = [unproven] if unproven else []
            notes += evidence.notes
        details: dict[str, Any] = {"certain_solves": self.solves}
        if best.certificate and guarantee and problem.penalty is not None and not self.plant.noisy:
            details["worst_cost"] = best.cost / problem.weight
        if not self.incumbent.satisfies(best):
            violations, notes = [NO_GUARANTEE], [self._shortcoming(best), *notes]
        else:
            own_score = [] if self.maximizing else [OWN_SCORE]
            violations, notes = [], [*best.plan.notes, *own_score, *notes]
        plan = replace(
            best.plan,
            inputs=best.policy.inputs.T,
            start=self.plant.free_start(best.policy),
            stopped=stopped or best.plan.stopped,
            seconds={},
            details=details,
            notes=notes,
        )
        policy = self.plant.lowered(best.policy)
        return Planned(
            problem, self._with_record(plan), PolicyVerdict(policy, guarantee, violations)
        )

    def _guarantee(self, robustness: float, *, proven: bool) -> dict[str, Any]:
        chance = 1 - self.asked.risk if self.plant.noisy else 1.0
        return {"robustness": reported(robustness), "probability": chance, "proven": proven}

    def _with_record(self, plan: Plan) -> Plan:
        incumbent = self.incumbent
        return replace(
            plan, stages=self.stages, progress=incumbent.progress, history=incumbent.history
        )

    def policy(self, plan: Plan, gains: Gains) -> Policy:
        assert plan.inputs is not None
        problem = self.plant.problem.starting(plan.start)
        return self.plant.policy(problem.input_array(plan.inputs), gains, problem.past.states[:, 0])

    def faults(self, policy: Policy) -> dict[str, float]:
        """The ranges that the nominal path leaves, with minus the distance in natural units."""
        path = self.plant.nominal(policy).signal
        left = (each for each in self.criteria.ranges if not each.holds(path).all())
        return {each.name: -each.shortfall(path) for each in left}

    def tightening(self, backoff: Callable[[Predicate], Array], widths: Array) -> Tightening:
        """Of the `widths`, only those count whose range binds every run.

        A delay line has no range of its own, and under noise a state's binds the nominal path.
        """
        plant = self.plant
        binds = np.ones(len(plant.variables), dtype=bool)
        binds[0 if plant.noisy else plant.measured : plant.n] = False
        widths = np.where(binds, widths, 0)
        return Tightening(plant.problem.nominal, backoff=backoff, widths=widths)

    def nominal_plan(self, start: Array | None, share: float) -> Plan | None:
        nothing = np.zeros((self.plant.steps + 1, len(self.plant.variables)))
        return self.solve(self.tightening(lambda _: nothing[:, 0], nothing), start, share)

    def next_method(self) -> Method:
        return self.method

    def solve(self, tightening: Tightening, start: Array | None, share: float) -> Plan | None:
        """The method's plan for the tightened problem, within a `share` of the time left."""
        if self.budget.interrupted or not tightening.accepts():
            return None
        method: Any = self.next_method()
        if self.budget.limited and dataclasses.is_dataclass(method):
            limit = max(share * self.budget.remaining, LEAST_TIME)
            method = replace(method, time_limit=limit)  # type: ignore[type-var]
        chain = Chain((*self.plant.chain.rewrites, tightening), tightening.simpler)
        with watching(current_watcher().behind(chain, self.criteria)):
            tight = plan_certain(chain.simplest, start, method)
        self.budget.interrupted |= tight.stopped == INTERRUPT
        self.conflict = _conflict(chain, tight)
        plan = chain.invert(replace(tight, notes=()) if tight.infeasible else tight)
        if (
            plan.solver == "start" and self.incumbent.best
        ):  # the method kept the plan that it was given
            plan = replace(plan, solver=self.incumbent.best.plan.solver)
        self.last, self.solves = plan, self.solves + 1
        return None if plan.inputs is None else plan

    def _shortcoming(self, best: Candidate | None) -> str:
        """Which requirements the tube does not fit."""
        margin, parts = self.criteria.margin, []
        if best is not None:
            short = {
                text: margin - reported(rho)
                for text, rho in best.margins.items()
                if not self.incumbent.enough(rho)
            }
            # A plan that cannot meet one requirement has no cause to meet the others.
            if self.conflict and short.keys() >= set(self.conflict):
                short = {text: short[text] for text in self.conflict}
            short |= {name: -level for name, level in best.broken.items()}
            for text, by in sorted(short.items(), key=lambda item: -item[1])[:MOST_NAMED]:
                amount = f", by {by:.3g}" if 0 < by < math.inf else ""
                parts.append(f"{textwrap.shorten(text, LONGEST)}{amount}")
        else:
            parts = [textwrap.shorten(text, LONGEST) for text in self.conflict][:MOST_NAMED]
        found = (
            f"The best tube found does not fit {'; nor '.join(parts)}."
            if parts
            else "No plan was found for the tightened problem."
        )
        hints = ["allow feedback"] * bool(self.plant.steerable.any() and not self.feedback)
        hints += ["allow more risk", "use the method probability"] * self.plant.noisy
        remedy = f" You can {', or '.join(hints)}." if hints else ""
        return f"{found} That does not prove that no policy exists.{remedy}"


def _conflict(chain: Chain, tight: Plan) -> list[str]:
    """The stated conjuncts whose tightened forms conflict. That proves nothing about them."""
    cause = tight.cause
    for rewrite in reversed(chain.rewrites):
        cause = rewrite.original_cause(cause)
    if isinstance(cause, ConflictingRequirements):
        return [str(each) for each in cause.conjuncts]
    return []
