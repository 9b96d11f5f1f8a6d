"""`verify`: what disturbances can do to a plan, to a policy, or to a system without inputs."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from stlopt.errors import OptionError, located
from stlopt.io.plan_file import read_plan
from stlopt.io.solution_file import load_solution
from stlopt.milp.backend import MILP
from stlopt.model.plans.method import INTERRUPT, check_number
from stlopt.model.plans.policy import Policy
from stlopt.model.plans.replay import TOLERANCE, Criteria, loosened
from stlopt.model.plans.solution import Solution, observed
from stlopt.model.problem import Problem
from stlopt.planning.budget import Budget
from stlopt.spec.expr import Array
from stlopt.spec.formula import Formula, all_of
from stlopt.table import Table
from stlopt.uncertainty import memory
from stlopt.uncertainty.linear.certificate import Requirements, certify
from stlopt.uncertainty.linear.tube import Linearization
from stlopt.uncertainty.options import Options
from stlopt.uncertainty.runs import adversary
from stlopt.uncertainty.runs.plant import Plant, Runs
from stlopt.uncertainty.runs.sampling import CONFIDENCE, Sample
from stlopt.uncertainty.runs.scoring import Score
from stlopt.uncertainty.tightening import Planner

PROOF_SECONDS = 30.0
GAP = 1e-5  # in units of robustness: a bound this near the worst run leaves nothing to prove


@dataclass(frozen=True, kw_only=True, eq=False)
class Finding:
    """The `worst` robustness found, the `disturbances` that give it, and the replayed `run`.

    `bound` is proven: no disturbance gives less. Under Gaussian noise, `probability` is the share
    of random runs in which the formula and the constraints hold, with its 99% `interval`.
    `violations` says what was refuted, and `satisfied` that nothing was.
    """

    worst: float
    disturbances: Mapping[str, Array]
    run: Solution
    bound: float | None = None
    probability: float | None = None
    interval: tuple[float, float] | None = None
    violations: Sequence[str] = ()
    notes: Sequence[str] = ()

    @property
    def satisfied(self) -> bool:
        return not self.violations

    def summary(self) -> dict[str, str]:
        """The main facts, as text by label."""
        facts = {
            "verdict": "; ".join(self.violations) or "not refuted",
            "worst": f"{self.worst:.5g}",
        }
        if self.bound is not None:
            facts["bound"] = f"{self.bound:.5g} (proven)"
            facts["verdict"] = "holds" if self.satisfied and self.bound > 0 else facts["verdict"]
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


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The `runs` with the lowest robustness found, its `value`, and a proven `bound` on it."""

    runs: Runs
    value: float
    bound: float | None


class Examination:
    """One policy against the bounded disturbances: a search, and then a proof if there is one."""

    def __init__(
        self, asked: Requirements, policy: Policy, planner: Planner, budget: Budget, seed: int
    ) -> None:
        self.asked, self.plant, self.policy = asked, asked.plant, policy
        self.planner, self.budget, self.seed = planner, budget, seed
        self.rng, self.certificate, self.widths = np.random.default_rng(seed), None, None
        # The tube lies about the path that the loop takes undisturbed, which need not be the
        # policy's own: it may have been planned for another problem.
        rest = self.plant.run(policy, np.zeros((self.plant.size, 1)))
        errors = rest.states - policy.states[..., None]
        wanted = [row + policy.correction(k, errors)[:, 0] for k, row in enumerate(policy.inputs)]
        unclipped = np.allclose(wanted, rest.inputs[..., 0], rtol=1e-13, atol=0)
        unclipped &= not any(gain[~self.plant.steerable].any() for gain in policy.gains.values())
        try:
            linear = Linearization.of_linear(self.plant) if unclipped else None
        except OptionError:  # the tube is too large
            linear = None
        if linear is not None:
            centred = replace(policy, states=rest.states[..., 0], inputs=rest.inputs[..., 0])
            certificate = certify(asked, centred, tube := linear.tube(policy.gains))
            if certificate.broken.keys().isdisjoint(asked.input_ranges):
                self.policy, self.certificate, self.widths = centred, certificate, tube.widths(0)

    def formula(self) -> WorstCase:
        bound = self.certificate.robustness if self.certificate else -math.inf
        return self._worst(self.plant.problem.spec, bound, math.inf)

    def conditions(self) -> tuple[dict[str, Runs], bool]:
        """For each range or constraint that fails, a run; and whether all are proven to hold."""
        stated = self.asked.conditions(self.policy, self.widths)
        if self.certificate:
            stated = {name: stated[name] for name in self.certificate.broken}
        loose = {name: loosened(each, self.plant.problem.units) for name, each in stated.items()}
        if not loose:
            return {}, True
        case = self._worst(all_of(loose.values()), -math.inf, 0.0)
        held = {name: Score(self.plant, each).holds(case.runs) for name, each in loose.items()}
        broken = {name: case.runs[~each][:1] for name, each in held.items() if not each.all()}
        return broken, case.bound is not None and case.bound >= 0

    def _worst(self, formula: Formula, bound: float, enough: float) -> WorstCase:
        """With a finite `enough`, it only matters whether the robustness can fall below that."""
        score, unit = Score(self.plant, formula), self.plant.problem.units.levels[0]
        runs = adversary.search(score, self.policy, self.rng)
        value = float(score.values(runs)[0])
        if not self.plant.scale.any():
            bound = value
        settled = bound >= value - GAP * unit or value < enough < math.inf
        if not (settled or self.budget.over):
            limit = self.budget.remaining if self.budget.limited else None
            method = MILP(effort="any", seed=self.seed, time_limit=limit)
            proof = adversary.prove(score, self.policy, runs[:1], self.widths, self.planner, method)
            self.budget.interrupted |= proof.stopped == INTERRUPT
            if proof.draws is not None:
                runs = self.plant.run(self.policy, np.hstack([runs.draws, proof.draws]))
                runs = runs[np.argsort(score.values(runs), kind="stable")]
                value = float(score.values(runs)[0])
            # A bound that a replayed run refutes is dropped, as any method's is.
            if proof.bound is not None and proof.bound <= value + 2 * TOLERANCE * unit:
                bound = max(bound, proof.bound)
        return WorstCase(runs, value, min(bound, value) if bound > -math.inf else None)


