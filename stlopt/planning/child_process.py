"""Running a solver in a child process, which can be killed when it does not stop by itself.

Solvers look at the clock only between their steps. On a large model one step, such as HiGHS's
presolve or CasADi's Jacobian, can outlast any time limit, and Python cannot interrupt it.
"""

import io
import math
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import NoReturn, TypeAlias, TypeVar

from stlopt.deadline import deadline
from stlopt.errors import SolverError
from stlopt.planning.budget import Budget

Result = TypeVar("Result")
Send: TypeAlias = Callable[[Result], object]

PATIENCE = 0.6  # seconds in which a solver may hand back its result, once the budget is over
POLL = 0.02  # seconds


def in_child(
    work: Callable[[Send[Result]], object],
    receive: Send[Result],
    budget: Budget,
    longest: float = math.inf,
) -> None:
    """Do `work(receive)` until the budget is over, and for at most `longest` seconds.

    The results that it sends, its errors and its standard error arrive here. Nothing else that it
    changes does. Where processes cannot fork, as on Windows, it runs in this one.
    """
    if not hasattr(os, "fork"):
        work(receive)
        return
    ours, theirs = Pipe()
    with warnings.catch_warnings(action="ignore"):  # of other threads, which the child never needs
        child = os.fork()
    if not child:
        ours.close()
        _serve(work, theirs, budget)
    theirs.close()
    end, told = time.perf_counter() + longest, False
    try:
        while time.perf_counter() < end:
            if budget.over:
                end = min(end, time.perf_counter() + PATIENCE)
            if budget.interrupted and not told:
                ours.send(told := True)
            if ours.poll(POLL):
                match ours.recv():
                    case "result", result:
                        receive(result)
                    case "text", text:
                        print(text, end="", file=sys.stderr)
                    case "error", error:
                        raise error
                    case "end", spent_on:
                        budget.spent_on = spent_on
                        return
    except (EOFError, ConnectionError):
        raise SolverError("the solver's process died, perhaps for lack of memory") from None
    finally:
        for kill in (os.killpg, os.kill):  # the group has the programs that Pyomo starts
            with suppress(ProcessLookupError, PermissionError):
                kill(child, signal.SIGKILL)
        with suppress(ChildProcessError):
            os.waitpid(child, 0)
        ours.close()


def _serve(work: Callable[[Send[Result]], object], pipe: Connection, budget: Budget) -> NoReturn:
    def listen() -> None:
        """Pass Ctrl-C on to the solver, and never outlive the parent."""
        with suppress(EOFError, OSError):
            while pipe.recv():
                budget.interrupted = True
                os.killpg(0, signal.SIGINT)
        os.killpg(0, signal.SIGKILL)

    def send(kind: str, content: object) -> None:
        with lock:
            pipe.send((kind, content))

    class Relay(io.TextIOBase):
        def write(self, text: str) -> int:
            send("text", text)
            return len(text)

    try:
        os.setpgid(0, 0)
        signal.signal(signal.SIGINT, lambda *_: None)
        lock, sys.stderr, budget.cancelled = threading.Lock(), Relay(), lambda: False
        (listener := threading.Thread(target=listen, daemon=True)).start()
        try:
            with deadline(None):
                work(lambda result: send("result", result))
            send("end", budget.spent_on)
        except Exception as error:
            send("error", error)
        listener.join()  # the parent may have results to read yet, and a Ctrl-C to send
    finally:
        os._exit(0)
