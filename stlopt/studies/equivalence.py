"""Whether two formulas have the same verdict on every signal.

They differ exactly if some signal satisfies one, and breaks a conjunct of the other. To find it is
to plan for a system whose states may jump anywhere in their ranges. If the MILP proves each such
problem infeasible, the formulas are equivalent, over that horizon and those ranges.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from stlopt.errors import ProblemError, StloptError
from stlopt.methods import replay, solve
from stlopt.milp.backend import MILP
from stlopt.mip.structure import NonlinearError
from stlopt.model.dynamics.system import System, is_clock
from stlopt.model.plans.solution import Solution
from stlopt.model.problem import Problem
from stlopt.semantics.definitions import Traditional
from stlopt.semantics.evaluator import evaluate
from stlopt.semantics.scoring import satisfies
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array, Var
from stlopt.spec.formula import Formula, Predicate, Truth, always, requirements

EQUIVALENT, DIFFERENT, UNDECIDED = "equivalent", "different", "undecided"
SECONDS = 10.0  # for each search
DECIMALS = (1, 3, 6, 9, 17)  # to which a signal is rounded for display; the last keeps it as it is
ROUNDING = 1e-12  # of a comparison's unit: a smaller level may be an error of floating point


@dataclass(frozen=True, eq=False)
class Equivalence:
    """If the formulas are different, the `signal` shows it."""

    verdict: str
    remark: str
    signal: Mapping[str, Array] = field(default_factory=dict)


def equivalence(problem: Problem, text: str) -> Equivalence:
    """Compare the formula `text`, which may use the problem's names, with the problem's own."""
    # This constraint keeps the problem's horizon, unless the text needs a longer one.
    lasting = always(Truth(True), (0, problem.horizon))
    submitted = problem.replace(
        spec=text, constraints=lasting, horizon=None, cost=None, final=None, objective="score"
    )
    names = submitted.spec.names | problem.spec.names
    directions = [
        (submitted.spec, problem.spec, "It accepts this signal, which the problem's rejects."),
        (problem.spec, submitted.spec, "It rejects this signal, which the problem's accepts."),
    ]
    # Any signal will do, and the stages left out only spend time where there is none.
    method = MILP(time_limit=SECONDS, gap=1, skip=("schedules", "conflict"))
    proven = True
    for holds, fails, remark in directions:
        for conjunct in _not_shared(fails, holds):
            search = _free_signals(submitted, holds & ~conjunct, names)
            try:
                plan = solve(search, method).uninterrupted()
            except NonlinearError:
                return Equivalence(UNDECIDED, "The MILP cannot state one of the comparisons.")
            except StloptError as error:  # which is no fault of the text
                return Equivalence(UNDECIDED, f"The MILP cannot compare the formulas: {error}")
            signal = _witness(search, plan, holds, fails)
            if signal is not None:
                return Equivalence(DIFFERENT, remark, {n: signal[n] for n in sorted(names)})
            proven = proven and plan.status == "infeasible"
    if not proven:
        return Equivalence(UNDECIDED, "No signal was found to differ, and no proof that none does.")
    return Equivalence(EQUIVALENT, f"Proven for {_scope(submitted, names)}.")


def _not_shared(formula: Formula, other: Formula) -> list[Formula]:
    """The conjuncts of `formula` that `other` lacks. Only those can fail where `other` holds."""
    shared = set(requirements(other))
    return [conjunct for conjunct in requirements(formula) if conjunct not in shared]


def _free_signals(problem: Problem, spec: Formula, names: frozenset[str]) -> Problem:
    """`spec`, on the variables `names` of `problem`, without their dynamics."""
    system = problem.system
    read = [name for name in system.states if name in names]
    states = {name: system.states[name] for name in read or system.states}
    inputs = {
        name: system.discrete.get(name, span)
        for name, span in system.inputs.items()
        if name in names
    }
    jumps = {name: f"{name}__next" for name in states}
    free = System(
        states,
        inputs | {jumps[name]: span for name, span in states.items()},
        {name: Var(jump) for name, jump in jumps.items()},
        dt=system.dt,
        signals={name: each for name, each in system.signals.items() if not is_clock(name, each)},
    )
    return Problem(free, spec, start=states, horizon=problem.horizon)


def _witness(search: Problem, plan: Solution, holds: Formula, fails: Formula) -> Signal | None:
    """The plan's signal, with the fewest decimals at which it tells the formulas apart."""
    if not plan.satisfied:
        return None
    columns = {**plan.states, **plan.inputs}
    for decimals in DECIMALS:
        rounded = {name: np.round(values, decimals) for name, values in columns.items()}
        try:
            run = replay(search, rounded)
        except ProblemError:  # the start was rounded out of its range
            continue
        differ = satisfies(holds, run.signal) and not satisfies(fails, run.signal)
        if run.satisfied and differ and not _rests_on_rounding(search, run.signal):
            return run.signal
    return None


def _rests_on_rounding(search: Problem, signal: Signal) -> bool:
    """Whether a comparison is all but tied, so that x + y <= 1 may differ from x <= 1 - y."""
    for predicate in search.spec.walk():
        if isinstance(predicate, Predicate):
            levels = abs(evaluate(predicate, signal, Traditional()))
            if ((levels > 0) & (levels < ROUNDING * search.units.of(predicate))).any():
                return True
    return False


def _scope(problem: Problem, names: frozenset[str]) -> str:
    """The signals that a proof covers."""
    system = problem.system
    parts = [f"steps 0 to {problem.horizon}"]
    for name, (lower, upper) in system.ranges.items():
        if name not in names:
            continue
        if name in system.signals:
            parts.append(f"{name} as the problem gives it")
        elif name in system.discrete:
            parts.append(f"{name} at its values in [{lower:g}, {upper:g}]")
        else:
            parts.append(f"{name} in [{lower:g}, {upper:g}]")
    return ", ".join(parts)
