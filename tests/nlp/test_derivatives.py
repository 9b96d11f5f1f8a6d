import casadi as ca
import numpy as np
import pytest

import stlopt as stl
from stlopt.methods import as_method
from stlopt.nlp.objective import Objective
from stlopt.nlp.program import Program
from stlopt.planning.task import Task


@pytest.mark.parametrize("method", ["smooth", "traditional"])
def test_blockwise_derivatives_equal_those_of_the_whole(method):
    problem = stl.load("swap2")
    problem = problem.variant(cost=problem.system.expression("ux1^2 * x2"))
    objective = Objective(task := Task.of(problem, as_method(method)))
    program = Program(objective, task.graph(objective.algebra), as_method(method), "ipopt")
    x, p, f, g = (program.nlp[key] for key in "xpfg")
    at, given, prices = (np.random.default_rng(0).uniform(0.1, 1, e.numel()) for e in (x, p, g))
    whole = [ca.jacobian(g, x), ca.triu(ca.hessian(0.7 * f + ca.dot(prices, g), x)[0])]
    jacobian, hessian = ca.Function("whole", [x, p], whole)(at, given)
    found = program.solver.function.get_function("nlp_jac_g")(at, given)[1]
    assert np.allclose(found.full(), jacobian.full())
    found = program.solver.function.get_function("nlp_hess_l")(at, given, 0.7, prices)
    assert np.allclose(found.full(), hessian.full())
