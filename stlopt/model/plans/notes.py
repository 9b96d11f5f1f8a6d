"""The judge's notes: what a plan misses, why none exists, and what to beware of in one."""

import math
import textwrap
from dataclasses import replace

from stlopt.model.dynamics.rates import SUBSTEPS
from stlopt.model.plans import segments
from stlopt.model.plans.fidelity import Accurate
from stlopt.model.plans.method import ConflictingRequirements, DeadEnd, Plan
from stlopt.model.plans.replay import Criteria, Replay
from stlopt.model.plans.requirements import (
    LONGEST,
    Constraint,
    InRange,
    reported,
    signed_robustness,
)
from stlopt.model.units import ORDINARY
from stlopt.spec.formula import requirements

MOST_NAMED = 5  # faults in a note
GRAZING = 1e-3  # robustness below this fraction of the scene's narrowest side counts as none


def with_cause_in_words(criteria: Criteria, plan: Plan) -> Plan:
    """`plan`, with the cause of its infeasibility as a note and as `details["conflict"]`."""
    texts = []
    match plan.cause:
        case None:
            return plan
        case DeadEnd(state, step):
            cause = f"{state} cannot stay in its range at step {step}"
            note = f"No plan exists, whatever the formula: {cause}."
        case ConflictingRequirements(conjuncts, minimal):
            texts = [str(each) for each in conjuncts]
            note = _conflict(criteria, texts, minimal)
    details = {**plan.details, "conflict": texts}
    return replace(plan, cause=None, notes=[*plan.notes, note], details=details)


def _conflict(criteria: Criteria, texts: list[str], minimal: bool) -> str:
    limits = "ranges" if criteria.problem.constraints is None else "ranges and constraints"
    if not texts:
        return f"No plan keeps the system within its {limits}, whatever the formula."
    note = "This requirement cannot be met" if len(texts) == 1 else "These requirements conflict"
    note += f" under the dynamics and {limits}"
    if criteria.margin:
        note += f", at a margin of {criteria.margin:g}"
    if not minimal:
        note += " (time ran out, so fewer may do)"
    return "\n    ".join([f"{note}:", *texts])


def unmet(criteria: Criteria, replay: Replay) -> dict[str, float | None]:
    """Each failing conjunct's shortfall from the margin, worst first; None if it is undefined."""
    return {
        text: criteria.margin - reported(robustness) if robustness > -math.inf else None
        for text, robustness in _failing(criteria, replay)
    }


def _failing(criteria: Criteria, replay: Replay) -> list[tuple[str, float]]:
    """Each conjunct that fails or lacks the margin, with its signed robustness, worst first."""
    failing = {}
    for conjunct in requirements(criteria.problem.spec):
        robustness = float(signed_robustness(conjunct, replay.signal))
        if not criteria.specification.met_by(robustness):
            failing[str(conjunct)] = robustness
    return sorted(failing.items(), key=lambda item: reported(item[1]))


def faults(criteria: Criteria, replay: Replay) -> str:
    """What a plan does wrong, as the rest of a sentence that begins "The plan"."""
    parts = [_miss(text, rho, criteria.margin) for text, rho in _failing(criteria, replay)]
    for condition in criteria.conditions:
        if condition.holds(replay.signal):
            continue
        if isinstance(condition, InRange):
            by = condition.shortfall(replay.signal) * criteria.problem.units[condition.variable]
            parts.append(f"leaves {condition.name} by {by:.3g}")
        elif isinstance(condition, Constraint):
            parts.append(f"breaks {condition.name}")
    if len(parts) > MOST_NAMED:
        parts[MOST_NAMED:] = [f"has {len(parts) - MOST_NAMED} more faults"]
    return "; ".join(parts) or f"fails because {replay.violations[0]}"


def _miss(conjunct: str, robustness: float, margin: float) -> str:
    text = textwrap.shorten(conjunct, LONGEST)
    if robustness >= 0:
        return f"meets {text}, but is {margin - robustness:.3g} short of the margin {margin:g}"
    if robustness == -math.inf:
        return f"misses {text} where it is undefined"
    if not reported(robustness):
        return f"misses {text} on the boundary of a strict or negated comparison"
    return f"misses {text} by {-robustness:.3g}"


def warnings(criteria: Criteria, replay: Replay) -> list[str]:
    """What to beware of in a plan that satisfies."""
    problem, notes = criteria.problem, []
    units = problem.units
    scenes = [
        units.around(name, problem.system.ranges[name])
        for name in problem.spec.names - problem.known.keys()
    ]
    scale = min([ORDINARY[1] * units.levels[0], *(hi - lo for lo, hi in scenes)])
    # The least cost lies on the boundary by design. That is news only if something disturbs it.
    telling = criteria.scored or problem.system.disturbances
    if telling and not criteria.margin and replay.traditional < GRAZING * scale:
        notes.append(
            f"The traditional robustness is only {replay.traditional:.2g}, so the slightest "
            "disturbance can break this plan. Ask for room with the option margin."
        )
    if entered := segments.crossings(problem, replay.signal):
        notes.append(
            f"The straight path between samples enters {'; '.join(entered)}. "
            "Forbid that with the option between_steps."
        )
    return notes


def more_substeps(substeps: int, too_few: int = SUBSTEPS) -> str:
    return (
        f"The rates were integrated in {substeps} substeps, since the error of {too_few} could "
        "change a verdict or a score."
    )


def too_few_substeps(replay: Replay, found: Accurate) -> str:
    fixed, needed = replay.problem.system.substeps, found.problem.system.substeps
    verdict = "satisfies" if found.replay.satisfied else "does not satisfy"
    return (
        f"substeps = {fixed} is too few for this plan. With {needed} it {verdict}, and its "
        f"traditional robustness is {found.replay.traditional:.5g}. Raise substeps, or leave it "
        "out to have it chosen."
    )


def not_converged(found: Accurate) -> str:
    return (
        f"The integration has not converged at {found.problem.system.substeps} substeps, so the "
        "scores are not accurate. The system may be stiff or unstable along this plan, or a rate "
        "may be undefined or jump."
    )
