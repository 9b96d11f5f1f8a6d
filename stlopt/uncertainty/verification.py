"""`verify`: what disturbances can do to a plan, to a policy, or to a system without inputs."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from stlopt.deadline import deadline
from stlopt.errors import OptionError, ProblemError, located
from stlopt.io.plan_file import load_plan, read_plan
from stlopt.model.plans.fidelity import stably_integrated
from stlopt.model.plans.judge import observed
from stlopt.model.plans.method import check_number
from stlopt.model.plans.notes import more_substeps
from stlopt.model.plans.policy import Policy
from stlopt.model.plans.replay import Criteria
from stlopt.model.plans.requirements import reported
from stlopt.model.plans.solution import Solution
from stlopt.model.plans.tolerance import TOLERANCE
from stlopt.model.problem import Problem
from stlopt.planning.budget import Budget
from stlopt.spec.expr import Array
from stlopt.table import Table
from stlopt.uncertainty.examination import Evidence, Examination
from stlopt.uncertainty.options import Options
from stlopt.uncertainty.plant import Plant
from stlopt.uncertainty.requirements import RunRequirements
from stlopt.uncertainty.runs.sampling import CONFIDENCE

PROOF_SECONDS = 30.0
LOOSE = 1e-3  # in units of robustness: a bound further below the worst run gets a note


@dataclass(frozen=True, kw_only=True, eq=False)
class Finding:
    """The `worst` robustness found, the `disturbances` that give it, and the replayed `run`.

    `bound` is proven: no disturbance gives less. Under Gaussian noise, `probability` is the share
    of random runs that meet every requirement, with its 99% `interval`. `violations` says what was
    refuted, `satisfied` that nothing was, and `proven` that nothing can be.
    """

    worst: float
    disturbances: Mapping[str, Array]
    run: Solution
    bound: float | None = None
    probability: float | None = None
    interval: tuple[float, float] | None = None
    violations: Sequence[str] = ()
    notes: Sequence[str] = ()
    proven: bool = False
    stopped: str | None = None  # by the time limit, or by Ctrl-C

    @property
    def satisfied(self) -> bool:
        return not self.violations

    def summary(self) -> dict[str, str]:
        """The main facts, as text by label."""
        facts = {
            "verdict": "; ".join(self.violations) or ("holds" if self.proven else "not refuted"),
            "worst": f"{self.worst:.5g}",
        }
        if self.bound is not None:
            facts["bound"] = f"{self.bound:.5g} (proven)"
        if self.probability is not None and self.interval:
            shown = "{:.3%} ({:.0%} interval {:.3%} to {:.3%})"
            facts["probability"] = shown.format(self.probability, CONFIDENCE, *self.interval)
        return facts

    def table(self) -> Table:
        """The worst run, a row for each step. The last step has only states."""
        columns = {**self.run.states, **self.run.inputs, **self.disturbances}
        rows = zip_longest(
            range(self.run.problem.horizon + 1), *(c.tolist() for c in columns.values())
        )
        return Table("", ["step", *columns], list(rows))

    def __repr__(self) -> str:
        facts = ", ".join(f"{label} {value}" for label, value in self.summary().items())
        return f"<Finding on {self.run.problem.name}: {facts}>"

    def _repr_html_(self) -> str:
        facts = self.summary()
        return Table(self.run.problem.name, list(facts), [list(facts.values())], self.notes).html()


def finding_on(
    criteria: Criteria, plan: Any, *, runs: int, risk: float | None, seed: int, limit: float | None
) -> Finding:
    """`verify`, by the requirements of the `criteria`."""
    problem = criteria.problem
    check_number("runs", runs, 1, whole=True)
    check_number("seed", seed, 0, whole=True)
    if limit is not None:
        check_number("time_limit", limit, 0, strictly=True)
    if not problem.system.disturbances:
        raise OptionError(
            "the problem has no disturbances to verify against; state them in [disturbances]"
        )
    if isinstance(plan, str | os.PathLike):
        with located(plan):
            plan = load_plan(plan, problem)
    claimed = plan.guarantee if isinstance(plan, Solution) else None
    if risk is None and claimed and 0 < claimed["probability"] < 1:
        risk = 1 - claimed["probability"]
    risk = (Options() if risk is None else Options(risk=risk)).risk
    with located("plan"):
        policy = policy_of(problem, plan)
    asked = RunRequirements.of(criteria.on(stably_integrated(problem)), risk)
    # A stream of its own, so that these runs are none that a method has planned on.
    rng = np.random.default_rng([seed, 1])
    examination = Examination(asked=asked, policy=policy, rng=rng, runs=runs, proof_seconds=None)
    with Budget(limit) as budget, deadline(budget.overdue, raising=False):
        evidence = examination.evidence()
    if evidence.problem is not asked.plant.stated:
        asked = RunRequirements.of(criteria.on(evidence.problem), risk)
    if evidence.sample:
        fields = _sampled(asked, evidence, runs, budget)
    else:
        fields = _searched(asked, evidence, budget)
    fields["notes"] += evidence.notes
    substeps = evidence.problem.system.substeps
    if evidence.problem.system.integrated and substeps != problem.system.substeps:
        fields["notes"] += (more_substeps(substeps, problem.system.substeps),)
    return _finding(asked, policy, evidence, stopped=budget.stopped, **fields)


def policy_of(problem: Problem, plan: Any) -> Policy:
    """A solution's policy on `problem`, or else the fixed inputs of any plan."""
    system = problem.system
    if plan is None and system.inputs:
        raise OptionError(f"give a solution, or values for the inputs {', '.join(system.inputs)}")
    if isinstance(plan, Solution) and (policy := plan.policy):
        theirs = [*policy.system.states, *policy.system.inputs, len(policy.inputs)]
        if theirs != [*system.states, *system.inputs, problem.horizon]:
            raise OptionError("its policy is for other states, inputs or steps than the problem's")
        return replace(policy, system=system, limits=policy.input_limits)
    given = read_plan({} if plan is None else plan, problem)
    if plan is None and problem.free_start:
        raise ProblemError(
            f"the start of {min(problem.free_start)} is free, so give its value as the plan; to "
            "verify every start in a range, let the start read a constant disturbance"
        )
    inputs, problem = system.rounded(given.inputs), problem.starting(given.whole_start(problem))
    room = TOLERANCE * problem.units.column(system.inputs).reshape(-1, 1)
    if (outside := abs(inputs - given.inputs) > room).any():
        row, step = np.argwhere(outside)[0]
        name, value = list(system.inputs)[row], given.inputs[row, step]
        raise OptionError(f"{name} cannot take the value {value:g}, at step {step}")
    signal = problem.simulate(inputs)
    return Policy(system, np.array([signal[name] for name in system.states]).T, inputs.T, {})


