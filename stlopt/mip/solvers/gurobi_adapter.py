"""Solving a model with gurobipy."""

import math
from functools import cache
from typing import Any

import numpy as np

from stlopt.errors import OptionError, SolverError, suggest
from stlopt.mip.model import Linear, Model, Outcome
from stlopt.mip.settings import Settings
from stlopt.planning.budget import Budget
from stlopt.progress import diverted

TOO_LARGE = 10010
TOLERANCES = {
    "FeasibilityTol": 1e-8,  # the default of 1e-6 is all the room that the replay allows
    "IntFeasTol": 1e-9,  # the least allowed: a binary leaks this much of its big M
}
# A search that ends on one of these was sound so far. After NUMERIC, SUBOPTIMAL or any other
# status, its point is only a candidate for the replay, and its bound proves nothing.
LIMITS = (
    "INTERRUPTED",
    "ITERATION_LIMIT",
    "MEM_LIMIT",
    "NODE_LIMIT",
    "SOLUTION_LIMIT",
    "TIME_LIMIT",
    "WORK_LIMIT",
)


class UnusableError(SolverError):
    """Gurobi is not installed, or its licence does not admit the model."""


def solve(model: Model, settings: Settings, budget: Budget) -> Outcome:
    try:
        import gurobipy
    except ImportError:
        raise UnusableError("gurobipy is not installed") from None
    try:
        with gurobipy.Model(env=_environment()) as target:
            return _optimize(gurobipy, target, model, settings, budget)
    except gurobipy.GurobiError as error:
        if error.errno == TOO_LARGE:
            raise UnusableError("the model is too large for this Gurobi licence") from None
        raise SolverError(f"Gurobi failed: {error}") from None


@cache
def _environment() -> Any:
    import gurobipy

    try:
        environment = gurobipy.Env(empty=True)
        environment.setParam("OutputFlag", 0)
        environment.start()
    except gurobipy.GurobiError as error:
        reason = " ".join(str(error).split())
        raise UnusableError(f"Gurobi's licence is unusable ({reason})") from None
    return environment


def _optimize(gp: Any, target: Any, model: Model, settings: Settings, budget: Budget) -> Outcome:
    columns = [
        target.addVar(c.lower, c.upper, vtype="B" if c.binary else "C") for c in model.columns
    ]

    def linear(expr: Linear) -> Any:
        return (
            gp.LinExpr(list(expr.terms.values()), [columns[i] for i in expr.terms]) + expr.constant
        )

    for row in model.rows:
        target.addLConstr(linear(Linear(row.terms)), "=" if row.equal else ">", row.bound)
    squares = [linear(square) * linear(square) for square in model.squares]
    target.setObjective(linear(model.objective) - gp.quicksum(squares), gp.GRB.MAXIMIZE)
    if settings.start is not None:
        target.setAttr("Start", columns, settings.start.tolist())
    parameters = {
        "MIPGap": settings.gap,
        "TimeLimit": settings.time(budget),
        "NodeLimit": settings.nodes or math.inf,
        "WorkLimit": math.inf if settings.defaults else settings.work,
        "Seed": settings.seed,
        "Threads": settings.threads or 0,
        **({} if settings.defaults else {"MIPGapAbs": settings.absolute_gap, **TOLERANCES}),
    }

    events = gp.GRB.Callback

    def poll(_: object, where: int) -> None:  # it also gives Python the chance to handle Ctrl-C
        if where == events.MIPSOL and settings.found:
            settings.found(np.array(target.cbGetSolution(columns)))
        spent = where == events.MIP and target.cbGet(events.WORK) > settings.work
        if (budget.over and budget.interrupted) or (spent and settings.defaults):
            target.terminate()

    with diverted(settings.log), budget.polled():
        target.setParam("OutputFlag", settings.log)
        for name, value in parameters.items():
            if value != target.getParamInfo(name)[-1]:
                target.setParam(name, value)
        for name, value in settings.options.items():
            _set(gp, target, name, value)
        target.optimize(poll)
    budget.interrupted |= target.Status == gp.GRB.INTERRUPTED and target.Work <= settings.work
    return _outcome(gp, target, columns)


def _set(gp: Any, target: Any, name: str, value: Any) -> None:
    """Gurobi itself clips a value that is out of range, and takes a name as a pattern."""
    known = {each.lower(): each for each in dir(gp.GRB.Param) if not each.startswith("_")}
    if (proper := known.get(name.lower())) is None:
        hint = suggest(name, known.values(), "Options")
        raise OptionError(f"solver_options: Gurobi has no option {name!r}. {hint}")
    try:
        target.setParam(proper, value)
        held = target.getParamInfo(proper)[2]
    except (gp.GurobiError, TypeError, ValueError):
        held = None
    if held != value:
        raise OptionError(f"solver_options: Gurobi does not take {name}={value!r}")


def _outcome(gp: Any, target: Any, columns: list[Any]) -> Outcome:
    # The objective is always bounded, so "infeasible or unbounded" is infeasible.
    if target.Status in (gp.GRB.INFEASIBLE, gp.GRB.INF_OR_UNBD):
        return Outcome("infeasible", bound=-math.inf)
    values = np.array(target.getAttr("X", columns)) if target.SolCount else None
    if target.Status == gp.GRB.OPTIMAL:
        return Outcome("optimal", values, target.ObjBound if target.IsMIP else target.ObjVal)
    sound = target.IsMIP and target.Status in [getattr(gp.GRB, name) for name in LIMITS]
    bound = getattr(target, "ObjBound", math.inf) if sound else math.inf
    return Outcome("stopped", values, bound if abs(bound) < gp.GRB.INFINITY else math.inf)
