"""One compiled nonlinear program for every sign pattern of a task.

    maximize    weight (score - cost) - (1 - weight) shortfall
    subject to  the dynamics and ranges
                level + shortfall >= floor, for each predicate in the pattern

With weight 0 it looks for a plan that has the pattern. With weight 1 and no shortfall, it finds
the best such plan. For the traditional score, the score is a variable that lifts every floor.
"""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from stlopt.model.method import model_size
from stlopt.model.problem import Problem
from stlopt.nlp.derivatives import derivatives, entangled
from stlopt.nlp.faces import Faces
from stlopt.nlp.objective import Objective
from stlopt.nlp.scorer import Lift, Scorer, leaf_levels
from stlopt.nlp.spending import Spending
from stlopt.nlp.symbolic import Symbol
from stlopt.nlp.transcription import Transcription
from stlopt.planning.budget import Budget
from stlopt.planning.task import Task
from stlopt.progress import hushed
from stlopt.spec.expr import Array
from stlopt.spec.graph import Graph

MOST_DENSE_INPUTS = 72  # past this many input values, dense SQP steps cost more than IPOPT's
MOST_LIFTED = 3000  # in a larger graph, the exact Hessian takes longer to build than it saves
OVERHEAD = 10  # iterations that a solve counts as besides its own, for its setup and its replay
MET = 1e-7  # a smaller shortfall is the solver's tolerance
URGENCY = 30.0  # the price of a shortfall: high, so that BFGS's first steps are long
TETHER = 3e-3  # to the start while a pattern is sought, or IPOPT drifts among equal plans
SOFTNESS = (0.1, 0.01, 0.001)  # of the score: minima are rounded off by each in turn
BLURS = (0.02, 0.005)  # the same for kinks in the dynamics, once IPOPT stalls. Finer stalls it too

OPTIONS: dict[str, dict[str, object]] = {
    "sqp": {
        "qpsol": "daqp",
        "qpsol_options": {"error_on_fail": False, "daqp": {"primal_tol": 1e-9}},
        "hessian_approximation": "limited-memory",
        "lbfgs_memory": 50,
        "max_iter": 40,  # a longer run mostly zigzags, and gains more from a fresh start
        "max_iter_ls": 8,
        "beta": 0.5,
        "tol_pr": 1e-9,
        "tol_du": 1e-4,
        "min_step_size": 1e-8,
        **dict.fromkeys(("print_header", "print_iteration", "print_status"), False),
    },
    "ipopt": {
        "ipopt": {
            "print_level": 0,
            "sb": "yes",
            "max_iter": 150,
            "tol": 1e-7,
            "constr_viol_tol": 1e-9,
            "bound_relax_factor": 0,
            "mu_init": 1e-3,
            "mu_strategy": "monotone",
        }
    },
}
SILENT = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}


@dataclass(frozen=True, eq=False)
class Pattern:
    """The nodes that count as `positive`, and each leaf's least level, or -inf if it is free."""

    positive: Array
    floors: Array


def is_small(task: Task) -> bool:
    return len(task.problem.system.inputs) * task.problem.horizon <= MOST_DENSE_INPUTS


def choose_solver(name: str, task: Task) -> str:
    """SQP with dense steps for short plans, IPOPT on the sparse transcription for long ones."""
    return name if name != "auto" else "sqp" if is_small(task) else "ipopt"


