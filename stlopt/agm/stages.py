"""The stages of `agm`, in order."""

from stlopt.agm.bound import MeanIntervals, RelaxationBound
from stlopt.stages.exact.conflict import Conflict
from stlopt.stages.exact.decomposition import Decomposition
from stlopt.stages.exact.intervals import IntervalBound
from stlopt.stages.improve.convex.search import ConvexSearch
from stlopt.stages.improve.local.multistart import AMONG_SIGNS, Rounds, one_round

STAGES = (
    IntervalBound(),
    ConvexSearch(patience=0, share=0.8),
    MeanIntervals(),
    Decomposition(inputs=600),  # up to there, the whole is worth its bound
    Rounds((*one_round(AMONG_SIGNS), RelaxationBound())),
    Conflict(),
)
