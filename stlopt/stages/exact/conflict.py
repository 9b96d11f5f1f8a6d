"""Why a problem is infeasible: a set of requirements from which none can be spared."""

import math
from dataclasses import dataclass, replace

from stlopt.mip.encoding import BRANCH, NO_ROOM, Encoder
from stlopt.mip.model import Linear
from stlopt.mip.settings import Settings
from stlopt.mip.solvers.solver import Solver
from stlopt.model.plans.method import ConflictingRequirements
from stlopt.planning.reach import rules_out
from stlopt.planning.solve import Solve
from stlopt.planning.stage import Stage
from stlopt.planning.task import Task
from stlopt.spec.formula import Formula, all_of, requirements
from stlopt.stages.exact.formulation import Formulation


@dataclass(frozen=True, kw_only=True)
class Conflict(Stage):
    """Name the requirements that conflict, and find the plan that violates them least.

    A requirement is dropped for good if the rest still conflict without it (the deletion filter).
    """

    name = "conflict"
    heuristic = False

    def applies(self, solve: Solve) -> bool:
        return solve.infeasible

    def run(self, solve: Solve) -> str:
        shared, task = solve.shared(Formulation), solve.task
        if dead_end := shared.encoder.reach.dead_end:
            solve.cause = dead_end
            return "intervals"
        solver = shared.used[-1] if shared.used else shared.engine
        encoding = BRANCH if solver.name == BRANCH else shared.encoder.encoding
        relaxed = Encoder(replace(task, between_steps=False), encoding)
        if not shared.own and (shared.curved or not shared.bounded):
            most = f"{shared.encoder.span[1]:.4g}"
            solve.notes.append(
                f"No plan exists: no reachable state lets the robustness exceed {most}."
            )
            return "intervals"
        if not solve.warm:
            solve.cause = _conflict(task, solver)
        if relaxed.upper_bound > -math.inf:
            least_violating = relaxed.build(-math.inf, has_cost=False)
            shared.optimize(solver, least_violating, Settings(gap=solve.gap / 2))
        return solver.name


def _conflict(task: Task, solver: Solver) -> ConflictingRequirements:
    """What is left after deleting each requirement that the conflict survives."""
    kept = requirements(task.problem.spec)
    for index in reversed(range(len(kept))):
        rest = kept[:index] + kept[index + 1 :]
        if _impossible(task, rest, solver):
            kept = rest
    return ConflictingRequirements(tuple(kept), minimal=not solver.budget.over)


def _impossible(task: Task, wanted: list[Formula], solver: Solver) -> bool:
    problem = task.problem.variant(spec=all_of(wanted), cost=None)
    encoding = BRANCH if solver.name == BRANCH else "tight"
    encoder = Encoder(replace(task, problem=problem, between_steps=False), encoding)
    if rules_out(task, encoder.span[1]):
        return True
    if task.margin:
        models = (each.build(task.margin).model for each in encoder.bands)
        outcomes = (solver.solve(replace(each, objective=Linear())) for each in models)
        return all(outcome.status == "infeasible" for outcome in outcomes)
    return solver.solve(encoder.build_strict().model).bound <= NO_ROOM