class Program:
    """Serves any task that differs from the first only in its start and past.

    Given the leaves that are `idle` in this very task, it serves that alone, and is smaller.
    """

    def __init__(
        self, objective: Objective, graph: Graph, solver: str, idle: Array | None = None
    ) -> None:
        task, once = objective.task, idle is not None
        rho, shortfall, weight, sharpness, softness, blur = ca.vertsplit(ca.SX.sym("scalars", 6))
        motion = Transcription(task.problem, sparse=solver == "ipopt", once=once, blur=blur)
        self.motion, self.kinked = motion, motion.sparse and ca.depends_on(motion.constraints, blur)
        self.blurs: tuple[float, ...] = (0.0,)
        self.stalled = False  # whether a solve has run out of iterations
        self.faces = Faces(graph, motion.signal, idle)
        spending = Spending(task.problem, motion.stages)
        self.level = level = task.problem.units.levels[0]  # the unit of rho
        positive = ca.SX.sym("positive", len(graph.nodes))
        raised = ca.SX.sym("raised", self.faces.count)  # 1 for a row whose floor rises with rho

        leaves = ca.SX.zeros(1) if objective.is_rho else leaf_levels(graph, motion.signal)
        levels, places = ca.SX(leaves), entangled(leaves, motion.variables) if motion.sparse else []
        levels[places, 0] = inner = ca.SX.sym("levels", len(places))
        levels, leaves = levels * sharpness, leaves[places, 0]

        def score(lift: Lift | None) -> Symbol:
            if objective.is_rho:
                return rho * level
            return objective.score(Scorer(graph, levels, softness, lift), positive) / sharpness

        lifted, defined, direct = [ca.SX(0, 1)], [ca.SX(0, 1)], [ca.SX(0, 1)]
        unit = task.semantics.top if task.semantics.top < math.inf else level

        def as_variable(value: Symbol) -> Symbol:
            defined.append(value / unit)
            lifted.append(ca.SX.sym("z", value.numel()))
            return lifted[-1] * unit

        def as_it_is(value: Symbol) -> Symbol:
            direct.append(value / unit)
            return value

        lifts = motion.sparse and objective.lifts and graph.size <= MOST_LIFTED
        gained = (score(as_variable if lifts else None) - spending.cost) * (
            objective.gain / task.unit
        )
        if lifts:
            score(as_it_is)
        self.rounds_off = ca.depends_on(gained, softness)
        origin = ca.SX.sym("origin", motion.variables.numel())
        parameters = ca.vertcat(
            motion.parameters, weight, sharpness, softness, blur, positive, raised, origin
        )
        strayed = ca.sumsqr(ca.vertcat(motion.variables - origin, spending.variables))
        rows = self.faces.values - raised * rho * (level / self.faces.units) + shortfall
        self.nlp = {
            "x": ca.vertcat(motion.variables, rho, shortfall, *lifted, spending.variables),
            "p": parameters,
            "f": (1 - weight) * (URGENCY * shortfall + TETHER * motion.sparse * strayed)
            - weight * gained,
            "g": ca.vertcat(
                motion.constraints, rows, ca.vertcat(*defined) - ca.vertcat(*lifted), spending.rows
            ),
        }
        options, lifts_at = OPTIONS[solver] | SILENT, ca.vertcat(*direct, spending.least)
        if motion.sparse:
            options |= derivatives(self.nlp, inner, leaves, second=lifts or objective.is_rho)
            parts = [self.nlp["f"], self.nlp["g"], lifts_at]
            self.nlp["f"], self.nlp["g"], lifts_at = ca.substitute(parts, [inner], [leaves])
        self.start = ca.Function(
            "start", [motion.variables, parameters], [self.faces.values, lifts_at]
        )
        ties = sum(each.numel() for each in lifted)
        self.below = np.r_[np.zeros(ties), np.full(spending.rows.numel(), -math.inf)]
        self.watch = _Watch()
        if motion.sparse:  # a dense solve is over too soon to need stopping
            options |= {"iteration_callback": self.watch}
        if motion.sparse and not (lifts or objective.is_rho):  # the exact Hessian would be dense
            options |= {"ipopt.hessian_approximation": "limited-memory"}
        self.solver = ca.nlpsol(
            "plan", "ipopt" if motion.sparse else "sqpmethod", self.nlp, options
        )
        self._posed: tuple[Problem, Array, Array, Array] | None = None  # the last one solved
        self.work = 0  # iterations so far, which unlike seconds repeat exactly

    @property
    def size(self) -> dict[str, int]:
        return model_size(self.nlp["x"].numel(), 0, self.nlp["g"].numel())

    def solve(
        self,
        task: Task,
        inputs: Array,
        pattern: Pattern,
        budget: Budget,
        ceiling: float = 0.0,
        sharpness: float = 1.0,
    ) -> tuple[Array, bool]:
        """The best plan near `inputs` with the pattern, or the nearest miss; and which it is.

        The traditional score may rise `ceiling` above the floors. Any other is taken of the levels
        times `sharpness`.
        """
        problem, motion = task.problem, self.motion
        limits = self.faces.limits(pattern.floors)
        raised = np.isfinite(self.faces.limits(np.where(pattern.positive, pattern.floors, -np.inf)))
        if self._posed is None or self._posed[0] is not problem:
            self._posed = problem, *motion.limits(problem), motion.given(problem)
        _, variables, constraints, given = self._posed
        self.watch.budget = budget

        def run(
            point: Array, weight: float, blur: float, softness: float = 1.0
        ) -> tuple[Array, float]:
            scalars = weight, sharpness, softness, blur
            parameters = np.r_[given, scalars, pattern.positive, raised, point]
            levels, lifted = (each.full().ravel() for each in self.start(point, parameters))
            missing = float(np.max(limits - levels, initial=0))
            if not weight and missing <= MET:
                return point, 0.0
            free, zero = np.full(len(lifted), math.inf), np.zeros(len(self.below))
            with hushed():
                found = self.solver(
                    x0=np.r_[point, 0, 0 if weight else missing, lifted],
                    p=parameters,
                    lbx=np.r_[variables[0], 0, 0, -free],
                    ubx=np.r_[
                        variables[1], ceiling / self.level * weight, 0 if weight else math.inf, free
                    ],
                    lbg=np.r_[constraints[0], limits, self.below],
                    ubg=np.r_[constraints[1], np.full(len(limits), math.inf), zero],
                )["x"].full()
            self.work += (stats := self.solver.stats())["iter_count"] + OVERHEAD
            self.stalled |= stats["return_status"] == "Maximum_Iterations_Exceeded"
            if not np.isfinite(found).all():
                return point, missing
            return found[: len(point), 0], float(found[len(point) + 1, 0])

        point = motion.point(problem, inputs.clip(*problem.system.input_limits))
        (point, missing), plans = run(point, 0, self.blurs[0]), list[Array]()
        for blur in self.blurs if missing <= MET else ():
            for share in SOFTNESS[-1 if plans else 0 :] if self.rounds_off else ():
                signal = task.simulate(motion.inputs(problem, point))
                size = abs(float(task.value(signal, task.semantics)))
                point, _ = run(point, 1, blur, share * np.clip(size, task.unit / 100, task.unit))
            if not self.rounds_off:
                point, _ = run(point, 1, blur)
            plans.append(motion.inputs(problem, point))
        if self.kinked and self.stalled and self.blurs != BLURS:
            self.blurs = BLURS
            return self.solve(task, (plans or [inputs])[0], pattern, budget, ceiling, sharpness)
        if len(plans) > 1:
            plans.sort(key=lambda plan: task.replay(plan).objective)
        return plans[-1] if plans else motion.inputs(problem, point), missing <= MET


class _Watch(ca.Callback):  # type: ignore[misc]
    """Stops IPOPT when the budget is over."""

    def __init__(self) -> None:
        super().__init__()
        self.budget = Budget()
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, _: int) -> Symbol:
        return ca.Sparsity(0, 0)

    def eval(self, _: object) -> list[int]:
        return [int(self.budget.over)]
