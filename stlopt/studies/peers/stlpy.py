"""Two solvers of stlpy (Kurtz and Lin, L-CSS 2022), on a problem in stlpy's own terms.

The outputs y that stlpy's formulas read are the states, and then the inputs.
"""

import math
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from stlopt.errors import SolverError
from stlopt.mip.settings import DEFAULT_GAP
from stlopt.mip.solvers.highs_adapter import FEASIBLE
from stlopt.model.plans.method import Plan, check_number, model_size
from stlopt.model.problem import Problem
from stlopt.planning.task import Task
from stlopt.progress import diverted
from stlopt.spec.expr import NUMPY as OPERATIONS
from stlopt.spec.expr import Array, Expr, Var, compile_all
from stlopt.spec.polynomial import affine, expand
from stlopt.spec.unrolling.graph import Leaf
from stlopt.spec.unrolling.unroll import Algebra
from stlopt.studies.peers.base import Peer, Report

# The gradient solver takes no constraints, so each state's range is one more conjunct. It is scaled
# by this much, so that it lowers the robustness only at the very edge of the range.
RANGE_WEIGHT = 100.0


def _package() -> Any:
    with diverted(log=False):
        import stlpy.solvers
        import stlpy.STL
        import stlpy.systems
    return stlpy


def _outputs(problem: Problem) -> list[str]:
    return [*problem.system.states, *problem.system.inputs]


def _predicate(level: Expr, names: list[str]) -> Any:
    stl = _package().STL
    if form := affine(level):
        return stl.LinearPredicate([form.slopes.get(name, 0.0) for name in names], -form.offset)
    return stl.NonlinearPredicate(
        lambda y: level.function(dict(zip(names, y, strict=True))), len(names)
    )


def specification(problem: Problem, predicate: Callable[..., Any] = _predicate) -> Any:
    """The formula as a tree of *and* and *or* over time steps, which is how stlpy holds any."""
    graph, names = Task(problem).graph(Algebra.ASSOCIATIVE), _outputs(problem)
    trees: list[tuple[Any, int]] = []
    for node in graph.nodes:
        if isinstance(node, Leaf):
            trees.append((predicate(problem.at(node.predicate.level, node.step), names), node.step))
        elif node.children:
            parts, steps = map(list, zip(*(trees[child] for child in node.children), strict=True))
            kind = "and" if node.conjunctive else "or"
            trees.append((_package().STL.STLTree(parts, kind, steps), 0))
        else:
            raise Stlpy.refusal("true or false")
    root, step = trees[graph.roots[0]]
    return root.always(step, step)


def system(problem: Problem) -> Any:
    """The dynamics, with inputs that saturate: the gradient solver takes no bounds."""
    own, names = problem.system, _outputs(problem)
    equations, (lower, upper) = compile_all([*own.next.values()], OPERATIONS), own.input_limits

    def outputs(state: Array, inputs: Array) -> Array:
        return np.concatenate([state, inputs.clip(lower[:, 0], upper[:, 0])])

    def step(state: Array, inputs: Array) -> Array:
        return np.array(equations(dict(zip(names, outputs(state, inputs), strict=True))))

    sizes = len(own.states), len(own.inputs), len(names)
    return _package().systems.NonlinearSystem(step, outputs, *sizes)


@dataclass(frozen=True, kw_only=True)
class Stlpy(Peer):
    name: ClassVar[str] = "stlpy"
    modules: ClassVar[tuple[str, ...]] = ("stlpy.solvers",)

    def weights(self, problem: Problem) -> tuple[Array, Array]:
        """Q and R of stlpy's cost, the sum of x'Qx + u'Ru. Its dynamics cannot read the time."""
        names, n = _outputs(problem), len(problem.system.states)
        if any(each.names - set(names) for each in problem.system.next.values()):
            raise self.refusal("dynamics that change with time")
        matrix = np.zeros((len(names), len(names)))
        terms = {} if problem.penalty is None else expand(problem.penalty)
        for monomial, coefficient in terms.items():
            read = [f.expr.name if isinstance(f.expr, Var) else "" for f in monomial]
            places = [names.index(name) for name in read if name in names]
            if len(read) != 2 or len(places) != 2 or (places[0] < n) != (places[1] < n):
                raise self.refusal("a cost other than x'Qx + u'Ru")
            matrix[tuple(places)] += coefficient
        return matrix[:n, :n], matrix[n:, n:]


@dataclass(frozen=True, kw_only=True)
class Gradient(Stlpy):
    """stlpy's `ScipyGradientSolver`: SLSQP on finite differences, from its one fixed start.

    stlpy hands back nothing unless SLSQP converges. Here the best plan that it evaluated counts.
    """

    name: ClassVar[str] = "stlpy-gradient"

    def solve(self, problem: Problem, report: Report, deadline: float) -> Plan:
        weights, own, horizon = self.weights(problem), problem.system, problem.horizon
        spec, stlpy = specification(problem), _package()
        for name, ends in own.states.items():
            for sign, end in zip((RANGE_WEIGHT, -RANGE_WEIGHT), ends, strict=True):
                if math.isfinite(end):
                    inside = _predicate(sign * (Var(name) - end), _outputs(problem))
                    spec &= inside.always(1, horizon)
        # One step more, because stlpy 0.3 fills its last output from an earlier state.
        solver = stlpy.solvers.ScipyGradientSolver(
            spec, system(problem), problem.past.states[:, 0], horizon + 1, verbose=False
        )
        solver.AddQuadraticCost(*weights)
        cost, least, best = solver.cost, math.inf, None

        def watched(flat: Array) -> Array:
            nonlocal least, best
            if time.perf_counter() > deadline:
                raise TimeoutError
            if (value := cost(flat)) < least - 1e-6:  # a finite difference gains less
                inputs = flat.reshape(len(own.inputs), -1)[:, :horizon]
                least, best = value, inputs.clip(*own.input_limits)
                report(best)
            return value

        solver.cost, state = watched, np.random.get_state()  # noqa: NPY002, as stlpy seeds it
        try:
            with np.errstate(all="ignore"):
                solver.Solve()
        except TimeoutError:
            return Plan(inputs=best, solver="slsqp", stopped="time limit")
        finally:
            np.random.set_state(state)  # noqa: NPY002
        return Plan(inputs=best, solver="slsqp")


