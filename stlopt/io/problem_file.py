"""Problem files, and the problems that ship with stlopt."""

import graphlib
import math
from pathlib import Path
from typing import Any

import tomli_w

from stlopt.errors import FileError, ProblemError, located, suggest
from stlopt.io.document import check_format, expect, read_toml, table
from stlopt.io.files import PathLike, digest
from stlopt.model.problem import Problem
from stlopt.model.system import System
from stlopt.spec.formula import Named
from stlopt.spec.intervals import Range
from stlopt.spec.parser import mentioned, parse, parse_expr
from stlopt.spec.regions import Ball, Box, ball, box

FORMAT = 1
REQUIRED = ("spec", "states", "inputs")
OPTIONAL = ("format", "description", "horizon", "dt", "regions", "define", "cost")


def shipped() -> dict[str, Path]:
    """The shipped problems' files, by name."""
    package = Path(__file__).resolve().parents[1]
    in_wheel = package / "problems"
    folder = in_wheel if in_wheel.is_dir() else package.parent / "problems"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load(source: PathLike) -> Problem:
    """Read a problem file, or a shipped problem by its name."""
    path, known = Path(source), shipped()
    with located(source):
        if not path.is_file() and str(source) in known:
            path = known[str(source)]
        elif str(source) != "-" and not path.exists():
            hint = suggest(path.stem, known, "Shipped problems")
            raise FileError(f"no such file or shipped problem. {hint}")
        return from_document(read_toml(path), path.stem)


def to_text(problem: Problem) -> str:
    return tomli_w.dumps(to_document(problem))


def fingerprint(problem: Problem) -> str:
    """A hash of all that can change a result; the name and description cannot."""
    document = to_document(problem)
    del document["description"]
    return digest(document)


def from_document(document: dict[str, Any], name: str) -> Problem:
    check_format(document, FORMAT)
    _refuse_misplaced(document)
    table(document, "", REQUIRED, OPTIONAL)
    dt = _number(document["dt"], "dt", None) if "dt" in document else None
    states = {
        key: table(entry, f"states.{key}", ("range", "start", "next"))
        for key, entry in expect(document["states"], dict, "states").items()
    }
    inputs = {
        key: table(entry, f"inputs.{key}", ("range",))
        for key, entry in expect(document["inputs"], dict, "inputs").items()
    }
    system = System(
        {key: _range(entry["range"], f"states.{key}.range", dt) for key, entry in states.items()},
        {key: _range(entry["range"], f"inputs.{key}.range", dt) for key, entry in inputs.items()},
        {key: _source(entry["next"], f"states.{key}.next") for key, entry in states.items()},
        dt=dt,
    )
    regions = expect(document.get("regions", {}), dict, "regions")
    known = {key: _region(key, entry, system) for key, entry in regions.items()}
    _define(expect(document.get("define", {}), dict, "define"), known, system)
    cost = table(document["cost"], "cost", ("stage",), ("weight",)) if "cost" in document else {}
    return Problem(
        system,
        expect(document["spec"], str, "spec"),
        {key: _number(entry["start"], f"states.{key}.start", dt) for key, entry in states.items()},
        horizon=document.get("horizon"),
        cost=_source(cost["stage"], "cost.stage") if cost else None,
        weight=_number(cost.get("weight", 1), "cost.weight", dt),
        definitions=list(known.values()),
        name=name,
        description=expect(document.get("description", ""), str, "description"),
    )


def to_document(problem: Problem) -> dict[str, Any]:
    system, named = problem.system, problem.definitions.values()

    def pair(bounds: Range) -> list[float | str]:
        return [
            bound if math.isfinite(bound) else str(bound) for bound in bounds
        ]  # JSON has no inf

    def region(shape: Box | Ball) -> dict[str, Any]:
        if isinstance(shape, Ball):
            center = dict(zip(shape.axes, shape.center, strict=True))
            return {"center": center, "radius": shape.radius}
        sides = zip(shape.axes, shape.lower, shape.upper, strict=True)
        return {axis: pair((lower, upper)) for axis, lower, upper in sides}

    document = {
        "format": FORMAT,
        "description": problem.description,
        "spec": str(problem.spec),
        "horizon": problem.horizon,
        "dt": system.dt,
        "states": {
            key: {"range": pair(bounds), "start": problem.start[key], "next": str(system.next[key])}
            for key, bounds in system.states.items()
        },
        "inputs": {key: {"range": pair(bounds)} for key, bounds in system.inputs.items()},
        "regions": {each.name: region(each.shape) for each in named if each.shape},
        "define": {each.name: str(each.body) for each in named if not each.shape},
    }
    if problem.cost is not None:
        document["cost"] = {"stage": str(problem.cost), "weight": problem.weight}
    return {key: value for key, value in document.items() if value is not None and value != {}}


def _refuse_misplaced(document: dict[str, Any]) -> None:
    """TOML files a key under the last [table] above it, which is easily overlooked."""
    for section in ("states", "inputs", "regions"):
        entries = document.get(section)
        for key in ("spec", "horizon", "dt", "description"):
            if isinstance(entries, dict) and not isinstance(entries.get(key, {}), dict):
                raise ProblemError(f"{section}.{key}: move {key} above the first [table]")


def _source(value: Any, place: str) -> str:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return repr(value) if is_number else expect(value, str, place)


def _number(value: Any, place: str, dt: float | None) -> float:
    """A number, or text such as "2*pi"."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ProblemError(f"{place}: expected a number, not {value!r:.60}")
    if isinstance(value, float) or value in ("inf", "-inf"):
        return float(value)
    with located(place):
        return parse_expr(str(value), dt=dt, variables=()).constant


def _range(value: Any, place: str, dt: float | None) -> Range:
    if not isinstance(value, list) or len(value) != 2:
        raise ProblemError(f"{place}: expected [low, high], not {value!r:.60}")
    return _number(value[0], place, dt), _number(value[1], place, dt)


def _region(name: str, entry: Any, system: System) -> Named:
    place, dt = f"regions.{name}", system.dt
    if (expect(entry, dict, place).keys() - system.ranges.keys()) & {"center", "radius"} or (
        isinstance(entry.get("center"), dict)
    ):
        table(entry, place, ("center", "radius"))
        given = expect(entry["center"], dict, f"{place}.center")
        center = {axis: _number(at, f"{place}.center.{axis}", dt) for axis, at in given.items()}
        radius = _number(entry["radius"], f"{place}.radius", dt)
        with located(place):
            system.require(frozenset(center))
            return ball(name, center, radius)
    sides = {axis: _range(side, f"{place}.{axis}", dt) for axis, side in entry.items()}
    with located(place):
        system.require(frozenset(sides))
        return box(name, **sides)


def _define(texts: dict[str, Any], known: dict[str, Named], system: System) -> None:
    """Add the named formulas to `known`. They may use each other, in any order."""
    uses = {}
    for name, text in texts.items():
        expect(text, str, f"define.{name}")
        with located(f"define.{name}"):
            if name in known:
                raise ProblemError("a region has this name too; rename one")
            uses[name] = sorted(mentioned(text) & texts.keys())
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = " -> ".join(reversed(error.args[1]))
        raise ProblemError(f"define: a formula is defined by itself: {cycle}") from None
    parsed = dict(known)
    for name in order:
        with located(f"define.{name}"):
            body = parse(texts[name], parsed, dt=system.dt, variables=system.ranges)
            parsed[name] = Named(name, body)
    known.update({name: parsed[name] for name in texts})
