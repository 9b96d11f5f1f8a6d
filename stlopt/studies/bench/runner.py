"""Running the jobs that a row file still lacks, in local processes or on a Dask cluster."""

import threading
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing

from stlopt.errors import OptionError
from stlopt.files import PathLike
from stlopt.io.row_file import Row, appending
from stlopt.model.plans.method import check_number
from stlopt.progress import progress
from stlopt.studies.bench import machine
from stlopt.studies.bench.cluster import on_dask
from stlopt.studies.bench.isolation import run_job
from stlopt.studies.bench.launcher import Launcher
from stlopt.studies.bench.sweep import Job, Sweep


def bench(
    sweep: Sweep, path: PathLike, *, workers: int | None = None, scheduler: str | None = None
) -> list[Row]:
    """The sweep's rows. Each is appended to `path` as it ends, and those already there are kept."""
    if workers is not None:
        check_number("workers", workers, 1, whole=True)
        if scheduler:
            raise OptionError("a cluster has its own workers; leave workers out")
    jobs = sweep.jobs()
    with appending(path) as (found, append):
        rows = {row["key"]: row for row in found}
        if left := [job for job in jobs if job["key"] not in rows]:
            workers = workers or max(1, machine.cores() // sweep.threads)
            with closing(on_dask(left, scheduler) if scheduler else _locally(left, workers)) as new:
                for row in progress(new, "runs", len(left)):
                    append(row)
                    rows[row["key"]] = row
    return [rows[job["key"]] for job in jobs]


def _locally(jobs: list[Job], workers: int) -> Generator[Row, None, None]:
    stop, pool = threading.Event(), ThreadPoolExecutor(workers)
    launchers: dict[int, Launcher] = {}  # each thread minds one process

    def run(job: Job) -> Row:
        own = launchers.setdefault(threading.get_ident(), Launcher(job["threads"]))
        return run_job(job, stop, own)

    try:
        for future in as_completed([pool.submit(run, job) for job in jobs]):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stop.set()
        pool.shutdown()
        for launcher in launchers.values():
            launcher.close()
