"""What a drag, a slider or a button does to a problem file. Its comments and layout stay."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import tomlkit

from stlopt.errors import OptionError, StloptError
from stlopt.io.problem_file import from_document, to_document
from stlopt.model.problem import Problem
from stlopt.report.scene import Scene
from stlopt.report.scene.agents import copies
from stlopt.spec.agents import qualified
from stlopt.spec.expr import as_expr
from stlopt.spec.formula import Derived, Implies, Named, Or, intervals
from stlopt.spec.regions import Ball, Box, Polygon, Polytope
from stlopt.spec.syntax.pruning import without

NEW_SIZE = 0.16  # of a new region, as a share of the view
NO_INTERVAL = "no interval says how long the plan is"  # as a problem without a horizon complains
KEPT = f"# {NO_INTERVAL}"  # marks a horizon that the lab wrote
DIGITS = 10  # enough for any drag, and few enough to hide the rounding of 0.1 + 0.2


def edited(text: str, problem: Problem, edit: Mapping[str, Any]) -> str:
    """The file `text`, which states `problem`, after one edit from the page."""
    document: Any = tomlkit.parse(text)
    match edit:
        case {"spec": str(spec)}:
            _write(document, "spec", spec)
            _keep_horizon(document, problem)
        case {"slider": str(label), "value": int(value) | float(value)}:
            _slide(document, label, value)
        case {"start": dict(shifts)}:
            for name, shift in shifts.items():
                [(key, owners)] = _owners(problem, document["states"], [name]).items()
                for entry, place in _own(problem, document["states"][key], "start", owners):
                    entry[place] = _shifted(entry[place], shift)
        case {"reshape": list(regions), "by": dict(shifts)}:
            shifts = _for_all_robots(problem, shifts)
            for key, owners in _owners(problem, document["regions"], regions).items():
                for entries, place in _own(problem, document["regions"], key, owners):
                    _reshape(entries[place], problem, problem.definitions[regions[0]], shifts)
        case {"add": "obstacle" | "goal" as kind}:
            _add(document, problem, avoided=kind == "obstacle")
        case {"remove": list(regions)}:
            for key in _owners(problem, document["regions"], regions):
                _remove(document, key)
            _keep_horizon(document, problem)
        case _:
            raise OptionError("the lab knows no such edit")
    return tomlkit.dumps(document)


def standalone(text: str, problem: Problem, parameters: Mapping[str, Any]) -> str:
    """The file with these `parameters`, and with the values that it reads from other files."""
    document: Any = tomlkit.parse(text)
    for name, value in parameters.items():
        whole = isinstance(value, float) and value.is_integer()
        document["parameters"][name] = int(value) if whole else value
    for name, entry in document.get("signals", {}).items():
        if any(
            isinstance(e, dict) and "file" in e
            for e in (entry if isinstance(entry, list) else [entry])
        ):
            read = to_document(problem)["signals"]
            own = [read.get(qualified(agent, name)) for agent in problem.system.agents]
            document["signals"][name] = _inline(read.get(name, own))
    return tomlkit.dumps(document)


def sliders(document: Mapping[str, Any]) -> dict[str, float]:
    """Each parameter that is a plain number, and the size of each disturbance, by label."""
    found = {}
    for label, table, key in _slid(document):
        value = table[key]
        found[label] = (value[1] - value[0]) / 2 if key == "range" else value
    return found


def _slid(document: Any) -> Iterator[tuple[str, Any, Any]]:
    def plain(*values: Any) -> bool:
        return all(isinstance(value, int | float) and np.isfinite(value) for value in values)

    for name, value in document.get("parameters", {}).items():
        if plain(value):
            yield name, document["parameters"], name
        elif isinstance(value, list):
            yield from ((f"{name}[{i}]", value, i) for i in range(len(value)) if plain(value[i]))
    for name, entry in document.get("disturbances", {}).items():
        if plain(entry.get("sigma")):
            yield f"{name} σ", entry, "sigma"
        elif plain(*entry.get("range", [None])):
            yield f"{name} ±", entry, "range"


def _slide(document: Any, label: str, value: float) -> None:
    table, key = {name: place for name, *place in _slid(document)}[label]
    if label.endswith("±"):
        middle = sum(table[key]) / 2
        table[key] = [_number(middle - value), _number(middle + value)]
    else:
        table[key] = _number(value)


def _owners(problem: Problem, table: Any, names: Sequence[str]) -> dict[str, list[int]]:
    """The file's keys for these names and, in a team, the agents whose copies they are."""
    found = {}
    for key in table:
        owners = [i for i, a in enumerate(problem.system.agents) if qualified(a, key) in names]
        if owners or key in names:
            found[key] = owners
    if not found:
        raise OptionError(f"{names[0]} has no entry of its own in the file; change it in the text")
    return found


