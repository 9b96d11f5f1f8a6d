"""One MILP solve: a quick incumbent, the solver's proof, and the way back to the real system."""

import math
from dataclasses import replace
from typing import Any

from stlopt.milp import diagnosis
from stlopt.milp.bigm.encoding import Encoded, Encoder
from stlopt.milp.bigm.hurry import hurry
from stlopt.milp.dive import Dive
from stlopt.milp.model import ONE, Outcome
from stlopt.milp.presolve import simplify
from stlopt.milp.repair import realize
from stlopt.milp.solvers.settings import Settings
from stlopt.milp.solvers.solver import Solver
from stlopt.milp.unicycle import unicycles
from stlopt.model.method import Plan
from stlopt.model.replay import TOLERANCE, within_gap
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
            whole = self.encoder.build(self.task.margin)
        self.solver.admit(whole.model)
        infeasible = self.optimize(whole)
        if infeasible:
            self.explain()
        elif not self.incumbent.satisfied and not self.budget.over:
            self.notes.append(
                "No plan of the linear model survived the replay, and nothing is proven. "
                "Try --method smooth or --method agm."
            )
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
        if self.heuristic and self.reaches_ceiling():
            return False
        outcome = self.solve(whole)
        if self.task.guards and not incumbent.closed(self.gap):
            # The guards ask for more than is needed, so only a model without them is a proof.
            unguarded = Encoder(replace(self.task, between_steps=False), encoder.encoding)
            outcome = self.solver.solve(unguarded.build(margin).model, Settings(gap=self.gap / 2))
        if outcome.status == "infeasible":
            return not incumbent.satisfied
        capped = encoder.span[1] == math.inf and (self.priced or outcome.bound >= encoder.ceiling)
        if not capped:  # where the formula can be plainly true, rho's top is artificial
            incumbent.tighten(outcome.bound)
        if incumbent.satisfied or outcome.values is None or margin:
            return False
        # The optimum lies on the boundary, where strict predicates fail.
        if encoder.ceiling > 10 * TOLERANCE:
            self.solve(encoder.build(10 * TOLERANCE))
        if incumbent.satisfied:
            return False
        room = self.solve(encoder.build_strict()).bound
        return room <= diagnosis.NO_ROOM and not incumbent.satisfied and not self.task.guards

    def reaches_ceiling(self) -> bool:
        """Try for the geometric bound on rho, which a plan need only reach to be optimal."""
        ceiling = self.encoder.ceiling
        if self.priced:
            if self.budget.limited and not unicycles(self.task.problem.system):
                _ = self.dive(ceiling) or self.dive(self.task.margin)  # in case time runs out
            return False
        if (self.closed_loop or not self.incumbent.closed(self.gap)) and not self.dive(ceiling):
            if self.budget.limited and not self.incumbent.satisfied:  # in case time runs out
                self.dive(self.task.margin)
            with self.budget.timing("build"):
                encoded = self.encoder.build(ceiling)
            settings = Settings(nodes=NODES_AT_CEILING, share=0.5)
            if not self.solver.takes_node_limits or self.solve(encoded, settings).values is None:
                return False
        return self.incumbent.satisfied and (self.closed_loop or self.incumbent.closed(self.gap))

    def dive(self, least: float, *, early: bool = False) -> bool:
        encoder = self.encoder
        if self.task.guards:
            return False
        with self.budget.timing("build"):
            motion, rho, span = encoder.frame(least)
            graph = simplify(encoder.graph, encoder.graph.roots[0], *encoder.bounds, span)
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
            if replay.satisfied and within_gap(replay.objective, promised, 0):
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
