"""The stages of `agm`, in order."""

from stlopt.agm.bound import MeanIntervals, RelaxationBound, has_bound
from stlopt.stages.exact.conflict import Conflict
from stlopt.stages.exact.decomposition import Decomposition
from stlopt.stages.exact.intervals import IntervalBound
from stlopt.stages.improve.convex.search import ConvexSearch
from stlopt.stages.improve.local.multistart import AMONG_SIGNS, multistart

STAGES = (
    IntervalBound(),
    ConvexSearch(patience=0, share=0.8),
    MeanIntervals(),
    Decomposition(inputs=600),  # only a larger problem is split, since that gives up the bound
    multistart(AMONG_SIGNS, RelaxationBound(), proving=has_bound),
    Conflict(),
)
