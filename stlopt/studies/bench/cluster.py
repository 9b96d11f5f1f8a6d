"""Running jobs on a Dask cluster, whose scheduler may vanish and whose workers may differ."""

import logging
import time
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from stlopt.errors import OptionError, SolverError
from stlopt.io.row_file import Row
from stlopt.studies.bench import machine
from stlopt.studies.bench.isolation import run_job
from stlopt.studies.bench.sweep import Job

CONNECT_SECONDS = 10
WORKER_SECONDS = 120  # to wait for a cluster's first worker
SILENT_SECONDS = 60  # without an answer, after which a scheduler is lost and not merely busy
PING_SECONDS = 2.0  # without a row, after which the scheduler is asked whether it is there
CLOSE_SECONDS = 2  # ample for a scheduler that is there
POLL = 0.02  # seconds
RESUME = "The finished rows are saved, so run the sweep again to resume."


def on_dask(jobs: list[Job], address: str) -> Generator[Row, None, None]:
    """Jobs and rows travel as data. The scheduler gives a dead worker's jobs to the others."""
    with _connected(address) as client:
        try:
            _check_workers(client)
            yield from _rows(client, jobs)
        except SolverError as error:
            raise SolverError(f"the cluster at {address}: {error} {RESUME}") from None
        except Exception as error:  # the cluster's fault, since a run's own failure is a row
            if isinstance(error, ConnectionAbortedError) or not _answers(client, CONNECT_SECONDS):
                cause = f"lost the Dask scheduler at {address}. Check it, or start a new one."
            else:
                cause = f"the cluster at {address} failed: {str(error).rstrip('.') or repr(error)}."
                cause += " Its scheduler and workers need this version of stlopt."
            raise SolverError(f"{cause} {RESUME}") from None


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise OptionError('a scheduler needs Dask: install stlopt with the extra "dask"') from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(f"cannot reach a Dask scheduler at {address}: {error}") from None

    def below_error(record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR

    # Dask logs an error for each call that a lost scheduler fails; ours says it once.
    (log := logging.getLogger("distributed.client")).addFilter(below_error)
    try:
        yield client
    finally:
        with suppress(Exception, CancelledError):  # it must not hide why the sweep stopped
            client.close(timeout=CLOSE_SECONDS)
        log.removeFilter(below_error)


def _rows(client: Any, jobs: list[Job]) -> Iterator[Row]:
    """Each row as it arrives. A fault is raised only after the rows that came with it."""
    import distributed

    futures = [client.submit(run_job, job, pure=False) for job in jobs]
    done = distributed.as_completed(futures, client.loop, with_results=True, raise_errors=False)
    fault: BaseException | None = None
    heard = time.monotonic()
    while done.has_ready() or not (fault or done.is_empty()):
        if done.has_ready():
            future, result = next(done)
            if not isinstance(result, dict):
                fault = fault or (result[1] if future.status == "error" else _cancelled(result))
            elif (theirs := _release(result["versions"])) != _release(machine.versions()):
                fault = fault or _mismatch(f"a worker that joined later has {theirs}")
            else:
                yield result
        elif time.monotonic() < heard + PING_SECONDS:
            time.sleep(POLL)
            continue
        elif not _answers(client, SILENT_SECONDS):  # Dask itself would wait for ever
            fault = ConnectionAbortedError()
        heard = time.monotonic()
    if fault:
        raise fault


def _cancelled(error: BaseException) -> Exception:
    lost = getattr(error, "reason", None) == "scheduler-connection-lost"
    return ConnectionAbortedError() if lost else RuntimeError(str(error))


def _answers(client: Any, seconds: float) -> bool:
    try:
        return client.status == "running" and client.nthreads(callback_timeout=seconds) is not None
    except Exception:  # which one depends on how far the client has got in closing
        return False


def _check_workers(client: Any) -> None:
    client.wait_for_workers(1, timeout=WORKER_SECONDS)
    # Every release has this function, so an older worker can answer too.
    answers = client.run(machine.versions, on_error="return", callback_timeout=WORKER_SECONDS)
    others: dict[str, list[str]] = {}
    for worker, answer in sorted(answers.items()):
        if isinstance(answer, OSError):  # it has just died, and gets no job
            continue
        theirs = _release(answer) if isinstance(answer, dict) else f"no usable stlopt ({answer})"
        if theirs != _release(machine.versions()):
            others.setdefault(theirs, []).append(worker)
    if others:
        found = (
            f"worker {first}{f' (and {len(rest)} more)' if rest else ''} has {theirs}"
            for theirs, (first, *rest) in others.items()
        )
        raise _mismatch("; ".join(found))


def _release(versions: Mapping[str, str]) -> str:
    source = versions.get("stlopt_source")
    return f"stlopt {versions.get('stlopt')} ({f'source {source}' if source else 'an older copy'})"


def _mismatch(found: str) -> SolverError:
    return SolverError(
        f"{found}, but this is {_release(machine.versions())}. "
        "Install the same stlopt everywhere and restart the workers."
    )
