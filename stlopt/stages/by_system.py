"""Which stages a nonlinear method runs, by the kind of its system."""

from stlopt.planning.flow import Stages, When
from stlopt.planning.solve import Solve
from stlopt.stages.exact.conflict import Conflict
from stlopt.stages.exact.intervals import IntervalBound
from stlopt.stages.exact.whole_model import engines
from stlopt.stages.starts.discrete import RelaxAndRound
from stlopt.stages.starts.from_milp import IntegerProgram
from stlopt.stages.starts.simulation import SIMULATION


def _suits_an_nlp(solve: Solve) -> bool:
    """Whether the dynamics are equations, and no input is discrete."""
    return _has_equations(solve) and not solve.problem.system.discrete


def _has_equations(solve: Solve) -> bool:
    """Whether the dynamics are equations."""
    return not solve.problem.system.opaque


def by_system(usual: Stages, *, exactly: bool = False) -> Stages:
    """The `usual` stages need derivatives and continuous inputs. `exactly` lets the MILP finish."""
    integer = IntegerProgram()
    if exactly:
        integer = IntegerProgram(stages=(IntervalBound(), engines()), share=0.8)
    otherwise = (
        When(_has_equations, (IntervalBound(), integer, RelaxAndRound(stages=usual))),
        SIMULATION,
        Conflict(),
    )
    return (When(_suits_an_nlp, usual, otherwise=otherwise),)
