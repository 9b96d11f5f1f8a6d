"""The stages that solve the whole model, one for each engine. `proof.py` says what they prove."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial

from stlopt.mip.encoding import BRANCH, Encoded, Encoder
from stlopt.mip.settings import Settings
from stlopt.mip.solvers.solver import Solver
from stlopt.mip.unicycle import unicycles
from stlopt.planning.flow import Stages, When
from stlopt.planning.solve import Solve
from stlopt.planning.stage import Stage
from stlopt.stages.exact.formulation import Formulation
from stlopt.stages.exact.proof import Prover


@dataclass(frozen=True, kw_only=True)
class Exact(Stage):
    """Offers the model's best plan, and proves a bound or that there is no plan."""

    heuristic = False
    nodes: int | None = None  # the most in one solve

    @abstractmethod
    def engine(self, shared: Formulation) -> tuple[Solver, Encoder]: ...

    @abstractmethod
    def settings(self, solve: Solve, encoded: Encoded) -> Settings: ...

    def applies(self, solve: Solve) -> bool:
        return solve.open and not solve.shared(Formulation).finished

    def run(self, solve: Solve) -> str:
        shared, incumbent = solve.shared(Formulation), solve.incumbent
        solver, encoder = self.engine(shared)
        doubts = [other.doubt for other in shared.used if other is not solver and other.doubt]
        if doubts:
            solve.notes.append(f"Changed to {solver.name}, the other engine, since {doubts[0]}.")
        solver.doubt, solver.stopped = None, False
        shared.used.append(solver)

        prover = Prover(solve, solver, partial(self.settings, solve))
        solve.infeasible = prover.solve_and_prove(encoder) and not incumbent.satisfied

        solve.exhausted = solver.stopped and not (solve.budget.limited or solver.doubt)
        if not solver.doubt and _defeated_by_rounding(solve, solver):
            # Its bound stands. What is missing is a plan that comes within the gap of it.
            solver.doubt = "its best plan did not survive the replay"
        # The other engine gets its turn after a doubt, or if this one stopped without a plan.
        gave_up = solver.stopped and not incumbent.satisfied
        shared.finished = not (solver.doubt or gave_up or solve.budget.over)
        return solver.name


def _defeated_by_rounding(solve: Solve, solver: Solver) -> bool:
    """Whether branching ran to its end, and yet a gap is left that the model cannot explain."""
    if solver.name != BRANCH or solver.stopped or not solve.open:
        return False
    approximate = unicycles(solve.problem.system) or solve.task.inter_sample or solve.warm
    return not (approximate and solve.incumbent.satisfied)


@dataclass(frozen=True, kw_only=True)
class BigM(Exact):
    """Solve the big-M model by Gurobi, HiGHS or a solver that Pyomo reaches."""

    name = "big-m"

    def applies(self, solve: Solve) -> bool:
        shared = solve.shared(Formulation)
        return super().applies(solve) and shared.choice != BRANCH and not shared.curved

    def engine(self, shared: Formulation) -> tuple[Solver, Encoder]:
        return shared.big_m, shared.encoder

    def settings(self, solve: Solve, encoded: Encoded) -> Settings:
        # With half the gap, the replay's rounding cannot leave the plan outside the whole.
        gap = solve.gap / 2 if solve.options.with_heuristics else solve.gap
        return Settings(gap=gap, nodes=self.nodes)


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
        shared, with_heuristics = solve.shared(Formulation), solve.options.with_heuristics
        if not super().applies(solve):
            return False
        if self.impatient:
            suited = with_heuristics and shared.has_cost and shared.prefers_branching
            return suited and not solve.incumbent.satisfied
        if shared.branch in shared.used and shared.branch.doubt:
            return False
        as_second_engine = shared.choice == "auto" and with_heuristics and shared.dense
        return shared.prefers_branching or as_second_engine

    def engine(self, shared: Formulation) -> tuple[Solver, Encoder]:
        return shared.branch, shared.encoder.variant(encoding=BRANCH)

    def settings(self, solve: Solve, encoded: Encoded) -> Settings:
        best = solve.incumbent.best
        unicycle = bool(unicycles(solve.problem.system))
        among_balls = unicycle and solve.shared(Formulation).curved
        return Settings(
            gap=solve.gap / 2,
            cutoff=solve.incumbent.objective,
            hint=encoded.dynamics.hint(best.signal) if best and best.satisfied else None,
            share=self.unicycle_share if unicycle else 1.0,
            nodes=self.nodes or (self.unicycle_nodes if among_balls else None),
            impatient=self.impatient,
        )


def _prefers_branching(solve: Solve) -> bool:
    """Whether there are balls or a quadratic cost, or the solver is branch."""
    return solve.shared(Formulation).prefers_branching


def engines(nodes: int | None = None, before_big_m: Stages = ()) -> When:
    """The engine that suits the task, and then the other if rounding has defeated the first."""
    big_m, branching = BigM(nodes=nodes), Branching(nodes=nodes)
    return When(_prefers_branching, (branching, big_m), otherwise=(*before_big_m, big_m, branching))
