"""A plan after its replay: the one result type."""

import itertools
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from stlopt.errors import FormulaError, SignalError
from stlopt.model.plans import segments
from stlopt.model.plans.method import INTERRUPT, Plan
from stlopt.model.plans.policy import Policy, PolicyController
from stlopt.model.plans.replay import LONGEST, TOLERANCE, Criteria, Replay, within_gap
from stlopt.model.problem import Problem
from stlopt.model.schedule import TIME, clock
from stlopt.model.units import ORDINARY
from stlopt.semantics.definitions import SCORES, Boolean, Semantics, Traditional, by_name, name_of
from stlopt.semantics.evaluator import evaluate
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import requirements
from stlopt.spec.syntax.mistakes import timeless
from stlopt.table import Table, spans

Status = Literal["optimal", "feasible", "infeasible", "not_found"]

REPLAY = "replay"  # stands for the method of a plan from outside
MOST_NAMED = 5  # faults in a note
GRAZING = 1e-3  # robustness below this fraction of the scene's narrowest side counts as none


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """A method's inputs, replayed through the problem's own dynamics and scored.

    `satisfied` means that the formula's Boolean verdict is true and that the ranges, the
    constraints and the margin are met; otherwise `violations` says what is not. `objective` is the
    method's score, if the problem has one, less the weighted cost. `bound` is a proven upper bound
    on it. Without a plan, `states` and `inputs` are empty and the scores are None.

    `solver` found the plan. `stages` lists each stage that ran, and `progress` each gain in the
    objective or the bound.

    Against disturbances, `guarantee` has the `robustness` that is kept with some `probability`, and
    whether that is `proven`. `states` and `inputs` are then the nominal path of the `policy`.
    """

    problem: Problem
    method: str
    solver: str
    status: Status
    satisfied: bool = False
    robustness: Mapping[str, float | None] = field(default_factory=lambda: dict.fromkeys(SCORES))
    objective: float | None = None
    cost: float | None = None
    bound: float | None = None
    states: Mapping[str, Array] = field(default_factory=dict)
    inputs: Mapping[str, Array] = field(default_factory=dict)
    violations: Sequence[str] = ()
    stopped: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    seconds: Mapping[str, float] = field(default_factory=dict)
    size: Mapping[str, int] = field(default_factory=dict)
    history: Sequence[float] = ()
    stages: Sequence[Mapping[str, Any]] = ()
    progress: Sequence[Mapping[str, Any]] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    guarantee: Mapping[str, Any] | None = None
    policy: Policy | None = None

    @property
    def gap(self) -> float | None:
        """How far the bound lies above the objective, as a fraction of the objective."""
        if self.bound is None or self.objective is None or not self.satisfied:
            return None
        if within_gap(self.objective, self.bound, 0, min(self.problem.units.levels[0], 1)):
            return 0.0
        return (self.bound - self.objective) / abs(self.objective) if self.objective else None

    @property
    def elapsed(self) -> float:
        """Seconds to build and solve."""
        return self.seconds.get("build", 0.0) + self.seconds.get("solve", 0.0)

    def uninterrupted(self) -> "Solution":
        """This solution, unless Ctrl-C cut it short: that is then passed on to the caller."""
        if self.stopped == INTERRUPT:
            raise KeyboardInterrupt
        return self

    @property
    def signal(self) -> Signal:
        """The states, inputs and known signals together, ready for `robustness`."""
        if not self.states:
            raise SignalError(f"the solution holds no plan: its status is {self.status}")
        return Signal(
            {**self.states, **self.inputs, **self.problem.known},
            self.problem.horizon + 1,
            frozenset(self.inputs),
        )

    @property
    def visits(self) -> dict[str, list[int]]:
        """The steps that the plan spends in each region."""
        regions = [region for region in self.problem.definitions.values() if region.shape]
        return {
            region.name: (evaluate(region, self.signal, Boolean(), lenient=True) > 0)
            .nonzero()[0]
            .tolist()
            for region in (regions if self.states else [])
        }

    @property
    def itinerary(self) -> str:
        """The visits in short, as in "Reg1 2-4; Reg2 6-10"."""
        return "; ".join(f"{name} {spans(steps)}" for name, steps in self.visits.items() if steps)

    def controller(self) -> PolicyController:
        """The policy, to run step by step without a solver. Without one, the fixed inputs."""
        signal, system, steps = self.signal, self.problem.system, self.problem.horizon
        states = np.array([signal[name] for name in system.states]).T
        inputs = np.array([signal[name] for name in system.inputs]).reshape(-1, steps).T
        return PolicyController(self.policy or Policy(system, states, inputs, {}))

    def table(self) -> Table:
        """The plan, with a row for each step. `pandas.DataFrame` takes it.

        The columns are `step`, the time `t` if there is a `dt`, the states and the inputs. The last
        step has no inputs.
        """
        signal, system, steps = self.signal, self.problem.system, range(self.problem.horizon + 1)
        columns: dict[str, Any] = {"step": steps}
        columns |= {TIME: clock(steps, system.dt).tolist()} if system.dt else {}
        columns |= {name: signal[name].tolist() for name in (*system.states, *system.inputs)}
        rows = list(itertools.zip_longest(*columns.values()))
        return Table(f"{self.problem.name} by {self.method}", list(columns), rows)

    def summary(self) -> dict[str, str]:
        """The main facts, as text by label."""
        facts = {"status": self.status + (f" (stopped by {self.stopped})" if self.stopped else "")}
        if promise := self.guarantee:
            chance = f", with probability {promise['probability']:.4g}" * (
                promise["probability"] < 1
            )
            proof = "proven" if promise["proven"] else "not proven"
            facts["guarantee"] = (
                f"robustness at least {promise['robustness']:.5g}{chance} ({proof})"
            )
        numbers = {**self.robustness, "bound": self.bound}
        if self.problem.cost is not None:
            numbers |= {"cost": self.cost, "objective": self.objective}
        facts |= {label: f"{value:.5g}" for label, value in numbers.items() if value is not None}
        if self.gap is not None:
            facts["bound"] += f" (gap {self.gap:.2%})"
        if self.violations:
            facts["violates"] = "; ".join(self.violations)
        return facts

    def __repr__(self) -> str:
        facts = ", ".join(f"{label} {value}" for label, value in self.summary().items())
        return f"<Solution of {self.problem.name} by {self.method}: {facts}>"

    def _repr_html_(self) -> str:
        facts, title = self.summary(), f"{self.problem.name} by {self.method}"
        return Table(title, list(facts), [list(facts.values())], self.notes).html()