def _for_all_robots(problem: Problem, shifts: Mapping[str, Any]) -> dict[str, Any]:
    """The shifts along one robot's axes, under every name that a file can have for those axes."""
    found = dict(shifts)
    for view in Scene.of(problem).views:
        for names in zip(view.axes, *view.robots, strict=True):
            found |= {name: shifts[own] for own in shifts.keys() & names for name in names}
    return found | {copies(problem, axis)[0]: shift for axis, shift in shifts.items()}


def _own(problem: Problem, table: Any, key: str, owners: list[int]) -> list[tuple[Any, Any]]:
    """Where the owners' entries lie. One that others share too is first copied for each agent."""
    count = len(problem.system.agents)
    if not owners or (len(owners) == count and not isinstance(table[key], list)):
        return [(table, key)]
    if not isinstance(table[key], list):
        shared = table[key].unwrap()
        table[key] = _inline([shared] * count)
    return [(table[key], owner) for owner in owners]


def _reshape(entry: Any, problem: Problem, region: Named, shifts: Mapping[str, Any]) -> None:
    """Shift the lower and the upper end of the region along each axis by that axis's pair."""

    def middle(axis: str) -> float:
        return sum(shifts.get(axis, ())) / 2

    def growth(axis: str) -> float:
        return float(np.diff(shifts.get(axis, (0, 0)))[0]) / 2

    match region.shape:
        case Box():
            for axis in entry.keys() & shifts.keys():
                entry[axis] = _pair_shifted(entry[axis], shifts[axis])
        case Ball():
            for axis in entry["center"].keys() & shifts.keys():
                entry["center"][axis] = _shifted(entry["center"][axis], middle(axis))
            entry["radius"] = _shifted(entry["radius"], max(map(growth, shifts), key=abs))
        case Polytope() as shape:  # a face moves as far as a box's corner would push it
            pushes = shape.matrix @ [*map(middle, entry["over"])]
            pushes += abs(shape.matrix) @ [*map(growth, entry["over"])]
            for offsets in entry["b"] if isinstance(entry["b"][0], list) else [entry["b"]]:
                for place, push in enumerate(pushes.tolist()):
                    offsets[place] = _shifted(offsets[place], push)
        case Polygon(_, xs, ys):
            corners = np.array(
                [[problem.at(as_expr(v), 0).constant for v in vs] for vs in (xs, ys)]
            ).T
            places = 2 * (corners - corners.min(0)) / np.ptp(corners, axis=0) - 1
            over = entry["over"]
            moves = [*map(middle, over)] + places * [*map(growth, over)]
            lists = (
                entry["corners"] if np.ndim(entry["corners"].unwrap()) > 2 else [entry["corners"]]
            )
            for each in lists:
                for place, move in enumerate(moves.tolist()):
                    each[place] = _pair_shifted(each[place], move)


def _pair_shifted(pair: Any, shifts: Sequence[float]) -> list[Any]:
    if all(isinstance(each, list) for each in pair):  # one for each agent
        return [_pair_shifted(each, shifts) for each in pair]
    return [_shifted(end, shift) for end, shift in zip(pair, shifts, strict=True)]


def _shifted(value: Any, shift: float) -> Any:
    """A number plus `shift`. An expression such as "goal + 1" keeps all but its last term."""
    if isinstance(value, dict):
        return _inline({key: _shifted(each, shift) for key, each in value.items()})
    if isinstance(value, list):
        return [_shifted(each, shift) for each in value]
    if not shift or value in ("inf", "-inf"):
        return value
    if not isinstance(value, str):
        return _number(float(value) + shift)
    if last := re.fullmatch(r"(.*[\w)]) ([-+]) (\d+\.?\d*)", value):
        value, shift = last[1], shift + float(last[2] + last[3])
    size = _number(abs(round(shift, DIGITS)))
    return f"{value} {'-' if shift < 0 else '+'} {size}" if size else str(value)


def _number(value: float) -> float:
    rounded = float(f"{round(value, DIGITS + 2):.{DIGITS}g}")
    return int(rounded) if rounded.is_integer() else rounded


