"""One compiled nonlinear program for every sign pattern of a task.

    maximize    weight (score - cost) - (1 - weight) shortfall
    subject to  the dynamics and ranges
                level + shortfall >= floor, for each predicate in the pattern

With weight 0 it looks for a plan that has the pattern. With weight 1 and no shortfall, it finds
the best such plan. For the traditional score, the score is a variable that lifts every floor.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from stlopt.deadline import checkpoint
from stlopt.model.plans.method import model_size
from stlopt.model.plans.tolerance import TOLERANCE
from stlopt.model.problem import Problem
from stlopt.nlp.backend import NonlinearBackend
from stlopt.nlp.cost import Cost
from stlopt.nlp.derivatives import derivatives, entangled
from stlopt.nlp.faces import Faces
from stlopt.nlp.objective import Objective
from stlopt.nlp.scorer import Lift, Scorer, leaf_levels
from stlopt.nlp.solvers import NlpSolver
from stlopt.nlp.symbolic import Symbol
from stlopt.nlp.transcription import Transcription
from stlopt.planning.budget import Budget
from stlopt.planning.task import Task
from stlopt.spec.expr import Array
from stlopt.spec.unrolling.graph import Graph

MOST_LIFTED = 3000  # in a larger graph, the exact Hessian takes longer to build than it saves
OVERHEAD = 10  # iterations that a solve counts as besides its own, for its setup and its replay
MET = 1e-7  # a smaller shortfall is the solver's tolerance
PENALTY = 30.0  # the price of a shortfall: high, so that BFGS's first steps are long
PROXIMAL = 3e-3  # to the start while a pattern is sought, or IPOPT drifts among equal plans
SMOOTHING = (0.1, 0.01, 0.001)  # of the score: minima are rounded off by each in turn
PRECISION = 1e-5  # the share of the objective that a solve should resolve
RESCALED = 100  # a unit that is this many times too large is worth another solve
KINK_SMOOTHING = (
    0.02,
    0.005,
)  # the same for kinks in the dynamics, once IPOPT stalls. Finer stalls it too

TUNED: dict[str, dict[str, object]] = {
    "sqp": {
        "qpsol_options.daqp.primal_tol": 1e-9,
        "lbfgs_memory": 50,
        "max_iter": 40,  # a longer run mostly zigzags, and gains more from a fresh start
        "max_iter_ls": 8,
        "beta": 0.5,
        "tol_pr": 1e-9,
        "tol_du": 1e-4,
        "min_step_size": 1e-8,
    },
    "ipopt": {
        "ipopt.max_iter": 150,
        "ipopt.tol": 1e-7,
        "ipopt.constr_viol_tol": 1e-9,
        "ipopt.bound_relax_factor": 0,
        "ipopt.mu_init": 1e-3,
    },
}


@dataclass(frozen=True, eq=False)
class Pattern:
    """The nodes that count as `positive`, and each leaf's least level, or -inf if it is free."""

    positive: Array
    floors: Array


