"""A cost as one expression for every step, whose differences lie in values known in advance."""

from collections.abc import Mapping

import numpy as np

from stlopt.model.dynamics.system import System
from stlopt.spec.expr import Array, Expr, Var, substitute

LAST = "\0last step"  # 1 there and 0 before. No variable has such a name.
MOST_KEPT = 1_000  # copies of one expression, so that an endless closed loop does not grow


def successor(name: str) -> str:
    """The name under which a state or a signal is read one step ahead."""
    return f"next({name})"


def of_any_step(system: System, stage: Expr, final: Expr | None) -> Expr:
    """The cost of step k, in which a state stands for q[k+1].

    A signal is read when the variables nearest to it are: at k beside an input, as in `price * u`,
    and at k+1 beside states alone, as in `(x - goal)^2`.
    """
    ahead = {name: Var(successor(name)) for name in system.signals}

    def timed(expr: Expr) -> Expr:
        if expr.names.isdisjoint(ahead) or expr.names.isdisjoint(system.states):
            return expr
        if expr.names.isdisjoint(system.inputs):
            return substitute(expr, ahead)
        return expr.with_children(timed)

    stage = timed(stage) if ahead else stage
    return stage if final is None else stage + Var(LAST) * substitute(final, ahead)


def cost_parameters(known: Mapping[str, Array], horizon: int, *, final: bool) -> dict[str, Array]:
    """What `of_any_step` reads beside states and inputs, at each step."""
    found = {name: values[:-1] for name, values in known.items()}
    found |= {successor(name): values[1:] for name, values in known.items()}
    return found | ({LAST: np.r_[np.zeros(horizon - 1), 1.0]} if final else {})


def written_in(expr: Expr, values: Mapping[str, float]) -> Expr:
    """`expr` with numbers for some of its variables. The same numbers give the same object."""
    made = vars(expr).setdefault("_written_in", {})
    if (key := frozenset(values.items())) not in made:
        if len(made) >= MOST_KEPT:
            made.clear()
        made[key] = substitute(expr, values)
    return made[key]