def _sampled(
    asked: RunRequirements, evidence: Evidence, runs: int, budget: Budget
) -> dict[str, Any]:
    sample = evidence.sample
    assert sample
    violations = list(evidence.refuted)
    if sample.interval[1] < 1 - asked.risk:
        violations.insert(0, f"the chance of failure is above {asked.risk:.3g}")
    notes = ["Gaussian noise has no worst case, so the worst is that of the sampled runs."]
    if not asked.plant.gaussian.all():
        notes.append("Bounded disturbances were held at the worst sequence that was found.")
    if sample.runs < runs:
        notes.append(f"The {budget.stopped} cut the sample to {sample.runs:,} runs.")
    return {
        "probability": sample.probability,
        "interval": sample.interval,
        "violations": tuple(violations),
        "notes": tuple(notes),
    }


def _searched(asked: RunRequirements, evidence: Evidence, budget: Budget) -> dict[str, Any]:
    specification, bound = asked.criteria.specification, evidence.bound
    notes = [
        f"Under {_listed(asked.plant, draws)}, {violation}."
        for violation, draws in evidence.refuted.items()
        if not np.array_equal(draws, evidence.draws)
    ]
    why = "the MILP cannot state or settle this loop"
    if budget.over:
        why = f"the {budget.stopped} cut in"
    if bound is None or bound < evidence.worst - LOOSE * asked.problem.units.levels[0]:
        notes.append(f"It is not proven that no disturbance is worse than this one, since {why}.")
    elif not (evidence.conditions_proven or evidence.refuted):
        notes.append(f"No run was found to break a range or a constraint, but {why}.")
    formula_proven = bound is not None and bool(specification.met_by(bound))
    return {
        "bound": None if bound is None else reported(bound),
        "proven": formula_proven and evidence.conditions_proven and not evidence.refuted,
        "violations": tuple(evidence.refuted),
        "notes": tuple(notes),
    }


def _finding(asked: RunRequirements, policy: Policy, evidence: Evidence, **fields: Any) -> Finding:
    problem, acting = asked.plant.stated, asked.plant.disturbances(evidence.draws)
    states, inputs = policy.run(problem, acting)
    signal = problem.signal(states[..., 0].T, inputs[..., 0].T)
    return Finding(
        worst=reported(evidence.worst),
        disturbances={name: values[:, 0] for name, values in acting.items()},
        run=observed(asked.criteria, asked.listed, signal, "verify"),
        **fields,
    )


def _listed(plant: Plant, draws: Array) -> str:
    """The disturbances of a run, in short."""
    return "; ".join(
        f"{name} = {', '.join(f'{v:.3g}' for v in values[: 1 if not np.ptp(values) else 8, 0])}"
        + ", ..." * bool(np.ptp(values) and len(values) > 8)
        for name, values in plant.disturbances(draws).items()
    )
