"""One job to one row: run it in a process of its own, then replay and score its plans here."""

import json
import tempfile
import threading
import time
from contextlib import closing, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from stlopt.errors import StloptError
from stlopt.files import to_json
from stlopt.io.problem_file import from_document
from stlopt.io.row_file import FORMAT, Row
from stlopt.model.plans.judge import PolicyVerdict, judge
from stlopt.model.plans.method import Plan
from stlopt.model.plans.replay import Criteria
from stlopt.semantics.definitions import DEFAULT_BETA, SCORES
from stlopt.studies.bench import machine
from stlopt.studies.bench.launcher import Launcher
from stlopt.studies.bench.sweep import Job

START_UP = 60.0  # seconds allowed for imports, before the run's own clock starts
RESOLUTION = 1.05  # a plan is not scored if the next comes within this factor of its time
COPIED = ("key", "problem", "hash", "family", "scale", "label", "method", "options", "seed")
MEASURED = ("solver", "status", "satisfied", "stopped", "robustness", "objective", "bound", "gap")


def deadline(time_limit: float) -> float:
    """When a run is killed. A method that watches the clock gets time to hand in its best."""
    return min(1.25 * time_limit + 2, 1e6)


def run_job(job: Job, stop: threading.Event | None = None, launcher: Launcher | None = None) -> Row:
    """The job's row, whatever its method does. Setting `stop` abandons it."""
    if launcher is None:
        with closing(Launcher(job["threads"])) as own:
            return run_job(job, stop, own)
    began, limit = time.perf_counter(), deadline(job["time_limit"])
    with tempfile.TemporaryDirectory(prefix="stlopt-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / "job.json").write_text(to_json({**job, "deadline": limit}))
        code = launcher.run(folder, START_UP + limit, stop or threading.Event())
        if (folder / "plan.json").exists():
            outcome = _judged(job, folder, json.loads((folder / "plan.json").read_text("utf-8")))
        else:
            outcome = _failure(job, code, folder / "errors.txt", time.perf_counter() - began)
            if outcome["status"] == "timeout" and (folder / "plans.jsonl").exists():
                last = _judged(job, folder, {"seconds": limit})
                outcome = last | {"message": outcome["message"]} if last["satisfied"] else outcome
    row = {
        "format": FORMAT,
        **{key: job[key] for key in (*COPIED, "parameters", "setup", "time_limit", "threads")},
        **dict.fromkeys((*MEASURED, "seconds", "first_seconds", "message", "score", "guarantee")),
        "build_seconds": None,
        **{"solver": job["options"].get("solver"), "satisfied": False, "library": job["library"]},
        **{"robustness": {}, "size": {}, "inputs": {}, "start": {}},
        **{"stages": [], "progress": [], "plans": []},
        **outcome,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": machine.versions(),
        "hardware": machine.hardware(),
    }
    return json.loads(to_json(row))


def _judged(job: Job, folder: Path, result: dict[str, Any]) -> Row:
    """A `result` without a plan is that of a killed run, which keeps the last plan that it held."""
    if "refused" in result:
        return {"status": "refused", "message": result["refused"]}
    method = json.loads((folder / "method.json").read_text("utf-8"))
    problem = from_document(job["file"], job["problem"])
    problem = problem.with_substeps(result.get("substeps", problem.system.substeps))
    criteria = Criteria(problem, **method["task"])
    held, seconds = _held(folder / "plans.jsonl"), result["seconds"]
    try:
        if "plan" in result:
            plan = Plan(**result["plan"])
        else:
            plan = replace(held[-1][1] if held else Plan(inputs=None), stopped="time limit")
        disturbed = PolicyVerdict(**result.get("against", {}))
        solution = judge(criteria, plan, job["label"], method["gap"], {}, disturbed)
        size = {str(key): int(count) for key, count in solution.size.items()}
        build = float(solution.seconds["build"]) if "build" in solution.seconds else None
        stages, progress = ([*map(dict, each)] for each in (solution.stages, solution.progress))
    except (StloptError, TypeError, ValueError, AttributeError) as error:
        return {"status": "crash", "message": f"its plan cannot be replayed: {error}"}
    claimed = {} if held or solution.guarantee else solution.seconds
    plans = _scored(criteria, [*held, (seconds, plan)]) if solution.satisfied else []
    return {
        **{key: getattr(solution, key) for key in (*MEASURED, "inputs", "guarantee")},
        **result.get("own", {}),
        **{"solver": str(solution.solver), "size": size, "start": plan.start},
        **{"score": method["score"], "options": method["options"] or job["options"]},
        **{"stages": stages, "progress": progress, "plans": plans, "build_seconds": build},
        **{"seconds": seconds, "first_seconds": _first(plans, claimed)},
        "message": " ".join(map(str, solution.notes)) or None,
    }


def _first(plans: list[dict[str, float]], claimed: Any) -> float | None:
    """When the first plan came. A method that reported no plan may state that itself."""
    with suppress(LookupError, TypeError, ValueError):
        if plans:
            return float(claimed["first"])
    return plans[0]["seconds"] if plans else None


def _held(path: Path) -> list[tuple[float, Plan]]:
    """The satisfying plans that the method held, each with its time."""
    *lines, _ = path.read_text("utf-8").split("\n")  # a kill may have cut the last one short
    times = [float(line[1 : line.index(",")]) for line in lines]
    found: list[tuple[float, Plan]] = []
    for line, seconds, after in zip(lines, times, [*times[1:], np.inf], strict=False):
        if not found or after > RESOLUTION * found[-1][0]:
            _, inputs, start = json.loads(line)
            found.append((seconds, Plan(inputs=np.array(inputs), start=start)))
    return found


def _scored(criteria: Criteria, plans: list[tuple[float, Plan]]) -> list[dict[str, Any]]:
    """The time of each plan that satisfies, and its objective by each score."""
    found: list[dict[str, Any]] = []
    for seconds, plan in plans:
        own = replace(criteria, problem=criteria.problem.starting(plan.start), beta=DEFAULT_BETA)
        assert plan.inputs is not None
        replay = replace(own, score="traditional").replay(own.problem.input_array(plan.inputs))
        objectives: dict[str, float | None] = dict.fromkeys(SCORES)
        for score in SCORES if replay.satisfied else ():
            with suppress(StloptError):  # AGM is undefined where a predicate has no finite range
                by_score = replace(own, score=score)
                objectives[score] = float(by_score.objective(replay.signal, replay.traditional))
        if replay.satisfied and not (found and objectives.items() <= found[-1].items()):
            found.append({"seconds": seconds, **objectives})
    return found


def _failure(job: Job, code: int | None, errors: Path, seconds: float) -> Row:
    errors.touch()
    with open(errors, "rb") as file:
        file.seek(max(errors.stat().st_size - 2**16, 0))
        lines = file.read().decode(errors="replace").strip().splitlines()
    if code is None or any(line.startswith("Timeout (") for line in lines):
        limit = deadline(job["time_limit"])
        return {"status": "timeout", "seconds": limit, "message": f"killed after {limit:g} s"}
    ending = f"signal {-code}" if code < 0 else f"exit code {code}"
    message = ": ".join([ending, *lines[-1:]])[:500]
    return {"status": "crash", "seconds": seconds, "message": message}
