"""`plain-milp`: the textbook big-M MILP, solved once on the solver's own defaults.

    maximize    rho - weight * sum of cost(u[k], q[k+1])
    subject to  q[k+1] = A q[k] + B u[k],  u[k] in U,  q[k] in Q,  rho >= margin
                the formula holds with every predicate at least rho

Negations are pushed down to the predicates l(q[k]) >= 0, and each window is written out as an *and*
or an *or* over its steps. Each operand of an *or* gets a binary z, which is 1 if the plan relies on
it. For a node that is required where z is 1 (Raman et al., CDC 2014; Kurtz and Lin, L-CSS 2022):

    predicate   l(q[k]) >= rho - M (1 - z), with M so large that z = 0 asks nothing
    and         each operand is required where z is 1
    or          z1 + ... + zm >= z

A MILP needs linear dynamics. As in Section V-A of Mehdipour, Vasile and Belta (ACC 2019), a
unicycle becomes a double integrator, by feedback linearization. That model does not know how fast
it can turn, so the replay can score less than `details["linearized"]`, or fail.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from stlopt.errors import OptionError
from stlopt.milp.epigraph import cost, finite, linear
from stlopt.mip.discrete import by_binaries
from stlopt.mip.model import ONE, Linear, Model, add_up
from stlopt.mip.settings import BOUND_ERROR, DEFAULT_GAP, Settings
from stlopt.mip.solvers.solver import Solver
from stlopt.mip.structure import require_linear
from stlopt.mip.unicycle import Unicycle, unicycles
from stlopt.model.plans.method import check_number
from stlopt.model.plans.segments import successor
from stlopt.planning.backend import Backend
from stlopt.planning.flow import Stages
from stlopt.planning.solve import Solve
from stlopt.planning.stage import Stage
from stlopt.planning.task import CLEARANCE, Task
from stlopt.spec.expr import Array
from stlopt.spec.polynomial import expand
from stlopt.spec.unrolling.graph import Graph
from stlopt.spec.unrolling.unroll import Algebra

SIDES = 16  # of the polygon around the speed limit's circle: it overstates the speed by 2% at most


class Encoding:
    """The MILP of a task. `at[k][name]` is the model's variable for a state or input at step k."""

    def __init__(self, task: Task) -> None:
        self.problem, self.model = task.problem, Model(unit=task.unit)
        self.at: list[dict[str, Linear]] = [{} for _ in range(task.problem.horizon + 1)]
        self.dynamics()
        self.rho = self.formula(task.graph(Algebra.LATTICE), task)
        self.model.objective = self.rho * task.scored - cost(self.model, self.problem, self.at)

    def dynamics(self) -> None:
        problem, system, at = self.problem, self.problem.system, self.at
        cars = unicycles(system)
        hidden = {name for car in cars for name in (car.heading, car.speed, car.turn)}
        for k, variables in enumerate(at):
            for name in (*system.states, *(system.inputs if k < problem.horizon else ())):
                if name not in hidden:  # the start, and a closed loop's past, are fixed by bounds
                    ends = problem.boxes[k][name] if k <= problem.now else system.ranges[name]
                    variables[name] = self.model.variable(
                        f"{name} t{k}", *ends, problem.units[name]
                    )
                    if name in system.discrete and k >= problem.now:
                        by_binaries(self.model, variables[name], system.discrete[name], name, k)
        moved = hidden | {name for car in cars for name in (car.x, car.y)}
        for k in range(problem.horizon):
            at[k] |= {successor(n): at[k + 1][n] for n in system.states if n not in hidden}
            for name in (n for n in system.states if n not in moved and k >= problem.now):
                after = linear(self.model, expand(problem.at(system.next[name], k)), at[k])
                self.equal(f"next {name} t{k}", at[k + 1][name], after, name)
        for car in cars:
            self.double_integrator(car)

    def double_integrator(self, car: Unicycle) -> None:
        """p[k+1] = p[k] + d[k] and d[k+1] = d[k] + a[k], where d is v (cos, sin)(theta)."""
        problem, model, at = self.problem, self.model, self.at
        steps, unit = range(problem.now, problem.horizon + 1), problem.units[car.x]
        fastest = car.gain * max(map(abs, problem.system.inputs[car.speed]))
        dx, dy = (
            {k: model.variable(f"d{p} t{k}", -fastest, fastest, unit) for k in steps}
            for p in (car.x, car.y)
        )
        for p, d in ((car.x, dx), (car.y, dy)):
            for k in steps[:-1]:
                a = model.variable(f"a{p} t{k}", -2 * fastest, 2 * fastest, unit)
                self.equal(f"next {p} t{k}", at[k + 1][p], at[k][p] + d[k], p)
                self.equal(f"next d{p} t{k}", d[k + 1], d[k] + a, p)
        # The paper states no limits. These two keep every real plan, so the bound holds for them.
        for k, angle in itertools.product(steps, np.linspace(0, math.tau, SIDES, endpoint=False)):
            along = dx[k] * round(math.cos(angle), 15) + dy[k] * round(math.sin(angle), 15)
            model.require(f"speed t{k}", ONE * finite(fastest) - along, unit)
        heading, k = problem.boxes[problem.now][car.heading][0], problem.now
        sine, cosine = round(math.sin(heading), 15), round(math.cos(heading), 15)
        self.equal("first heading", dx[k] * sine, dy[k] * cosine, car.x)

    def formula(self, graph: Graph, task: Task) -> Linear:
        """Add the logic, and return rho. Each node of `graph` comes after its operands."""
        problem, model, unit = self.problem, self.model, self.problem.units.levels[0]
        levels, spans = dict[int, Linear](), np.zeros((2, len(graph.nodes)))
        for index, leaf in graph.leaves.items():
            level = expand(problem.at(leaf.predicate.level, leaf.step))
            levels[index] = linear(model, level, self.at[leaf.step], only_from_above=True)
            spans[:, index] = model.span(levels[index])
        lowest, highest = map(graph.propagate, spans)
        # A node that only reads the start, such as !Obs at step 0, is a number and needs no binary.
        levels |= {i: ONE * lowest[i] for i in graph.gates if -np.inf < lowest[i] == highest[i]}
        if lowest[graph.roots[0]] == np.inf and task.scored:
            raise OptionError("spec: it is always true, so there is no robustness to maximize")
        most = max(highest[graph.roots[0]], task.margin) if task.scored else task.margin
        rho = model.variable("rho", task.margin, finite(most), unit)
        # The further roots are hard constraints, which must hold and are not scored.
        floors = [rho, *(ONE * floor for floor in task.floors(CLEARANCE * unit))]
        for root, floor in zip(graph.roots, floors, strict=True):
            required: dict[int, dict[int, Linear]] = defaultdict(dict, {root: {-1: ONE}})
            for index in reversed(range(root + 1)):
                label = graph.labels[index]
                for owner, z in required[index].items():
                    if index in levels and lowest[index] < np.inf:
                        big_m = 0 if z is ONE else finite(model.span(floor)[1] - lowest[index])
                        model.require(label, levels[index] - floor + (ONE - z) * big_m, unit)
                    elif (gate := graph.gates[index]).conjunctive:
                        for child in gate.children:
                            required[child][owner] = z
                    else:
                        for child in (c for c in gate.children if c not in required[c]):
                            required[child][child] = model.binary(f"z {graph.labels[child]}")
                        model.require(label, add_up(required[c][c] for c in gate.children) - z)
        return rho

    def equal(self, label: str, left: Linear, right: Linear, name: str) -> None:
        self.model.require(label, left - right, self.problem.units[name], equal=True)

    def inputs(self, point: Array) -> Array:
        """The real inputs at a solution. A unicycle's come from the linearizing feedback."""
        problem = self.problem
        values = [{name: each.at(point) for name, each in step.items()} for step in self.at]
        inputs = np.array(
            [[step.get(n, 0.0) for step in values[:-1]] for n in problem.system.inputs]
        )
        for car in unicycles(problem.system):
            car.follow(problem, np.array([[step[car.x], step[car.y]] for step in values]), inputs)
        return inputs


