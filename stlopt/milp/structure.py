"""Which problems a MILP can state, and refusals that name what is in the way."""

import numpy as np

from stlopt.errors import OptionError
from stlopt.milp.unicycle import unicycles
from stlopt.model.problem import Problem
from stlopt.spec.expr import Array, Call, Expr, Var
from stlopt.spec.formula import Formula, Named, Predicate
from stlopt.spec.polynomial import Factor, Polynomial, expand

CONVEX = 1e-10  # an eigenvalue within this fraction of the largest is zero


class NonlinearError(OptionError):
    """The problem has a part that no MILP can state."""


def require_linear(problem: Problem, *, with_abs: bool = True) -> None:
    """Raise unless all is linear, but for unicycles, `abs` and a convex quadratic cost."""
    system = problem.system
    turning = {name for each in unicycles(system) for name in (each.x, each.y, each.heading)}
    for name, equation in system.next.items():
        if name not in turning:
            place = f"states.{name}.{'rate' if name in system.rate else 'next'}"
            for form in problem.forms(equation):
                _refuse(place, _nonlinear_term(expand(form), with_abs))
    _require_linear_predicates(problem, problem.spec, "spec", with_abs)
    for penalty in {id(each): each for each in problem.penalties}.values():
        split_cost(penalty)


def is_linear(problem: Problem, *, with_abs: bool = True) -> bool:
    try:
        require_linear(problem, with_abs=with_abs)
    except NonlinearError:
        return False
    return True


def split_cost(stage: Expr) -> tuple[Polynomial, list[str], Array]:
    """`stage` as a piecewise-linear part plus |R z|^2: that part, the names in z, and R."""
    rest, pairs = {}, {}
    for monomial, coefficient in expand(stage).items():
        match monomial:
            case (Factor(_, Var(first)), Factor(_, Var(second))):
                pairs[first, second] = coefficient
            case _:
                rest[monomial] = coefficient
    _refuse("cost.stage", _nonlinear_term(rest, with_abs=True))
    names = sorted({name for pair in pairs for name in pair})
    form = np.zeros((len(names), len(names)))
    for (first, second), coefficient in pairs.items():
        form[names.index(first), names.index(second)] = coefficient
    # With a unit diagonal, no variable's weight passes for zero beside another's.
    scales = np.sqrt(np.where(form.diagonal(), abs(form.diagonal()), abs(form).max(initial=1e-300)))
    weights, axes = np.linalg.eigh((form + form.T) / 2 / np.outer(scales, scales))
    zero = CONVEX * abs(weights).max(initial=0)
    if (weights < -zero).any():
        _refuse("cost.stage", f"its quadratic part in {', '.join(names)}", "convex")
    return rest, names, np.sqrt(weights[weights > zero])[:, None] * axes.T[weights > zero] * scales


def _require_linear_predicates(
    problem: Problem, formula: Formula, place: str, with_abs: bool
) -> None:
    if isinstance(formula, Named):
        place = f"{'regions' if formula.shape else 'define'}.{formula.name}"
    if isinstance(formula, Predicate):
        for level in problem.forms(formula.level):
            _refuse(place, _nonlinear_term(expand(level), with_abs))
    for operand in formula.operands:
        _require_linear_predicates(problem, operand, place, with_abs)


def _nonlinear_term(polynomial: Polynomial, with_abs: bool) -> str | None:
    for monomial in polynomial:
        match monomial:
            case () | (Factor(_, Var()),):
                continue
            case (Factor(_, Call("abs", inner)),) if with_abs:
                if term := _nonlinear_term(expand(inner), with_abs):
                    return term
            case (first, second) if first == second:
                return str(first.expr**2)
            case _:
                return " * ".join(factor.text for factor in monomial)
    return None


def _refuse(place: str, term: str | None, quality: str = "linear") -> None:
    if term:
        raise NonlinearError(
            f"{place}: {term} is not {quality}, so the MILP cannot state it; "
            "use --method smooth or --method agm"
        )
