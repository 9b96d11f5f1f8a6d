"""What the lab's workers do. A problem arrives as text, with no folder, so it can name no file."""

import contextlib
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from stlopt import methods
from stlopt.errors import ProblemError, StloptError
from stlopt.io import problem_file
from stlopt.io.document import parse_toml
from stlopt.lab import editing, places
from stlopt.lab.workers import POLL, Channel
from stlopt.model.plans.method import check_number
from stlopt.model.plans.replay import Criteria, Replay
from stlopt.model.plans.solution import Solution
from stlopt.model.problem import Problem
from stlopt.planning.watching import Watcher, watching
from stlopt.report.page import data as page_data
from stlopt.report.page.outline import OutlineRow, outline
from stlopt.report.rows import listing
from stlopt.report.scene import Scene
from stlopt.semantics.definitions import DEFAULT_BETA
from stlopt.semantics.signal import Signal
from stlopt.spec.formula import requirements

Request = Mapping[str, Any]

MOST_SAMPLES = 20_000  # variables times steps
MOST_ITERATES, MOST_SCORES = 60, 20_000  # that are sent of a plain method, in all its iterates
LEAST_REST, REST_RATIO = 0.15, 5  # between announced plans: seconds, and times an announcement's
MARGIN_SHARE, NOISE_SHARE = 0.2, 0.125  # the ends of their sliders, as shares of a range


@lru_cache(maxsize=4)
def read(text: str, name: str) -> tuple[Problem, list[OutlineRow]]:
    problem = problem_file.from_document(parse_toml(text), name)
    if (samples := (problem.horizon + 1) * len(problem.system.ranges)) > MOST_SAMPLES:
        raise ProblemError(
            f"variables times steps come to {samples:,}, and the lab takes {MOST_SAMPLES:,}; "
            "use stlopt compare for a problem of this size"
        )
    return problem, outline(problem)


def described(text: str, name: str, beta: float = DEFAULT_BETA) -> dict[str, Any]:
    """What the page needs to show and to edit a problem."""
    (problem, rows), document = read(text, name), parse_toml(text)
    scene = Scene.of(problem)
    return {
        "text": text,
        "spec": document["spec"],
        "problem": page_data.problem_data(problem, rows, scene, beta),
        "sliders": [*_option_sliders(problem, scene), *_file_sliders(document)],
    }


def _option_sliders(problem: Problem, scene: Scene) -> Iterator[dict[str, Any]]:
    """Each sets the request's `option`. A slider goes from 0 to `reach` past its value."""

    def narrowest(names: Collection[str]) -> float:
        return min((float(np.ptp(scene.limits[name])) for name in names), default=1.0)

    system = problem.system
    planned = problem.spec.names & {*system.states, *system.inputs}
    yield {"label": "margin", "option": "margin", "reach": MARGIN_SHARE * narrowest(planned)}
    if system.inputs and not system.disturbances:
        reach = NOISE_SHARE * narrowest(system.inputs)
        yield {"label": "noise σ", "option": "noise", "reach": reach}