def examine(
    problem: Problem,
    plan: Any,
    planner: Planner,
    *,
    runs: int,
    risk: float | None,
    seed: int,
    limit: float | None,
) -> Finding:
    """`verify`, with the `planner` that solves the exact adversary's problem."""
    check_number("runs", runs, 1, whole=True)
    check_number("seed", seed, 0, whole=True)
    if limit is not None:
        check_number("time_limit", limit, 0, strictly=True)
    if not problem.system.disturbances:
        raise OptionError(
            "the problem has no disturbances to verify against; state them in [disturbances]"
        )
    if isinstance(plan, str | os.PathLike) and os.fspath(plan).lower().endswith(".json"):
        plan = load_solution(plan)
    claimed = plan.guarantee if isinstance(plan, Solution) else None
    if risk is None and claimed and 0 < claimed["probability"] < 1:
        risk = 1 - claimed["probability"]
    risk = (Options() if risk is None else Options(risk=risk)).risk
    plant = memory.plant_of(problem)
    with located("plan"):
        policy = memory.lifted(plant, policy_of(problem, plan))
    if plant.noisy:
        return _by_sampling(problem, plant, policy, runs, risk, seed)
    budget = Budget(limit)
    examination = Examination(Requirements(plant, risk), policy, planner, budget, seed)
    case, (broken, proven) = examination.formula(), examination.conditions()
    violations, notes = [f"{name} does not hold" for name in broken], []
    run = case.runs[:1]
    if not Score(plant, plant.problem.spec).holds(run)[0]:
        violations.insert(0, "the formula does not hold")
    notes += [
        f"{name[0].upper()}{name[1:]} fails under {_listed(plant, each)}."
        for name, each in broken.items()
    ]
    why = (
        f"the {budget.stopped} cut in"
        if budget.over
        else "the MILP cannot state or settle this loop"
    )
    if case.bound is None or case.bound < case.value - 1e-3 * problem.units.levels[0]:
        notes.append(f"It is not proven that no disturbance is worse than this one, since {why}.")
    elif not (proven or broken):
        notes.append(f"No run was found to break a range or a constraint, but {why}.")
    return _finding(problem, plant, run, bound=case.bound, violations=violations, notes=notes)


def policy_of(problem: Problem, plan: Any) -> Policy:
    """A solution's policy on `problem`, or else the fixed inputs of any plan."""
    system = problem.system
    if plan is None and system.inputs:
        raise OptionError(f"give a solution, or values for the inputs {', '.join(system.inputs)}")
    if isinstance(plan, Solution) and (policy := plan.policy):
        theirs = [*policy.system.states, *policy.system.inputs, len(policy.inputs)]
        if theirs != [*system.states, *system.inputs, problem.horizon]:
            raise OptionError("its policy is for other states, inputs or steps than the problem's")
        return replace(policy, system=system)
    given = read_plan({} if plan is None else plan, problem)
    inputs, problem = system.rounded(given.inputs), problem.starting(given.start(problem))
    room = TOLERANCE * problem.units.column(system.inputs).reshape(-1, 1)
    if (outside := abs(inputs - given.inputs) > room).any():
        row, step = np.argwhere(outside)[0]
        name, value = list(system.inputs)[row], given.inputs[row, step]
        raise OptionError(f"{name} cannot take the value {value:g}, at step {step}")
    signal = problem.simulate(inputs)
    return Policy(system, np.array([signal[name] for name in system.states]).T, inputs.T, {})


def _by_sampling(
    problem: Problem, plant: Plant, policy: Policy, runs: int, risk: float, seed: int
) -> Finding:
    # A stream of its own, so that these runs are none that a method has planned on.
    sample = Sample.of(plant, policy, np.random.default_rng([seed, 1]), runs)
    notes = ["Gaussian noise has no worst case, so the worst is that of the sampled runs."]
    if not plant.gaussian.all():
        notes.append("Bounded disturbances were held at the worst sequence that was found.")
    refuted = sample.interval[1] < 1 - risk
    return _finding(
        problem,
        plant,
        sample.kept[:1],
        probability=sample.probability,
        interval=sample.interval,
        violations=[f"the chance of failure is above {risk:.3g}"] * refuted,
        notes=notes,
    )


def _finding(problem: Problem, plant: Plant, run: Runs, **fields: Any) -> Finding:
    signal = problem.signal(run.states[:, : plant.measured, 0].T, run.inputs[..., 0].T)
    acting = {name: values[:, 0] for name, values in plant.disturbances(run.draws).items()}
    worst = float(Score(plant, plant.problem.spec).values(run)[0])
    fields |= {key: tuple(fields[key]) for key in ("violations", "notes")}
    replayed = observed(Criteria(problem), signal, "verify")
    return Finding(worst=worst, disturbances=acting, run=replayed, **fields)


def _listed(plant: Plant, run: Runs) -> str:
    """The disturbances of a run, in short."""
    return "; ".join(
        f"{name} = {', '.join(f'{v:.3g}' for v in values[: 1 if not np.ptp(values) else 8, 0])}"
        + ", ..." * bool(np.ptp(values) and len(values) > 8)
        for name, values in plant.disturbances(run.draws).items()
    )
