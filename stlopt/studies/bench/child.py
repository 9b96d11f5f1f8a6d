"""The process that runs jobs. Each request names the folder of one.

It loads the solvers once, and forks for each job, so that no run pays for the imports and none
can touch the next. Without a safe fork it runs one job itself. In the folder, it reads job.json and
writes plan.json, and adds each plan that the method holds on the way to plans.jsonl. It reports
inputs, and no score but that of a semantics which only it has built.
"""

import contextlib
import faulthandler
import gc
import importlib
import json
import os
import sys
import time
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NoReturn

from stlopt.errors import StloptError
from stlopt.files import to_json, write_text
from stlopt.io.problem_file import from_document
from stlopt.methods import NAMES, PEERS, PLAIN, as_method, source_of
from stlopt.model.plans.judge import PolicyVerdict
from stlopt.model.plans.notes import with_cause_in_words
from stlopt.model.plans.replay import Replay
from stlopt.planning.task import Task
from stlopt.planning.watching import Watcher, watching
from stlopt.processes import CAN_FORK, Child, ChildDiedError, Parent
from stlopt.solving import clock, options_of, plan_faithfully
from stlopt.spec.syntax.parser import parse
from stlopt.uncertainty.options import Options

# Loaded before the clock starts, since a program pays for them once and not for each solve.
PRELOADED = (
    "highspy",
    "clarabel",
    "scipy.optimize",
    "stlopt.mip.solvers.pyomo_adapter",
    "stlopt.mip.branching.tree",
    "stlopt.agm.stages",
    "stlopt.agm.signs",
    "stlopt.smooth.stages",
    "stlopt.maximize.stages",
    "stlopt.stages.improve.ascent",
    *(path.partition(":")[0] for path in PLAIN.values()),
)


def run(job: dict[str, Any], folder: Path) -> dict[str, Any]:
    problem, name = from_document(job["file"], job["problem"]), job["method"]
    if job["code"] is not None and not _at_hand(name, job["code"]):
        write_text(folder / "method.py", job["code"])
        name = f"{folder / 'method.py'}:{name.rpartition(':')[2]}"
    method = as_method(name, **job["options"], **{option: job[option] for option in job["takes"]})
    task = Task.of(problem, method)
    own_score = task.score if isinstance(task.score, str) else None
    setting = {f.name: getattr(task, f.name) for f in fields(task) if f.name != "problem"}
    setting["score"] = own_score or "traditional"
    described = {"task": setting, "gap": getattr(method, "gap", 0.0), "options": options_of(method)}
    write_text(folder / "method.json", to_json({**described, "score": own_score}))

    options = Options.of(method)
    certain = options.nominal or not problem.system.disturbances

    def offered(replay: Replay, _: bool) -> None:
        entry = [time.perf_counter() - began, replay.inputs.tolist(), replay.start]
        held.write(json.dumps(entry) + "\n")
        held.flush()

    # Against disturbances, a plan on the way has no guarantee.
    watcher = Watcher(offered if certain else None, only_best=True)
    with open(folder / "plans.jsonl", "w") as held, watching(watcher):
        # Unlike a Python timer, this one fires while native code holds the interpreter.
        faulthandler.dump_traceback_later(job["deadline"], exit=True)
        with clock(method) as (budget, began):
            planned = plan_faithfully(problem, method, options, budget)
        seconds = time.perf_counter() - began
        faulthandler.cancel_dump_traceback_later()
    plan, own = with_cause_in_words(task, planned.plan), {}
    if plan.inputs is not None:
        plan = replace(plan, inputs=(inputs := problem.input_array(plan.inputs)))
        if not own_score:
            own["objective"] = (
                task.on(planned.problem.starting(plan.start)).replay(inputs).objective
            )
    plan = plan if own_score else replace(plan, bound=None)
    disturbed = planned.disturbed or PolicyVerdict()
    return {
        "own": own,
        "plan": {field.name: getattr(plan, field.name) for field in fields(plan)},
        "substeps": int(planned.problem.system.substeps),
        "against": {"guarantee": disturbed.guarantee, "violations": disturbed.violations},
        "seconds": seconds,
    }


def _at_hand(name: str, code: str) -> bool:
    """Whether this machine has the method's code, unchanged, where the sweep found it."""
    try:
        return source_of(name) == code
    except StloptError:
        return False


def _work(job: dict[str, Any], folder: Path) -> NoReturn:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    code = 1
    try:
        try:
            result = run(job, folder)
        except StloptError as error:
            result = {"refused": str(error)}
        write_text(folder / "plan.json", to_json(result))
        code = 0
    except BaseException as error:
        sys.excepthook(type(error), error, error.__traceback__)
    finally:
        os._exit(code)  # whatever threads the method has left


def _exit_code(job: dict[str, Any], folder: Path, parent: Parent) -> int:
    """That of a fork for this job alone, which is killed if the `parent` asks to stop."""
    gc.freeze()  # or a collection in the fork would copy every page
    with Child.forked(lambda _: _work(job, folder)) as fork:
        with contextlib.suppress(ChildDiedError):  # which is how it always ends
            next(fork.results(until=lambda: parent.stopped), None)
        return fork.kill()


def run_jobs(parent: Parent) -> None:
    parse("x > 0")  # which builds the parser
    for folder in parent.requests():
        with open(folder / "errors.txt", "ab") as errors:
            os.dup2(errors.fileno(), 1)
            os.dup2(errors.fileno(), 2)
        job = json.loads((folder / "job.json").read_text("utf-8"))
        for module in PRELOADED if job["method"] in NAMES else ():
            importlib.import_module(module)
        with contextlib.suppress(StloptError):  # the job reports it
            if job["method"] in PEERS:
                as_method(job["method"])
        if not CAN_FORK:
            _work(job, folder)
        parent.send(_exit_code(job, folder, parent))