@dataclass(frozen=True, kw_only=True)
class PlainBigM(Stage):
    """Solve the textbook big-M model once, on the solver's defaults."""

    name = "big-m"
    heuristic = False

    def run(self, solve: Solve) -> str:
        solver = Solver.of(solve.options, solve.budget, defaults=True)
        with solve.budget.timing("build"):
            encoding = Encoding(solve.task)
        linearized, solve.size = bool(unicycles(solve.problem.system)), encoding.model.size

        def offer(point: Array) -> None:
            solve.incumbent.offer(encoding.inputs(point), solver.name)

        # Picking among the solver's earlier plans by their replay would be a repair of our own.
        settings = Settings(gap=DEFAULT_GAP, found=None if linearized else offer)
        model, task, incumbent = encoding.model, solve.task, solve.incumbent
        has_cost = task.problem.penalty is not None
        while True:
            outcome = solver.solve(model, settings)
            if outcome.values is not None:
                offer(outcome.values)
                if linearized:
                    solve.details["linearized"] = float(encoding.rho.at(outcome.values))
            # A solver's tolerance is absolute, so a heavy term of the cost can hide the others.
            best = incumbent.best
            coarse = has_cost and not task.resolves(model.unit, best, DEFAULT_GAP)
            if not task.inter_sample:  # those constraints ask for more than is needed
                solve.infeasible = outcome.status == "infeasible"
                incumbent.tighten(outcome.bound + (BOUND_ERROR * model.unit if coarse else 0))
            if not (coarse and best and best.satisfied and outcome.status == "optimal"):
                break
            finer = task.unit_near(best, DEFAULT_GAP)
            if finer > model.unit / 2:
                break
            model = replace(model, unit=finer)
        solve.exhausted = outcome.status == "stopped" and not (solve.budget.limited or solver.doubt)
        solve.notes += solver.notes + solver.withheld
        return solver.name


@dataclass(frozen=True, kw_only=True)
class PlainMILP(Backend):
    """The big-M MILP as published, by Gurobi or, where its licence fails, by HiGHS.

    `solver` names another solver for the same model. `threads` is the solver's own by default.
    """

    name: ClassVar[str] = "plain-milp"
    score: ClassVar[str] = "traditional"
    gap: ClassVar[float] = DEFAULT_GAP

    threads: int | None = None

    def prepare(self, solve: Solve) -> None:
        if self.solver == "branch":
            raise OptionError("the solver 'branch' takes no big-M model; use the method milp")
        if self.threads is not None:
            check_number("threads", self.threads, 1, whole=True)
        require_linear(solve.problem)

    def stages(self, *, closed_loop: bool = False) -> Stages:
        return (PlainBigM(),)
