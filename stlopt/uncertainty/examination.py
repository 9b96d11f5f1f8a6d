"""The judge of a policy: what the disturbances can do to each requirement on its runs.

Three things speak to that. The certificate proves bounds on a linear system. The adversary looks
for bad runs, and proves their worst where a MILP can state the closed loop. Under Gaussian noise a
sample gives the probability. Every run that they name is then simulated on the problem as the user
stated it, and no proof stands against such a run.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from stlopt.deadline import extended
from stlopt.errors import OptionError
from stlopt.milp.backend import MILP
from stlopt.model.plans.fidelity import LAST_CHECKS, Accurate, accurate, inputs_of
from stlopt.model.plans.notes import not_converged
from stlopt.model.plans.policy import Policy
from stlopt.model.plans.requirements import (
    JUST_BELOW_ZERO,
    Requirement,
    signed_robustness,
)
from stlopt.model.plans.tolerance import TOLERANCE, loosened
from stlopt.model.problem import Problem
from stlopt.planning.budget import Budget
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.formula import Formula, all_of
from stlopt.uncertainty.linear.certificate import DOMAIN, Certificate, certify
from stlopt.uncertainty.linear.tube import Linearization
from stlopt.uncertainty.requirements import RunRequirements
from stlopt.uncertainty.runs import adversary
from stlopt.uncertainty.runs.sampling import Sample
from stlopt.uncertainty.runs.scoring import Score

GAP = 1e-5  # in units of robustness: a bound this near the worst run leaves nothing to prove
RANDOM = 64  # runs beside the adversary's, for the requirements that it cannot attack


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """What an examination found on `problem`, whose model may be truer than the one it began with.

    `worst` is the lowest robustness of a simulated run, and `draws` give that run. No run has less
    than the `bound`. `refuted` has the draws of a run for each violation. `broken` names the
    requirements among those, other than the formula. `conditions_proven` says there can be none.
    """

    problem: Problem
    worst: float
    draws: Array
    bound: float | None = None
    conditions_proven: bool = False
    refuted: Mapping[str, Array] = field(default_factory=dict)
    broken: tuple[str, ...] = ()
    sample: Sample | None = None
    notes: tuple[str, ...] = ()

    def model_for_plans(self, stated: Problem) -> Problem:
        """The examination's model, but with the substeps of `stated` if the user has fixed them."""
        if not stated.system.fixes_substeps or self.problem is stated:
            return self.problem
        if self.problem.system.opaque == stated.system.opaque:
            return stated
        return self.problem.with_substeps(stated.system.substeps)


