"""One MILP solve: a quick incumbent, the solver's proof, and the way back to the real system."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from stlopt.milp import diagnosis
from stlopt.milp.backend import MILP
from stlopt.milp.dive import Dive
from stlopt.milp.encoding import BRANCH, Encoded, Encoder, fits_dense
from stlopt.milp.hurry import hurry
from stlopt.milp.model import ONE, Model, Outcome
from stlopt.milp.repair import realize, wander
from stlopt.milp.solvers.settings import Settings
from stlopt.milp.solvers.solver import Solver
from stlopt.milp.structure import is_linear
from stlopt.milp.unicycle import unicycles
from stlopt.model.method import Plan
from stlopt.model.replay import TOLERANCE, Replay
from stlopt.planning.first.attempts import ROUND, Attempts
from stlopt.planning.incumbent import Incumbent
from stlopt.planning.reach import ROUNDING, rules_out
from stlopt.spec.expr import Array

NODES_AT_CEILING = 2000  # for the solve that asks only whether the geometric bound is reached
EFFORT_GAP = 0.01
FEW_NODES = 50  # where the branching engine only assists
LEAVES_PER_NODE = 4, 20  # that it gets to find a plan at the ceiling, and then to spare more effort
GLANCE = 2000, 2 * 10**7  # more nodes for a glance with a cost, and times the inputs squared
UNICYCLE_NODES = 1000  # around balls. More would refine a path that the unicycle cannot follow.
FIRST_PLAN = 0.3  # of a time limit, for the search that the other methods start from
ANY_PLAN = 1e6  # a gap that every plan closes


class Optimizer:
    """In `closed_loop`, ties go to the earliest visit, which leaves time for another try."""

    def __init__(
        self, incumbent: Incumbent, solver: Solver, method: MILP, closed_loop: bool = False
    ) -> None:
        self.incumbent, self.task, self.budget = incumbent, incumbent.task, incumbent.budget
        self.solver, self.method, self.closed_loop = solver, method, closed_loop
        self.gap, self.branching = method.gap, solver.name == BRANCH
        self.encoder = Encoder(self.task, BRANCH if self.branching else method.encoding)
        self.heuristic = method.heuristic and method.encoding == "tight"
        self.dense = self.branching or fits_dense(self.task.problem)
        self.size = Model().size  # of the whole model, or in closed loop of the last one solved
        self.spared: Replay | None = None  # a plan on which less effort has been tried
        self.priced = self.task.problem.penalty is not None
        self.details: dict[str, Any] = {}
        self.notes: list[str] = []

    @property
    def assisted(self) -> bool:
        """Whether short runs of the branching engine are worth building a model for."""
        return self.heuristic and self.dense and not self.budget.over

    def plan(self, start: Array | None = None) -> Plan:
        if start is not None:
            self.incumbent.offer(start)
        whole = None
        if not self.closed_loop:
            with self.budget.timing("build"):
                whole = self.encoder.bands[0].build(self.task.margin)
            self.solver.admit(whole.model)
        if infeasible := self.optimize(whole):
            self.explain()
        elif self.incumbent.satisfied:
            spent = self.closed_loop or self.budget.over or self.incumbent.closed(self.gap)
            if self.branching and self.heuristic and not (spent or is_linear(self.task.problem)):
                wander(self.incumbent, self.solver.seed, self.gap)
            self.spare()
        elif not (self.budget.over or self.solver.doubt):
            self.notes.append(
                "No plan of the linear model survived the replay, and nothing is proven. "
                "Try --method smooth or --method agm."
            )
        if not (infeasible or self.incumbent.closed(self.gap)):
            self.notes += self.solver.withheld
        return self.incumbent.plan(
            solver=self.solver.name,
            infeasible=infeasible,
            size=whole.model.size if whole else self.size,
            details=self.details,
            notes=self.solver.notes + self.notes,
        )

    def optimize(self, whole: Encoded | None = None) -> bool:
        """Offer the best plan and prove a bound. True if it is proven that no plan satisfies."""
        incumbent, encoder, margin = self.incumbent, self.encoder, self.task.margin
        if encoder.reach.dead_end or rules_out(self.task, encoder.span[1]):
            return not incumbent.satisfied
        if not self.priced:
            incumbent.tighten(encoder.span[1])
        bound = -math.inf
        for index, band in enumerate(encoder.bands):
            if self.priced or not index or incumbent.objective < band.ceiling:
                bound = max(bound, self.bound(band, None if index else whole))
        if bound == -math.inf:
            return not incumbent.satisfied
        incumbent.tighten(bound)
        if incumbent.satisfied or margin or self.budget.over:
            return False
        # The optimum lies on the boundary, where strict predicates fail.
        if encoder.ceiling > (clear := 10 * TOLERANCE * encoder.unit):
            self.solve(encoder.build(clear))
        if incumbent.satisfied:
            return False
        room = self.solve(encoder.build_strict()).bound
        return room <= diagnosis.NO_ROOM and not incumbent.satisfied and not self.task.guards

    def bound(self, encoder: Encoder, whole: Encoded | None) -> float:
        """Offer the best plan whose rho lies in one band, and bound the objective there."""
        margin, eager = self.task.margin, encoder.variant(cautious=encoder.mixed)
        if encoder.ceiling < self.task.least:
            return -math.inf
        if self.heuristic and not self.priced and self.reaches_ceiling(eager):
            return encoder.span[1]
        floor = self.floor(eager)
        if self.budget.over and not self.closed_loop:
            return math.inf
        if whole is None or encoder.mixed or floor > margin:
            with self.budget.timing("build"):
                whole = eager.build(floor)
        outcome = self.search(eager, whole)
        if (self.task.guards or encoder.mixed) and not self.incumbent.closed(self.gap):
            # Guards and caution ask for more than is needed, so only a model without them proves.
            exact = replace(encoder, task=replace(self.task, between_steps=False))
            whole = exact.build(floor)
            outcome = self.solve(whole, self.settings(whole))
        if floor > margin:
            return max(floor, outcome.bound)
        plainly_true = encoder.span[1] == encoder.top == math.inf  # so rho's top is artificial
        if plainly_true and outcome.status != "infeasible":
            return math.inf if self.priced or outcome.bound >= encoder.ceiling else outcome.bound
        # The solver's tolerance in a coarse band exceeds what the objective's unit allows for.
        return outcome.bound + TOLERANCE / 10 * encoder.unit * bool(encoder.band)

    def floor(self, encoder: Encoder) -> float:
        """The least rho that is worth a search: a solver proves far sooner that none is higher."""
        finite = encoder.span[1] < math.inf and len(self.encoder.bands) == 1
        if self.priced or self.branching or not (self.assisted and finite):
            return self.task.margin
        branching = encoder.variant(encoding=BRANCH).build(self.task.margin)
        self.solve(branching, Settings(gap=self.gap / 2, nodes=FEW_NODES, share=0.2))
        if not self.incumbent.satisfied:
            return self.task.margin
        best = self.incumbent.objective
        return min(best + max(self.gap * abs(best), TOLERANCE * encoder.unit) / 2, encoder.ceiling)

    def search(self, encoder: Encoder, whole: Encoded) -> Outcome:
        """Solve a whole model. A cost can hide every plan, so one without it may come first."""
        if self.priced and self.heuristic and not self.incumbent.satisfied:
            if self.branching and whole.model.squares:
                outcome = self.solve(whole, replace(self.settings(whole), impatient=True))
                if outcome.status != "stopped" or outcome.values is not None:
                    return outcome
            if self.branching:
                free = replace(self.task, problem=self.task.problem.variant(cost=None))
                first = Incumbent(free, self.budget)
                with self.budget.portion(0.5):
                    Optimizer(first, self.solver, MILP(gap=ANY_PLAN, effort="any")).optimize()
                if first.best:
                    self.incumbent.offer(first.best.inputs)
            elif self.budget.limited and whole.motion.exact:
                if not self.dive(encoder, encoder.ceiling):
                    self.secure(encoder, logic=whole.model.size["binary"] > 0)
                if self.assisted and whole.model.size["binary"]:
                    branching = encoder.variant(encoding=BRANCH).build(self.task.margin)
                    short = replace(self.settings(branching), nodes=10 * FEW_NODES, share=0.3)
                    self.solve(branching, short)
        return self.solve(whole, self.settings(whole))

    def secure(self, encoder: Encoder, *, logic: bool = True) -> None:
        """Get any plan, in case time runs out. Without `logic`, the solver is the quickest way."""
        if self.incumbent.satisfied or not self.budget.limited:
            return
        if not self.dive(encoder, self.task.margin) and logic:
            with self.budget.portion(FIRST_PLAN):
                Attempts(self.incumbent, np.random.default_rng(self.solver.seed)).find(ROUND)

    def settings(self, encoded: Encoded) -> Settings:
        """For a model whose objective is the task's. A unicycle's repair needs time too."""
        best = self.incumbent.best if self.incumbent.satisfied else None
        share = 0.5 if self.branching and unicycles(self.task.problem.system) else 1.0
        nodes = UNICYCLE_NODES if share < 1 and not is_linear(self.task.problem) else None
        hint = encoded.motion.hint(best.signal) if best and encoded.model.logic else None
        return Settings(
            gap=self.gap / 2, cutoff=self.incumbent.objective, hint=hint, share=share, nodes=nodes
        )

    def reaches_ceiling(self, encoder: Encoder) -> bool:
        """Try for the geometric bound on rho, which a plan need only reach to be optimal."""
        incumbent, ceiling = self.incumbent, encoder.ceiling
        if self.closed_loop:
            if self.dive(encoder, ceiling):
                return incumbent.satisfied
        elif incumbent.closed(self.gap):
            return True
        if self.assisted and not self.closed_loop and self.branch_at_ceiling(encoder):
            return incumbent.closed(self.gap)
        if self.closed_loop or not self.dive(encoder, ceiling):
            self.secure(encoder)
            if self.branching or self.budget.over or not self.solver.takes_node_limits:
                return False
            with self.budget.timing("build"):
                encoded = encoder.build(ceiling)
            if self.solve(encoded, Settings(nodes=NODES_AT_CEILING, share=0.5)).values is None:
                return False
        return incumbent.satisfied and (self.closed_loop or incumbent.closed(self.gap))

    def branch_at_ceiling(self, encoder: Encoder) -> bool:
        """Whether a short run of the branching engine reaches the ceiling, or proves none can."""
        encoded = encoder.build_sparing(encoder.ceiling)
        leaves = len(encoded.model.logic[0].slacks)
        nodes = FEW_NODES + leaves // LEAVES_PER_NODE[0]
        further = 0 if self.method.effort == "any" else 1 + leaves // LEAVES_PER_NODE[1]
        settings = Settings(gap=EFFORT_GAP, nodes=nodes, further=further, share=0.2)
        outcome = self.solve(encoded, settings)
        if outcome.values is not None and self.incumbent.closed(self.gap):
            self.spared = self.incumbent.best
            self.details["least_effort"] = outcome.status == "optimal"
        return outcome.status == "infeasible" or self.incumbent.closed(self.gap)

    def glance(self) -> None:
        """Offer what the branching engine finds within a fixed, small amount of work."""
        encoder = self.encoder.variant(cautious=self.encoder.mixed)
        if not (self.assisted and self.task.least <= encoder.ceiling < math.inf):
            return
        if self.priced or not (self.branch_at_ceiling(encoder) and self.incumbent.satisfied):
            encoded = encoder.variant(encoding=BRANCH).build(self.task.margin)
            inputs = len(self.task.problem.system.inputs) * self.task.problem.horizon
            nodes = FEW_NODES + self.priced * min(GLANCE[0], GLANCE[1] // inputs**2)
            self.solve(encoded, Settings(gap=self.gap / 2, nodes=nodes, share=0.2))

    def spare(self) -> None:
        """Among the plans that score as well as the best, look for the one of least effort."""
        best, effort = self.incumbent.best, self.method.effort
        settled = self.details.get("least_effort") if effort == "least" else True
        wanted = effort == "least" or (effort == "low" and self.assisted)
        if self.priced or self.closed_loop or not wanted or (best is self.spared and settled):
            return
        assert best
        band = next(each for each in self.encoder.bands[::-1] if each.top >= best.traditional)
        rho = min(best.objective, band.ceiling) - ROUNDING * band.unit
        encoded = band.variant(cautious=band.mixed).build_sparing(rho)
        nodes = None if effort == "least" else FEW_NODES
        settings = Settings(gap=EFFORT_GAP, nodes=nodes, hint=encoded.motion.hint(best.signal))
        outcome = self.solver.solve(encoded.model, settings)
        point = outcome.values
        if point is not None and self.incumbent.prefer(encoded.motion.inputs(point), self.gap):
            self.details["least_effort"] = outcome.status == "optimal"

    def dive(self, encoder: Encoder, least: float, *, early: bool = False) -> bool:
        curved = self.branching and not is_linear(self.task.problem)
        if self.task.guards or curved or self.budget.over:
            return False
        encoder = encoder.variant(encoding="tight")
        with self.budget.timing("build"):
            motion, rho, span = encoder.frame(least)
            graph = encoder.simplified(span)
            hint = self.incumbent.best.signal if self.incumbent.best else None
            early |= self.closed_loop
            dive = Dive(motion, graph, rho, self.solver.seed, early=early, hint=hint)
        if motion.model.size["binary"] or (point := dive.run(self.budget)) is None:
            return False
        encoded = Encoded(motion, rho)
        if self.closed_loop:
            hurry(encoded, dive.required(point), reached := rho.at(point))
            if (point := self.solver.solve(motion.model).values) is None:
                return False
            encoded = Encoded(motion, ONE * reached)
        motion.model.objective = encoded.rho
        self.take(encoded, point)
        return True

    def solve(self, encoded: Encoded, settings: Settings | None = None) -> Outcome:
        settings = replace(
            settings or Settings(gap=self.gap / 2),
            found=lambda point: self.incumbent.offer(encoded.motion.inputs(point)),
        )
        outcome, self.size = self.solver.solve(encoded.model, settings), encoded.model.size
        if self.branching:
            self.details["nodes"] = self.details.get("nodes", 0) + outcome.nodes
        if outcome.values is None:
            return outcome
        if encoded.motion.exact:
            replay = self.incumbent.offer(encoded.motion.inputs(outcome.values))
            promised = encoded.promise(outcome.values)
            if replay.satisfied and self.task.near(replay.objective, promised, 0):
                return outcome
        self.take(encoded, self.solver.polish(encoded.model, outcome.values))
        return outcome

    def take(self, encoded: Encoded, point: Array) -> None:
        if not encoded.motion.exact:
            rho = float(encoded.rho.at(point))
            self.details["linearized"] = max(rho, self.details.get("linearized", rho))
        if realize(self.incumbent, self.encoder, encoded, point, self.solver.seed, self.gap):
            self.details["repaired"] = True

    def explain(self) -> None:
        """Name a conflict, and offer the least-violating plan."""
        if self.encoder.reach.dead_end is None:
            if not self.closed_loop:
                self.details["conflict"], note = diagnosis.conflict(self.task, self.solver)
                self.notes.append(note)
            relaxed = Encoder(replace(self.task, between_steps=False), self.encoder.encoding)
            if relaxed.ceiling > -math.inf:
                self.solve(relaxed.build(-math.inf, priced=False))
        else:
            self.details["conflict"] = []
            self.notes.append(
                f"No plan exists, whatever the formula: {self.encoder.reach.dead_end}."
            )
