"""Many solves, each in a fresh process with the solvers already loaded."""

import multiprocessing
import resource
import signal
import sys
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import stlopt as stl
from stlopt.methods import as_method
from stlopt.planning.watching import Watcher, watching

MEMORY = 5 * 2**30
LOADED = (
    "casadi",
    "clarabel",
    "daqp",
    "highspy",
    "scipy.sparse",
    "stlopt.agm.stages",
    "stlopt.maximize.stages",
)


@dataclass(frozen=True)
class Run:
    """It is cancelled once a satisfying plan reaches `target`, and killed after `cap` seconds."""

    problem: str
    method: str
    options: Mapping[str, Any] = field(default_factory=dict)
    target: float | None = None
    cap: int = 60


def solve_all(runs: Iterable[Run], at_once: int = 2) -> list[dict[str, Any]]:
    """For each run, its `status` (also "refused" or "killed") and what was measured."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([*LOADED, __name__])

    def apart(run: Run) -> dict[str, Any]:
        ours, theirs = context.Pipe(duplex=False)
        with theirs:
            (process := context.Process(target=_serve, args=(run, theirs))).start()
        try:
            return ours.recv()
        except EOFError:
            return {"status": "killed", "satisfied": False, "seconds": run.cap, "stages": []}
        finally:
            process.join()

    with ThreadPoolExecutor(at_once) as pool:
        return list(pool.map(apart, runs))


def _serve(run: Run, pipe: Any) -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    problem, reached = stl.load(run.problem), list[bool]()
    options = {"nominal": True, **run.options}
    if run.method.endswith("milp"):  # Gurobi's licence forbids publishing its timings
        sys.modules["gurobipy"] = None

    def offered(plan: Any, _: bool) -> None:
        if run.target is not None and plan.satisfied and plan.objective >= run.target:
            reached.append(True)

    signal.alarm(run.cap)
    before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    try:
        with watching(Watcher(offered, lambda: bool(reached))):
            solution = stl.solve(problem, as_method(run.method, **options))
    except stl.StloptError:
        pipe.send({"status": "refused", "satisfied": False, "seconds": 0.0, "stages": []})
        return
    seconds = time.perf_counter() - began
    measured = ("status", "satisfied", "objective", "bound", "cost", "robustness", "stages")
    megabytes = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
    found = {"seconds": seconds, "first": solution.seconds.get("first"), "megabytes": megabytes}
    pipe.send(found | {key: getattr(solution, key) for key in measured})