def _inline(value: Any) -> Any:
    """A table on one line, spaced as in the shipped files."""
    if isinstance(value, list):  # tomlkit would make a section of each table in it
        return tomlkit.value(f"[{', '.join(_inline(each).as_string() for each in value)}]")
    if not isinstance(value, dict):
        return tomlkit.item(value)
    pairs = (f"{tomlkit.key(k).as_string()} = {_inline(v).as_string()}" for k, v in value.items())
    return tomlkit.value(f"{{ {', '.join(pairs)} }}")


def _write(table: Any, key: str, formula: str) -> None:
    table[key] = tomlkit.string(formula, multiline="\n" in formula)


def _add(document: Any, problem: Problem, *, avoided: bool) -> None:
    """A box, and the requirement that every robot avoids it or that one visits it."""
    if not (scene := Scene.of(problem)).views:
        raise OptionError("this problem has no map to put a region on")
    view, sides = scene.views[0], _free_spot(problem, scene)
    used = [key for table in document.values() if isinstance(table, dict) for key in table]
    # A team's copies of Obs are Obs1 and Obs2, so new names end in letters.
    ends = ("".join(end) for n in range(4) for end in itertools.product("BCDEFGHJK", repeat=n))
    names = (("Obs" if avoided else "Goal") + end for end in ends)
    name = next(n for n in names if not any(re.fullmatch(rf"{n}\d*", key) for key in used))
    if view.axes[0] not in problem.system.states:  # the file states one agent for all
        boxes = {name: view.axes}
        wanted = f"all(i: G !i.{name})" if avoided else f"any(i: F i.{name})"
    else:
        numbers = range(1, len(view.robots) + 1) if view.robots[1:] else [""]
        boxes = {f"{name}{n}": list(robot) for n, robot in zip(numbers, view.robots, strict=True)}
        wanted = " & ".join(f"G !{each}" for each in boxes)
        if not avoided:
            wanted = f"F ({' | '.join(boxes)})" if view.robots[1:] else f"F {name}"
    regions = document.setdefault("regions", tomlkit.table())
    for key, axes in boxes.items():
        regions[key] = _inline(dict(zip(axes, sides, strict=True)))
    spec = document["spec"].strip().rstrip(";")
    loose = isinstance(problem.spec, Or | Implies | Derived)  # it binds less tightly than &
    _write(document, "spec", f"({spec}) & {wanted}" if loose else f"{spec} & {wanted}")


def _free_spot(problem: Problem, scene: Scene) -> list[list[float]]:
    """The sides of a box that touches the fewest regions and starts, nearest to the middle."""
    view = scene.views[0]
    lower, upper = np.array([scene.limits[axis] for axis in view.robots[0]]).T
    size, half = upper - lower, NEW_SIZE * (upper - lower) / 2
    taken = [np.array(patch.frames[0]) for patch in view.patches]
    taken += [np.array([[problem.start[axis] for axis in robot]]) for robot in view.robots]

    def crowding(share: tuple[float, ...]) -> tuple[int, float]:
        at = lower + share * size
        touched = sum(bool(((at + half > o.min(0)) & (at - half < o.max(0))).all()) for o in taken)
        return touched, float(np.linalg.norm(np.subtract(share, 0.5)))

    at = lower + size * min(itertools.product(np.linspace(0.1, 0.9, 9), repeat=2), key=crowding)
    decimals = 2 - int(np.floor(np.log10(size.min())))
    return [[*map(_number, ends)] for ends in np.c_[at - half, at + half].round(decimals).tolist()]


def _remove(document: Any, name: str) -> None:
    """Delete a region, and each operand such as `G !name` that speaks of it alone."""
    del document["regions"][name]
    defined = document.get("define", {})
    for table, key in [
        (document, "spec"),
        (document, "constraints"),
        *((defined, k) for k in defined),
    ]:
        if not isinstance(table.get(key), str):
            continue
        text = without(str(table[key]), name)
        if not text and key == "constraints":
            del table[key]
        elif not text or re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text):
            raise OptionError(f"{name} is still needed by {key}; take it out there first")
        elif text != table[key]:
            _write(table, key, text)


def _keep_horizon(document: Any, problem: Problem) -> None:
    """State the old horizon for as long as the formula has no interval that would set one."""
    if "horizon" in document and document.item("horizon").trivia.comment == KEPT:
        del document["horizon"]
    if "horizon" not in document and _lacks_intervals(document):
        document["horizon"] = tomlkit.integer(problem.horizon).comment(KEPT)


def _lacks_intervals(document: Any) -> bool:
    try:
        formulas = from_document(document.unwrap(), "").formulas
    except StloptError as error:  # any other cause is met again when the file is read
        return NO_INTERVAL in str(error)
    return not any(map(intervals, formulas))
