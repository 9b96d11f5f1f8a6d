"""One job to one row: run it in a process of its own, then replay and score its plan here."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from stlopt.errors import StloptError
from stlopt.io.files import to_json
from stlopt.io.problem_file import from_document
from stlopt.io.row_file import FORMAT, Row
from stlopt.model.method import Plan
from stlopt.model.solution import judge
from stlopt.planning.task import Task
from stlopt.studies.bench import machine
from stlopt.studies.bench.sweep import Job

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
START_UP = 60.0  # seconds allowed for imports, before the run's own clock starts
POLL = 0.02  # seconds
COPIED = ("key", "problem", "hash", "family", "scale", "label", "method", "options", "seed")
MEASURED = ("solver", "status", "satisfied", "stopped", "robustness", "objective", "bound", "gap")


def deadline(time_limit: float) -> float:
    """When a run is killed. A method that watches the clock gets time to hand in its best."""
    return min(1.25 * time_limit + 2, 1e6)


def run_job(job: Job, stop: threading.Event | None = None) -> Row:
    """The job's row, whatever its method does. Setting `stop` abandons it."""
    began = time.perf_counter()
    with tempfile.TemporaryDirectory(prefix="stlopt-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / "job.json").write_text(to_json({**job, "deadline": deadline(job["time_limit"])}))
        code = _supervise(job, folder, stop or threading.Event())
        if (folder / "plan.json").exists():
            outcome = _judged(job, json.loads((folder / "plan.json").read_text("utf-8")))
        else:
            outcome = _failure(job, code, folder / "errors.txt", time.perf_counter() - began)
    row = {
        "format": FORMAT,
        **{key: job[key] for key in (*COPIED, "parameters", "setup", "time_limit", "threads")},
        **dict.fromkeys((*MEASURED, "seconds", "first_seconds", "message")),
        **{"solver": job["options"].get("solver"), "satisfied": False},
        **{"robustness": {}, "size": {}, "inputs": {}},
        **outcome,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": machine.versions(),
        "hardware": machine.hardware(),
    }
    return json.loads(to_json(row))


def _supervise(job: Job, folder: Path, stop: threading.Event) -> int | None:
    """The process's exit code, or None if it had to be killed."""
    environment = os.environ | dict.fromkeys(THREAD_VARIABLES, str(job["threads"]))
    environment["PYTHONPATH"] = os.pathsep.join(sys.path)
    command = [sys.executable, "-P", "-m", "stlopt.studies.bench.child", str(folder)]
    end = time.monotonic() + START_UP + deadline(job["time_limit"])
    with (
        open(folder / "errors.txt", "wb") as errors,
        subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            start_new_session=True,
        ) as process,
    ):
        try:
            while process.poll() is None and time.monotonic() < end and not stop.wait(POLL):
                pass
            return process.returncode
        finally:
            if hasattr(os, "killpg"):  # with any solver that it started
                with contextlib.suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()


def _judged(job: Job, result: dict[str, Any]) -> Row:
    if "refused" in result:
        return {"status": "refused", "message": result["refused"]}
    task = Task(from_document(job["file"], job["problem"]), **result["task"])
    try:
        solution = judge(task, Plan(**result["plan"]), job["label"], result["gap"], {})
        first = float(solution.seconds.get("first", result["seconds"]))
        size = {str(key): int(count) for key, count in solution.size.items()}
    except (StloptError, TypeError, ValueError, AttributeError) as error:
        return {"status": "crash", "message": f"its plan cannot be replayed: {error}"}
    return {
        **{key: getattr(solution, key) for key in (*MEASURED, "inputs")},
        **result["own"],
        "solver": str(solution.solver),
        "size": size,
        "options": result["options"] or job["options"],
        "seconds": result["seconds"],
        "first_seconds": first if solution.satisfied else None,
        "message": " ".join(map(str, solution.notes)) or None,
    }


def _failure(job: Job, code: int | None, errors: Path, seconds: float) -> Row:
    with open(errors, "rb") as file:
        file.seek(max(errors.stat().st_size - 2**16, 0))
        lines = file.read().decode(errors="replace").strip().splitlines()
    if code is None or any(line.startswith("Timeout (") for line in lines):
        limit = deadline(job["time_limit"])
        return {"status": "timeout", "seconds": limit, "message": f"killed after {limit:g} s"}
    ending = f"signal {-code}" if code < 0 else f"exit code {code}"
    message = ": ".join([ending, *lines[-1:]])[:500]
    return {"status": "crash", "seconds": seconds, "message": message}
