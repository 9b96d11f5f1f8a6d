"""A requirements file: named formulas, parameters and ranges, with no dynamics."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from stlopt.errors import OptionError, ProblemError, located
from stlopt.files import PathLike
from stlopt.io.document import check_format, expect, read_text, read_toml, table
from stlopt.io.namespace import in_order
from stlopt.io.requirements import stl_file
from stlopt.io.requirements.scope import Overrides, Scope
from stlopt.model.requirements import Requirements
from stlopt.spec.formula import Named
from stlopt.spec.intervals import Range
from stlopt.spec.syntax.parser import BOUNDS

FORMAT = 1
SETTINGS = ("format", "description", "bounds")
NAMED = ("parameters", "let", "define")


def load_requirements(
    path: PathLike,
    parameters: Mapping[str, Any] | None = None,
    *,
    only: Collection[str] = (),
    bounds: str | None = None,
) -> Requirements:
    """Read a TOML file, or a .stl file of Breach or RTAMT, with other values for `parameters`.

    `only` picks requirements by name. `bounds` overrides what a bound without a unit counts.
    """
    choices = Overrides(parameters or {}, [only] if isinstance(only, str) else only, bounds)
    if bounds not in (None, *BOUNDS):
        raise OptionError(f"bounds must be 'steps' or 'seconds', not {bounds!r}")
    with located(path):
        if is_stl(path):
            found = stl_file.from_text(read_text(path), choices)
        else:
            found = from_document(read_toml(path), choices)
    return replace(found, name=Path(path).stem)


def is_stl(path: PathLike) -> bool:
    return str(path).lower().endswith(".stl")


def holds_requirements(path: PathLike) -> bool:
    """Whether a file is meant as requirements, and not as a problem."""
    if is_stl(path) or not Path(path).is_file():
        return is_stl(path)
    with located(path):
        keys = read_toml(path).keys()
    return "requirements" in keys or not keys & {"spec", "states", "inputs"}


def from_document(document: dict[str, Any], choices: Overrides) -> Requirements:
    check_format(document, FORMAT)
    table(document, "", ("requirements",), (*SETTINGS, *NAMED, "ranges"))
    if isinstance(document["requirements"], list):
        raise ProblemError('requirements: write one [requirements] table of name = "formula" lines')
    sections = {
        key: expect(document.get(key, {}), dict, key) for key in (*NAMED, "ranges", "requirements")
    }
    for section, entries in sections.items():
        if entries.get("bounds") in BOUNDS:  # TOML files a key under the last [table] above it
            raise ProblemError(f"{section}.bounds: move bounds above the first [table]")
    if (bounds := document.get("bounds", "steps")) not in BOUNDS:
        raise ProblemError(f'bounds: expected "steps" or "seconds", not {bounds!r:.60}')
    if not sections["requirements"]:
        raise ProblemError('requirements: there are none; add one, as in slow = "G speed < 30"')
    choices.check(sections["parameters"], sections["requirements"])
    sections["parameters"] = {**sections["parameters"], **choices.parameters}
    scope = _scope(sections, choices.bounds or bounds)
    formulas, descriptions = {}, {}
    for name in choices.only or sections["requirements"]:
        place, entry = f"requirements.{name}", sections["requirements"][name]
        if isinstance(entry, dict):
            about = table(entry, place, ("spec",), ("description",)).get("description", "")
            descriptions[name], entry = expect(about, str, f"{place}.description"), entry["spec"]
        text = expect(entry, str, place)
        with located(place):
            formulas[name] = scope.formula(text)
    ranges = {name: _range(scope, name, pair) for name, pair in sections["ranges"].items()}
    found = Requirements(formulas, ranges, descriptions)
    read = {name.casefold() for name in found.names}
    unread = [name for name in ranges if name.casefold() not in read and not choices.only]
    return replace(found, notes=tuple(f"ranges.{n}: no requirement reads it." for n in unread))


def _scope(sections: Mapping[str, dict[str, Any]], bounds: str) -> Scope:
    """Parameters, named expressions and named formulas may use each other, in any order."""
    entries: dict[str, tuple[str, Any]] = {}
    for section in NAMED:
        for name, value in sections[section].items():
            if name in entries:
                raise ProblemError(f"{section}.{name}: [{entries[name][0]}] has this name too")
            if section != "parameters":
                expect(value, str, f"{section}.{name}")
            entries[name] = section, value
    scope = Scope(bounds)
    for name, section, value in in_order(entries, ()):
        with located(f"{section}.{name}"):
            if section == "define":
                scope.formulas[name] = Named(name, scope.formula(value))
            else:
                scope.values[name] = (scope.expr if section == "let" else scope.number)(value)
    return scope


def _range(scope: Scope, name: str, pair: Any) -> Range:
    with located(f"ranges.{name}"):
        if isinstance(pair, list) and len(pair) == 2:
            lower, upper = (scope.number(end).constant for end in pair)
            if lower <= upper:
                return lower, upper
        raise ProblemError(f"expected [low, high], not {pair!r:.60}")