@dataclass(frozen=True, eq=False, kw_only=True)
class Examination:
    """Under noise it takes so many `runs`. The MILP gets `proof_seconds`, where None is no limit.

    With a `certificate` that is already known, the runs only check it.
    """

    asked: RunRequirements
    policy: Policy  # of the stated problem
    rng: np.random.Generator
    runs: int = 0
    proof_seconds: float | None = 0.0
    certificate: Certificate | None = None
    known: Array | None = None  # draws that were bad for a policy like this one

    def evidence(self) -> Evidence:
        """The model is checked on the undisturbed run first, and on the worst run afterwards."""
        plant = self.asked.plant
        truer, _ = self._accurate(np.zeros((plant.size, 1)))
        if truer.problem is not plant.stated and truer.converged:
            return self._on(truer.problem).evidence()
        evidence = self._by_sampling() if plant.noisy else self._by_search()
        truer, passed = self._accurate(evidence.draws)
        if truer.problem is plant.stated:
            return evidence
        if truer.converged:
            return self._on(truer.problem).evidence()

        # What was found on the coarse model stands only as far as the finest run bears it out.
        rho = float(self.asked.criteria.specification.robustness(truer.replay.signal))
        failed = [each for each in passed if not each.holds(truer.replay.signal)]
        refuted = {
            f"integrated finely, {each.name} does not hold": evidence.draws for each in failed
        }
        return replace(
            evidence,
            worst=min(evidence.worst, rho),
            bound=None,
            conditions_proven=False,
            refuted={**evidence.refuted, **refuted},
            broken=(*evidence.broken, *(each.name for each in failed)),
            notes=(not_converged(truer),),
        )

    def _accurate(self, draws: Array) -> tuple[Accurate, list[Requirement]]:
        """One run on a model that is true to it, and the requirements that it meets on ours."""
        criteria = self.asked.criteria
        acting = self.asked.plant.disturbances(draws)

        def simulate(model: Problem) -> Signal:
            states, inputs = self.policy.run(model, acting)
            return model.signal(states[..., 0].T, inputs[..., 0].T)

        signal = simulate(criteria.problem)
        run = criteria.checked(inputs_of(criteria.problem, signal), signal)
        with extended(LAST_CHECKS):
            truer = accurate(criteria, run, simulate, {n: each[:, 0] for n, each in acting.items()})
        return truer, [each for each in self.asked.listed if each.holds(signal)]

    def _on(self, model: Problem) -> "Examination":
        asked = RunRequirements.of(self.asked.criteria.on(model), self.asked.risk)
        return replace(self, asked=asked, certificate=None)

    def _by_sampling(self) -> Evidence:
        asked, plant = self.asked, self.asked.plant
        sample = Sample.of(asked, plant.lifted(self.policy), self.rng, self.runs)
        rho = asked.criteria.specification.robustness(plant.stated_runs(self.policy, sample.kept))
        # The states' ranges bind only the path without disturbances.
        on_the_path = [each for each in asked.criteria.conditions if each not in asked.listed]
        evidence = Evidence(
            problem=plant.stated,
            worst=float(rho.min()),
            draws=sample.kept[:, [rho.argmin()]],
            sample=sample,
        )
        evidence = self._tried(evidence, on_the_path, np.zeros((plant.size, 1)))
        if (certificate := self.certificate) is None or certificate.broken:
            return evidence
        reached = sample.robustness >= certificate.robustness - self._rounding
        check = replace(sample, successes=int(reached.sum()))
        if check.may_be(1 - asked.risk):
            return replace(evidence, bound=certificate.robustness, conditions_proven=True)
        return evidence

    def _by_search(self) -> Evidence:
        asked, plant = self.asked, self.asked.plant
        policy, certificate, widths = plant.lifted(self.policy), self.certificate, None
        if certificate is None:
            policy, certificate, widths = _certified(asked, policy)
        if certificate and DOMAIN in certificate.broken:
            certificate = None
        attack = Attack(
            asked, policy, widths, self.rng, self.known, descend=self.certificate is None
        )

        with Budget(self.proof_seconds) as budget:
            bound = certificate.robustness if certificate else -math.inf
            draws, bound = attack.worst(plant.problem.spec, bound, math.inf, budget)
            open_conditions = asked.conditions(policy, widths) | asked.on_inputs(policy)
            if certificate:
                open_conditions = {name: open_conditions[name] for name in certificate.broken}
            conditions_proven = not open_conditions
            if open_conditions:
                formula = loosened(all_of(open_conditions.values()), plant.problem.units)
                more, room = attack.worst(formula, -math.inf, 0.0, budget)
                draws, conditions_proven = np.hstack([draws, more]), room >= 0

        draws = np.hstack([draws, plant.draw(self.rng, next(plant.batches(RANDOM)))])
        rho = asked.criteria.specification.robustness(plant.stated_runs(self.policy, draws))
        order = np.argsort(rho, kind="stable")
        draws, worst = draws[:, order], float(rho.min())
        stands = -math.inf < bound <= worst + self._rounding
        evidence = Evidence(
            problem=plant.stated,
            worst=worst,
            draws=draws[:, :1],
            bound=min(bound, worst) if stands else None,
            conditions_proven=conditions_proven,
        )
        return self._tried(evidence, asked.listed, draws)

    @property
    def _rounding(self) -> float:
        return 2 * TOLERANCE * self.asked.problem.units.levels[0]

    def _tried(self, evidence: Evidence, asked: list[Requirement], draws: Array) -> Evidence:
        """`evidence`, with the first of these runs that fails each of the requirements `asked`."""
        specification = self.asked.criteria.specification
        signal = self.asked.plant.stated_runs(self.policy, draws)
        refuted, broken = {}, []
        for each in asked:
            if (holds := each.holds(signal)).all():
                continue
            first = int(holds.argmin())
            if each is specification:
                violation = specification.missed_by(float(specification.robustness(signal)[first]))
            else:
                violation = f"{each.name} does not hold"
                broken.append(each.name)
            refuted[violation] = draws[:, [first]]
        proven = evidence.conditions_proven and not broken
        return replace(evidence, refuted=refuted, broken=tuple(broken), conditions_proven=proven)


