"""The cost in a nonlinear program, with a variable above each `abs` so that it has no kink."""

import math

import casadi as ca

from stlopt.model.costs import LAST
from stlopt.model.problem import Problem
from stlopt.nlp.symbolic import Symbols
from stlopt.spec.expr import Call, Const, Expr, total
from stlopt.spec.intervals import ANYTHING, bounds
from stlopt.spec.polynomial import expand


class Cost:
    """`cost` is the true one where each of the `variables` is as low as the `rows` <= 0 allow.

    Those values are `least`.
    """

    def __init__(self, problem: Problem, stages: Symbols) -> None:
        self.cost, steps = ca.SX(0), range(problem.horizon)
        self.variables = self.rows = self.least = ca.SX(0, 1)
        if (penalty := problem.penalty) is None:
            return
        ranges = dict.fromkeys(penalty.names, ANYTHING) | problem.system.ranges | {LAST: (0, 1)}
        smooth: list[Expr] = []
        for monomial, coefficient in expand(penalty).items():
            factors = [factor.expr for factor in monomial]
            kink = next((f for f in factors if isinstance(f, Call) and f.name == "abs"), None)
            price = math.prod((f for f in factors if f is not kink), start=Const(coefficient))
            if kink is None or sum(f is kink for f in factors) > 1 or bounds(price, ranges)[0] < 0:
                smooth.append(math.prod(factors, start=Const(coefficient)))
            elif kink.operand.names <= problem.system.inputs.keys() and (
                bounds(kink.operand, ranges)[0] >= 0
            ):
                smooth.append(price * kink.operand)
            else:
                unit = problem.units.of(kink)
                inner, above = stages.at(kink.operand, steps) / unit, ca.SX.sym("abs", len(steps))
                self.cost += ca.dot(stages.at(price, steps), above) * unit
                self.variables = ca.vertcat(self.variables, above)
                self.rows = ca.vertcat(self.rows, inner - above, -inner - above)
                self.least = ca.vertcat(self.least, ca.fabs(inner))
        # Multiplied out, a square about a distant point would lose its digits.
        kinked = any(isinstance(node, Call) and node.name == "abs" for node in penalty.walk())
        self.cost += ca.sum1(stages.at(total(smooth) if kinked else penalty, steps))
