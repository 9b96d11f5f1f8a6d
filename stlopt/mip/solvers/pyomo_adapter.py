"""Solving a model through Pyomo, with any MILP solver that it knows by name."""

import logging
import math
import re
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from stlopt.errors import OptionError, SolverError
from stlopt.mip.model import Linear, Model, Outcome
from stlopt.mip.settings import DEFAULT_GAP, Settings
from stlopt.planning.budget import Budget
from stlopt.spec.expr import Array

# Pyomo's older interface passes options through, so each solver needs its own words for them.
OPTION_NAMES = {
    "cbc": {"gap": "ratioGap", "seed": "randomCbcSeed", "threads": "threads", "time": "seconds"},
    "glpk": {"gap": "mipgap", "seed": "seed", "time": "tmlim"},
    "cplex": {"gap": "mip tolerances mipgap", "seed": "randomseed", "threads": "threads"},
    "scip": {"gap": "limits/gap", "seed": "randomization/randomseedshift"},
    "xpress": {"gap": "miprelstop", "seed": "randomseed", "threads": "threads"},
}
FIXED_OPTIONS: dict[str, dict[str, Any]] = {
    # By default CBC counts CPU time, and skips plans that are better by less than 1e-5.
    "cbc": {"timeMode": "elapsed", "increment": 1e-7},
    "glpk": {"nopresol": ""},  # its presolver reports an infeasible LP as undefined
}
# CBC's preprocessor says this of feasible models too, as when it runs out of time.
CBC_DOUBT = "Pre-processing says infeasible"
# Pyomo drops GLPK's bound, and calls an LP infeasible when only its last iterate is.
GLPK_INFEASIBLE = re.compile(r"HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION")
GLPK_OPTIMAL = re.compile(r"OPTIMAL (LP )?SOLUTION FOUND")
GLPK_BOUND = re.compile(r"^\+ *\d+: .* >= +(-?\d\.\d+e[-+]\d+)", re.MULTILINE)
GLPK_ON_GAP, GLPK_ON_TIME = "MIP GAP TOLERANCE REACHED", "TIME LIMIT EXCEEDED"
INFEASIBLE = ("infeasible", "infeasibleOrUnbounded")
NO_POINT = ("intermediateNonInteger", "unbounded", "solverFailure", "error")
# What CBC and SCIP print for an option that they lack, before they go on without it.
IGNORED = re.compile(r"^.*(No match for|unknown parameter|valid range is|is illegal for).*$", re.M)
CANDIDATES = (*OPTION_NAMES, "cplex_direct", "mosek", "scip_direct", "xpress_direct")
# These are not local MILP solvers, so they prove nothing about a model with binaries.
NOT_MILP = re.compile(r"_.*|py|asl|path|multistart|trustregion|.*(ipopt|conopt|scipy|mpec|gjh).*")


def installed(name: str) -> bool:
    if NOT_MILP.fullmatch(name) or (name not in pyo.SolverFactory and not shutil.which(name)):
        return False
    with _quiet():
        try:
            return bool(pyo.SolverFactory(name).available(exception_flag=False))
        except (ApplicationError, ImportError, RuntimeError):
            return False


def translate(model: Model) -> Any:
    """The Pyomo model. It minimizes, since solvers differ in how they report a maximum's bound."""
    target = pyo.ConcreteModel("stlopt")
    target.x = pyo.Var(range(len(model.columns)))
    columns = list(target.x.values())
    for variable, column in zip(columns, model.columns, strict=True):
        variable.bounds = column.lower, column.upper
        if column.binary:
            variable.domain = pyo.Binary

    def linear(expr: Linear) -> Any:
        terms = [MonomialTermExpression((float(c), columns[i])) for i, c in expr.terms.items()]
        return LinearExpression([*terms, float(expr.constant)])

    def constraint(_: Any, index: int) -> Any:
        row = model.rows[index]
        body = linear(Linear(row.terms))
        return body == row.bound if row.equal else body >= row.bound

    target.rows = pyo.Constraint(range(len(model.rows)), rule=constraint)
    squares = sum(linear(square) ** 2 for square in model.squares)
    target.cost = pyo.Objective(expr=linear(model.objective * -1) + squares)
    return target


