"""Following a solve from outside: each plan that it tries, as a plan of the watcher's problem."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

from stlopt.model.plans.method import Plan
from stlopt.model.plans.replay import Criteria, Replay
from stlopt.model.rewrites.base import Chain


@dataclass(frozen=True)
class Watcher:
    """`offered(replay, best)` hears of each plan tried. A solve ends once `cancelled()` is true.

    With `only_best`, it hears only of a plan that satisfies and is the best so far.
    """

    offered: Callable[[Replay, bool], object] | None = None
    cancelled: Callable[[], bool] = lambda: False
    only_best: bool = False

    def wants(self, replay: Replay, best: bool) -> bool:
        return self.offered is not None and (not self.only_best or (best and replay.satisfied))

    def hear(self, replay: Replay, best: bool) -> None:
        if self.offered and self.wants(replay, best):
            self.offered(replay, best)

    def deaf(self) -> "Watcher":
        """For a solve of some other problem, which it can still cancel."""
        return replace(self, offered=None)

    def behind(self, chain: Chain, criteria: Criteria) -> "Watcher":
        """For a solve of the `chain`'s simplest problem. Its plans are replayed by `criteria`."""
        if self.offered is None:
            return self
        simplest = chain.simplest

        def offered(replay: Replay, best: bool) -> None:
            if replay.inputs.shape != (len(simplest.system.inputs), simplest.horizon):
                return  # a user's method may solve other problems on its way
            if chain.rewrites or replay.problem is not simplest:
                plan = chain.invert(Plan(inputs=replay.inputs, start=replay.start))
                assert plan.inputs is not None
                stated = criteria.on(criteria.problem.starting(plan.start))
                replay = stated.replay(stated.problem.input_array(plan.inputs))
            self.hear(replay, best)

        return replace(self, offered=offered)


_watcher = ContextVar("watcher", default=Watcher())  # noqa: B039, as it is immutable


def current_watcher() -> Watcher:
    return _watcher.get()


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Let `watcher` follow the solves that this thread starts inside."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
