"""Processes that do the lab's work, so that any of it can be capped, cancelled or killed."""

import contextlib
import multiprocessing
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any, TypeAlias

from stlopt.errors import StloptError
from stlopt.files import to_json

Emit: TypeAlias = Callable[[dict[str, Any]], None]

GRACE = 1.5  # seconds for a cancelled job to return, after which its process is killed
START_UP = 120.0  # seconds for a new process to import its solvers
POLL = 0.005  # seconds
MOST_MEMORY = 4 * 2**30  # bytes of data in one process


@dataclass(frozen=True)
class Channel:
    """A job's link to the server."""

    connection: Connection
    flag: Any  # a byte in shared memory

    def emit(self, message: dict[str, Any]) -> None:
        self.connection.send(to_json(message))

    def is_set(self) -> bool:
        """Whether the job has been cancelled."""
        return bool(self.flag.value)


class Worker:
    """One process that runs one job at a time. `warm_up` runs first, to load what jobs need."""

    def __init__(self, warm_up: Callable[[], object], niceness: int = 0) -> None:
        self._setup = warm_up, niceness
        self._turn, self._era = threading.Lock(), 0
        self._process: Any = None
        self._ready = self._closed = False

    def start(self) -> None:
        if self._process is None and not self._closed:
            context = multiprocessing.get_context("spawn")  # a fork would copy the server's locks
            self._connection, theirs = context.Pipe()
            self._flag, self._ready = context.RawValue("b", 0), False
            arguments = Channel(theirs, self._flag), *self._setup
            self._process = context.Process(target=_serve, args=arguments, daemon=True)
            self._process.start()
            theirs.close()

    def cancel(self) -> int:
        """End the running job and those that wait. Returns the `era` for jobs that come after."""
        self._era += 1
        return self._era

    def run(
        self,
        job: Callable[[Channel], object],
        seconds: float,
        send: Callable[[str], object],
        era: int = 0,
    ) -> str | None:
        """Pass each message of `job` to `send`, as JSON. Returns why it failed, if it did."""
        with self._turn:
            if era != self._era or self._closed:
                return None
            self.start()
            try:
                self._ready = self._ready or (
                    self._connection.poll(START_UP) and self._connection.recv()
                )
                return self._follow(job, seconds, send, era) if era == self._era else None
            except (EOFError, OSError) as error:
                self._kill()
                self.start()
                if isinstance(error, TimeoutError):
                    return f"stopped after {seconds:g} s" if era == self._era else None
                return "its process ended unexpectedly; it may have run out of memory"

    def _follow(
        self,
        job: Callable[[Channel], object],
        seconds: float,
        send: Callable[[str], object],
        era: int,
    ) -> str | None:
        self._flag.value, deadline = 0, time.monotonic() + seconds
        self._connection.send(job)
        while time.monotonic() < deadline:
            if era != self._era and not self._flag.value:
                self._flag.value, deadline = 1, min(deadline, time.monotonic() + GRACE)
            if self._connection.poll(POLL):
                if not isinstance(message := self._connection.recv(), str):
                    return message[0] if era == self._era else None
                if era == self._era:
                    send(message)
        raise TimeoutError

    def close(self) -> None:
        self._closed = True
        if process := self._process:
            process.kill()
        with self._turn:
            self._kill()

    def _kill(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            process.join()
            self._connection.close()


def _serve(channel: Channel, warm_up: Callable[[], object], niceness: int) -> None:
    """A worker's life. It sends True when ready, a job's messages, and then (error or None,)."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which ends us
    os.dup2(2, 1)  # the command's own output stays clean
    with contextlib.suppress(ImportError, AttributeError, OSError, ValueError):  # Unix has these
        import resource

        os.nice(niceness)
        resource.setrlimit(resource.RLIMIT_DATA, (MOST_MEMORY, MOST_MEMORY))
    with contextlib.suppress(Exception):  # a job will meet the same error, and report it
        warm_up()
    with contextlib.suppress(EOFError, OSError):
        channel.connection.send(True)
        while job := channel.connection.recv():
            failure = None
            try:
                job(channel)
            except StloptError as error:
                failure = str(error)
            except Exception as error:  # a user's method, or a request that the page did not make
                traceback.print_exc()
                failure = f"{type(error).__name__}: {error}"
            channel.connection.send((failure,))
