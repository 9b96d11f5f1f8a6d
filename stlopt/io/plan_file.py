"""A plan from outside: a table with a row for each step, a saved solution, or lists by name."""

import json
import os
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stlopt.errors import FileError, ProblemError, SignalError, located, suggest
from stlopt.files import PathLike, decode, read_bytes
from stlopt.io import solution_file
from stlopt.logs.cells import is_plain
from stlopt.logs.decoder import Decoder
from stlopt.logs.delimited import Delimited
from stlopt.logs.layout import NoHeaderError
from stlopt.logs.recording import NONE, Reading
from stlopt.model.plans.solution import Solution
from stlopt.model.problem import Problem
from stlopt.spec.expr import Array

CLOCKS = ("step", "t", "time")
OPENS_OBJECT = re.compile(r"(?m)^[ \t]*\{")  # on any line, since no row of a table does
OFF_STEP = 0.25  # of a step: no rounding of a printed time is as large
PRINTED = 1e-4  # of a state: a smaller difference may come from the digits that a file keeps


@dataclass(frozen=True, eq=False)
class GivenPlan:
    """`inputs` (m, horizon), and whatever `states` came with them. NaN stands for no value."""

    inputs: Array
    states: Mapping[str, Array]
    substeps: int = 0  # with which a solution was made

    def model(self, problem: Problem) -> Problem:
        """`problem`, integrated as finely as the plan was made for, unless that is fixed."""
        finer = self.substeps > problem.system.substeps and not problem.system.fixes_substeps
        return problem.with_substeps(self.substeps) if finer else problem

    def whole_start(self, problem: Problem) -> dict[str, float]:
        """As `start`, where the plan is to be judged and so must give every value."""
        start = self.start(problem)
        if missing := problem.free_start.keys() - start.keys():
            name = min(missing)
            raise ProblemError(f"the start of {name} is free, so the plan must give that state")
        return start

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
            return read_plan(load_plan(source, problem), problem)
    if isinstance(source, Solution):
        if not source.states:
            raise ProblemError(f"the solution holds no plan: its status is {source.status}")
        states = _states(source.states, problem)
        return GivenPlan(problem.input_array(source.inputs), states, source.problem.system.substeps)
    if not hasattr(source, "keys"):
        lone = len(problem.system.inputs) == 1 and np.array(source, dtype=object).ndim == 1
        return GivenPlan(
            problem.input_array(_numbers(source, "inputs")[None] if lone else source), {}
        )
    known = [str(name) for name in source.keys()]  # noqa: SIM118, as a data frame is no mapping
    _check_clock(source, problem)
    inputs = {}
    for name in problem.system.inputs:
        if name not in known:
            raise ProblemError(f"the plan lacks the input {name!r}. {_hint(name, known, problem)}")
        inputs[name] = _input(_numbers(source[name], name), name, problem.horizon)
    return GivenPlan(problem.input_array(inputs), _states(source, problem))


def load_plan(path: PathLike, problem: Problem) -> Solution | dict[str, Any]:
    """What a file holds: a solution, or the values of each name."""
    names = [*problem.system.ranges]
    text = decode(read_bytes(path, solution_file.MAX_SOLUTION_BYTES), names=names)
    return _from_json(text) if OPENS_OBJECT.search(text) else _columns(text, problem)


def _from_json(text: str) -> Solution | dict[str, Any]:
    """A saved solution, which holds further objects, or else a list of values for each name."""
    try:
        document = json.loads(text, object_pairs_hook=_distinct)
    except (ValueError, RecursionError) as error:
        raise FileError(
            f'it is not valid JSON, such as {{"u": [1, 0.5]}} or a solution file: {error}'
        ) from None
    if not isinstance(document, dict):
        raise FileError('expected a list for each input, as in {"u": [1, 0.5]}')
    if any(isinstance(value, dict) for value in document.values()):
        return solution_file.from_text(text)
    return document


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise FileError(f"the key {key!r} is given twice")
    return dict(pairs)


def _hint(missing: str, given: list[str], problem: Problem) -> str:
    """Only a name that stands for nothing else can be a misspelled input."""
    unknown = [name for name in given if name not in (*problem.system.ranges, *CLOCKS)]
    if unknown:
        return suggest(missing, unknown, "Unknown names")
    return f"It needs a value at each step for {', '.join(problem.system.inputs)}."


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


def _check_clock(columns: Any, problem: Problem) -> None:
    """Refuse rows that their own step or time shows to be out of order, or of another period."""
    own = {*problem.system.states, *problem.system.inputs}
    for name in (name for name in CLOCKS if name in columns and name not in own):
        period, given = 1 if name == "step" else problem.system.dt, np.asarray(columns[name])
        if not period or given.dtype.kind not in "iuf" or given.ndim != 1:
            continue
        passed = (given - given[:1]) / period
        if (off := abs(passed - np.arange(len(given))) > OFF_STEP).any():
            row = int(off.argmax())
            raise ProblemError(
                f"{name} goes from {given[row - 1]:g} to {given[row]:g}, but the plan needs a row "
                f"every {period:g}; sort or resample the rows, or delete that column"
            )


def _columns(text: str, problem: Problem) -> dict[str, Array]:
    """The table's columns by name. Without a header, they are the inputs in order."""
    own, how = [*problem.system.states, *problem.system.inputs], Reading(time=NONE, by=NONE)
    try:
        table = Delimited.of(text, own, how, ended=False)
    except NoHeaderError:
        inputs = [*problem.system.inputs]
        try:
            table = Delimited.of(text, own, replace(how, columns=inputs), ended=False)
        except SignalError:
            raise FileError(
                f"expected a header that names the inputs, {', '.join(inputs)}"
            ) from None
    spelled = {name.casefold(): name for name in (*CLOCKS, *own)}
    names = {n: n if n in own else spelled.get(n.casefold(), n) for n in table.names}
    if twice := [name for name in own if [*names.values()].count(name) > 1]:
        raise FileError(f"two columns are named {twice[0]!r}")
    clocks = [n for n in names if names[n] in CLOCKS and all(map(is_plain, table.head(n)))]
    found = Decoder(table, [n for n in names if names[n] in own] + clocks, how).with_gaps(table)
    return {names[n]: found.get(n, np.empty(0)) for n in names if n}
