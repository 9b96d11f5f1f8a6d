"""The parent's side of a process that runs jobs."""

import threading
from pathlib import Path

from stlopt.processes import CAN_FORK, Child, ChildDiedError, after
from stlopt.studies.bench.child import run_jobs

LAST_WORDS = 5.0  # seconds for the process to kill its job, once it is told to stop


class Launcher:
    """Hands jobs, one at a time, to a process that it starts when it has none."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.child: Child | None = None

    def run(self, folder: Path, seconds: float, stop: threading.Event) -> int | None:
        """The exit code of the job in `folder`, or None if it had to be killed."""
        if self.child and self.child.has_sent:  # with no job, that can only be its death
            self.close()
        if self.child is None:
            with open(folder / "errors.txt", "ab") as errors:
                self.child = Child.spawned(run_jobs, threads=self.threads, errors=errors)
        child, overdue = self.child, after(seconds)
        child.request(folder)
        try:
            code = next(child.results(until=lambda: overdue() or stop.is_set()), None)
            if code is None:
                child.stop()
                next(child.results(until=after(LAST_WORDS if CAN_FORK else 0)), None)
                self.close()
        except ChildDiedError as ending:
            code = ending.code
            self.close()
        return code

    def close(self) -> None:
        if self.child:
            self.child.kill()
            self.child = None
