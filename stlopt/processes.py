"""Work in a child process, which can be killed where Python could not interrupt it.

The child runs `work(parent)`. It sends results to its `Parent`, and may wait for requests from it.
An error that it raises is raised again here. It has a process group of its own, so Ctrl-C in a
terminal does not reach it, and the programs that it starts are killed with it. It ends when its
parent does, or as soon after as native code lets a Python thread run.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import IO, Any, NoReturn, Self, TypeAlias

from stlopt.errors import SolverError

Work: TypeAlias = Callable[["Parent"], object]

# Windows has no fork. On macOS one is unsafe once system libraries have started threads.
CAN_FORK = hasattr(os, "fork") and sys.platform != "darwin"
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
POLL = 0.005  # seconds

_children: set["Child"] = set()  # of this process, that have not been killed


class ChildDiedError(SolverError):
    """A child ended before its work did. Its exit `code` is minus the signal, if one ended it."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code

    def __str__(self) -> str:
        return f"signal {-self.code}" if self.code < 0 else f"exit code {self.code}"


class Child:
    """The parent's end. As a context manager, it kills the child at the end of the block."""

    def __init__(
        self, pid: int, wait: Callable[[], int], reading: IO[bytes], writing: IO[bytes]
    ) -> None:
        self.pid = pid
        self.finished = False  # whether its work has returned
        self._wait, self._writing = wait, writing
        self._code: int | None = None
        self._killing = threading.Lock()
        self._inbox: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        _children.add(self)
        threading.Thread(target=self._listen, args=[reading], daemon=True).start()

    @classmethod
    def forked(cls, work: Work) -> Self:
        """A copy of this process, which starts at once and can run any function."""
        down, up = os.pipe(), os.pipe()
        try:
            with warnings.catch_warnings(action="ignore"):  # of other threads, which it never needs
                pid = os.fork()
        except OSError as error:
            for descriptor in (*down, *up):
                os.close(descriptor)
            raise SolverError(f"a child process cannot be started: {error.strerror}") from None
        if pid == 0:
            os.setpgid(0, 0)
            _children.clear()
            os.close(down[1])
            os.close(up[0])
            _serve(work, os.fdopen(down[0], "rb"), os.fdopen(up[1], "wb"))
        os.close(down[0])
        os.close(up[1])

        def wait() -> int:
            with suppress(ChildProcessError):  # the program ignores SIGCHLD
                return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
            return 0

        return cls(pid, wait, os.fdopen(up[0], "rb"), os.fdopen(down[1], "wb"))

    @classmethod
    def spawned(cls, work: Work, *, threads: int = 1, errors: IO[bytes] | None = None) -> Self:
        """A new interpreter, to which `work` is pickled. All that it prints goes to `errors`.

        Its numerical libraries get so many `threads`. For each, OpenBLAS reserves some 40 MiB.
        """
        environment = os.environ | dict.fromkeys(THREAD_VARIABLES, str(threads))
        environment["PYTHONPATH"] = os.pathsep.join(os.path.abspath(each) for each in sys.path)
        if threads == 1:
            environment.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import _main; _main()"],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            start_new_session=True,
        )
        assert process.stdin
        assert process.stdout
        child = cls(process.pid, process.wait, process.stdout, process.stdin)
        child._write(work)
        return child

    def request(self, item: object) -> None:
        self._write(("request", item))

    def stop(self) -> None:
        """Ask the work to return, or to finish with its present request."""
        self._write(("stop", None))

    def results(self, until: Callable[[], bool] = lambda: False) -> Iterator[Any]:
        """What the child sends, until its work returns or `until()` is true."""
        while not (self.finished or until()):
            try:
                kind, content = self._inbox.get(timeout=POLL)
            except Empty:
                continue
            if kind == "result":
                yield content
            elif kind == "error":
                raise content
            elif kind == "died":
                raise ChildDiedError(self.kill())
            else:
                self.finished = True

    @property
    def has_sent(self) -> bool:
        """Whether `results` has something to give or to raise at once."""
        return not self._inbox.empty()

    def kill(self) -> int:
        """End the child and the programs that it has started. Returns its exit code."""
        with self._killing:
            if self._code is None:
                _kill_group(self.pid)
                self._code = self._wait()
                _children.discard(self)
                with suppress(OSError):
                    self._writing.close()
            return self._code

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def _write(self, message: object) -> None:
        pickled = pickle.dumps(message)
        with suppress(OSError, ValueError):  # it has died, as `results` will say
            self._writing.write(pickled)
            self._writing.flush()

    def _listen(self, reading: IO[bytes]) -> None:
        with reading, suppress(Exception):  # a kill can cut a message anywhere
            while True:
                self._inbox.put(pickle.load(reading))
        self._inbox.put(("died", None))


class Parent:
    """The child's end. Once it is asked to stop, `stopped` is true and `on_stop` is called."""

    def __init__(self, writing: IO[bytes]) -> None:
        self.stopped = False
        self.on_stop: Callable[[], object] = lambda: None
        self._writing = writing
        self._turn = threading.Lock()
        self._requests: SimpleQueue[Any] = SimpleQueue()

    def send(self, result: object) -> None:
        self._write("result", result)

    def requests(self) -> Iterator[Any]:
        while True:
            yield self._requests.get()

    def _write(self, kind: str, content: object) -> None:
        pickled = pickle.dumps((kind, content))
        with self._turn:
            self._writing.write(pickled)
            self._writing.flush()

    def _listen(self, reading: IO[bytes]) -> None:
        """The pipe closes when the parent ends, however that comes about."""
        with suppress(Exception):
            while True:
                kind, content = pickle.load(reading)
                self.stopped = kind == "stop"
                if self.stopped:
                    self.on_stop()
                else:
                    self._requests.put(content)
        for child in list(_children):
            child.kill()
        _kill_group(os.getpid())


def after(seconds: float) -> Callable[[], bool]:
    """A test of whether so many `seconds` have passed, for `Child.results`."""
    end = time.monotonic() + seconds
    return lambda: time.monotonic() >= end


def _kill_group(pid: int) -> None:
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    with suppress(OSError):  # it may not have made its group yet
        os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))


def _portable(error: Exception) -> Exception:
    """The error itself if it survives pickling, and else one with its words."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def _serve(work: Work, reading: IO[bytes], writing: IO[bytes]) -> NoReturn:
    try:
        signal.signal(signal.SIGINT, lambda *_: None)  # the programs that it starts still get it
        parent = Parent(writing)
        threading.Thread(target=parent._listen, args=[reading], daemon=True).start()
        try:
            work(parent)
            parent._write("end", None)
        except Exception as error:
            error.add_note(traceback.format_exc())  # pickling drops the traceback
            parent._write("error", _portable(error))
        os._exit(0)  # whatever threads the work has left
    finally:
        os._exit(1)


def _main() -> None:
    """A spawned child keeps its standard input and output for the messages alone."""
    reading, writing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    _serve(pickle.load(reading), reading, writing)
