"""A stlopt problem in stlpy's own terms, built the way that stlpy's examples build theirs."""

import contextlib
import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from stlopt import Formula, Problem
from stlopt.planning.task import Task
from stlopt.spec.formula import (
    Always,
    And,
    Chain,
    Eventually,
    Named,
    Not,
    Predicate,
    Until,
)
from stlopt.spec.graph import Leaf
from stlopt.spec.polynomial import affine
from stlopt.spec.unroll import Algebra


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    with contextlib.redirect_stdout(io.StringIO()):
        yield


with quiet():  # stlpy prints which solvers it lacks
    from stlpy import STL, solvers, systems


def specification(problem: Problem) -> Any:
    """The formula over the states. stlpy has no negation, so that goes down to the predicates."""

    def convert(formula: Formula, positive: bool) -> Any:
        match formula:
            case Predicate():
                form = affine((formula if positive else formula.opposite).level)
                slopes = [form.slopes.get(name, 0.0) for name in problem.system.states]
                return STL.LinearPredicate(slopes, -form.offset)
            case Named(_, body):
                return convert(body, positive)
            case Not(operand):
                return convert(operand, not positive)
            case Chain(parts):
                kind = "and" if isinstance(formula, And) == positive else "or"
                return STL.STLTree([convert(p, positive) for p in parts], kind, [0] * len(parts))
            case Always(operand, interval) if positive:
                return convert(operand, True).always(*interval.steps)
            case Eventually(operand, interval) if positive:
                return convert(operand, True).eventually(*interval.steps)
            case Until(left, right, interval) if positive:
                return convert(left, True).until(convert(right, True), *interval.steps)
        raise ValueError(f"stlpy cannot state {formula}")

    return convert(problem.spec, True)


def system(problem: Problem) -> Any:
    """A linear system where the equations allow one. The outputs are the states."""
    own = problem.system
    n, m = len(own.states), len(own.inputs)
    forms = [affine(equation) for equation in own.next.values()]
    if all(forms):
        matrix = np.array([[form.slopes.get(name, 0.0) for name in own.ranges] for form in forms])
        return systems.LinearSystem(matrix[:, :n], matrix[:, n:], np.eye(n), np.zeros((n, m)))
    functions = [equation.function for equation in own.next.values()]

    def step(state: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        values = dict(zip(own.ranges, (*state, *inputs), strict=True))
        return np.array([function(values) for function in functions])

    return systems.NonlinearSystem(step, lambda state, _: state, n, m, n)


def write_milp(problem: Problem, path: str) -> int:
    """Write the model of stlpy's GurobiMICPSolver, and return its number of binaries."""
    with quiet():
        solver = solvers.GurobiMICPSolver(*_arguments(problem), verbose=False)
        solver.AddControlBounds(*(limit[:, 0] for limit in problem.system.input_limits))
        solver.AddStateBounds(*(limit[:, 0] for limit in problem.system.state_limits))
        solver.model.setObjective(solver.cost)
        solver.model.write(path)
    return solver.model.NumBinVars


def gradient_solver(problem: Problem) -> Any:
    return solvers.ScipyGradientSolver(*_arguments(problem), verbose=False)


def general_solver(problem: Problem) -> Any:
    """The gradient solver for any predicates. Its outputs are the states and then the inputs."""
    own, graph = problem.system, Task(problem).graph(Algebra.LATTICE)
    n, m = len(own.states), len(own.inputs)
    functions = [equation.function for equation in own.next.values()]

    def named(outputs: np.ndarray) -> dict[str, float]:
        return dict(zip(own.ranges, outputs, strict=True))

    def step(state: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        values = named(np.r_[state, inputs])
        return np.array([function(values) for function in functions])

    trees: list[tuple[Any, int]] = []
    for node in graph.nodes:
        if isinstance(node, Leaf):
            level = node.predicate.level.function
            trees.append((STL.NonlinearPredicate(lambda y, f=level: f(named(y)), n + m), node.step))
        else:
            parts, delays = map(list, zip(*(trees[child] for child in node.children), strict=True))
            trees.append((STL.STLTree(parts, "and" if node.conjunctive else "or", delays), 0))
    plant = systems.NonlinearSystem(step, lambda state, inputs: np.r_[state, inputs], n, m, n + m)
    start, root = problem.past.states[:, 0], trees[graph.roots[0]][0]
    return solvers.ScipyGradientSolver(root, plant, start, problem.horizon, verbose=False)


def _arguments(problem: Problem) -> tuple[Any, Any, np.ndarray, int]:
    return specification(problem), system(problem), problem.past.states[:, 0], problem.horizon
