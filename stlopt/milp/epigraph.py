"""Expressions and costs in the variables of `plain-milp`, with each |e| in epigraph form."""

import math

from stlopt.errors import OptionError
from stlopt.mip.model import ONE, Linear, Model, add_up, combine
from stlopt.mip.structure import split_cost
from stlopt.model.problem import Problem
from stlopt.spec.expr import Call, Var
from stlopt.spec.polynomial import Factor, Polynomial, expand


def linear(
    model: Model,
    polynomial: Polynomial,
    variables: dict[str, Linear],
    *,
    only_from_above: bool = False,
) -> Linear:
    """An expression in the model's variables. Each |e| becomes a t with t >= e and t >= -e.

    If the optimum wants t small, that is enough. Otherwise a binary makes t one of the two.
    """
    terms = []
    for monomial, coefficient in polynomial.items():
        match monomial:
            case (Factor(_, Var(name)),) if name in variables:
                term = variables[name]
            case (Factor(text, Call("abs", operand)),):
                least, most = model.span(e := linear(model, expand(operand), variables))
                term = model.variable(text, max(least, -most, 0), top := max(-least, most))
                model.require(text, term - e)
                model.require(text, term + e)
                if coefficient > 0 or not only_from_above:
                    positive, big_m = model.binary(f"sign {text}"), finite(2 * top)
                    model.require(text, e - term + (ONE - positive) * big_m)
                    model.require(text, positive * big_m - e - term)
            case ():
                term = ONE
            case _:
                raise OptionError(
                    f"the double integrator has no {monomial[0].text}, which the problem "
                    "reads; use the method milp"
                )
        terms.append((coefficient, term))
    return combine(terms)


def cost(model: Model, problem: Problem, at: list[dict[str, Linear]]) -> Linear:
    """The cost's linear part. Its convex quadratic part goes to the model's squares."""
    parts = []
    for k, penalty in enumerate(problem.penalties):
        stage = at[k] | {name: v for name, v in at[k + 1].items() if name in problem.start}
        rest, names, root = split_cost(penalty)
        gain = linear(model, {m: -c for m, c in rest.items()}, stage, only_from_above=True)
        parts.append(gain * -1)
        read = [linear(model, expand(Var(name)), stage) for name in names]
        model.squares += [combine(zip(row.tolist(), read, strict=True)) for row in root]
    finite(model.span(add_up(parts))[0])
    return add_up(parts)


def finite(number: float) -> float:
    if not math.isfinite(number):
        raise OptionError("a big M and a cost must be bounded; give the variables finite ranges")
    return number
