"""Solving the whole model to a proof, by either engine."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace

from stlopt.mip.encoding import BRANCH, NO_ROOM, Encoded, Encoder
from stlopt.mip.model import Outcome
from stlopt.mip.settings import Settings
from stlopt.mip.solvers.solver import Solver
from stlopt.mip.unicycle import unicycles
from stlopt.model.plans.tolerance import TOLERANCE
from stlopt.planning.reach import rules_out
from stlopt.planning.solve import Solve
from stlopt.planning.stage import Group, Stage, Stages
from stlopt.spec.intervals import bounds
from stlopt.stages.exact.formulation import Formulation


@dataclass(frozen=True, kw_only=True)
class Exact(Stage):
    """Offers the model's best plan, and proves a bound or that there is no plan."""

    heuristic = False

    @abstractmethod
    def engine(self, shared: Formulation) -> tuple[Solver, Encoder]: ...

    def settings(self, solve: Solve, encoded: Encoded) -> Settings:
        # With half the gap, the replay's rounding cannot leave the plan outside the whole.
        return Settings(gap=solve.gap / 2 if solve.options.helped else solve.gap)

    def applies(self, solve: Solve) -> bool:
        return solve.open and not solve.shared(Formulation).finished

    def run(self, solve: Solve) -> str:
        shared, incumbent = solve.shared(Formulation), solve.incumbent
        (solver, encoder), bound = self.engine(shared), -math.inf
        if doubt := next(
            filter(None, (each.doubt for each in shared.used if each != solver)), None
        ):
            solve.notes.append(f"Changed to {solver.name}, the other engine, since {doubt}.")
        solver.doubt, solver.stopped = None, False
        shared.used.append(solver)
        if not (encoder.reach.dead_end or rules_out(solve.task, encoder.span[1])):
            encoder = encoder.variant(finest=shared.objective_unit)
            bound = self._bound_over_bands(solve, solver, encoder)
        if bound == -math.inf:
            solve.infeasible = not incumbent.satisfied
        else:
            incumbent.tighten(min(bound, _interval_bound(encoder)))
            # A solver's tolerance follows the unit of its objective, which a plan shows best.
            while solve.open and not solver.stopped:
                if not shared.objective_unit < encoder.objective_unit / 2:
                    break
                encoder = encoder.variant(finest=shared.objective_unit)
                if (bound := self._bound_over_bands(solve, solver, encoder)) > -math.inf:
                    incumbent.tighten(bound)
            if not (incumbent.satisfied or solve.task.margin or solver.stopped):
                solve.infeasible = self._strictly_infeasible(solve, solver, encoder)
            elif solve.open and not (
                solve.task.scored
                or solve.task.margin
                or solver.stopped
                or unicycles(solve.problem.system)
            ):
                # The least cost lies on the boundary, where rounding may have broken the plan.
                self._solve(solve, solver, encoder, 10 * TOLERANCE * encoder.unit)
        solve.exhausted = solver.stopped and not (solve.budget.limited or solver.doubt)
        faithful = not (unicycles(solve.problem.system) or solve.task.inter_sample or solve.warm)
        if (
            solver.name == BRANCH
            and solve.open
            and not solver.stopped
            and (faithful or not incumbent.satisfied)
        ):
            solver.doubt = solver.doubt or "its best plan did not survive the replay"
        shared.finished = not (solver.doubt or solve.budget.over) and (
            incumbent.satisfied or not solver.stopped
        )
        return solver.name

    def _bound_over_bands(self, solve: Solve, solver: Solver, encoder: Encoder) -> float:
        has_cost, bound = solve.shared(Formulation).has_cost, -math.inf
        for index, band in enumerate(encoder.bands):
            if has_cost or not index or solve.incumbent.objective < band.upper_bound:
                bound = max(bound, self._bound(solve, solver, band))
        return bound

    def _solve(self, solve: Solve, solver: Solver, encoder: Encoder, least: float) -> Outcome:
        with solve.budget.timing("build"):
            encoded = encoder.build(least)
        if least == solve.task.margin or solve.warm:
            solve.size = solve.size or encoded.model.size
        return solve.shared(Formulation).optimize(solver, encoded, self.settings(solve, encoded))

    def _bound(self, solve: Solve, solver: Solver, band: Encoder) -> float:
        """Offer the best plan whose rho lies in one band, and bound the objective there."""
        task, incumbent, shared = solve.task, solve.incumbent, solve.shared(Formulation)
        if band.upper_bound < task.least:
            return -math.inf
        # A big-M solver proves far sooner that no rho is higher than it finds the same plan again.
        floor, best = task.margin, incumbent.objective
        helped = solve.options.helped and solver.name != BRANCH and not shared.has_cost
        if (
            helped
            and incumbent.satisfied
            and band.span[1] < math.inf
            and len(shared.encoder.bands) == 1
        ):
            gain = max(solve.gap * abs(best), TOLERANCE * band.unit) / 2
            floor = max(floor, min(best + gain, band.upper_bound))
        outcome = self._solve(solve, solver, band.variant(cautious=band.mixed), floor)
        if (task.inter_sample or band.mixed) and solve.open:
            # Both ask for more than is needed, so only a model without them proves anything.
            exact = replace(band, task=replace(task, between_steps=False))
            outcome = self._solve(solve, solver, exact, floor)
        if floor > task.margin:
            return max(floor, outcome.bound)
        plainly_true = (
            band.span[1] == band.top == math.inf
        )  # so the top of rho's range is artificial
        if plainly_true and task.scored and outcome.status != "infeasible":
            capped = shared.has_cost or outcome.bound >= band.upper_bound
            return math.inf if capped else outcome.bound
        # A solver's bound is good to its tolerance, which may exceed what the judge allows for.
        if band.band:
            return outcome.bound + TOLERANCE / 10 * band.unit
        if shared.has_cost and solver.name != BRANCH:
            return outcome.bound + TOLERANCE / 10 * band.objective_unit
        return outcome.bound

    def _strictly_infeasible(self, solve: Solve, solver: Solver, encoder: Encoder) -> bool:
        """The optimum lies at rho = 0, where strict predicates fail. Is there one just inside?"""
        if encoder.upper_bound > (clear := 10 * TOLERANCE * encoder.unit):
            self._solve(solve, solver, encoder, clear)
        if solve.incumbent.satisfied:
            return False
        settings = Settings(gap=solve.gap / 2)
        room = solve.shared(Formulation).optimize(solver, encoder.build_strict(), settings).bound
        return room <= NO_ROOM and not (solve.incumbent.satisfied or solve.task.inter_sample)