def _file_sliders(document: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """A parameter that counts agents or steps, as T does in F[0,T], takes only whole numbers."""
    counts = [str(document.get(key, "")) for key in ("horizon", "agents", "substeps")]
    for formula in (document["spec"], *document.get("define", {}).values()):
        counts += re.findall(r"\[[^][]*\]", str(formula))
    counted = re.findall(r"\w+", " ".join(counts))
    for label, value in editing.sliders(document).items():
        size = label.endswith(("σ", "±"))  # of a disturbance
        yield {
            "label": label,
            "value": value,
            "reach": abs(value) * (3 if size else 1) or 1,
            "signed": value <= 0 and not size,
            "whole": isinstance(value, int) and label in counted,
        }


def edit(name: str, request: Request, channel: Channel) -> None:
    """Make the request's edit, if it has one, and describe the problem or place the error."""
    text, change = request["text"], request.get("edit", {})
    for option in ("margin", "noise"):
        check_number(option, request.get(option, 0), 0)
    try:
        if "file" in change:
            text = change["file"]
        elif change:
            text = editing.edited(text, read(text, name)[0], change)
        channel.emit(described(text, name, request["beta"]))
    except StloptError as error:
        if "file" in change:
            channel.emit(places.in_file(str(error), text))
        elif "spec" in change:
            channel.emit(places.in_formula(str(error).removeprefix("spec: "), change["spec"]))
        else:
            raise


def score(name: str, request: Request, channel: Channel) -> None:
    """Score a path that was `drawn`, as it is. For a method's plan, only draw the noise anew."""
    problem, rows = read(request["text"], name)
    system, given = problem.system, request["signal"]
    if given.keys() != {*system.states, *system.inputs}:
        raise ProblemError("it is of other variables, and returns when the problem has them again")
    horizon = len(given[next(iter(system.states))]) - 1
    if horizon != problem.horizon:
        raise ProblemError(f"it has {horizon} steps, and returns when the problem has as many")
    inputs = problem.input_array({key: given[key] for key in system.inputs})
    if not request["drawn"]:
        started = problem.starting({name: given[name][0] for name in problem.free_start})
        return channel.emit(_noisy(started, inputs, request["noise"]))
    signal = problem.nominal.signal(
        np.array([given[key] for key in system.states], dtype=float), inputs
    )
    scores = page_data.signal_data(problem, rows, signal, request["beta"])["scores"]
    channel.emit({"scores": scores})


def _noisy(problem: Problem, inputs: Any, sigma: float) -> dict[str, Any]:
    """Open-loop runs with Gaussian noise on each input. Every plan meets the same draws."""
    if not sigma:
        return {"runs": None, "failures": None}
    count = min(
        page_data.RATE_RUNS, 100 * MOST_SAMPLES // (problem.horizon * len(problem.system.ranges))
    )
    draws = np.random.default_rng(0).standard_normal((count, *inputs.shape))
    runs = problem.simulate(inputs + sigma * draws)
    states = {name: runs[name] for name in problem.system.states}
    return page_data.runs_data(states, Criteria(problem).succeeds(runs))


def milp_rows(name: str, request: Request, channel: Channel) -> None:
    """The plain MILP's rows for one row of the tree, at the step nearest to the page's."""
    problem, rows = read(request["text"], name)
    row = rows[request["row"]]
    step = min(max(request["step"], row.steps[0]), row.steps[-1])
    counts, *lines = listing(problem, row.formula, step, request["margin"])
    part = f"{row.formula!s:.60}" + f" at step {step}" * (row.steps != range(1))
    channel.emit(
        {"title": f"MILP of {part if row.depth else 'the formula'}: {counts}", "lines": lines}
    )


def warm_up(method: str) -> None:
    """Load the method's solvers, by planning once for a small problem."""
    methods.solve(problem_file.load("paper2"), methods.as_method(method, time_limit=0.2))


def solve(
    name: str, request: Request, method: str, options: Mapping[str, Any], channel: Channel
) -> None:
    """Send each plan that the method finds, and then its result."""
    problem, rows = read(request["text"], name)
    if not methods.accepts(method, "time_limit"):  # it is killed in the end all the same
        options = {key: value for key, value in options.items() if key != "time_limit"}
    margin = {"margin": request["margin"]} if request["margin"] else {}
    chosen = methods.as_method(method, **options, **margin)
    began = time.perf_counter()
    iterates: list[Signal] = []

    def path(signal: Signal) -> dict[str, Any]:
        return page_data.signal_data(problem, rows, signal, request["beta"])

    def announce(signal: Signal) -> None:
        seconds = time.perf_counter() - began
        channel.emit({"label": method, "status": "solving", "seconds": seconds, **path(signal)})

    def offered(replay: Replay, best: bool) -> None:
        if method in methods.PLAIN:
            iterates.append(replay.signal)
        newest.append(replay.signal)

    watcher = Watcher(offered, channel.is_set, only_best=method not in methods.PLAIN)
    with _latest(announce) as newest, watching(watcher):
        solution = methods.solve(problem, chosen)
    if channel.is_set():
        return
    found = page_data.plan_data(method, solution, rows, request["beta"])
    found["seconds"] = time.perf_counter() - began
    found["spans"] = [
        *_spans(request["text"], problem, [rows[i].formula for i in found["conflict"]])
    ]
    if solution.inputs and not problem.system.disturbances:
        found |= _noisy(solution.problem, problem.input_array(solution.inputs), request["noise"])
    if solution.inputs and iterates[1:]:
        most = np.clip(MOST_SCORES // sum(len(row.steps) for row in rows), 2, MOST_ITERATES)
        found["iterates"] = _stepped(iterates, solution, int(most), path)
    channel.emit(found)


def _stepped(
    iterates: Sequence[Signal],
    solution: Solution,
    most: int,
    path: Callable[[Signal], dict[str, Any]],
) -> list[dict[str, Any]]:
    """Evenly spaced iterates, and in its place the one that is `returned`.

    A result that is none of them, as one that was corrected afterwards, comes last.
    """
    result = solution.signal
    matches = (
        number
        for number, iterate in enumerate(iterates)
        if all(np.array_equal(iterate[name], result[name]) for name in solution.inputs)
    )
    returned = next(matches, None)
    numbers = set(np.linspace(0, len(iterates) - 1, most).round().astype(int).tolist())
    steps = {k: {"number": k, **path(iterates[k])} for k in numbers - {returned}}
    place = len(iterates) if returned is None else returned
    steps[place] = {"number": returned, "returned": True}
    return [steps[place] for place in sorted(steps)]


@contextlib.contextmanager
def _latest(announce: Callable[[Signal], None]) -> Iterator[deque[Signal]]:
    """A place for the newest plan. A thread announces it, so that the solve does not wait."""
    newest, done = deque[Signal](maxlen=1), threading.Event()

    def watch() -> None:
        rest = 0.0
        while not done.wait(max(rest, POLL)):
            rest, began = 0.0, time.perf_counter()
            if newest:
                announce(newest.pop())
                rest = max(LEAST_REST, REST_RATIO * (time.perf_counter() - began))

    (thread := threading.Thread(target=watch)).start()
    try:
        yield newest
    finally:
        done.set()
        thread.join()


def _spans(text: str, problem: Problem, wanted: Collection[Any]) -> Iterator[tuple[int, int]]:
    """Where the `wanted` requirements stand in the formula as it was typed."""
    document, depth = parse_toml(text), 0
    spec, cuts = document["spec"], [0]
    for sign in re.finditer(r"[()]|&&?|∧|\band\b", spec) if wanted else ():
        depth += (sign[0] == "(") - (sign[0] == ")")
        cuts += sign.span() if not depth and sign[0] != ")" else ()
    for start, end in zip(cuts[::2], [*cuts[1::2], len(spec)], strict=True) if wanted else ():
        with contextlib.suppress(StloptError):
            part = {**document, "spec": spec[start:end], "horizon": problem.horizon}
            if any(
                each in wanted for each in requirements(problem_file.from_document(part, "").spec)
            ):
                yield end - len(spec[start:end].lstrip()), start + len(spec[start:end].rstrip())


QUICK = {"edit": edit, "score": score, "rows": milp_rows}
