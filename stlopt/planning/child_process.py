"""Running a solver in a child process, which can be killed when it does not stop by itself.

Solvers look at the clock only between their steps. On a large model one step, such as HiGHS's
presolve or CasADi's Jacobian, can outlast any time limit, and Python cannot interrupt it.
"""

import io
import math
import os
import signal
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias, TypeVar

from stlopt.deadline import deadline
from stlopt.errors import SolverError
from stlopt.planning.budget import Budget
from stlopt.processes import CAN_FORK, Child, ChildDiedError, Parent

Result = TypeVar("Result")
Send: TypeAlias = Callable[[Result], object]

PATIENCE = 0.6  # seconds in which a solver may hand back its result, once the budget is over
LAST_MESSAGES = 3  # of a solver: its point, its outcome and the timings


def in_child(
    work: Callable[[Send[Result]], object],
    receive: Send[Result],
    budget: Budget,
    longest: float = math.inf,
) -> None:
    """Do `work(receive)` until the budget is over, and for at most `longest` seconds.

    The results that it sends, its errors and its standard error arrive here. Nothing else that it
    changes does. Where processes cannot fork, as on Windows and macOS, it runs in this one.
    """
    if not CAN_FORK:
        work(receive)
        return
    end = time.perf_counter() + longest
    told = False

    def out_of_time() -> bool:
        nonlocal end, told
        if budget.over:
            end = min(end, time.perf_counter() + PATIENCE)
        if budget.interrupted and not told:
            child.stop()
            told = True
        return time.perf_counter() >= end

    def messages() -> Iterator[tuple[str, Any]]:
        yield from child.results(until=out_of_time)
        # The child may have finished while earlier results were being replayed here.
        yield from deque(child.results(until=lambda: not child.has_sent), maxlen=LAST_MESSAGES)

    with Child.forked(partial(_solve, work, budget)) as child:
        try:
            for kind, content in messages():
                if kind == "result":
                    receive(content)
                elif kind == "text":
                    print(content, end="", file=sys.stderr)
                else:
                    budget.spent_on = content
        except ChildDiedError as ending:
            message = f"the solver's process died ({ending}), perhaps for lack of memory"
            raise SolverError(message) from None


def _solve(work: Callable[[Send[Result]], object], budget: Budget, parent: Parent) -> None:
    class Relay(io.TextIOBase):
        def write(self, text: str) -> int:
            parent.send(("text", text))
            return len(text)

    def interrupt() -> None:
        budget.interrupted = True
        os.killpg(0, signal.SIGINT)  # for a program that Pyomo has started

    parent.on_stop = interrupt
    budget.cancelled = lambda: parent.stopped
    sys.stderr = Relay()
    with deadline(None):
        work(lambda result: parent.send(("result", result)))
    parent.send(("timings", budget.spent_on))