def _interval_bound(encoder: Encoder) -> float:
    """The most that the score can be, less the least that the cost can be, from the ranges."""
    problem, boxes = encoder.task.problem, encoder.reach.boxes
    least_cost = 0.0
    for step, penalty in enumerate(problem.penalties):
        inputs = {name: boxes[step][name] for name in problem.system.inputs}
        least_cost += bounds(penalty, boxes[step + 1] | inputs)[0]
    return (encoder.span[1] if encoder.task.scored else 0.0) - least_cost


@dataclass(frozen=True, kw_only=True)
class BigM(Exact):
    """Solve the big-M model by Gurobi, HiGHS or a solver that Pyomo reaches."""

    name = "big-m"

    def applies(self, solve: Solve) -> bool:
        shared = solve.shared(Formulation)
        return super().applies(solve) and shared.choice != BRANCH and not shared.curved

    def engine(self, shared: Formulation) -> tuple[Solver, Encoder]:
        return shared.big_m, shared.encoder


@dataclass(frozen=True, kw_only=True)
class Branching(Exact):
    """Branch on the formula's disjunctions, with a QP at each node.

    A cost can hide every plan from it. If `impatient`, it gives up unless one comes early.
    """

    name = "branch"
    impatient: bool = False
    unicycle_nodes: int = 1000  # among balls. More would refine a path that it cannot follow
    unicycle_share: float = 0.5  # of the time, since the repair needs the rest

    def applies(self, solve: Solve) -> bool:
        shared, helped = solve.shared(Formulation), solve.options.helped
        if self.impatient:
            wanted = helped and shared.has_cost and shared.prefers_branching
            return wanted and super().applies(solve) and not solve.incumbent.satisfied
        if shared.branch in shared.used and shared.branch.doubt:
            return False
        second = shared.choice == "auto" and helped and shared.dense
        return super().applies(solve) and (shared.prefers_branching or second)

    def engine(self, shared: Formulation) -> tuple[Solver, Encoder]:
        return shared.branch, shared.encoder.variant(encoding=BRANCH)

    def settings(self, solve: Solve, encoded: Encoded) -> Settings:
        incumbent, car = solve.incumbent, bool(unicycles(solve.problem.system))
        best = incumbent.best if incumbent.satisfied else None
        return Settings(
            gap=solve.gap / 2,
            cutoff=incumbent.objective,
            hint=encoded.dynamics.hint(best.signal) if best else None,
            share=self.unicycle_share if car else 1.0,
            nodes=self.unicycle_nodes if car and solve.shared(Formulation).curved else None,
            impatient=self.impatient,
        )


@dataclass(frozen=True)
class Engines(Group):
    """The engine that suits the task, and then the other if rounding has defeated the first."""

    stages: Stages = (BigM(), Branching())

    def run(self, solve: Solve) -> None:
        shared = solve.shared(Formulation)
        solve.run(self.stages[::-1] if shared.prefers_branching else self.stages)