def _certified(
    asked: RunRequirements, policy: Policy
) -> tuple[Policy, Certificate | None, Array | None]:
    """If the tube applies: the policy about its centre, the certificate, and the tube's widths.

    The tube lies about the path that the loop takes undisturbed, which need not be the policy's
    own: it may have been planned for another problem. It applies only while no input is clipped.
    """
    plant = asked.plant
    rest = plant.run(policy, np.zeros((plant.size, 1)))
    errors = rest.states - policy.states[..., None]
    wanted = [row + policy.correction(k, errors)[:, 0] for k, row in enumerate(policy.inputs)]
    unclipped = np.allclose(wanted, rest.inputs[..., 0], rtol=1e-13, atol=0)
    steers_others = any(gain[~plant.steerable].any() for gain in policy.gains.values())
    if steers_others or not unclipped:
        return policy, None, None
    try:
        linear = Linearization.of_linear(plant)
    except OptionError:  # the tube is too large
        linear = None
    if linear is None:
        return policy, None, None
    centred = replace(policy, states=rest.states[..., 0], inputs=rest.inputs[..., 0])
    tube = linear.tube(policy.gains)
    certificate, widths = certify(asked, centred, tube), tube.widths(0)
    lower, upper = policy.input_limits
    inputs, spread = centred.inputs.T, widths[:-1, plant.n :].T
    clips = (inputs - spread < lower).any() or (inputs + spread > upper).any()
    if clips or not certificate.broken.keys().isdisjoint(asked.input_ranges):
        return policy, None, None
    return centred, certificate, widths


@dataclass(frozen=True, eq=False)
class Attack:
    """The adversary against one `policy`: a search, and then a proof if one is still needed."""

    asked: RunRequirements
    policy: Policy
    widths: Array | None
    rng: np.random.Generator
    known: Array | None
    descend: bool

    def worst(
        self, formula: Formula, bound: float, enough: float, budget: Budget
    ) -> tuple[Array, float]:
        """The draws of the worst runs, and a bound on the robustness, no lower than the one given.

        With a finite `enough`, it only matters whether the robustness can fall below that.
        """
        plant = self.asked.plant
        score, unit = Score(plant, formula), plant.problem.units.levels[0]
        runs = adversary.search(score, self.policy, self.rng, self.known, descend=self.descend)
        value = float(signed_robustness(formula, runs.signal).min())
        if not plant.scale.any():  # there is only one run
            return runs.draws, value
        settled = bound >= value - GAP * unit or value < enough < math.inf
        if settled or budget.over:
            return runs.draws, bound
        method = MILP(effort="any", seed=int(self.rng.integers(2**30)))
        proof = adversary.prove(score, self.policy, runs[:1], self.widths, method)
        draws = runs.draws if proof.draws is None else np.hstack([runs.draws, proof.draws])
        if proof.bound is None:
            return draws, bound
        # A solver cannot tell a robustness of zero at which a strict predicate fails from another.
        blurred = 0 <= proof.bound <= TOLERANCE * unit and score.is_strict
        return draws, max(bound, JUST_BELOW_ZERO if blurred else proof.bound)