class Program:
    """Serves any task that differs from the first only in its start and past.

    Given the leaves that are `idle` in this very task, it serves that alone, and is smaller.
    """

    def __init__(
        self,
        objective: Objective,
        graph: Graph,
        user: NonlinearBackend,
        solver: str,
        idle: Array | None = None,
    ) -> None:
        task, once = objective.task, idle is not None
        rho, shortfall, weight, sharpness, smoothing, kink_width, unit_of_objective = ca.vertsplit(
            ca.SX.sym("scalars", 7)
        )
        shooting = Transcription(
            task.problem, sparse=solver == "ipopt", once=once, kink_width=kink_width
        )
        self.shooting, self.kinked = (
            shooting,
            shooting.sparse and ca.depends_on(shooting.constraints, kink_width),
        )
        self.kink_widths: tuple[float, ...] = (0.0,)
        self.stalled = False  # whether a solve has run out of iterations
        self.ill_conditioned = False  # whether one has failed to converge on a heavy cost
        self.faces = Faces(graph, shooting.signal, idle)
        cost = Cost(task.problem, shooting.stages)
        self.level = level = task.problem.units.levels[0]  # the unit of rho
        positive = ca.SX.sym("positive", len(graph.nodes))
        raised = ca.SX.sym("raised", self.faces.count)  # 1 for a row whose floor rises with rho

        leaves = ca.SX.zeros(1) if objective.is_rho else leaf_levels(graph, shooting.signal)
        levels, places = (
            ca.SX(leaves),
            entangled(leaves, shooting.variables) if shooting.sparse else [],
        )
        levels[places, 0] = inner = ca.SX.sym("levels", len(places))
        levels, leaves = levels * sharpness, leaves[places, 0]

        def score(lift: Lift | None) -> Symbol:
            if objective.is_rho:
                return rho * level
            return objective.score(Scorer(graph, levels, smoothing, lift), positive) / sharpness

        lifted, defined, direct = [ca.SX(0, 1)], [ca.SX(0, 1)], [ca.SX(0, 1)]
        unit = task.semantics.top if task.semantics.top < math.inf else level

        def as_variable(value: Symbol) -> Symbol:
            defined.append(value / unit)
            lifted.append(ca.SX.sym("z", value.numel()))
            return lifted[-1] * unit

        def as_it_is(value: Symbol) -> Symbol:
            direct.append(value / unit)
            return value

        lifts = shooting.sparse and objective.lifts and graph.size <= MOST_LIFTED
        gained = score(as_variable if lifts else None) - cost.cost
        gained *= objective.gain / unit_of_objective
        if lifts:
            score(as_it_is)
        self.rounds_off = ca.depends_on(gained, smoothing)
        origin = ca.SX.sym("origin", shooting.variables.numel())
        scalars = weight, sharpness, smoothing, kink_width, unit_of_objective
        parameters = ca.vertcat(shooting.parameters, *scalars, positive, raised, origin)
        strayed = ca.sumsqr(ca.vertcat(shooting.variables - origin, cost.variables))
        rows = self.faces.values - raised * rho * (level / self.faces.units) + shortfall
        self.nlp = {
            "x": ca.vertcat(shooting.variables, rho, shortfall, *lifted, cost.variables),
            "p": parameters,
            "f": (1 - weight) * (PENALTY * shortfall + PROXIMAL * shooting.sparse * strayed)
            - weight * gained,
            "g": ca.vertcat(
                shooting.constraints, rows, ca.vertcat(*defined) - ca.vertcat(*lifted), cost.rows
            ),
        }
        options: dict[str, object] = dict(TUNED[solver] if user.heuristic else {})
        lifts_at = ca.vertcat(*direct, cost.least)
        if shooting.sparse:
            checkpoint()
            options |= derivatives(self.nlp, inner, leaves, second=lifts or objective.is_rho)
            parts = [self.nlp["f"], self.nlp["g"], lifts_at]
            self.nlp["f"], self.nlp["g"], lifts_at = ca.substitute(parts, [inner], [leaves])
        self.start = ca.Function(
            "start", [shooting.variables, parameters], [self.faces.values, lifts_at]
        )
        ties = sum(each.numel() for each in lifted)
        self.below = np.r_[np.zeros(ties), np.full(cost.rows.numel(), -math.inf)]
        if shooting.sparse and not (lifts or objective.is_rho):  # the exact Hessian would be dense
            options |= {"ipopt.hessian_approximation": "limited-memory"}
        self.solver = NlpSolver(solver, self.nlp, user, options)
        self._posed: tuple[Problem, Array, Array, Array] | None = None  # the last one solved
        self.work = 0  # iterations so far, which unlike seconds repeat exactly

    @cached_property
    def size(self) -> dict[str, int]:
        return model_size(self.nlp["x"].numel(), 0, self.nlp["g"].numel())

    def solve(
        self,
        task: Task,
        inputs: Array,
        pattern: Pattern,
        budget: Budget,
        room: float = 0.0,
        sharpness: float = 1.0,
    ) -> tuple[Array, bool]:
        """The best plan near `inputs` with the pattern, or the nearest miss; and which it is.

        The traditional score may rise `room` above the floors. Any other is taken of the levels
        times `sharpness`.
        """
        problem, shooting, unit = task.problem, self.shooting, task.unit
        limits = self.faces.limits(pattern.floors)
        raised = np.isfinite(self.faces.limits(np.where(pattern.positive, pattern.floors, -np.inf)))
        if self._posed is None or self._posed[0] is not problem:
            self._posed = problem, *shooting.limits(problem), shooting.given(problem)
        _, variables, constraints, given = self._posed

        def run(
            point: Array, weight: float, kink_width: float, smoothing: float = 1.0
        ) -> tuple[Array, float]:
            scalars = weight, sharpness, smoothing, kink_width, unit
            parameters = np.r_[given, scalars, pattern.positive, raised, point]
            levels, lifted = (each.full().ravel() for each in self.start(point, parameters))
            missing = float(np.max(limits - levels, initial=0))
            if not weight and missing <= MET:
                return point, 0.0
            free, zero = np.full(len(lifted), math.inf), np.zeros(len(self.below))
            found = self.solver(
                budget,
                x0=np.r_[point, 0, 0 if weight else missing, lifted],
                p=parameters,
                lbx=np.r_[variables[0], 0, 0, -free],
                ubx=np.r_[
                    variables[1],
                    room / self.level if weight else 0,
                    0 if weight else math.inf,
                    free,
                ],
                lbg=np.r_[constraints[0], limits, self.below],
                ubg=np.r_[constraints[1], np.full(len(limits), math.inf), zero],
            )
            self.work += (stats := self.solver.stats)["iter_count"] + OVERHEAD
            self.stalled |= stats["return_status"] == "Maximum_Iterations_Exceeded"
            if not np.isfinite(found).all():
                return point, missing
            return found[: len(point)], float(found[len(point) + 1])

        point = shooting.point(problem, inputs.clip(*problem.system.input_limits))
        (point, missing), plans = run(point, 0, self.kink_widths[0]), list[Array]()
        for kink_width in self.kink_widths if missing <= MET else ():
            for share in SMOOTHING[-1 if plans else 0 :] if self.rounds_off else ():
                signal = task.simulate(shooting.inputs(problem, point))
                size = abs(float(task.value(signal, task.semantics)))
                point, _ = run(
                    point, 1, kink_width, share * np.clip(size, task.unit / 100, task.unit)
                )
            if not self.rounds_off:
                point, _ = run(point, 1, kink_width)
            # A solver stops where the objective is flat in its unit. Near its optimum a heavy cost
            # is far smaller than over the scene, so the solve goes on in a unit that fits there.
            while problem.penalty is not None and not budget.over:
                plan = task.replay(shooting.inputs(problem, point))
                fitting = task.unit_near(plan, PRECISION) if plan.excess <= TOLERANCE else unit
                if not fitting < unit / RESCALED:
                    break
                unit = fitting
                point, _ = run(point, 1, kink_width, SMOOTHING[-1] * unit)
                self.ill_conditioned |= not self.solver.stats["success"]
            plans.append(shooting.inputs(problem, point))
        if self.kinked and self.stalled and self.kink_widths != KINK_SMOOTHING:
            self.kink_widths = KINK_SMOOTHING
            return self.solve(task, (plans or [inputs])[0], pattern, budget, room, sharpness)
        if len(plans) > 1:
            plans.sort(key=lambda plan: task.replay(plan).objective)
        return plans[-1] if plans else shooting.inputs(problem, point), missing <= MET
