"""The paper's optimizer, as the baseline (Mehdipour et al., Section IV).

From a random plan, u <- project(u + step / sqrt(k + 1) * gradient / |gradient|). The paper leaves
the step rule open beyond "diminishing". Projection keeps the inputs in range; states that leave
theirs are pulled back by a penalty. The best iterate is the result.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from stlopt.errors import OptionError
from stlopt.model.plans.method import model_size
from stlopt.nlp.objective import Objective
from stlopt.nlp.scorer import Scorer, leaf_levels, traditional
from stlopt.nlp.symbolic import Symbol
from stlopt.nlp.transcription import Transcription
from stlopt.planning.sampling import uniform
from stlopt.planning.solve import Solve
from stlopt.planning.stage import Stage
from stlopt.planning.task import Task
from stlopt.semantics.definitions import name_of


@dataclass(frozen=True, kw_only=True)
class Ascent(Stage):
    """The paper's projected subgradient ascent, from a random plan."""

    name = "ascent"
    heuristic = False
    iterations: int = 300
    first_step: float = 0.5  # in half-widths of the inputs' ranges

    def applies(self, solve: Solve) -> bool:
        return True

    def run(self, solve: Solve) -> str:
        incumbent, budget, problem = solve.incumbent, solve.budget, solve.problem
        with budget.timing("build"):
            shooting = Transcription(problem, sparse=False)
            slope = _slope(solve.task, shooting)
        given, (limits, _) = shooting.given(problem), shooting.limits(problem)
        inputs = uniform(problem, solve.rng) if solve.start is None else solve.start
        point, history = shooting.point(problem, inputs).clip(*limits), []
        for step in range((getattr(solve.options, "iterations", None) or self.iterations) + 1):
            history.append(incumbent.offer(shooting.inputs(problem, point), self.name).objective)
            gradient = np.nan_to_num(slope(point, given).full().ravel(), posinf=0, neginf=0)
            if budget.over or not gradient.any():
                break
            direction = gradient / np.linalg.norm(gradient)
            point = (point + self.first_step / np.sqrt(step + 1) * direction).clip(*limits)
        incumbent.history, solve.size = history, model_size(len(point), 0, 0)
        solve.details["score"] = name_of(solve.task.score)
        return self.name


def _slope(task: Task, shooting: Transcription) -> Symbol:
    """The objective's gradient, or the way back while a constraint is broken."""
    problem, objective = task.problem, Objective(task)
    if reason := objective.untraceable(graph := task.graph(objective.algebra)):
        raise OptionError(f"the ascent needs derivatives of {name_of(task.score)}, but {reason}")
    levels = leaf_levels(graph, shooting.signal)
    score = Scorer(graph, levels).score(task.semantics)
    lower, upper = shooting.limits(problem)[1]
    outside = ca.sum1(
        ca.fmax(ca.fmax(lower - shooting.constraints, shooting.constraints - upper), 0)
    )
    if task.margin or task.hard_constraints:
        formula, *hard_constraints = traditional(graph, levels)
        # Until the formula holds, its own score is the better guide.
        missing = ca.fmax(task.margin - formula, 0) + sum(
            ca.fmax(-level, 0) for level in hard_constraints
        )
        outside += (formula > 0) * missing / problem.units.levels[0]
    cost = shooting.cost(problem)
    gain = score - cost if task.scored else ca.if_else(score > task.margin, -cost, score)
    ascended = gain / task.unit - outside
    gradient = ca.gradient(ascended, shooting.variables)
    return ca.Function("slope", [shooting.variables, shooting.parameters], [gradient])
