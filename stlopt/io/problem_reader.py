"""From the tables of a problem file to a problem: parameters, names and agents are written out."""

from collections.abc import Mapping
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from stlopt.errors import FileError, OptionError, ProblemError, located, suggest
from stlopt.io.document import check_format, expect, table
from stlopt.io.namespace import Namespace, in_order
from stlopt.logs.recording import Reading
from stlopt.logs.signal_file import read_signal
from stlopt.model.dynamics.rates import SUBSTEPS
from stlopt.model.dynamics.system import System, refuse_shared
from stlopt.model.problem import Problem
from stlopt.model.schedule import TIME, Schedule, Source, held
from stlopt.spec.agents import qualified, roster
from stlopt.spec.expr import Const, total
from stlopt.spec.formula import ON_SAMPLE, Named
from stlopt.spec.limits import MAX_SCHEDULE, MAX_VARIABLES
from stlopt.spec.regions import ball, box, polygon, polytope
from stlopt.spec.syntax.parser import mentioned

FORMAT = 3
REQUIRED = ("spec", "states")
OPTIONAL = ("inputs", "format", "description", "horizon", "dt", "regions", "define", "cost")
SINCE_FORMAT_2 = ("agents", "substeps", "parameters", "signals", "let")
SINCE_FORMAT_3 = ("disturbances", "constraints", "objective")
VARIABLES = {"states": "a state", "inputs": "an input", "disturbances": "a disturbance"}
NAMED = {
    **{"parameters": "a parameter", "signals": "a signal", "let": "in let"},
    **{"regions": "a region", "define": "in define"},
}
NUMBER = "agent"  # each agent's place in the list, from 1


def from_document(
    document: dict[str, Any],
    name: str,
    parameters: Mapping[str, Any] | None = None,
    folder: Path | None = None,
) -> Problem:
    """The problem, with other values for some `parameters`. Its data files lie in `folder`."""
    check_format(document, FORMAT)
    _refuse_misplaced(document)
    table(document, "", REQUIRED, OPTIONAL + SINCE_FORMAT_2 + SINCE_FORMAT_3)
    if document.get("format", 1) != 3 and "disturbances" not in document:
        table(document, "", ["inputs"], document)
    kinds = VARIABLES | NAMED
    sections = {key: expect(document.get(key, {}), dict, key) for key in kinds}
    sections["parameters"] = _overridden(sections["parameters"], parameters or {})
    refuse_shared({kinds[key]: names for key, names in sections.items()})
    names = _begin(document, sections)
    _define(names, sections, folder)
    states, inputs, disturbances = (_variables(names, key, sections[key]) for key in VARIABLES)

    def given(key: str) -> dict[str, Any]:
        return {state: entry[key] for state, entry in states.items() if key in entry}

    system = System(
        given("range"),
        inputs,
        given("next"),
        dt=names.dt,
        rate=given("rate"),
        substeps=names.count(document["substeps"], "substeps")
        if "substeps" in document
        else SUBSTEPS,
        signals=names.signals,
        signal_ranges=names.signal_ranges,
        let=names.values,
        agents=names.agents,
        disturbances=disturbances,
    )
    cost = table(document.get("cost", {}), "cost", (), ("stage", "final", "weight"))
    if "cost" in document and not cost.keys() & {"stage", "final"}:
        raise ProblemError("cost: the key 'stage' is missing; give it, or final")
    stage, final = (
        total([*names.each(partial(names.expr, cost[key], f"cost.{key}")).values()])
        if key in cost
        else None
        for key in ("stage", "final")
    )
    weight = partial(names.number, cost.get("weight", 1), "cost.weight")
    listed = [*sections["regions"], *sections["define"]]
    copies = (qualified(agent, key) for agent in (*names.agents, None) for key in listed)
    return Problem(
        system,
        expect(document["spec"], str, "spec"),
        given("start"),
        horizon=names.count(document.get("horizon"), "horizon"),
        cost=stage,
        final=final,
        weight=names.shared(weight, "cost.weight"),
        definitions=[names.definitions[key] for key in copies if key in names.definitions],
        parameters={key: _recorded(names, key) for key in sections["parameters"]},
        name=name,
        description=expect(document.get("description", ""), str, "description"),
        constraints=expect(document["constraints"], str, "constraints")
        if "constraints" in document
        else None,
        objective=expect(document.get("objective", "score"), str, "objective"),
    )