@dataclass(frozen=True, kw_only=True)
class MILP(Stlpy):
    """The model of stlpy's `GurobiMICPSolver`, solved by HiGHS on its defaults.

    With a quadratic cost it goes to SCIP, since HiGHS takes no MIQP. Gurobi only writes the model:
    the licence that comes with gurobipy is too small to solve most, and forbids publishing times.
    """

    name: ClassVar[str] = "stlpy-milp"
    modules: ClassVar[tuple[str, ...]] = (*Stlpy.modules, "highspy", "pyscipopt")
    gap: ClassVar[float] = DEFAULT_GAP

    seed: int = 0
    threads: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("seed", self.seed, 0, whole=True)
        check_number("threads", self.threads, 1, whole=True)

    def encoded(self, problem: Problem) -> Any:
        import gurobipy

        stlpy, own, names = _package(), problem.system, _outputs(problem)
        (q, r), n = self.weights(problem), len(own.states)
        forms = [form for each in own.next.values() if (form := affine(each)) and not form.offset]
        if len(forms) < n:
            raise self.refusal("dynamics other than Ax + Bu")

        def linear(level: Expr, names: list[str]) -> Any:
            if not affine(level):
                raise self.refusal("a predicate that is not linear")
            return _predicate(level, names)

        matrix = np.array([[form.slopes.get(name, 0.0) for name in names] for form in forms])
        (a, b), (c, d) = np.hsplit(matrix, [n]), np.hsplit(np.eye(len(names)), [n])
        plant = stlpy.systems.LinearSystem(a, b, c, d)
        spec, start = specification(problem, linear), problem.past.states[:, 0]
        try:
            solver = stlpy.solvers.GurobiMICPSolver(
                spec, plant, start, problem.horizon, verbose=False
            )
        except gurobipy.GurobiError as error:
            raise SolverError(f"{self.name} builds its model with gurobipy: {error}") from None
        solver.AddControlBounds(*(limit[:, 0] for limit in own.input_limits))
        solver.AddStateBounds(*(limit[:, 0] for limit in own.state_limits))
        if q.any() or r.any():
            solver.AddQuadraticCost(q, r)
        solver.model.setObjective(solver.cost - start @ q @ start)  # ours has no term for step 0
        solver.model.update()
        return solver

    def solve(self, problem: Problem, report: Report, deadline: float) -> Plan:
        began, solver = time.perf_counter(), self.encoded(problem)
        model, inputs = solver.model, solver.u[:, : problem.horizon].tolist()
        size = model_size(model.NumVars - model.NumBinVars, model.NumBinVars, model.NumConstrs)
        with tempfile.TemporaryDirectory(prefix="stlopt-") as folder:
            model.setAttr("VarName", model.getVars(), [f"c{i}" for i in range(model.NumVars)])
            model.write(path := f"{folder}/model.mps")
            columns = np.array([[each.index for each in row] for row in inputs])
            run = self.scip if model.IsQP else self.highs
            built = time.perf_counter()
            point, bound, status = run(path, lambda point: report(point[columns]), deadline)
        return Plan(
            inputs=None if point is None else point[columns],
            solver=run.__name__,
            bound=bound if abs(bound) < 1e19 else None,
            infeasible=status == "infeasible",
            stopped="time limit" if status == "timelimit" else None,
            seconds={"build": built - began, "solve": time.perf_counter() - built},
            size=size,
        )

    def highs(self, path: str, found: Report, deadline: float) -> tuple[Array | None, float, str]:
        import highspy

        (highs := highspy.Highs()).silent()
        highs.readModel(path)
        left = max(deadline - time.perf_counter(), 0)
        options = {"time_limit": left, "random_seed": self.seed % 2**31, "threads": self.threads}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.cbMipImprovingSolution.subscribe(lambda e: found(np.array(e.data_out.mip_solution)))
        highs.resetGlobalScheduler(True)
        highs.run()
        info, status = highs.getInfo(), highs.getModelStatus().name[1:].lower()
        feasible = info.primal_solution_status == FEASIBLE
        point = np.array(highs.getSolution().col_value) if feasible else None
        return point, -info.mip_dual_bound, status

    def scip(self, path: str, found: Report, deadline: float) -> tuple[Array | None, float, str]:
        import pyscipopt

        (scip := pyscipopt.Model()).hideOutput()
        scip.readProblem(path)
        named = {each.name: each for each in scip.getVars()}
        columns = [named[name] for i in range(len(named)) if (name := f"c{i}") in named]

        def best() -> Array:
            solution = scip.getBestSol()
            return np.array([solution[each] for each in columns])

        events = [pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND]
        scip.attachEventHandlerCallback(lambda *_: found(best()), events)
        scip.setParam("limits/time", max(deadline - time.perf_counter(), 0))
        scip.setParam("randomization/randomseedshift", self.seed % 2**31)
        scip.optimize()
        return best() if scip.getNSols() else None, -scip.getDualbound(), scip.getStatus()
