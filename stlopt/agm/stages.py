"""The stages of `agm`, in order."""

from stlopt.agm.bound import MeanIntervals, RelaxationBound
from stlopt.heuristics.intervals import IntervalBound
from stlopt.heuristics.linear.conflict import Conflict
from stlopt.heuristics.local.multistart import AMONG_SIGNS, Rounds, one_round

STAGES = (
    IntervalBound(),
    MeanIntervals(),
    Rounds((*one_round(AMONG_SIGNS), RelaxationBound())),
    Conflict(),
)
