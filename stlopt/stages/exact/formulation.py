"""What these stages share: the encoder, the two engines, and the way back to the real system."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stlopt.mip.backend import LinearBackend
from stlopt.mip.encoding import BRANCH, Encoded, Encoder, fits_dense
from stlopt.mip.model import Outcome
from stlopt.mip.settings import Settings
from stlopt.mip.solvers.solver import Solver
from stlopt.mip.structure import is_linear, split_cost
from stlopt.model.plans.tolerance import within_gap
from stlopt.planning.solve import Solve
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.unrolling.graph import Graph
from stlopt.stages.exact.tracking import track

MOST_WITH_SQUARES = 2000  # inputs over the horizon. Tangents to so many squares close slowly.


@dataclass(frozen=True, eq=False)
class LinearPlan:
    """A plan of a unicycle's linear model: inputs that follow it roughly, and what it promised."""

    inputs: Array
    path: Signal
    rho: float
    objective: float


@dataclass
class KeptModel:
    """What a closed loop keeps of the model from step to step."""

    graph: Graph | None = None
    size: dict[str, int] = field(default_factory=dict)


class Formulation:
    """A method that is not `milp` gets the tight encoding, and HiGHS as its big-M solver."""

    def __init__(self, solve: Solve) -> None:
        self.solve, self.task, self.incumbent = solve, solve.task, solve.incumbent
        self.own = solve.options if isinstance(solve.options, LinearBackend) else None
        self.choice = self.own.solver if self.own else "auto"
        self.has_cost = solve.problem.penalty is not None
        self.fits_dense = fits_dense(solve.problem)
        self.encoder = Encoder(self.task, self.own.encoding if self.own else "tight")
        if solve.warm:
            kept = solve.kept(KeptModel)
            if kept.graph is None:
                kept.graph = self.encoder.graph
            vars(self.encoder)["graph"] = kept.graph
        self.bound_tried = False  # whether it is known if the model attains the interval bound
        self.finished = False  # whether the model has nothing more to give
        self.used: list[Solver] = []  # the engines that have had the whole model
        self.to_repair: LinearPlan | None = None  # the last one that the unicycle failed to track
        self.least_effort: bool | None = None  # whether that is proven. None until it is tried

    @cached_property
    def curved(self) -> bool:
        """Whether there are balls or norms, which no big-M model can state."""
        return not is_linear(self.task.problem)

    @cached_property
    def bounded(self) -> bool:
        """Whether rho has a finite range, as a big M needs."""
        lower, upper = (ends[list(self.encoder.graph.leaves)] for ends in self.encoder.bounds)
        return not ((lower == -math.inf) | ((upper == math.inf) & (lower < math.inf))).any()

    @property
    def at_risk(self) -> bool:
        """Whether there is no plan yet, and the exact solve may be cut short before it has one."""
        hard = self.solve.budget.limited or self.prefers_branching or not self.task.small
        return hard and not self.incumbent.satisfied

    @cached_property
    def prefers_branching(self) -> bool:
        """A big-M relaxation bounds a quadratic cost poorly, and rho well."""
        problem = self.task.problem
        if self.choice == BRANCH or self.curved:
            return True
        automatic = self.choice == "auto" and self.solve.options.with_heuristics
        penalties = {id(each): each for each in problem.penalties}.values()
        quadratic = any(split_cost(each)[2].size for each in penalties)
        return (
            automatic
            and quadratic
            and not problem.system.discrete
            and fits_dense(problem, MOST_WITH_SQUARES)
        )

    @property
    def dense(self) -> bool:
        """Whether the branching engine's dense QPs are small enough to be of help."""
        return self.prefers_branching or (self.fits_dense and not self.task.problem.system.discrete)

    @cached_property
    def big_m(self) -> Solver:
        options, budget = self.solve.options, self.solve.budget
        if self.own and self.choice != BRANCH:
            return Solver.of(options, budget, defaults=not options.with_heuristics)
        return Solver("highs", budget, seed=options.seed, log=options.log)

    @cached_property
    def branch(self) -> Solver:
        options = self.solve.options
        return Solver(BRANCH, self.solve.budget, seed=options.seed, log=options.log)

    @property
    def engine(self) -> Solver:
        return self.branch if self.prefers_branching else self.big_m

    @cached_property
    def top(self) -> Encoder:
        """The encoder for heuristics: that of the highest band of rho."""
        band = self.encoder.bands[0]
        return band.variant(cautious=band.mixed)

    @property
    def objective_unit(self) -> float:
        """The largest unit of the objective in which a solver can close the best plan's gap."""
        best = self.incumbent.best
        if not (self.has_cost and best and best.satisfied):
            return math.inf
        return self.task.unit_near(best, self.solve.gap)

    @property
    def searchable(self) -> bool:
        """Whether a heuristic has anything to look for."""
        reachable = not self.encoder.reach.dead_end and self.top.upper_bound >= self.task.least
        return self.solve.open and not self.finished and reachable

    def lowered_effort(self, *, proven: bool) -> None:
        self.least_effort = self.solve.details["least_effort"] = proven

    def attained(self) -> None:
        """Note that the model attains the interval bound.

        A closed loop's past can keep the replay's score below that bound. It is done all the same.
        """
        self.bound_tried = True
        self.finished = bool(self.solve.warm) and self.incumbent.satisfied

    def optimize(self, solver: Solver, encoded: Encoded, settings: Settings) -> Outcome:
        """Solve a model, and offer its plans."""
        incumbent, dynamics = self.incumbent, encoded.dynamics
        outcome = solver.solve(
            encoded.model,
            replace(settings, found=lambda x: incumbent.offer(dynamics.inputs(x), solver.name)),
        )
        self.solve.notes += solver.notes
        if outcome.values is None:
            return outcome
        if dynamics.exact:
            replay = incumbent.offer(dynamics.inputs(outcome.values), solver.name)
            promised = encoded.promise(outcome.values)
            if replay.within(0, of=promised):
                return outcome
        self.take(encoded, solver.polish(encoded.model, outcome.values), solver.name)
        return outcome

    def take(self, encoded: Encoded, point: Array, solver: str) -> None:
        """Offer a point's inputs. Where a unicycle cannot turn so fast, it tracks the path."""
        dynamics, details = encoded.dynamics, self.solve.details
        replay = self.incumbent.offer(dynamics.inputs(point), solver)
        if dynamics.exact:
            return
        rho, path = float(encoded.rho.at(point)), dynamics.path(point)
        details["linearized"] = max(rho, details.get("linearized", rho))
        columns = {
            name: np.where(np.isnan(planned := path[name][: len(real)]), real, planned)
            for name, real in replay.signal.items()
            if name in path
        }
        signal = Signal(columns, replay.signal.samples, replay.signal.late)
        signal = self.task.with_successors(signal)
        plan = LinearPlan(replay.inputs, signal, rho, encoded.promise(point))
        if not self.matched(plan):
            details["repaired"] = True
            if (inputs := track(self.encoder, plan.inputs, plan.path, rho)) is not None:
                self.incumbent.offer(inputs, solver)
        self.to_repair = None if self.matched(plan) else plan

    def matched(self, plan: LinearPlan) -> bool:
        """Whether the incumbent is as good as a plan of the linear model."""
        best, task, gap = self.incumbent.best, self.task, self.solve.gap
        if best is None:
            return False
        level = task.problem.units.levels[0]
        if plan.rho < task.least:  # a least-violating plan
            return best.rank[0] > 0 and within_gap(best.traditional, plan.rho, gap, level)
        if task.problem.now and not self.has_cost:  # the past caps the replay's score
            return best.satisfied and within_gap(self._ahead(), plan.rho, gap / 2, level)
        return best.within(gap / 2, of=plan.objective)

    def _ahead(self) -> float:
        """The best plan's rho, with what is already met counted as true."""
        assert self.incumbent.best
        graph, (lower, _) = self.encoder.graph, self.encoder.bounds
        levels = np.where(lower == math.inf, math.inf, graph.levels(self.incumbent.best.signal))
        return float(graph.propagate(levels)[graph.roots[0]])
