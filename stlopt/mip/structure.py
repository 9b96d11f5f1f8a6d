"""Which problems the exact backend can state, and refusals that name what is in the way."""

from collections.abc import Iterator

import numpy as np

from stlopt.errors import OptionError
from stlopt.mip.unicycle import unicycles
from stlopt.model.problem import Problem
from stlopt.spec.expr import Array, Binary, Call, Const, Expr, Var, total
from stlopt.spec.formula import Formula, Named, Predicate
from stlopt.spec.polynomial import Factor, Polynomial, expand, summands

CONVEX = 1e-10  # an eigenvalue within this fraction of the largest is zero


class NonlinearError(OptionError):
    """The problem has a part that no MILP can state."""


def require_linear(problem: Problem, *, curved: bool = False) -> None:
    """Raise unless all is linear, but for unicycles, `abs` and a convex quadratic cost.

    If `curved`, predicates may also hold norms and squares, and the cost norms.
    """
    try:
        _require_linear(problem, curved)
    except NonlinearError as error:
        if curved:
            raise NonlinearError(f"{error}; use the method smooth or agm") from None
        require_linear(problem, curved=True)
        others = "the solver branch, or the method smooth or agm"
        raise NonlinearError(f"{error} with big-M rows; use {others}") from None


def _require_linear(problem: Problem, curved: bool) -> None:
    system = problem.system
    turning = {name for each in unicycles(system) for name in (each.x, each.y, each.heading)}
    for name, equation in system.next.items():
        if name not in turning:
            place = f"states.{name}.{'rate' if name in system.rate else 'next'}"
            for form in problem.forms(equation):
                _refuse(place, _nonlinear_term(expand(form), curved=False))
    for place, formula in zip(("spec", "constraints"), problem.formulas, strict=False):
        _require_linear_predicates(problem, formula, place, curved)
    for penalty in {id(each): each for each in problem.penalties}.values():
        _refuse("cost.stage", _nonlinear_term(split_cost(penalty)[0], curved))


def is_linear(problem: Problem, *, curved: bool = False) -> bool:
    try:
        _require_linear(problem, curved)
    except NonlinearError:
        return False
    return True


def split_squares(expr: Expr) -> tuple[Polynomial, list[tuple[float, Expr]]]:
    """`expr` as a rest plus the sum of each weight times a square.

    The squares are taken as written: multiplied out, those far from the origin lose their digits.
    """
    if all(len(monomial) < 2 for monomial in expand(expr)):
        return expand(expr), []
    terms = list(_terms(expr))
    rest = total([Const(0), *(weight * term for weight, term, squared in terms if not squared)])
    return expand(rest), [(weight, term) for weight, term, squared in terms if squared and weight]


def norm_parts(expr: Expr) -> list[Expr] | None:
    """The vector of which `expr` is the length, if it is a root of a sum of squares."""
    match expr:
        case Call("sqrt", inner) | Binary("^", inner, Const(0.5)):
            rest, squares = split_squares(inner)
            squares += [(constant, Const(1)) for constant in rest.values()]
            if rest.keys() <= {()} and all(weight > 0 for weight, _ in squares):
                return [weight**0.5 * term for weight, term in squares]
    return None


def _terms(expr: Expr) -> Iterator[tuple[float, Expr, bool]]:
    for weight, term in summands(expr):
        match term:
            case Binary("^", base, Const(2)) if base.names:
                yield weight, base, True
            case Binary("*", left, right) if term.names:
                # a b = k ((a + b / k)^2 - (a - b / k)^2) / 4, with a k that makes both alike.
                first, second = (max(_slopes(each), key=abs, default=1.0) for each in (left, right))
                ratio = second / first
                yield weight * ratio / 4, left + right / ratio, True
                if expand(apart := left - right / ratio):
                    yield -weight * ratio / 4, apart, True
            case _:
                yield weight, term, False


def _slopes(expr: Expr) -> list[float]:
    return [coefficient for monomial, coefficient in expand(expr).items() if monomial]


def split_cost(stage: Expr) -> tuple[Polynomial, list[str], Array]:
    """`stage` as a piecewise-linear part plus |R z|^2: that part, the names in z, and R."""
    rest, pairs = {}, {}
    for monomial, coefficient in expand(stage).items():
        match monomial:
            case (Factor(_, Var(first)), Factor(_, Var(second))):
                pairs[first, second] = coefficient
            case _:
                rest[monomial] = coefficient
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
    problem: Problem, formula: Formula, place: str, curved: bool
) -> None:
    if isinstance(formula, Named):
        place = f"{'regions' if formula.shape else 'define'}.{formula.name}"
    for level in problem.forms(formula.level) if isinstance(formula, Predicate) else ():
        rest, squares = split_squares(level) if curved else (expand(level), [])
        for polynomial in (rest, *(expand(base) for _, base in squares)):
            _refuse(place, _nonlinear_term(polynomial, curved))
    for operand in formula.operands:
        _require_linear_predicates(problem, operand, place, curved)


def _nonlinear_term(polynomial: Polynomial, curved: bool) -> str | None:
    for monomial in polynomial:
        match monomial:
            case () | (Factor(_, Var()),):
                continue
            case (Factor(_, Call("abs", inner)),):
                parts = [inner]
            case (Factor(_, root),) if curved and (vector := norm_parts(root)):
                parts = vector
            case (first, second) if first == second:
                return str(first.expr**2)
            case _:
                return " * ".join(factor.text for factor in monomial)
        for part in parts:
            if term := _nonlinear_term(expand(part), curved):
                return term
    return None


def _refuse(place: str, term: str | None, quality: str = "linear") -> None:
    if term:
        raise NonlinearError(f"{place}: {term} is not {quality}, so the MILP cannot state it")
