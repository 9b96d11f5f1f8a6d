"""The stages of `agm`, in order."""

from stlopt.agm.bound import MeanIntervals, RelaxationBound
from stlopt.heuristics.convex.search import ConvexSearch
from stlopt.heuristics.decomposition import Decomposition
from stlopt.heuristics.intervals import IntervalBound
from stlopt.heuristics.linear.conflict import Conflict
from stlopt.heuristics.local.multistart import AMONG_SIGNS, Rounds, one_round

STAGES = (
    IntervalBound(),
    ConvexSearch(patience=0, share=0.8),
    MeanIntervals(),
    Decomposition(inputs=600),  # up to there, the whole is worth its bound
    Rounds((*one_round(AMONG_SIGNS), RelaxationBound())),
    Conflict(),
)
