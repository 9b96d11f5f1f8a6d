"""Solving a model through Pyomo: with HiGHS, or with any other MILP solver by its name."""

import logging
import math
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from stlopt.errors import OptionError, SolverError
from stlopt.milp.model import Linear, Model, Outcome
from stlopt.milp.settings import Settings
from stlopt.model.budget import Budget
from stlopt.spec.expr import Array

# Pyomo's older interface passes options through, so each solver needs its own words for them.
OPTION_NAMES = {
    "cbc": {"gap": "ratioGap", "seed": "randomCbcSeed", "threads": "threads", "time": "seconds"},
    "glpk": {"gap": "mipgap", "seed": "seed", "time": "tmlim"},
    "cplex": {"gap": "mip tolerances mipgap", "seed": "randomseed", "threads": "threads"},
    "scip": {"gap": "limits/gap", "seed": "randomization/randomseedshift"},
    "xpress": {"gap": "miprelstop", "seed": "randomseed", "threads": "threads"},
}
# On these models, restarts, sub-MIPs and a large pool of cuts cost more time than they save.
LEAN_HIGHS = {
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_lp_age_limit": 1,
    "mip_pool_soft_limit": 1,
}
DEFAULT_GAP = 1e-4  # where solvers stop when they are not told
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


def write(model: Model, path: Path, kind: str, columns: list[str], rows: list[str]) -> None:
    """Write an "mps" or "lp" file with the given names."""
    target = translate(model)
    names = {id(part): name for part, name in zip(target.x.values(), columns, strict=True)}
    names |= {id(part): name for part, name in zip(target.rows.values(), rows, strict=True)}
    options: dict[str, Any] = {"labeler": lambda part: names.get(id(part), "cost_minus_rho")}
    if kind == "mps":  # minimizing is the default, and not every reader takes the section
        options["skip_objective_sense"] = True
    with _quiet():
        target.write(str(path), format=kind, io_options=options)


def solve_highs(model: Model, settings: Settings, budget: Budget) -> Outcome:
    with budget.timing("build"):
        target = translate(model)
        solver = Highs()
        solver.set_instance(target)
        solver.config.auto_updates.set_value(dict.fromkeys(solver.config.auto_updates, False))
    if settings.start is not None:
        for variable, value in zip(target.x.values(), settings.start, strict=True):
            variable.set_value(round(value) if variable.is_binary() else None)
    options = {"mip_feasibility_tolerance": 1e-7, "random_seed": settings.seed}
    options |= {} if settings.thorough else LEAN_HIGHS
    if settings.nodes:
        options["mip_max_nodes"] = settings.nodes
    # Pyomo has no public way to interrupt HiGHS, or to set its threads twice.
    highs = solver._solver_model
    highs.resetGlobalScheduler(True)
    with _quiet(), budget.cancelling(highs.cancelSolve):
        results = solver.solve(
            target,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            rel_gap=settings.gap,
            abs_gap=settings.absolute_gap,
            threads=settings.threads,
            time_limit=settings.time(budget) if budget.limited or budget.over else None,
            warmstart_discrete_vars=settings.start is not None,
            solver_options=options,
        )
    condition = results.termination_condition
    if condition in (
        TerminationCondition.provenInfeasible,
        TerminationCondition.infeasibleOrUnbounded,
    ):
        return Outcome("infeasible", bound=-math.inf)
    values = None
    if results.incumbent_objective is not None:
        found = results.solution_loader.get_vars()
        values = _values(model, [found.get(variable) for variable in target.x.values()])
    optimal = condition == TerminationCondition.convergenceCriteriaSatisfied
    trusted = results.objective_bound is not None and condition != TerminationCondition.error
    bound = -results.objective_bound if trusted else math.inf
    return Outcome("optimal" if optimal else "stopped", values, _finite(bound))


def solve_by_name(name: str, model: Model, settings: Settings, budget: Budget) -> Outcome:
    with budget.timing("build"):
        target = translate(model)
    words = OPTION_NAMES.get(name, {})
    wanted = {
        "seed": settings.seed or None,
        "threads": settings.threads if settings.threads > 1 else None,
    }
    if refused := [option for option, value in wanted.items() if value and option not in words]:
        raise OptionError(f"stlopt cannot pass {refused[0]} to {name}; leave it out")
    seconds = math.ceil(settings.time(budget)) or 1 if budget.limited else None
    wanted |= {"time": seconds}
    options: dict[str, Any] = {
        words[k]: v
        for k, v in {**wanted, "gap": settings.gap}.items()
        if k in words and v is not None
    }
    if name == "glpk":  # its presolver reports an infeasible LP as undefined
        options["nopresol"] = ""
    limit = {"timelimit": seconds} if seconds and "time" not in words else {}
    with _quiet():
        try:
            results = pyo.SolverFactory(name).solve(
                target, load_solutions=False, options=options, **limit
            )
        except Exception as error:  # each plugin fails in its own way
            if budget.over:
                return Outcome("stopped")
            raise SolverError(f"{name} failed: {error}") from None
        condition = str(results.solver.termination_condition)
        # The objective is always bounded, and Pyomo calls GLPK's infeasible LP unbounded.
        if condition in ("infeasible", "infeasibleOrUnbounded", "unbounded"):
            return Outcome("infeasible", bound=-math.inf)
        values = None
        if len(results.solution) and condition != "intermediateNonInteger":
            target.solutions.load_from(results, default_variable_value=0.0)
            values = _values(model, [variable.value for variable in target.x.values()])
    if condition == "optimal" and values is not None:
        # These solvers do not all report a bound, but they stop only within the gap.
        reached = model.value(values)
        gap = (settings.gap if "gap" in words else DEFAULT_GAP) * bool(model.size["binary"])
        return Outcome("optimal", values, reached + gap * abs(reached))
    return Outcome("stopped", values)


def _values(model: Model, found: list[float | None]) -> Array:
    """A column that no row uses has no value, and may take any in its bounds."""
    pairs = zip(found, model.columns, strict=True)
    return np.array([min(max(0, c.lower), c.upper) if v is None else v for v, c in pairs])


def _finite(bound: float) -> float:
    return bound if math.isfinite(bound) else math.inf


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
