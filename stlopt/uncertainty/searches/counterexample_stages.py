"""The stages of the search for a guarantee on a nonlinear system."""

from collections.abc import Iterator
from dataclasses import dataclass

from stlopt.planning.flow import Repeat
from stlopt.planning.stage import BaseStage
from stlopt.uncertainty.searches.counterexamples import ROUNDS, SHARES, CounterexampleSearch

PATIENCE = 2  # rounds without a gain


@dataclass(frozen=True, kw_only=True)
class Nominal(BaseStage[CounterexampleSearch]):
    """Let the method plan as if there were no disturbances."""

    name = "nominal"
    overtime = True

    def run(self, search: CounterexampleSearch) -> str:
        search.untried = search.nominal_plan(search.start, 0.3)
        return search.last.solver or "intervals"


@dataclass(frozen=True, kw_only=True)
class Counterexamples(BaseStage[CounterexampleSearch]):
    """Give the last plan an LQR, and keep the disturbed runs in which it does worst."""

    name = "counterexamples"
    overtime = True

    def applies(self, search: CounterexampleSearch) -> bool:
        return search.untried is not None

    def run(self, search: CounterexampleSearch) -> str:
        incumbent, plan = search.incumbent, search.untried
        assert plan
        search.untried = None
        shares = SHARES if search.feedback else SHARES[:1]
        candidate = max((search.with_lqr(plan, share) for share in shares), key=incumbent.rank)
        search.tried.append(candidate)
        if incumbent.satisfies(candidate) and not search.maximizing:
            incumbent.best = candidate
            search.settled = True
        return "sampling" if search.plant.noisy else "adversary"


@dataclass(frozen=True, kw_only=True)
class BackedOff(BaseStage[CounterexampleSearch]):
    """Let the method plan again, with each predicate backed off by what it loses in those runs."""

    name = "tightened"

    def run(self, search: CounterexampleSearch) -> str:
        search.untried = search.replanned(search.tried[-1])
        return search.last.solver or "intervals"


@dataclass(frozen=True, kw_only=True)
class GradientDescent(BaseStage[CounterexampleSearch]):
    """If no tightened problem has given a guarantee, improve the policy on the runs themselves."""

    name = "descent"

    def applies(self, search: CounterexampleSearch) -> bool:
        return bool(search.tried) and not search.incumbent.satisfied

    def run(self, search: CounterexampleSearch) -> str:
        search.descend(search.tried[0])
        return "bfgs"


def while_it_gains(search: CounterexampleSearch) -> Iterator[None]:
    """Until the method has no plan, or the guarantee stops rising."""
    stale = 0
    while 0 < len(search.tried) <= ROUNDS and stale < PATIENCE:
        before, plans = search.incumbent.best, len(search.tried)
        yield
        if len(search.tried) == plans:
            return
        stale = 0 if search.incumbent.gains(search.incumbent.best, before) else stale + 1


STAGES = (
    Nominal(),
    Counterexamples(),
    Repeat(while_it_gains, (BackedOff(), Counterexamples())),
    GradientDescent(),
)
