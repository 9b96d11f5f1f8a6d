"""Starting points for the NLP solver. A round wants `PatternSearch.wanted` of them."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

from stlopt.errors import OptionError
from stlopt.mip.structure import is_linear
from stlopt.mip.unicycle import unicycles
from stlopt.model.rewrites.simpler import ForRobustness
from stlopt.planning.sampling import uniform
from stlopt.planning.solve import Solve, StartingPoint
from stlopt.planning.stage import Stage, Stages
from stlopt.stages.exact.at_bound import BranchAtBound
from stlopt.stages.exact.formulation import Formulation
from stlopt.stages.exact.intervals import IntervalBound
from stlopt.stages.exact.short_branching import ShortBranching
from stlopt.stages.exact.whole_model import Engines
from stlopt.stages.improve.local.search import PatternSearch
from stlopt.stages.starts.dive import SOLVER, Dive, dive
from stlopt.stages.starts.first_plan.stages import FirstPlan


@dataclass(frozen=True)
class FirstStarts(FirstPlan):
    """A large problem starts from this search, and a small one turns to it after a failure."""

    rounds: int = 4

    def wanted(self, solve: Solve) -> int:
        large = not solve.task.small
        return not solve.incumbent.satisfied and (large or solve.shared(PatternSearch).failures > 0)

    def run(self, solve: Solve) -> None:
        # Where the MILP can follow, or after a failure, the other stages get their turn sooner.
        brief = solve.shared(PatternSearch).failures or _is_linear(solve)
        FirstPlan.run(replace(self, rounds=1) if brief else self, solve)


@dataclass(frozen=True)
class FurtherStarts(FirstPlan):
    """Where sampling has failed and this search has not, it gives the other starts too."""

    def wanted(self, solve: Solve) -> int:
        return solve.shared(PatternSearch).rugged and solve.incumbent.satisfied


def _for_robustness(solve: Solve, *, with_cost: bool) -> ForRobustness:
    return ForRobustness(solve.problem, already=solve.task.maximizes_rho, with_cost=with_cost)


def _is_linear(solve: Solve) -> bool:
    """Whether the mixed-integer model's plans are the system's own, the cost aside."""
    problem = solve.problem
    return not unicycles(problem.system) and is_linear(problem.variant(cost=None))


def _start_from(solve: Solve, rewrite: ForRobustness, stages: Stages, gap: float) -> str:
    """Run `stages` on a rewritten problem, and take its plan as a start. Returns who found that."""
    part = solve.part(rewrite)
    part.gap = gap
    with suppress(OptionError):  # a predicate has no finite range
        part.run(stages)
    plan = solve.adopt(rewrite, part)
    if part.incumbent.best and not plan.infeasible:
        solve.starts.append(StartingPoint(part.incumbent.best.inputs))
    return plan.solver or "intervals"


@dataclass(frozen=True, kw_only=True)
class MilpStart(Stage):
    """Start from what the branching engine finds for traditional robustness within a node limit."""

    name = "milp-start"

    def applies(self, solve: Solve) -> bool:
        search = solve.shared(PatternSearch)
        exact = solve.task.maximizes_rho and solve.task.score == getattr(
            solve.options, "score", None
        )
        first = not (search.rounds or search.failures or exact)
        return first and solve.open and search.wanted > 1 and _is_linear(solve)

    def run(self, solve: Solve) -> str:
        rewrite = _for_robustness(solve, with_cost=is_linear(solve.problem))
        at_bound = BranchAtBound(further_per_leaf=0)
        stages = (IntervalBound(), at_bound, ShortBranching(nodes_with_cost=2000))
        return _start_from(solve, rewrite, stages, gap=1e-4)


@dataclass(frozen=True, kw_only=True)
class RandomDives(Stage):
    """Start from dives on the linear model, each by other random choices and to another rho."""

    name = "dives"
    part: float = 0.5  # of a round's starts
    with_signs: int = 5  # times as many where each sign is a choice: there are many more optima

    def count(self, solve: Solve) -> int:
        search = solve.shared(PatternSearch)
        scale = self.with_signs if search.objective.holds_signs else 1
        return int(search.wanted * self.part * scale + 0.5) * (search.wanted > 1) - len(
            solve.starts
        )

    def applies(self, solve: Solve) -> bool:
        suited = solve.open and not solve.task.inter_sample and _is_linear(solve)
        return suited and self.count(solve) > 0 and solve.shared(Formulation).bounded

    def run(self, solve: Solve) -> str:
        encoder, margin, rng = solve.shared(Formulation).encoder, solve.task.margin, solve.rng
        encoder = encoder.variant(cautious=encoder.mixed)
        room = encoder.upper_bound - margin
        for index in range(self.count(solve) if 0 < room < math.inf else 0):
            if solve.budget.over:
                break
            least = margin + room * (rng.uniform(0.02, 1) if index else 1)
            seed = int(rng.integers(2**30))
            blank = solve.part(_for_robustness(solve, with_cost=True))  # it has no plan to go by
            if found := dive(blank, encoder, least, seed, early=seed % 2 == 0):
                inputs = found[0].dynamics.inputs(found[1])
                solve.starts.append(StartingPoint(solve.incumbent.offer(inputs, SOLVER).inputs))
            else:  # the dynamics may not allow what the geometry does
                room = (least - margin) / 2
        return SOLVER


@dataclass(frozen=True, kw_only=True)
class CrossEntropy(Stage):
    """Start from the best of many simulated random plans, by the cross-entropy method."""

    name = "sampling"
    retry: int = 3  # where a sampled start has failed, only every so many rounds try one again

    def applies(self, solve: Solve) -> bool:
        search = solve.shared(PatternSearch)
        again = not (solve.incumbent.satisfied or search.begun or search.failures % self.retry)
        return not (solve.starts or search.done) and (again or not search.rugged)

    def run(self, solve: Solve) -> str:
        search = solve.shared(PatternSearch)
        solve.starts.append(StartingPoint(search.sample(), next(search.sharpness)))
        return "sampling"


@dataclass(frozen=True, kw_only=True)
class RandomStarts(Stage):
    """Start from inputs drawn uniformly from their ranges, if no other stage has given a start."""

    name = "random"
    heuristic = False

    def applies(self, solve: Solve) -> bool:
        search = solve.shared(PatternSearch)
        return not (solve.starts or search.done or (search.rugged and solve.options.helped))

    def run(self, solve: Solve) -> str:
        solve.starts.append(
            StartingPoint(
                uniform(solve.problem, solve.rng), next(solve.shared(PatternSearch).sharpness)
            )
        )
        return "random"


@dataclass(frozen=True, kw_only=True)
class MilpFallback(Stage):
    """If no start has led to a plan, let the MILP find one or prove that there is none."""

    name = "milp-fallback"
    share: float = 0.4
    gap: float = 0.1  # its plan is only a start

    def applies(self, solve: Solve) -> bool:
        failed = solve.open and not (
            solve.incumbent.satisfied or solve.shared(PatternSearch).failures
        )
        return failed and is_linear(solve.problem.variant(cost=None))

    def run(self, solve: Solve) -> str:
        stages = (IntervalBound(), BranchAtBound(), Dive(), Engines())
        return _start_from(solve, _for_robustness(solve, with_cost=False), stages, self.gap)
