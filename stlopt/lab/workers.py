"""Processes that do the lab's work, so that any of it can be capped, cancelled or killed."""

import contextlib
import os
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from stlopt.errors import StloptError
from stlopt.files import to_json
from stlopt.processes import Child, ChildDiedError, Parent, after

GRACE = 1.5  # seconds for a cancelled job to return, after which its process is killed
START_UP = 120.0  # seconds for a new process to import its solvers
POLL = 0.005  # seconds
MOST_MEMORY = 4 * 2**30  # bytes of data in one process, whose libraries run on one thread


@dataclass(frozen=True)
class Channel:
    """A job's link to the server."""

    parent: Parent

    def emit(self, message: dict[str, Any]) -> None:
        self.parent.send(to_json(message))

    def is_set(self) -> bool:
        """Whether the job has been cancelled."""
        return self.parent.stopped


@dataclass(frozen=True)
class Idle:
    """A worker sends this when it is ready for a job, with the `failure` of the last one."""

    failure: str | None = None


class Worker:
    """One process that runs one job at a time. `warm_up` runs first, to load what jobs need."""

    def __init__(self, warm_up: Callable[[], object], niceness: int = 0) -> None:
        self._work = partial(_run_jobs, warm_up, niceness)
        self._turn = threading.Lock()
        self._era = 0
        self._child: Child | None = None
        self._ready = self._closed = False

    def start(self) -> None:
        if self._child is None and not self._closed:
            self._child = Child.spawned(self._work)  # a fork would copy the server's locks
            self._ready = False
            if self._closed:  # meanwhile, by another thread
                self._child.kill()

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
            self.start()
            child = self._child
            if era != self._era or self._closed or child is None:
                return None
            try:
                ending = self._follow(child, job, seconds, send, era)
            except (ChildDiedError, OSError):
                self._restart(child)
                return "its process ended unexpectedly; it may have run out of memory"
            except BaseException:  # from `send`. The next job must not read this one's messages
                self._restart(child)
                raise
            if ending is None:
                self._restart(child)
                ending = Idle(f"stopped after {seconds:g} s")
            return ending.failure if era == self._era else None

    def _follow(
        self,
        child: Child,
        job: Callable[[Channel], object],
        seconds: float,
        send: Callable[[str], object],
        era: int,
    ) -> Idle | None:
        """None if the job has overrun its time."""
        if not self._ready:
            self._ready = next(child.results(until=after(START_UP)), None) is not None
        if era != self._era:
            return Idle()
        if not self._ready:
            self._restart(child)
            return Idle(f"its process did not start within {START_UP:g} s")
        end = time.monotonic() + seconds
        told = False

        def overdue() -> bool:
            nonlocal end, told
            if era != self._era and not told:
                child.stop()
                told = True
                end = min(end, time.monotonic() + GRACE)
            return time.monotonic() >= end

        child.request(job)
        for message in child.results(until=overdue):
            if isinstance(message, Idle):
                return message
            if era == self._era:
                send(message)
        return None

    def close(self) -> None:
        self._closed = True
        if child := self._child:
            child.kill()

    def _restart(self, child: Child) -> None:
        child.kill()
        self._child = None
        self.start()


def _run_jobs(warm_up: Callable[[], object], niceness: int, parent: Parent) -> None:
    with contextlib.suppress(ImportError, AttributeError, OSError, ValueError):  # Unix has these
        import resource

        os.nice(niceness)
        resource.setrlimit(resource.RLIMIT_DATA, (MOST_MEMORY, MOST_MEMORY))
    with contextlib.suppress(Exception):  # a job will meet the same error, and report it
        warm_up()
    parent.send(Idle())
    for job in parent.requests():
        failure = None
        try:
            job(Channel(parent))
        except StloptError as error:
            failure = str(error)
        except Exception as error:  # a user's method, or a request that the page did not make
            traceback.print_exc()
            failure = f"{type(error).__name__}: {error}"
        parent.send(Idle(failure))
