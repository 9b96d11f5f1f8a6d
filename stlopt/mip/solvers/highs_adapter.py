"""Solving a model with HiGHS, through its own Python interface."""

import itertools
import math
import sys
from typing import Any

import numpy as np

from stlopt.errors import OptionError
from stlopt.mip.model import Model, Outcome
from stlopt.mip.settings import Settings
from stlopt.planning.budget import Budget

# The statuses that prove something. After any other, a point is only a candidate.
INFEASIBLE = ("kInfeasible", "kUnboundedOrInfeasible")  # the objective is always bounded
LIMITS = ("kTimeLimit", "kIterationLimit", "kSolutionLimit", "kInterrupt", "kHighsInterrupt")
SPEED = 5e5  # polls of a MILP solve times its rows and columns, in one unit of work
FEASIBLE = 2  # of a primal solution
# On these models, restarts, sub-MIPs and a large pool of cuts cost more time than they save.
TUNED = {
    "mip_feasibility_tolerance": 1e-7,  # the default is all the room that the replay allows
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_lp_age_limit": 1,
    "mip_pool_soft_limit": 1,
}


def load(model: Model) -> Any:
    """A silent HiGHS that holds the linear part of `model`, and minimizes its negative."""
    import highspy

    highs, columns, rows = highspy.Highs(), model.columns, model.rows
    highs.silent()
    highs.addVars(len(columns), *np.array([(c.lower, c.upper) for c in columns]).reshape(-1, 2).T)
    terms = model.objective.terms
    highs.changeColsCost(len(terms), np.array([*terms], int), -np.array([*terms.values()]))
    highs.changeObjectiveOffset(-model.objective.constant)
    starts = np.cumsum([0, *(len(row.terms) for row in rows)])
    highs.addRows(
        len(rows),
        np.array([row.bound for row in rows]),
        np.array([row.bound if row.equal else math.inf for row in rows]),
        starts[-1],
        starts[:-1],
        np.array([column for row in rows for column in row.terms], int),
        np.array([slope for row in rows for slope in row.terms.values()]),
    )
    return highs


def stop_threads() -> None:
    """Or the first solve's number of threads stays, and a forked process waits for them."""
    import highspy

    highspy.Highs.resetGlobalScheduler(True)


def solve(model: Model, settings: Settings, budget: Budget) -> Outcome:
    with budget.timing("build"):
        highs = load(model)
        binaries = np.flatnonzero([column.binary for column in model.columns])
        highs.changeColsIntegrality(len(binaries), binaries, np.ones(len(binaries), np.uint8))
    options = {
        "mip_rel_gap": float(settings.gap),
        "random_seed": settings.seed,
        "threads": settings.threads or 0,
        "time_limit": settings.time(budget),
        **({"mip_max_nodes": settings.nodes} if settings.nodes else {}),
        **({} if settings.defaults else {"mip_abs_gap": settings.absolute_gap, **TUNED}),
    }
    for name, value in options.items():  # an older HiGHS lacks some of TUNED, and ignores those
        highs.setOptionValue(name, value)
    for name, value in settings.options.items():
        text = str(value).lower() if isinstance(value, bool) else str(value)
        if highs.setOptionValue(name, text).name != "kOk":
            raise OptionError(f"solver_options: HiGHS does not take {name}={value!r}")
    if settings.log:
        highs.setOptionValue("log_to_console", False)
        highs.setOptionValue("output_flag", True)
        highs.cbLogging.subscribe(lambda event: print(event.message, end="", file=sys.stderr))
    if settings.start is not None and binaries.size:
        highs.setSolution(len(binaries), binaries, settings.start[binaries].round())
    if (report := settings.found) and binaries.size:
        highs.cbMipImprovingSolution.subscribe(
            lambda event: report(np.array(event.data_out.mip_solution))
        )
    stop_threads()
    # HiGHS has no measure of work, but it polls at points that repeat from run to run.
    polls = itertools.count()
    most = settings.work * SPEED / (len(model.rows) + len(model.columns))

    def poll(event: Any) -> None:  # it also gives Python the chance to handle Ctrl-C
        if budget.over or (binaries.size and next(polls) > most):
            event.interrupt()

    for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
        callback.subscribe(poll)
    with budget.polled():
        highs.run()

    status, info = highs.getModelStatus().name, highs.getInfo()
    if status in INFEASIBLE:
        return Outcome("infeasible", bound=-math.inf)
    found = info.primal_solution_status == FEASIBLE
    values = np.array(highs.getSolution().col_value) if found else None
    optimal = status == "kOptimal" and found
    bound = -info.mip_dual_bound if binaries.size else -info.objective_function_value
    trusted = math.isfinite(bound) and (optimal or (status in LIMITS and binaries.size))
    return Outcome("optimal" if optimal else "stopped", values, bound if trusted else math.inf)