def _refuse_misplaced(document: dict[str, Any]) -> None:
    """TOML files a key under the last [table] above it, which is easily overlooked."""
    for section in (*VARIABLES, "regions", "parameters", "signals", "let"):
        entries = document.get(section)
        for key in ("spec", "horizon", "dt", "description", "agents", "substeps"):
            if not isinstance(entries, dict) or isinstance(entries.get(key, {}), dict):
                continue
            if section not in SINCE_FORMAT_2 or key not in document:
                hint = f'; to vary it, also write {key} = "{key}" there' * (section == "parameters")
                raise ProblemError(f"{section}.{key}: move {key} above the first [table]{hint}")
    # In the other tables, an older file may have used these words as its own names.
    for section in (*VARIABLES, "regions", "cost"):
        entries = document.get(section)
        for key in ("constraints", "objective") if isinstance(entries, dict) else ():
            if isinstance(document[section].get(key), str):
                raise ProblemError(f"{section}.{key}: move {key} above the first [table]")


def _overridden(declared: dict[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, list | tuple):
            return [plain(each) for each in value]
        return float(value) if isinstance(value, Real) and not isinstance(value, int) else value

    if unknown := given.keys() - declared.keys():
        hint = suggest(min(unknown), declared, "Parameters")
        raise OptionError(f"there is no parameter {min(unknown)!r}. {hint}")
    return {**declared, **{key: plain(value) for key, value in given.items()}}


def _begin(document: dict[str, Any], sections: dict[str, dict[str, Any]]) -> Namespace:
    """dt, the agents and their variables. The first two may use parameters that need neither."""
    early, settled = Namespace(), {"pi"}
    entries = {key: ("parameters", value) for key, value in sections["parameters"].items()}
    for key, _, value in in_order(entries, ()):
        if not isinstance(value, list) and (
            not isinstance(value, str) or mentioned(value) <= settled
        ):
            early.values[key] = early.expr(value, f"parameters.{key}", None)
            settled.add(key)
    dt = early.dt = early.number(document["dt"], "dt", None) if "dt" in document else None
    if dt is not None and not 0 < dt < np.inf:
        raise ProblemError(f"dt must be a positive number of seconds, not {dt}")
    agents = roster(early.count(document["agents"], "agents")) if "agents" in document else ()
    names = Namespace(dt, agents)
    own = [key for section in VARIABLES for key in sections[section]]
    taken = {key for entries in sections.values() for key in entries}
    if agents and len(agents) * len(taken) > MAX_VARIABLES:
        raise ProblemError(f"agents: together they have more than {MAX_VARIABLES:,} names")
    for key in own:
        _claim(names, key, dict.fromkeys(agents or [None]), names.variables)
    if TIME not in taken - {*sections["regions"], *sections["define"]}:
        names.variables[TIME] = None
    if agents and NUMBER not in taken:
        _claim(names, NUMBER, {a: Const(n) for n, a in enumerate(agents, 1)}, names.values)
    return names


def _claim(names: Namespace, key: str, copies: Mapping[Any, Any], *tables: dict[str, Any]) -> None:
    for agent, value in copies.items():
        name = qualified(agent, key)
        if names.agents and any(
            name in t for t in (names.variables, names.values, names.definitions)
        ):
            raise ProblemError(f"{key!r} would give a second {name!r}; rename it")
        for each in tables:
            each[name] = value
    if None not in copies:
        names.personal.add(key)


def _define(names: Namespace, sections: dict[str, dict[str, Any]], folder: Path | None) -> None:
    """Add all else that has a name. Entries may use each other, in any order."""

    def build(key: str, section: str, value: Any, agent: str | None) -> Any:
        place = f"{section}.{key}"
        match section:
            case "parameters":
                number = names.number(value, place, agent)
                with located(place):
                    return Const(number)
            case "signals":
                source = _signal(names, value, place, agent, folder)
                if isinstance(entry := names.pick(value, place, agent), dict) and "range" in entry:
                    span = names.pair(entry["range"], f"{place}.range", agent)
                    names.signal_ranges[qualified(agent, key)] = span
                return source
            case "regions":
                return _region(names, key, value, agent)
            case "define":
                body = names.formula(value, place, agent)
                with located(place):
                    return Named(qualified(agent, key), body)
        return names.expr(value, place, agent)

    entries = {key: (section, v) for section in NAMED for key, v in sections[section].items()}
    for key, section, value in in_order(entries, names.agents):
        copies = names.each(partial(build, key, section, value))
        if section == "signals":
            _claim(names, key, copies, names.signals, names.variables)
        else:
            formula = section in ("regions", "define")
            _claim(names, key, copies, names.definitions if formula else names.values)


def _recorded(names: Namespace, key: str) -> float | list[float]:
    if key in names.personal:
        return [names.values[qualified(agent, key)].constant for agent in names.agents]
    return names.values[key].constant


def _variables(names: Namespace, section: str, entries: dict[str, Any]) -> dict[str, Any]:
    def start(value: Any, place: str, agent: str | None) -> Any:
        if not names.agents and isinstance(value, list):
            raise ProblemError(f"{place}: expected a number; a free start is {{ range = [0, 1] }}")
        if not isinstance(value := names.pick(value, place, agent), dict):
            return names.measure(value, place, agent)
        return names.pair(table(value, place, ["range"])["range"], f"{place}.range", agent)

    readers: dict[str, Any] = {
        **{"range": names.pair, "start": start, "next": names.expr, "rate": names.expr},
        **{"sigma": names.number, "values": names.numbers},
        **{"constant": names.pick, "integer": names.pick},
    }
    keys = {
        "states": (("range", "start"), ("next", "rate")),
        "inputs": ((), ("range", "values", "integer")),
        "disturbances": ((), ("range", "sigma", "constant")),
    }[section]
    return {
        qualified(agent, name): {
            key: readers[key](value, f"{section}.{name}.{key}", agent)
            for key, value in table(entry, f"{section}.{name}", *keys).items()
        }
        for agent in names.agents or [None]
        for name, entry in entries.items()
    }


def _region(names: Namespace, key: str, entry: Any, agent: str | None) -> Named:
    place, name = f"regions.{key}", qualified(agent, key)
    entry = expect(names.pick(entry, place, agent) if names.agents else entry, dict, place)
    words = entry.keys() - names.variables.keys() - names.personal

    def axes(given: Any) -> list[str]:
        names.notice(set(given), agent)
        found = [qualified(agent, axis) if axis in names.personal else axis for axis in given]
        if unknown := [axis for axis in found if axis not in names.variables]:
            hint = suggest(unknown[0], names.variables.keys() - {TIME}, "Variables")
            raise ProblemError(f"{place}: unknown name {unknown[0]!r}. {hint}")
        return found

    def over() -> list[str]:
        return [
            expect(n, str, f"{place}.over") for n in expect(entry["over"], list, f"{place}.over")
        ]

    if words & {"center", "radius"} or isinstance(entry.get("center"), dict):
        center = expect(
            table(entry, place, ("center", "radius"))["center"], dict, f"{place}.center"
        )
        at = [
            names.measure(value, f"{place}.center.{axis}", agent) for axis, value in center.items()
        ]
        radius = names.measure(entry["radius"], f"{place}.radius", agent)
        make = partial(ball, name, dict(zip(axes(center), at, strict=True)), radius)
    elif "corners" not in words and ("over" in words or words >= {"A", "b"}):
        table(entry, place, ("over", "A", "b"), ["corners"])
        rows = expect(names.pick(entry["A"], f"{place}.A", agent, depth=2), list, f"{place}.A")
        limits = expect(names.pick(entry["b"], f"{place}.b", agent, depth=1), list, f"{place}.b")
        matrix = [names.numbers(row, f"{place}.A", agent) for row in rows]
        offsets = [names.measure(each, f"{place}.b", agent) for each in limits]
        make = partial(polytope, name, axes(over()), matrix, offsets)
    elif "corners" in words:
        table(entry, place, ("over", "corners"))
        place_of = f"{place}.corners"
        corners = expect(names.pick(entry["corners"], place_of, agent, depth=2), list, place_of)
        if odd := [each for each in corners if not isinstance(each, list) or len(each) != 2]:
            raise ProblemError(f"{place_of}: expected a point such as [3, 4], not {odd[0]!r:.60}")
        points = [names.pair(each, place_of, agent, moving=True) for each in corners]
        make = partial(polygon, name, axes(over()), points)
    else:
        sides = [names.pair(v, f"{place}.{axis}", agent, moving=True) for axis, v in entry.items()]
        make = partial(box, name, **dict(zip(axes(entry), sides, strict=True)))
    with located(place):
        return make()


def _signal(
    names: Namespace, entry: Any, place: str, agent: str | None, folder: Path | None
) -> Source:
    if isinstance(entry, list) and len(entry) != len(names.agents):
        raise ProblemError(
            f"{place}: a list gives one signal for each of the {len(names.agents)} agents; "
            "for a value at each step, write { values = [...] }"
        )
    if not isinstance(entry := names.pick(entry, place, agent), dict):
        return names.expr(entry, place, agent)
    if "value" in entry:
        table(entry, place, ("value",), ("range",))
        return names.expr(entry["value"], f"{place}.value", agent)
    given: dict[str, Any] = {}
    if "file" in entry:
        table(entry, place, ("file", "column"), ("time", "time_unit", "range"))
        texts = {k: names.pick(v, f"{place}.{k}", agent) for k, v in entry.items() if k != "range"}
        texts = {key: expect(text, str, f"{place}.{key}") for key, text in texts.items()}
        with located(place):
            given["values"] = _column(folder, names.dt or 1, **texts)
    else:
        table(entry, place, ("values",), ("times", "range"))
        for key in sorted(entry.keys() - {"range"}):
            given[key] = names.numbers(entry[key], f"{place}.{key}", agent)
    with located(place):
        return Schedule(**given)


def _column(folder: Path | None, dt: float, file: str, column: str, **how: Any) -> Any:
    """A column of a log, at each step from its first row to its last."""
    if folder is None:
        raise FileError("only a problem file on disk may name a file; give the values instead")
    try:
        path = (folder / file).resolve()
        inside, present = path.is_relative_to(folder.resolve()), path.is_file()
    except (OSError, RuntimeError, ValueError) as error:
        raise FileError(f"{file!r:.100}: cannot read it: {error}") from None
    if not inside:
        raise FileError(f"{file!r:.100} must lie in or below the problem file's own folder")
    if not present:
        raise FileError(f"there is no file {file!r:.100} beside the problem file")
    recording = read_signal(path, [column], Reading(**how))
    values = recording.signal[column]
    if recording.instants:
        times = recording.instants.seconds(recording.instants.keys)
    elif recording.dt:
        times = recording.dt * np.arange(len(values))
    else:
        return values[:MAX_SCHEDULE]
    steps = range(int(min(float(times[-1]) / dt + ON_SAMPLE + 1, MAX_SCHEDULE)))
    return held(values, times, steps, dt)
