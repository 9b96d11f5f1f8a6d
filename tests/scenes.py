"""Small problems for the tests."""

import numpy as np
import oracle

import stlopt as stl
from stlopt.spec.expr import Var
from stlopt.spec.formula import Named, Predicate
from stlopt.spec.node import Node


def line(spec, *, start=0, speed=1, **options):
    """A point on [-5, 5] that moves by `ux` at each step."""
    system = stl.single_integrator({"x": (-5, 5)}, speed=speed)
    return stl.Problem(system, spec, [start], **options)


def sampled_plans(problem, count, seed=0):
    """Signals of random plans that stay in range. Many inputs sit at their limits."""
    lower, upper = problem.system.input_limits
    shares = np.random.default_rng(seed).uniform(-0.3, 1.3, (count, len(lower), problem.horizon))
    signal = problem.simulate(lower + (upper - lower) * shares.clip(0, 1))
    inside = [
        (lo <= signal[n]) & (signal[n] <= hi) for n, (lo, hi) in problem.system.states.items()
    ]
    return {name: signal[name][np.all(inside, axis=(0, 2))] for name in problem.system.states}


def random_problem(rng, *, cost=None):
    """Two integrators, or a cart, under a random formula that takes a few steps."""
    system = stl.single_integrator(oracle.RANGES, speed=0.75)
    if rng.random() < 0.3:
        system = stl.System(oracle.RANGES, {"u": (-1, 1)}, {"x": "x + 0.5 * y", "y": "0.9 * y + u"})
    formula = stl.eventually(oracle.random_formula(rng, 2, longest=2), (1, 2))
    formula &= oracle.random_formula(rng, 2, longest=2)
    terms = {
        "abs": " + ".join(f"abs({name})" for name in system.inputs),
        "square": " + ".join(f"{name}^2" for name in system.inputs) + " + 0.1 * (x - 1)^2",
    }
    start, weight = rng.uniform(-1, 1, 2), float(rng.choice([0.05, 0.5]))
    return stl.Problem(system, formula, start, cost=terms.get(cost), weight=weight)


def rescaled(problem, factors, level):
    """`problem` with each variable times its factor, and each predicate times `level(it)`.

    The cost is multiplied by `level(None)`.
    """

    def converted(node):
        match node:
            case tuple():
                return tuple(map(converted, node))
            case Var(name):
                return node / factors[name]
            case Predicate(left, op, right):
                return Predicate(converted(left) * level(node), op, converted(right) * level(node))
            case Named(name, body):
                return Named(name, converted(body))
            case Node():
                return type(node)(*map(converted, node._fields))
        return node

    def ranges(given):
        return {n: (lo * factors[n], hi * factors[n]) for n, (lo, hi) in given.items()}

    system = problem.system
    moves = {name: converted(each) * factors[name] for name, each in system.next.items()}
    return stl.Problem(
        stl.System(ranges(system.states), ranges(system.inputs), moves),
        converted(problem.spec),
        {name: value * factors[name] for name, value in problem.start.items()},
        horizon=problem.horizon,
        cost=None if problem.cost is None else converted(problem.cost) * level(None),
        weight=problem.weight,
    )
