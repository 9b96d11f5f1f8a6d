"""Which stages a nonlinear method runs, by the kind of its system."""

from dataclasses import dataclass

from stlopt.model.dynamics.system import System
from stlopt.planning.solve import Solve
from stlopt.planning.stage import Group, Stages
from stlopt.stages.exact.conflict import Conflict
from stlopt.stages.exact.intervals import IntervalBound
from stlopt.stages.starts.discrete import IntegerProgram, RelaxAndRound
from stlopt.stages.starts.first_plan.stages import FirstPlan
from stlopt.stages.starts.simulation import FiniteDifferences, Mutation, Restarts, SampledStart


@dataclass(frozen=True)
class UntilSatisfied(FirstPlan):
    def wanted(self, solve: Solve) -> int:
        return not (solve.incumbent.satisfied or solve.starts)


@dataclass(frozen=True)
class Where(Group):
    """Its stages run only on a system of one `kind`."""

    kind: str = "continuous"

    def run(self, solve: Solve) -> None:
        system = solve.problem.system
        if self.kind == _kind(system):
            if system.opaque:
                solve.notes.append(
                    f"The dynamics were only simulated, so nothing is proven: {system.opaque}."
                )
            solve.run(self.stages)


def _kind(system: System) -> str:
    return "opaque" if system.opaque else "discrete" if system.discrete else "continuous"


SIMULATION = Restarts(
    (UntilSatisfied(), SampledStart(), FiniteDifferences(), Mutation(), FiniteDifferences())
)


def by_system(usual: Stages, *, exactly: bool = False) -> Stages:
    """The `usual` stages need derivatives and continuous inputs. `exactly` lets the MILP finish."""
    integer = IntegerProgram(nodes=None, share=0.8) if exactly else IntegerProgram()
    discrete = (IntervalBound(), integer, RelaxAndRound(stages=usual), SIMULATION, Conflict())
    return Where(usual), Where(discrete, kind="discrete"), Where((SIMULATION,), kind="opaque")