def solve_by_name(name: str, model: Model, settings: Settings, budget: Budget) -> Outcome:
    with budget.timing("build"):
        target = translate(model)
    outcome, log = _run(name, target, model, settings, budget)
    if name == "cbc" and outcome.status == "infeasible" and CBC_DOUBT in log:
        outcome, _ = _run(name, target, model, settings, budget, preprocess="off")
    return outcome


def _run(
    name: str, target: Any, model: Model, settings: Settings, budget: Budget, **extra: str
) -> tuple[Outcome, str]:
    """One call of a solver: what it proves, and its log."""
    words = OPTION_NAMES.get(name, {})
    wanted = {
        "seed": settings.seed or None,
        "threads": settings.threads if settings.threads != 1 else None,
    }
    if refused := [option for option, value in wanted.items() if value and option not in words]:
        raise OptionError(f"stlopt cannot pass {refused[0]} to {name}; leave it out")
    if budget.over:
        return Outcome("stopped"), ""
    # Pyomo has no measure of work, and some of its solvers take only whole seconds.
    allowed = settings.time(budget) if budget.limited else settings.work
    seconds = max(math.floor(allowed), 1) if allowed < math.inf else None
    given = {**wanted, "time": seconds, "gap": settings.gap}
    asked = {words[k]: v for k, v in given.items() if k in words and v is not None}
    options = FIXED_OPTIONS.get(name, {}) | asked | extra | dict(settings.options)
    limit = {"timelimit": seconds} if seconds and "time" not in words else {}
    began = time.perf_counter()
    with _quiet():
        try:
            solver = pyo.SolverFactory(name)
            results = solver.solve(target, load_solutions=False, options=options, **limit)
        except Exception as error:  # each plugin fails in its own way
            if budget.over:
                return Outcome("stopped"), ""
            raise SolverError(f"{name} failed: {error}") from None
        late = seconds is not None and time.perf_counter() - began >= seconds
        condition = str(results.solver.termination_condition)
        log = getattr(solver, "_log", None) or ""  # Pyomo has no public way to the log
        if settings.options and (ignored := IGNORED.search(log)):
            raise OptionError(f"solver_options: {name} says: {ignored[0].strip()}")
        if settings.log:
            print(log, file=sys.stderr)
        values = None
        if len(results.solution) and condition not in (*INFEASIBLE, *NO_POINT):
            target.solutions.load_from(results, default_variable_value=0.0)
            values = _values(model, [variable.value for variable in target.x.values()])
    if name == "glpk":
        return _glpk_outcome(model, values, log), log
    if condition in INFEASIBLE and not late:  # a step that is cut short can pass for a proof
        return Outcome("infeasible", bound=-math.inf), log
    if condition != "optimal" or values is None:
        return Outcome("stopped", values), log
    # These solvers do not all report a bound, but they stop only within the gap. CBC and Xpress
    # measure it against the larger of the value and the bound.
    reached = model.value(values)
    gap = (settings.gap if "gap" in words else DEFAULT_GAP) * bool(model.size["binary"])
    slack = abs(reached) * gap / (1 - gap) if gap < 1 else math.inf
    return Outcome("optimal", values, reached + slack), log


def _glpk_outcome(model: Model, values: Array | None, log: str) -> Outcome:
    if values is None and GLPK_INFEASIBLE.search(log):
        return Outcome("infeasible", bound=-math.inf)
    reached = -math.inf if values is None else model.value(values)
    if GLPK_ON_GAP in log or GLPK_ON_TIME in log:
        bounds = GLPK_BOUND.findall(log)
        bound = max(reached, -float(bounds[-1])) if bounds else math.inf
        closed = GLPK_ON_GAP in log and values is not None
        return Outcome("optimal" if closed else "stopped", values, bound)
    # With binaries, the LP that is called optimal first is only the relaxation.
    proven = "INTEGER OPTIMAL" in log or (not model.size["binary"] and GLPK_OPTIMAL.search(log))
    if proven and values is not None:
        return Outcome("optimal", values, reached)
    return Outcome("stopped", values)


def _values(model: Model, found: list[float | None]) -> Array:
    """A column that no row uses has no value, and may take any in its bounds."""
    pairs = zip(found, model.columns, strict=True)
    return np.array([min(max(0, c.lower), c.upper) if v is None else v for v, c in pairs])


@contextmanager
def _quiet() -> Iterator[None]:
    """Pyomo logs to standard output, which belongs to the caller."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
