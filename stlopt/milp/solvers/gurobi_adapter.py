"""Solving a model with gurobipy."""

import math
from functools import cache
from typing import Any

import numpy as np

from stlopt.errors import SolverError
from stlopt.milp.model import Linear, Model, Outcome
from stlopt.milp.solvers.settings import Settings
from stlopt.planning.budget import Budget

TOO_LARGE = 10010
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
        "MIPGapAbs": settings.absolute_gap,
        "TimeLimit": settings.time(budget) if settings.share else 0,
        "NodeLimit": settings.nodes or math.inf,
        "Seed": settings.seed,
        "Threads": settings.threads,
        "FeasibilityTol": 1e-8,  # the default of 1e-6 is all the room that the replay allows
        "IntFeasTol": 1e-9,  # the least allowed: a binary leaks this much of its big M
    }
    for name, value in parameters.items():
        target.setParam(name, value)
    # The callback gives Python the chance to handle Ctrl-C.
    with budget.cancelling(target.terminate):
        target.optimize(lambda *_: None)

    budget.interrupted |= target.Status == gp.GRB.INTERRUPTED
    return _outcome(gp, target, columns)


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
