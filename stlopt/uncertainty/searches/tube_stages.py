"""The stages of the search for a proven guarantee on a linear system.

Those that can give the first policy run after the time limit too, with a moment for the method.
"""

from dataclasses import dataclass

from stlopt.planning.stage import BaseStage
from stlopt.uncertainty.linear.certificate import path_of
from stlopt.uncertainty.linear.lqr import first_tube
from stlopt.uncertainty.searches.base import SHARERS
from stlopt.uncertainty.searches.candidates import Candidate
from stlopt.uncertainty.searches.tubes import TubeSearch


def _queued(search: TubeSearch, candidate: Candidate | None) -> str:
    """Leave a `candidate` to the cone programs. Returns the solver that last ran."""
    if candidate:
        search.waiting.append(candidate)
    return search.last.solver or "intervals"


def _may_gain(search: TubeSearch) -> bool:
    out_of_time = search.incumbent.best is not None and search.budget.over
    return not (search.at_bound or out_of_time)


@dataclass(frozen=True, kw_only=True)
class Lqr(BaseStage[TubeSearch]):
    """Choose the LQR with the narrowest tube that leaves the plan half of each range."""

    name = "lqr"
    overtime = True

    def run(self, search: TubeSearch) -> str:
        search.path = search.reference_path()
        if search.feedback:
            search.tube = first_tube(search.asked, search.linear, search.path)
        else:
            search.tube = search.linear.tube({})
        return "riccati"


@dataclass(frozen=True, kw_only=True)
class Tightened(BaseStage[TubeSearch]):
    """Let the method plan the problem that the LQR's tube leaves."""

    name = "tightened"
    overtime = True

    def applies(self, search: TubeSearch) -> bool:
        return _may_gain(search)

    def run(self, search: TubeSearch) -> str:
        risk, share = search.asked.risk / SHARERS, 0.5 if search.maximizing else 0.8
        search.first = search.planned_in(search.tube, search.path, risk, (), search.start, share)
        # A method with a score of its own asks for no higher guarantee.
        search.settled = search.incumbent.satisfies(search.first) and not search.maximizing
        return _queued(search, search.first)


@dataclass(frozen=True, kw_only=True)
class Unavoidable(BaseStage[TubeSearch]):
    """Let the method plan for only those errors that no feedback can prevent.

    That bounds what any policy can guarantee, and its plan may have a better witness.
    """

    name = "unavoidable-errors"
    overtime = True
    before_the_tube: bool = False

    def applies(self, search: TubeSearch) -> bool:
        if search.cost_first != self.before_the_tube:
            return False
        if search.incumbent.best and search.budget.over:
            return False
        # Under a cost or noise the bound is out of reach, so it only serves to find a witness.
        out_of_reach = search.asked.cost is not None or search.plant.noisy
        return not (out_of_reach and search.incumbent.satisfies(search.first))

    def run(self, search: TubeSearch) -> str:
        start = search.first.policy.inputs.T if search.first else search.start
        return _queued(search, search.relaxed(start))


@dataclass(frozen=True, kw_only=True)
class ConePrograms(BaseStage[TubeSearch]):
    """Improve the path, the feedback and the shares of the risk, for the witness of each plan."""

    name = "cone-programs"
    even_at_bound: bool = False  # which leaves out what the feedback costs

    def applies(self, search: TubeSearch) -> bool:
        return bool(search.waiting) and (self.even_at_bound or not search.at_bound)

    def run(self, search: TubeSearch) -> str:
        while self.applies(search):
            search.improve(search.waiting.pop())
        return "clarabel"


@dataclass(frozen=True, kw_only=True)
class Untightened(BaseStage[TubeSearch]):
    """If nothing fits the tube, plan without it, if only to say what does not fit."""

    name = "nominal"

    def applies(self, search: TubeSearch) -> bool:
        return search.incumbent.best is None

    def run(self, search: TubeSearch) -> str:
        plan = search.nominal_plan(search.start, 0.5)
        return _queued(search, search.certified(plan, search.tube) if plan else None)


@dataclass(frozen=True, kw_only=True)
class Retightened(BaseStage[TubeSearch]):
    """Let the method plan again in the best policy's tube, where it may find a better witness."""

    name = "retightened"

    def applies(self, search: TubeSearch) -> bool:
        return search.incumbent.gains(search.incumbent.best, search.first) and _may_gain(search)

    def run(self, search: TubeSearch) -> str:
        incumbent, best = search.incumbent, search.incumbent.best
        assert best
        assert best.certificate
        path, risk = path_of(best.policy), search.asked.risk / SHARERS
        witness, start = best.certificate.witness, best.policy.inputs.T
        again = search.planned_in(best.tube, path, risk, witness, start, 0.7)
        if not search.maximizing and incumbent.satisfies(again):
            incumbent.best = again  # it has the method's own score, which the cone program ignores
            return _queued(search, None)
        return _queued(search, again if incumbent.gains(again, best) else None)


STAGES = (
    Lqr(),
    Unavoidable(before_the_tube=True),
    ConePrograms(even_at_bound=True),
    Tightened(),
    Unavoidable(),
    ConePrograms(),
    Untightened(),
    ConePrograms(),
    Retightened(),
    ConePrograms(),
)