def judge(
    criteria: Criteria, plan: Plan, method: str, gap: float, options: Mapping[str, Any]
) -> Solution:
    """Replay `plan` and decide its status. No claim in it stands against the replay."""
    if plan.start:
        criteria = replace(criteria, problem=criteria.problem.starting(plan.start))
    problem = criteria.problem
    replay = None if plan.inputs is None else criteria.replay(problem.input_array(plan.inputs))
    bound, notes, details = plan.bound, list(plan.notes), dict(plan.details)
    status: Status = "infeasible" if plan.infeasible else "not_found"
    if replay and replay.satisfied:
        if bound is not None and not within_gap(bound, replay.objective, TOLERANCE, criteria.unit):
            notes.append(f"The method's bound {bound:.6g} is below its own plan, so it is dropped.")
            bound = None
        bound = None if bound is None else max(bound, replay.objective)
        proven = bound is not None and within_gap(replay.objective, bound, gap, criteria.unit)
        status = "optimal" if proven else "feasible"
        notes += _warnings(criteria, replay)
    elif replay and status == "not_found":
        details["unmet"] = unmet = _unmet(criteria, replay)
        faults = _faults(criteria, replay, unmet)
        searched = f"The nearest plan found {faults}. That does not prove that no plan exists."
        notes.append(f"The plan {faults}." if method == REPLAY else searched)
    for formula in problem.formulas:
        notes += timeless(formula, {*problem.system.inputs, *problem.free_start})
    return Solution(
        problem=problem,
        method=method,
        solver=plan.solver,
        status=status,
        bound=None if status == "infeasible" else bound,
        stopped=plan.stopped if status != "optimal" or plan.stopped == INTERRUPT else None,
        options=options,
        seconds=plan.seconds,
        size=plan.size,
        history=tuple(plan.history),
        stages=tuple(plan.stages),
        progress=tuple(plan.progress),
        details=details,
        notes=tuple(notes),
        **(_measured(criteria, replay) if replay else {}),
    )


