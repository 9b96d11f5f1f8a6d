"""Why a problem is infeasible: a set of requirements from which none can be spared."""

from dataclasses import replace

from stlopt.milp.encoding import BRANCH, Encoder
from stlopt.milp.model import Linear
from stlopt.milp.solvers.solver import Solver
from stlopt.planning.reach import rules_out
from stlopt.planning.task import Task
from stlopt.spec.formula import Formula, all_of, requirements

NO_ROOM = 1e-12  # a bound on the strict predicates' room that counts as none


def conflict(task: Task, solver: Solver) -> tuple[list[str], str]:
    """What is left after deleting each requirement that the conflict survives, and a sentence."""
    kept = requirements(task.problem.spec)
    for index in reversed(range(len(kept))):
        rest = kept[:index] + kept[index + 1 :]
        if _impossible(task, rest, solver):
            kept = rest
    texts = [str(each) for each in kept]
    terms = "the dynamics and ranges" + (f", at a margin of {task.margin:g}" if task.margin else "")
    if not kept:
        return texts, "No plan keeps the system within its ranges, whatever the formula."
    lead = "This requirement cannot be met" if len(kept) == 1 else "These requirements conflict"
    unsure = " (time ran out, so fewer may do)" if solver.budget.over else ""
    return texts, f"{lead} under {terms}{unsure}:" + "".join(f"\n    {text}" for text in texts)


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
