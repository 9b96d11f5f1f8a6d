"""One call in a second process, whose death is an error and never a wait without end."""

import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, Generic, TypeVar

from stlopt.errors import SolverError

Item = TypeVar("Item")
Value = TypeVar("Value")


@dataclass
class Background(Generic[Value]):
    work: str
    process: BaseProcess
    pipe: Connection
    outcome: tuple[Value, Exception | None] | None = None

    def result(self) -> Value:
        """Wait for the call's value, or raise what it raised."""
        if self.outcome is None:
            try:
                self.outcome = self.pipe.recv()
            except (EOFError, OSError):
                self.process.join()
                code = self.process.exitcode or 0
                ending = f"signal {-code}" if code < 0 else f"exit code {code}"
                raise SolverError(
                    f"the worker process for {self.work} died ({ending}). "
                    "Check that memory has not run out, and run it again."
                ) from None
        value, error = self.outcome
        if error:
            raise error
        return value

    def watching(self, items: Iterable[Item]) -> Iterator[Item]:
        """The items of other work, which stops early if the call has failed meanwhile."""
        for item in items:
            yield item
            if self.pipe.poll():
                self.result()


@contextmanager
def in_background(
    work: str, function: Callable[..., Value], *arguments: Any
) -> Iterator[Background[Value]]:
    """Start `function(*arguments)`, which errors call `work`. It ends when the block does."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(theirs, function, arguments), daemon=True)
    with ours:
        with theirs:  # the worker then holds the only writing end, so its death closes the pipe
            process.start()
        try:
            yield Background(work, process, ours)
        finally:
            process.kill()
            process.join()


def _serve(pipe: Connection, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C for both
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        pipe.send((function(*arguments), None))
    except Exception as error:
        error.add_note(traceback.format_exc())  # pickling drops the traceback
        pipe.send((None, error))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
