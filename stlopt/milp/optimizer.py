"""One MILP solve: a quick incumbent, the solver's proof, and the way back to the real system."""

import math
from dataclasses import replace
from typing import Any

from stlopt.milp import diagnosis
from stlopt.milp.bigm.encoding import Encoded, Encoder
from stlopt.milp.bigm.hurry import hurry
from stlopt.milp.dive import Dive
from stlopt.milp.model import ONE, Outcome
from stlopt.milp.repair import realize
from stlopt.milp.solvers.settings import Settings
from stlopt.milp.solvers.solver import Solver
from stlopt.milp.unicycle import unicycles
from stlopt.model.method import Plan
from stlopt.model.replay import TOLERANCE
from stlopt.planning.incumbent import Incumbent
from stlopt.planning.reach import rules_out
from stlopt.spec.expr import Array

NODES_AT_CEILING = 2000  # for the solve that asks only whether the geometric bound is reached


class Optimizer:
    """In `closed_loop`, ties go to the earliest visit, which leaves time for another try."""

    def __init__(
        self,
        incumbent: Incumbent,
        solver: Solver,
        gap: float,
        encoding: str = "tight",
        heuristic: bool = True,
        closed_loop: bool = False,
    ) -> None:
        self.incumbent, self.task, self.budget = incumbent, incumbent.task, incumbent.budget
        self.solver, self.gap, self.closed_loop = solver, gap, closed_loop
        self.encoder = Encoder(self.task, encoding)
        self.heuristic = heuristic and encoding == "tight"
        self.priced = self.task.problem.penalty is not None
        self.details: dict[str, Any] = {}
        self.notes: list[str] = []

    def plan(self, start: Array | None = None) -> Plan:
        if start is not None:
            self.incumbent.offer(start)
        with self.budget.timing("build"):
            whole = self.encoder.bands[0].build(self.task.margin)
        self.solver.admit(whole.model)
        infeasible = self.optimize(whole)
        if infeasible:
            self.explain()
        elif not (self.incumbent.satisfied or self.budget.over or self.solver.doubt):
            self.notes.append(
                "No plan of the linear model survived the replay, and nothing is proven. "
                "Try --method smooth or --method agm."
            )
        if not (infeasible or self.incumbent.closed(self.gap)):
            self.notes += self.solver.withheld
        return self.incumbent.plan(
            solver=self.solver.name,
            infeasible=infeasible,
            size=whole.model.size,
            details=self.details,
            notes=self.solver.notes + self.notes,
        )

    def optimize(self, whole: Encoded) -> bool:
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
        if self.heuristic and self.reaches_ceiling(eager):
            return encoder.span[1]
        outcome = self.solve(eager.build(margin) if whole is None or encoder.mixed else whole)
        if (self.task.guards or encoder.mixed) and not self.incumbent.closed(self.gap):
            # Guards and caution ask for more than is needed, so only a model without them proves.
            exact = replace(encoder, task=replace(self.task, between_steps=False))
            outcome = self.solve(exact.build(margin))
        plainly_true = encoder.span[1] == encoder.top == math.inf  # so rho's top is artificial
        if plainly_true and outcome.status != "infeasible":
            return math.inf if self.priced or outcome.bound >= encoder.ceiling else outcome.bound
        # The solver's tolerance in a coarse band exceeds what the objective's unit allows for.
        return outcome.bound + TOLERANCE / 10 * encoder.unit * bool(encoder.band)

    def reaches_ceiling(self, encoder: Encoder) -> bool:
        """Try for the geometric bound on rho, which a plan need only reach to be optimal."""
        ceiling, margin = encoder.ceiling, self.task.margin
        if self.priced:
            if self.budget.limited and not unicycles(self.task.problem.system):
                _ = self.dive(encoder, ceiling) or self.dive(encoder, margin)  # time may run out
            return False
        wanted = self.closed_loop or not self.incumbent.closed(self.gap)
        if wanted and not self.dive(encoder, ceiling):
            if self.budget.limited and not self.incumbent.satisfied:  # in case time runs out
                self.dive(encoder, margin)
            with self.budget.timing("build"):
                encoded = encoder.build(ceiling)
            settings = Settings(nodes=NODES_AT_CEILING, share=0.5)
            if not self.solver.takes_node_limits or self.solve(encoded, settings).values is None:
                return False
        return self.incumbent.satisfied and (self.closed_loop or self.incumbent.closed(self.gap))

    def dive(self, encoder: Encoder, least: float, *, early: bool = False) -> bool:
        if self.task.guards:
            return False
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
        outcome = self.solver.solve(encoded.model, settings or Settings(gap=self.gap / 2))
        if outcome.values is None:
            return outcome
        if encoded.motion.exact:
            replay = self.incumbent.offer(encoded.motion.inputs(outcome.values))
            promised = encoded.model.value(outcome.values)
            if replay.satisfied and self.task.near(replay.objective, promised, 0):
                return outcome
        self.take(encoded, self.solver.polish(encoded.model, outcome.values))
        return outcome

    def take(self, encoded: Encoded, point: Array) -> None:
        if not encoded.motion.exact:
            rho = float(encoded.rho.at(point))
            self.details["linearized"] = max(rho, self.details.get("linearized", rho))
        if realize(self.incumbent, encoded, point, self.solver.seed, self.gap):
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
