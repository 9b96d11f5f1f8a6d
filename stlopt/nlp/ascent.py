"""The paper's optimizer, as the baseline (Mehdipour et al., Section IV).

From a random plan, u <- project(u + step / sqrt(k + 1) * gradient / |gradient|). The paper leaves
the step rule open beyond "diminishing". Projection keeps the inputs in range; states that leave
theirs are pulled back by a penalty. The best iterate is the result.
"""

import casadi as ca
import numpy as np

from stlopt.errors import OptionError
from stlopt.model.method import Plan, model_size
from stlopt.nlp.objective import Objective
from stlopt.nlp.scorer import Scorer, leaf_levels, traditional
from stlopt.nlp.symbolic import Symbol
from stlopt.nlp.transcription import Transcription
from stlopt.planning.incumbent import Incumbent
from stlopt.planning.sampling import uniform
from stlopt.semantics.definitions import name_of
from stlopt.spec.expr import Array

ITERATIONS = 300
FIRST_STEP = 0.5  # in half-widths of the inputs' ranges


def ascend(incumbent: Incumbent, seed: int, iterations: int | None, start: Array | None) -> Plan:
    task, budget, problem = incumbent.task, incumbent.budget, incumbent.task.problem
    with budget.timing("build"):
        motion = Transcription(problem, sparse=False)
        slope = _slope(incumbent, motion)
    given, (limits, _) = motion.given(problem), motion.limits(problem)
    inputs = uniform(problem, np.random.default_rng(seed)) if start is None else start
    point, history = motion.point(problem, inputs).clip(*limits), []
    for step in range((iterations or ITERATIONS) + 1):
        history.append(incumbent.offer(motion.inputs(problem, point)).objective)
        gradient = np.nan_to_num(slope(point, given).full().ravel(), posinf=0, neginf=0)
        if budget.over or not gradient.any():
            break
        point = point + FIRST_STEP / np.sqrt(step + 1) * gradient / np.linalg.norm(gradient)
        point = point.clip(*limits)
    size = model_size(len(point), 0, 0)
    return incumbent.plan(
        solver="ascent", history=history, size=size, details={"score": name_of(task.score)}
    )


def _slope(incumbent: Incumbent, motion: Transcription) -> Symbol:
    """The objective's gradient, or the way back while a range, the margin or a guard is broken."""
    task, problem = incumbent.task, incumbent.task.problem
    objective = Objective(task)
    if reason := objective.untraceable(graph := task.graph(objective.algebra)):
        raise OptionError(f"the ascent needs derivatives of {name_of(task.score)}, but {reason}")
    levels = leaf_levels(graph, motion.signal)
    score = Scorer(graph, levels).score(task.semantics)
    lower, upper = motion.limits(problem)[1]
    outside = ca.sum1(ca.fmax(ca.fmax(lower - motion.constraints, motion.constraints - upper), 0))
    if task.margin or task.guards:
        formula, *guards = traditional(graph, levels)
        # Until the formula holds, its own score is the better guide.
        missing = ca.fmax(task.margin - formula, 0) + sum(ca.fmax(-guard, 0) for guard in guards)
        outside += (formula > 0) * missing / problem.units.levels[0]
    if problem.penalty is not None:
        score -= ca.sum1(motion.stages.at(problem.penalty, range(problem.horizon)))
    ascended = score / task.unit - outside
    gradient = ca.gradient(ascended, motion.variables)
    return ca.Function("slope", [motion.variables, motion.parameters], [gradient])
