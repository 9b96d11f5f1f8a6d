"""Which engine suits a task, and the second try where the first cannot settle it."""

from dataclasses import replace

from stlopt.errors import OptionError
from stlopt.milp.backend import MILP
from stlopt.milp.encoding import BRANCH, Encoder, fits_dense
from stlopt.milp.optimizer import Optimizer
from stlopt.milp.solvers.solver import Solver
from stlopt.milp.structure import is_linear, require_linear, split_cost
from stlopt.milp.tracking import track
from stlopt.model.method import Plan
from stlopt.planning.backend import Warm
from stlopt.planning.incumbent import Incumbent
from stlopt.planning.task import Task
from stlopt.spec.expr import Array

MOST_WITH_SQUARES = 2000  # inputs over the horizon. Tangents to so many squares close slowly.


def engines(task: Task, method: MILP, big_m: str = "auto") -> list[str]:
    """The solvers to try, in order. A big-M relaxation bounds a cost poorly, and rho well."""
    problem, plain = task.problem, method.encoding == "tight" and method.heuristic
    if method.solver == BRANCH and (method.encoding != "tight" or method.threads > 1):
        raise OptionError("the solver 'branch' has no big-M encoding, and runs on one thread")
    if method.solver == BRANCH or not is_linear(problem):
        require_linear(
            problem, curved=method.solver == BRANCH or (method.solver == "auto" and plain)
        )
        return [BRANCH]
    if method.solver != "auto":
        return [method.solver]
    penalties = {id(each): each for each in problem.penalties}.values()
    quadratic = any(split_cost(each)[2].size for each in penalties)
    if plain and quadratic and fits_dense(problem, MOST_WITH_SQUARES):
        return [BRANCH, big_m]
    return [big_m, BRANCH] if plain and fits_dense(problem) else [big_m]


def plan(
    incumbent: Incumbent,
    method: MILP,
    start: Array | None = None,
    *,
    closed_loop: bool = False,
    big_m: str = "auto",
) -> Plan:
    """The plan of the first engine that rounding does not defeat."""
    notes: list[str] = []
    for name in engines(incumbent.task, method, big_m):
        solver = Solver(name, incumbent.budget, seed=method.seed, threads=method.threads)
        found = Optimizer(incumbent, solver, method, closed_loop).plan(start)
        found = replace(found, notes=[*notes, *found.notes])
        settled = found.infeasible or incumbent.closed(method.gap)
        lost = name == BRANCH and not incumbent.satisfied
        if settled or incumbent.budget.over or not (solver.doubt or lost):
            break
        cause = solver.doubt or "none of its plans survived the replay"
        notes.append(f"Changed from {solver.name} to the other engine, since {cause}.")
    return found


def replan(incumbent: Incumbent, method: MILP, warm: Warm, big_m: str = "auto") -> Plan:
    """A step of a closed loop. No search is needed while the last choices reach the ceiling."""
    task, memory = incumbent.task, warm.memory
    plain = method.encoding == "tight" and method.heuristic and task.problem.penalty is None
    if plain and task.problem.now and fits_dense(task.problem) and "milp" in memory:
        encoder, (graph, last) = Encoder(task), memory["milp"]
        vars(encoder)["graph"] = graph
        if not encoder.mixed and task.least <= encoder.ceiling:
            inputs = track(encoder, warm.inputs, task.with_successors(warm.path), encoder.ceiling)
            if inputs is not None and incumbent.offer(inputs).satisfied:
                incumbent.tighten(encoder.span[1])
                return incumbent.plan(solver=last.solver, size=last.size, details={"tracked": True})
    found = plan(incumbent, method, warm.inputs, closed_loop=True, big_m=big_m)
    memory["milp"] = memory["milp"][0] if "milp" in memory else Encoder(task).graph, found
    return found
