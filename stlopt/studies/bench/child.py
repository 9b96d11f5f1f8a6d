"""The process that runs one method on one problem: `python -m ... FOLDER`.

It reads job.json from the folder and writes plan.json there. It reports inputs, and no
score but that of a semantics which only it has built.
"""

import faulthandler
import importlib
import json
import os
import signal
import sys
import threading
import time
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from stlopt.errors import StloptError
from stlopt.io.files import to_json, write_text
from stlopt.io.problem_file import from_document
from stlopt.methods import NAMES, as_method, checked_plan, options_of, source_of
from stlopt.planning.task import Task

# Loaded before the clock starts, since a program pays for them once and not for each solve.
PRELOADED = (
    "highspy",
    "stlopt.mip.solvers.pyomo_adapter",
    "stlopt.mip.branching.tree",
    "stlopt.agm.stages",
    "stlopt.maximize.stages",
    "stlopt.heuristics.ascent",
)


def run(job: dict[str, Any], folder: Path) -> dict[str, Any]:
    problem, name = from_document(job["file"], job["problem"]), job["method"]
    if job["code"] is not None and not _at_hand(name, job["code"]):
        write_text(folder / "method.py", job["code"])
        name = f"{folder / 'method.py'}:{name.rpartition(':')[2]}"
    for module in PRELOADED if name in NAMES else ():
        importlib.import_module(module)
    method = as_method(name, **job["options"], **{option: job[option] for option in job["takes"]})
    # Unlike a Python timer, this one fires while native code holds the interpreter.
    faulthandler.dump_traceback_later(job["deadline"], exit=True)
    began = time.perf_counter()
    plan = checked_plan(method, method.plan(problem))
    seconds = time.perf_counter() - began
    faulthandler.cancel_dump_traceback_later()
    if plan.inputs is not None:
        plan = replace(plan, inputs=problem.input_array(plan.inputs))
    task = Task.of(problem, method)
    own = {}
    if not isinstance(task.score, str):
        if plan.inputs is not None:
            own["objective"] = task.replay(problem.input_array(plan.inputs)).objective
        task = replace(task, score="traditional")
        plan = replace(plan, bound=None)
    return {
        "own": own,
        "plan": {field.name: getattr(plan, field.name) for field in fields(plan)},
        "task": {f.name: getattr(task, f.name) for f in fields(task) if f.name != "problem"},
        "gap": getattr(method, "gap", 0.0),
        "options": options_of(method),
        "seconds": seconds,
    }


def _at_hand(name: str, code: str) -> bool:
    """Whether this machine has the method's code, unchanged, where the sweep found it."""
    try:
        return source_of(name) == code
    except StloptError:
        return False


def _end_with_parent(pipe: int) -> None:
    """The parent holds the other end of `pipe`, so it closes when the sweep is killed."""
    os.read(pipe, 1)
    if hasattr(os, "killpg"):
        os.killpg(0, signal.SIGKILL)
    os._exit(1)


def main(folder: Path) -> None:
    threading.Thread(target=_end_with_parent, args=[os.dup(0)], daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    try:
        result = run(json.loads((folder / "job.json").read_text("utf-8")), folder)
    except StloptError as error:
        result = {"refused": str(error)}
    write_text(folder / "plan.json", to_json(result))
    os._exit(0)  # whatever threads the method has left


if __name__ == "__main__":
    main(Path(sys.argv[1]))