def observed(criteria: Criteria, signal: Signal, method: str, **fields: Any) -> Solution:
    """What a disturbed plant did, as a solution. Only the formula decides whether it satisfies."""
    satisfied = bool(criteria.holds(signal))
    return Solution(
        problem=criteria.problem,
        method=method,
        status="feasible" if satisfied else "not_found",
        satisfied=satisfied,
        violations=() if satisfied else ("the formula does not hold",),
        **{"solver": "", **_scored(criteria, signal), **fields},
    )


def _scored(criteria: Criteria, signal: Signal, traditional: float | None = None) -> dict[str, Any]:
    problem = criteria.problem

    kinds = {name: by_name(name, problem.system.ranges, criteria.beta) for name in SCORES}
    own = name_of(criteria.score)
    if own not in kinds or type(criteria.semantics) is type(kinds[own]):
        kinds[own] = criteria.semantics

    def score(semantics: Semantics) -> float | None:
        if traditional is not None and type(semantics) is Traditional:
            return traditional + 0.0
        try:
            return float(criteria.value(signal, semantics)) + 0.0
        except FormulaError:  # AGM is undefined where a predicate has no finite range
            return None

    return {
        "robustness": {name: score(semantics) for name, semantics in kinds.items()},
        "cost": None if problem.cost is None else float(problem.spent(signal)),
        "states": {name: signal[name] for name in problem.system.states},
        "inputs": {name: signal[name] for name in problem.system.inputs},
    }


def _measured(criteria: Criteria, replay: Replay) -> dict[str, Any]:
    return {
        "satisfied": replay.satisfied,
        "objective": replay.objective + 0.0,
        "violations": replay.violations,
        **_scored(criteria, replay.signal, replay.traditional),
    }


def _unmet(criteria: Criteria, replay: Replay) -> dict[str, float | None]:
    """Each failing requirement's shortfall from the margin, worst first; None if undefined."""
    found = {}
    for each in requirements(criteria.problem.spec):
        score = float(criteria.value(replay.signal, Traditional(), each))
        fails = score <= 0 and criteria.value(replay.signal, Boolean(), each) <= 0
        if fails or score < min(criteria.least, 0) or (criteria.margin and score < criteria.least):
            found[str(each)] = criteria.margin - score
    worst = sorted(found.items(), key=lambda item: -item[1])
    return {text: short if short < math.inf else None for text, short in worst}


def _by(short: float | None) -> str:
    if short is None:
        return "where it is undefined"
    return f"by {short:.3g}" if short else "on the boundary of a strict or negated comparison"


def _faults(criteria: Criteria, replay: Replay, unmet: Mapping[str, float | None]) -> str:
    parts = [
        f"misses {textwrap.shorten(text, LONGEST)} {_by(short)}" for text, short in unmet.items()
    ]
    for name, outside in criteria.excess(replay.signal).items():
        if outside.max() > TOLERANCE:
            by = outside.max() * criteria.problem.units[name]
            parts.append(f"leaves the range of {name} by {by:.3g}")
    for constraint in criteria.broken(replay.signal):
        parts.append(f"breaks the constraint {constraint}")
    parts[MOST_NAMED:] = [f"has {len(parts) - MOST_NAMED} more faults"] * (len(parts) > MOST_NAMED)
    return "; ".join(parts) or f"fails because {replay.violations[0]}"


def _warnings(criteria: Criteria, replay: Replay) -> list[str]:
    problem, found = criteria.problem, []
    units = problem.units
    scenes = [
        units.around(name, problem.system.ranges[name])
        for name in problem.spec.names - problem.known.keys()
    ]
    scale = min([ORDINARY[1] * units.levels[0], *(hi - lo for lo, hi in scenes)])
    # The least cost lies on the boundary by design. That is news only if something disturbs it.
    telling = criteria.scored or problem.system.disturbances
    if telling and not criteria.margin and replay.traditional < GRAZING * scale:
        found.append(
            f"The traditional robustness is only {replay.traditional:.2g}, so the slightest "
            "disturbance can break this plan. Ask for room with --margin."
        )
    if entered := segments.crossings(problem, replay.signal):
        found.append(
            f"The straight path between samples enters {'; '.join(entered)}. "
            "Forbid that with --between-steps."
        )
    return found
