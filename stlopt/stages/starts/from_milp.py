"""Starts from the mixed-integer model, for a method that maximizes some other score.

That model maximizes traditional robustness. Its `infeasible` holds for any score, and its bound
only if robustness is the method's objective too.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass

from stlopt.mip.structure import is_linear
from stlopt.mip.unicycle import unicycles
from stlopt.model.rewrites.simpler import ForRobustness
from stlopt.planning.flow import InTurn, Stages
from stlopt.planning.solve import Solve, StartingPoint
from stlopt.planning.stage import Stage
from stlopt.stages.exact.at_bound import BranchAtBound
from stlopt.stages.exact.formulation import Formulation
from stlopt.stages.exact.intervals import IntervalBound
from stlopt.stages.exact.short_branching import ShortBranching
from stlopt.stages.exact.whole_model import engines
from stlopt.stages.starts.dive import SOLVER, Dive, dive
from stlopt.stages.starts.rounds import Multistart

LEAST_AIM = 0.02  # of the way from the margin to the bound on rho, for a dive


def model_is_exact(solve: Solve) -> bool:
    """Whether the mixed-integer model's plans are the system's own, the cost aside."""
    problem = solve.problem
    return not unicycles(problem.system) and is_linear(problem.variant(cost=None))


@dataclass(frozen=True, kw_only=True)
class FromMilp(Stage):
    """Runs some of the MILP's `stages` to a relative `gap`, and takes their plan as a start."""

    stages: Stages
    gap: float = 1e-4

    @abstractmethod
    def keeps_cost(self, solve: Solve) -> bool: ...

    def run(self, solve: Solve) -> str:
        rewrite = ForRobustness(
            solve.problem, already=solve.task.maximizes_rho, with_cost=self.keeps_cost(solve)
        )
        # They refuse a predicate without a finite range.
        stages = InTurn(self.name, self.stages, may_refuse=True)
        plan = solve.sub_solve(rewrite, [stages], gap=self.gap).plan
        replay = solve.adopt(plan)
        if replay and not plan.infeasible:
            solve.starts.append(StartingPoint(replay.inputs))
        return plan.solver or "intervals"


@dataclass(frozen=True, kw_only=True)
class MilpStart(FromMilp):
    """Start from what the branching engine finds for traditional robustness within a node limit."""

    name = "milp-start"
    stages: Stages = (
        IntervalBound(),
        BranchAtBound(further_per_leaf=0),
        ShortBranching(nodes_with_cost=2000),
    )

    def applies(self, solve: Solve) -> bool:
        multistart, task = solve.shared(Multistart), solve.task
        first_round = not (multistart.rounds or multistart.failures)
        # A method that maximizes robustness has the MILP's stages in its own list.
        listed = task.maximizes_rho and task.score == getattr(solve.options, "score", None)
        wanted = first_round and multistart.wanted > 1 and not listed
        return wanted and solve.open and model_is_exact(solve)

    def keeps_cost(self, solve: Solve) -> bool:
        return is_linear(solve.problem)


@dataclass(frozen=True, kw_only=True)
class MilpFallback(FromMilp):
    """If no start has led to a plan, let the MILP find one or prove that there is none."""

    name = "milp-fallback"
    share: float = 0.4
    stages: Stages = (IntervalBound(), BranchAtBound(), Dive(), engines())
    gap: float = 0.1  # its plan is only a start

    def applies(self, solve: Solve) -> bool:
        if not solve.open or solve.incumbent.satisfied:
            return False
        had_its_turn = solve.shared(Multistart).failures > 0
        return not had_its_turn and is_linear(solve.problem.variant(cost=None))

    def keeps_cost(self, solve: Solve) -> bool:
        return False


@dataclass(frozen=True, kw_only=True)
class IntegerProgram(FromMilp):
    """With discrete inputs, start from the MILP's plan for traditional robustness."""

    name = "integer-program"
    share: float = 0.5
    stages: Stages = (IntervalBound(), engines(nodes=1000))

    def applies(self, solve: Solve) -> bool:
        return solve.open and is_linear(solve.problem.variant(cost=None), curved=True)

    def keeps_cost(self, solve: Solve) -> bool:
        return is_linear(solve.problem, curved=True)


@dataclass(frozen=True, kw_only=True)
class RandomDives(Stage):
    """Start from dives on the linear model, each by other random choices and to another rho.

    The first aims at the bound on rho, and the others at a random level below it.
    """

    name = "dives"
    part: float = 0.5  # of a round's starts
    with_signs: int = 5  # times as many where each sign is a choice: there are many more optima

    def count(self, solve: Solve) -> int:
        """The number of dives, less the starts that earlier stages have given."""
        multistart = solve.shared(Multistart)
        if multistart.wanted == 1:
            return 0
        scale = self.with_signs if multistart.holds_signs else 1
        return int(multistart.wanted * self.part * scale + 0.5) - len(solve.starts)

    def applies(self, solve: Solve) -> bool:
        suited = solve.open and not solve.task.inter_sample and model_is_exact(solve)
        return suited and self.count(solve) > 0 and solve.shared(Formulation).bounded

    def run(self, solve: Solve) -> str:
        encoder = solve.shared(Formulation).encoder
        encoder = encoder.variant(cautious=encoder.mixed)
        margin = solve.task.margin
        room = encoder.upper_bound - margin
        if not 0 < room < math.inf:
            return SOLVER
        for index in range(self.count(solve)):
            if solve.budget.over:
                break
            aim = margin + room * (solve.rng.uniform(LEAST_AIM, 1) if index else 1)
            seed = int(solve.rng.integers(2**30))
            if found := dive(solve.budget, encoder, aim, seed, early=seed % 2 == 0):
                inputs = found.encoded.dynamics.inputs(found.point)
                solve.starts.append(StartingPoint(solve.incumbent.offer(inputs, SOLVER).inputs))
            else:  # the dynamics may not allow what the geometry does
                room = (aim - margin) / 2
        return SOLVER
