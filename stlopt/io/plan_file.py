"""A plan from outside: a table with a row for each step, a saved solution, or arrays."""

import csv
import itertools
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stlopt.errors import FileError, ProblemError, located, suggest
from stlopt.io import solution_file
from stlopt.io.files import decode, read_bytes
from stlopt.model.plans.solution import Solution
from stlopt.model.problem import Problem
from stlopt.spec.expr import Array

SEPARATORS = ("\t", ";", ",", "|", " ")
HEAD_LINES = 20  # among which the header is sought
BLANK = ("", "nan", "na", "n/a", "#n/a", "none", "null")
PRINTED = 1e-4  # of a state: a smaller difference may come from the digits that a file keeps
WORDS = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True, eq=False)
class GivenPlan:
    """`inputs` (m, horizon), and whatever `states` came with them. NaN stands for no value."""

    inputs: Array
    states: Mapping[str, Array]

    def start(self, problem: Problem) -> dict[str, float]:
        """The values that it gives to the problem's free start."""
        firsts = {n: self.states[n][0] for n in problem.free_start if n in self.states}
        return {name: float(value) for name, value in firsts.items() if np.isfinite(value)}

    def compared(self, solution: Solution) -> tuple[dict[str, float], list[str]]:
        """How far each state strays from the replay's, and a note if any does past rounding."""
        errors, strays = {}, []
        for name, given in self.states.items():
            real = solution.states[name][: len(given)]
            off = np.where(np.isnan(given), 0, np.nan_to_num(abs(given - real), nan=np.inf))
            errors[name] = float(off.max())
            if (far := off > PRINTED * np.maximum(abs(real), solution.problem.units[name])).any():
                step = int(far.argmax())
                strays.append((step, f"{name} is given as {given[step]:g}, but is {real[step]:g}"))
        if not strays:
            return errors, []
        step, fault = min(strays)
        return errors, [
            f"The plan's states differ from the replay, which is what counts: at step {step}, "
            f"{fault}. They may come from another model or start, or the inputs may be rounded."
        ]


def read_plan(source: Any, problem: Problem) -> GivenPlan:
    """From a path, a solution, a mapping or data frame of columns, or an array (inputs, steps)."""
    if isinstance(source, str | os.PathLike):
        with located(source):
            names = [*problem.system.ranges]
            text = decode(read_bytes(source, solution_file.MAX_SOLUTION_BYTES), names=names)
            if text.lstrip().startswith("{"):
                return read_plan(solution_file.from_text(text), problem)
            return read_plan(_columns(text, problem), problem)
    if isinstance(source, Solution):
        if not source.states:
            raise ProblemError(f"the solution holds no plan: its status is {source.status}")
        return GivenPlan(problem.input_array(source.inputs), _states(source.states, problem))
    if not hasattr(source, "keys"):
        lone = len(problem.system.inputs) == 1 and np.array(source, dtype=object).ndim == 1
        return GivenPlan(
            problem.input_array(_numbers(source, "inputs")[None] if lone else source), {}
        )
    known = [str(name) for name in source.keys()]  # noqa: SIM118, as a data frame is no mapping
    inputs = {}
    for name in problem.system.inputs:
        if name not in known:
            raise ProblemError(
                f"the plan lacks the input {name!r}. {suggest(name, known, 'It has')}"
            )
        inputs[name] = _input(_numbers(source[name], name), name, problem.horizon)
    return GivenPlan(problem.input_array(inputs), _states(source, problem))


def _numbers(values: Any, name: str) -> Array:
    try:
        if (column := np.array(values, dtype=float)).ndim == 1:
            return column
    except (OverflowError, TypeError, ValueError):
        pass
    raise ProblemError(f"{name}: expected a list of numbers, one for each step")


def _input(column: Array, name: str, horizon: int) -> Array:
    """A value at the last step, which has states alone, is not applied."""
    given = np.flatnonzero(~np.isnan(column)).max(initial=-1) + 1
    if not horizon <= given <= horizon + 1:
        fault = "short" if given < horizon else "long"
        raise ProblemError(
            f"the plan is too {fault}: {name} has {given} values for {horizon} steps"
        )
    if (odd := ~np.isfinite(column[:horizon])).any():
        raise ProblemError(f"{name} has no finite value at step {odd.argmax()}")
    return column[:horizon]


def _states(columns: Any, problem: Problem) -> dict[str, Array]:
    given = {n: _numbers(columns[n], n) for n in problem.system.states if n in columns}
    return {name: values[: problem.horizon + 1] for name, values in given.items() if values.size}


def _columns(text: str, problem: Problem) -> dict[str, list[float]]:
    """The table's columns by name. Without a header, they are the inputs in order."""
    own = [*problem.system.states, *problem.system.inputs]
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not lines:
        raise FileError("the file is empty")
    # The header is the line, and the separator the one, that show most of the problem's names.
    place, separator = max(
        itertools.product(range(min(len(lines), HEAD_LINES)), SEPARATORS),
        key=lambda at: len({*_names(lines[at[0]][1], at[1], own)} & {*own}),
    )
    header = _names(lines[place][1], separator, own)
    if {*header} & {*own}:
        lines = lines[place + 1 :]
        if lines and all(_number(c) is None for c in _cells(lines[0][1], separator) if c.strip()):
            lines = lines[1:]  # a row of units
    else:
        header, first = [*problem.system.inputs], lines[0][1]
        separator = max(SEPARATORS, key=lambda each: len(_cells(first, each)) == len(header))
        if len(cells := _cells(first, separator)) != len(header) or None in map(_number, cells):
            raise FileError(
                f"expected a header that names the inputs, {', '.join(header)}, not {first!r:.60}"
            )
    if twice := [name for name in own if header.count(name) > 1]:
        raise FileError(f"two columns are named {twice[0]!r}")
    columns: dict[str, list[float]] = {name: [] for name in header}
    for row, line in (each for each in lines if not each[1].lstrip().startswith(("#", "%"))):
        cells = _cells(line, separator)
        if any(cell.strip() for cell in cells[len(header) :]):
            raise FileError(f"row {row} has {len(cells)} cells, but the header has {len(header)}")
        for name, cell in itertools.zip_longest(header, cells, fillvalue=""):
            if name in own:
                if (value := _number(cell)) is None:
                    raise FileError(f"row {row}, column {name!r}: {cell!r:.40} is not a number")
                columns[name].append(value)
    return columns


def _cells(line: str, separator: str) -> list[str]:
    line = re.sub(r"^[#%]\s*", "", line.strip()) if separator == " " else line
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise FileError(f"this is not a table: {error}") from None


def _names(line: str, separator: str, own: list[str]) -> list[str]:
    """A header's cells, spelled as the problem's `own` names where only their case differs."""
    folded = {name.casefold(): name for name in own}
    cells = (cell.strip().lstrip("#%'").strip() for cell in _cells(line, separator))
    return [cell if cell in own else folded.get(cell.casefold(), cell) for cell in cells]


def _number(cell: str) -> float | None:
    if (cell := cell.strip().casefold().replace("−", "-")) in BLANK:
        return math.nan
    try:
        return WORDS.get(cell) if cell in WORDS else float(cell.replace(",", "."))
    except ValueError:
        return None
