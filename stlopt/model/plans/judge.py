"""The judge: from a plan and a method's claims about it to a verdict. Nothing else gives one.

It reads only the problem as the user stated it. A policy's runs under disturbances are judged by
`uncertainty.examination`, on the same list of requirements, and that verdict arrives here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from stlopt.model.dynamics.rates import SUBSTEPS
from stlopt.model.plans import notes
from stlopt.model.plans.fidelity import accurate
from stlopt.model.plans.method import INTERRUPT, Plan
from stlopt.model.plans.policy import Policy
from stlopt.model.plans.replay import Criteria, Replay
from stlopt.model.plans.requirements import Requirement
from stlopt.model.plans.solution import Solution, Status
from stlopt.model.plans.tolerance import within_gap
from stlopt.model.problem import Problem
from stlopt.semantics.signal import Signal
from stlopt.spec.syntax.mistakes import timeless

REPLAY = "replay"  # stands for the method of a plan from outside


@dataclass(frozen=True, eq=False)
class PolicyVerdict:
    """What the examination of a `policy` found: a `guarantee`, and what is not guaranteed."""

    policy: Policy | None = None
    guarantee: Mapping[str, Any] | None = None
    violations: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Planned:
    """A `plan` that awaits the judge, and the `problem` with the model that it was made on."""

    problem: Problem
    plan: Plan
    disturbed: PolicyVerdict | None = None


def judge(
    criteria: Criteria,
    plan: Plan,
    method: str,
    gap: float,
    options: Mapping[str, Any],
    disturbed: PolicyVerdict | None = None,
) -> Solution:
    """Replay `plan` and decide its status. No claim in it stands against the replay."""
    disturbed = disturbed or PolicyVerdict()
    criteria = criteria.on(criteria.problem.starting(plan.start))
    plan, replay = notes.with_cause_in_words(criteria, plan), None
    if plan.inputs is not None:
        criteria, plan, replay = _replayed(criteria, plan)
    if replay and disturbed.violations:
        replay = replace(replay, violations=(*replay.violations, *disturbed.violations))

    status: Status = "infeasible" if plan.infeasible else "not_found"
    if replay and replay.satisfied:
        plan = _with_bound_checked(plan, replay)
        proven = plan.bound is not None and replay.within(gap, of=plan.bound)
        status = "optimal" if proven else "feasible"
        plan = _noting(plan, *notes.warnings(criteria, replay))
    elif replay and status == "not_found" and not disturbed.violations:
        unmet = notes.unmet(criteria, replay)
        faults = notes.faults(criteria, replay)
        searched = f"The nearest plan found {faults}. That does not prove that no plan exists."
        plan = _noting(plan, f"The plan {faults}." if method == REPLAY else searched, unmet=unmet)

    problem = criteria.problem
    for formula in problem.formulas:
        plan = _noting(plan, *timeless(formula, {*problem.system.inputs, *problem.free_start}))
    return Solution(
        problem=problem,
        method=method,
        solver=plan.solver,
        status=status,
        bound=None if status == "infeasible" else plan.bound,
        stopped=plan.stopped if status != "optimal" or plan.stopped == INTERRUPT else None,
        options=options,
        seconds=plan.seconds,
        size=plan.size,
        history=tuple(plan.history),
        stages=tuple(plan.stages),
        progress=tuple(plan.progress),
        details=dict(plan.details),
        notes=tuple(plan.notes),
        policy=disturbed.policy,
        guarantee=disturbed.guarantee,
        **(_measured(criteria, replay) if replay else {}),
    )


def observed(
    criteria: Criteria, asked: Sequence[Requirement], signal: Signal, method: str, **fields: Any
) -> Solution:
    """What a plant did, as a solution. It satisfies if it meets what is `asked` of such a run."""
    violations = tuple(each.violation(signal) for each in asked if not each.holds(signal))
    return Solution(
        problem=criteria.problem,
        method=method,
        status="not_found" if violations else "feasible",
        satisfied=not violations,
        violations=violations,
        **{"solver": "", **_scored(criteria, signal), **fields},
    )


def _replayed(criteria: Criteria, plan: Plan) -> tuple[Criteria, Plan, Replay]:
    """The plan's replay on a model that is true to the system, with that model's criteria."""
    assert plan.inputs is not None
    problem = criteria.problem
    replay = criteria.replay(problem.input_array(plan.inputs))
    found = accurate(criteria, replay)
    system = found.problem.system
    if system.opaque and not problem.system.opaque:
        plan = _noting(plan, f"The plan was simulated by the function itself: {system.opaque}.")
        return _replayed(
            criteria.on(found.problem.with_substeps(problem.system.substeps)), _unproven(plan)
        )

    if not found.converged:
        plan = _noting(plan, notes.not_converged(found))
    if problem.system.fixes_substeps:
        if found.problem is not problem:
            plan = _noting(plan, notes.too_few_substeps(replay, found))
        accurately = found.replay.violations or found.doubt
        if replay.satisfied and accurately:
            violations = tuple(f"integrated accurately, {each}" for each in accurately)
            replay = replace(replay, violations=violations)
        elif found.replay.satisfied and not replay.satisfied:  # so nothing shows that none exists
            plan = replace(plan, infeasible=False)
        return criteria, plan, replay

    replay = found.replay
    if found.problem is not problem:  # a proof on the coarser model does not carry over
        plan = _unproven(plan)
    if replay.satisfied and found.doubt:
        violations = tuple(f"within the integration's error, {each}" for each in found.doubt)
        replay = replace(replay, violations=violations)
    if system.integrated and system.substeps > SUBSTEPS:
        plan = _noting(plan, notes.more_substeps(system.substeps), substeps=int(system.substeps))
    return criteria.on(found.problem), plan, replay


def _unproven(plan: Plan) -> Plan:
    return replace(plan, bound=None, infeasible=False)


def _with_bound_checked(plan: Plan, replay: Replay) -> Plan:
    """A bound below a plan that satisfies is no bound, unless they differ only by rounding."""
    if plan.bound is None:
        return plan
    if within_gap(plan.bound, replay.objective, 0, replay.unit):
        return replace(plan, bound=max(plan.bound, replay.objective))
    note = f"The method's bound {plan.bound:.6g} is below its own plan, so it is dropped."
    return _noting(replace(plan, bound=None), note)


def _noting(plan: Plan, *added: str, **details: Any) -> Plan:
    return replace(plan, notes=[*plan.notes, *added], details={**plan.details, **details})


def _scored(criteria: Criteria, signal: Signal, traditional: float | None = None) -> dict[str, Any]:
    problem = criteria.problem
    return {
        "robustness": criteria.scores(signal, traditional),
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
