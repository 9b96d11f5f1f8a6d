"""The parent's side of a process that runs jobs."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
POLL = 0.005  # seconds
LAST_WORDS = 5.0  # seconds for the process to kill its job, once it is told to end


class Launcher:
    """Hands jobs, one at a time, to a process that it starts when it has none."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.process: subprocess.Popen[bytes] | None = None

    def run(self, folder: Path, seconds: float, stop: threading.Event) -> int | None:
        """The exit code of the job in `folder`, or None if it had to be killed."""
        if self.process is None or self.process.poll() is not None:
            self.close()
            self.process = self._start(folder)
        process, ended, end = self.process, folder / "exit.txt", time.monotonic() + seconds
        assert process.stdin
        with contextlib.suppress(OSError):  # it has died already, as the poll will show
            process.stdin.write(json.dumps(str(folder)).encode() + b"\n")
        while process.poll() is None and time.monotonic() < end and not stop.wait(POLL):
            if ended.exists():
                return int(ended.read_text())
        code = process.returncode
        self.close()
        return code

    def close(self) -> None:
        if process := self.process:
            self.process = None
            assert process.stdin
            process.stdin.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(LAST_WORDS)
            if hasattr(os, "killpg"):  # with any solver that it started
                with contextlib.suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.wait()

    def _start(self, folder: Path) -> "subprocess.Popen[bytes]":
        environment = os.environ | dict.fromkeys(THREAD_VARIABLES, str(self.threads))
        environment["PYTHONPATH"] = os.pathsep.join(sys.path)
        if self.threads == 1:
            environment.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
        with open(folder / "errors.txt", "ab") as errors:
            return subprocess.Popen(
                [sys.executable, "-P", "-m", "stlopt.studies.bench.child"],
                bufsize=0,
                env=environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=errors,
                start_new_session=True,
            )
