"""Problem files, and the problems that ship with stlopt."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from stlopt.errors import FileError, ProblemError, located, suggest
from stlopt.files import PathLike, digest
from stlopt.io.document import expect, read_toml
from stlopt.io.problem_reader import from_document as from_document
from stlopt.model.dynamics.rates import shared_parts
from stlopt.model.dynamics.system import is_clock
from stlopt.model.problem import Problem
from stlopt.model.schedule import Schedule, Source
from stlopt.spec.expr import PAIRED, Binary, Call, Expr
from stlopt.spec.intervals import Range
from stlopt.spec.node import distinct
from stlopt.spec.regions import Ball, Box, Polygon, Polytope, Shape

LONGEST_EQUATION = 3_000  # nodes; a network, written out, would pass the limit on text


def shipped() -> dict[str, Path]:
    """The shipped problems' files, by name."""
    package = Path(__file__).resolve().parents[1]
    in_wheel = package / "problems"
    folder = in_wheel if in_wheel.is_dir() else package.parent / "problems"
    return {p.stem: p for pattern in ("*.toml", "*/*.toml") for p in sorted(folder.glob(pattern))}


def load(source: PathLike, **parameters: Any) -> Problem:
    """Read a problem file, or a shipped problem by its name, with other values for `parameters`."""
    return load_with(source, parameters)


def load_with(source: PathLike, parameters: Mapping[str, Any]) -> Problem:
    return load_each(source, lambda _: [parameters])[0]


def load_each(
    source: PathLike, choices: Callable[[Collection[str]], Iterable[Mapping[str, Any]]]
) -> list[Problem]:
    """The problem for each of the `choices` of values, made from its parameters' names."""
    path, known = Path(source), shipped()
    with located(source):
        if not path.is_file() and str(source) in known:
            path = known[str(source)]
        elif str(source) != "-" and not path.exists():
            hint = suggest(path.stem, known, "Shipped problems")
            raise FileError(f"no such file or shipped problem. {hint}")
        document, folder = read_toml(path), None if str(source) == "-" else path.parent
        chosen = choices(expect(document.get("parameters", {}), dict, "parameters"))
        return [from_document(document, path.stem, each, folder) for each in chosen]


def to_text(problem: Problem) -> str:
    return tomli_w.dumps(to_document(problem))


def fingerprint(problem: Problem) -> str:
    """A hash of all that can change a result; the name and description cannot."""
    document = to_document(problem)
    del document["description"]
    return digest(document)


def to_document(problem: Problem) -> dict[str, Any]:
    """The problem with its parameters, named expressions and agents written out."""
    system, named = problem.system, problem.definitions.values()
    if system.opaque:
        raise ProblemError(
            f"a file cannot hold this problem, since {system.opaque}. "
            "Keep the code that builds it, and save a plan as .csv."
        )
    starts, (parts, equations) = problem.arguments["start"], _equations(problem)

    def state(key: str) -> dict[str, Any]:
        kind = "rate" if key in system.rate else "next"
        start = _plain(starts[key])
        start = {"range": start} if key in problem.free_start else start
        given = {"range": _plain(system.states[key]), "start": start}
        return {**given, kind: str(equations[key])}

    document = {
        "format": least_format(problem),
        "description": problem.description,
        "spec": str(problem.spec),
        "constraints": None if problem.constraints is None else str(problem.constraints),
        "objective": None if problem.objective == "score" else problem.objective,
        "horizon": problem.horizon,
        "dt": system.dt,
        "substeps": system.substeps if system.fixes_substeps else None,
        "signals": {
            key: _signal(source, system.signal_ranges.get(key))
            for key, source in sorted(system.signals.items())
            if not is_clock(key, source)
        },
        "let": {key: str(each) for key, each in parts},
        "states": {key: state(key) for key in system.states},
        "inputs": {
            key: system.discrete[key].entry if key in system.discrete else {"range": _plain(bounds)}
            for key, bounds in system.inputs.items()
        },
        "disturbances": {key: each.entry for key, each in system.disturbances.items()},
        "regions": {each.name: _region(each.shape) for each in named if each.shape},
        "define": {each.name: str(each.body) for each in named if not each.shape},
    }
    if problem.cost is not None:
        final = {} if problem.final is None else {"final": str(problem.final)}
        document["cost"] = {"stage": str(problem.cost), **final, "weight": problem.weight}
    return {key: value for key, value in document.items() if value is not None and value != {}}


def _equations(problem: Problem) -> tuple[list[tuple[str, Expr]], dict[str, Expr]]:
    """Each state's equation, after the parts that they share if they are too long without."""
    stated = {**problem.system.disturbed, **problem.system.rate}
    if all(each.size < LONGEST_EQUATION for each in stated.values()):
        return [], stated
    prefix = "part"
    while any(name.startswith(prefix) for name in problem.taken):
        prefix += "_"
    return shared_parts(stated, lambda number: f"{prefix}{number}")


def least_format(problem: Problem) -> int:
    """The oldest format that can state the problem, written out."""
    system = problem.system
    trees = [*problem.trees, *problem.definitions.values()]
    since_3 = (
        *(system.disturbances, system.discrete, not system.inputs, problem.free_start),
        *(problem.constraints is not None, problem.objective != "score"),
        *(tree.shifts for tree in trees),
        *(isinstance(each.shape, Polytope) for each in problem.definitions.values()),
    )
    if any(since_3):
        return 3
    if system.rate or system.signals or problem.final is not None or _equations(problem)[0]:
        return 2
    for node in distinct(trees):
        match node:
            case Polygon() | Call("tanh"):
                return 2
            case Binary(op) if op in PAIRED:
                return 2
    return 1


def _plain(value: Any) -> Any:
    """Numbers and expressions as TOML and JSON can hold them. JSON has no inf."""
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    return str(value) if isinstance(value, Expr) or not math.isfinite(value) else value


def _signal(source: Source, span: Range | None) -> Any:
    if not isinstance(source, Schedule):
        return {"value": str(source), "range": _plain(span)} if span else str(source)
    given = {"times": source.times, "values": source.values, "range": span}
    return {key: _plain(value) for key, value in given.items() if value is not None}


def _region(shape: Shape) -> dict[str, Any]:
    match shape:
        case Ball(axes, center, radius):
            return {
                "center": dict(zip(axes, _plain(center), strict=True)),
                "radius": _plain(radius),
            }
        case Polygon(axes, xs, ys):
            return {"over": list(axes), "corners": _plain(tuple(zip(xs, ys, strict=True)))}
        case Polytope(axes, _, offsets):
            return {"over": list(axes), "A": shape.matrix.tolist(), "b": _plain(offsets)}
        case Box(axes, lower, upper):
            return dict(zip(axes, _plain(tuple(zip(lower, upper, strict=True))), strict=True))
    raise TypeError(f"not a shape: {shape!r}")
