"""Solution files: the JSON of `stlopt solve`, which carries its problem with it."""

import dataclasses
import json
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

from stlopt.errors import OptionError, ProblemError, located
from stlopt.files import PathLike, decode, read_bytes, to_json, write_text
from stlopt.io import problem_file
from stlopt.io.document import check_format, expect
from stlopt.io.problem_reader import FORMAT
from stlopt.model.plans.policy import Policy
from stlopt.model.plans.solution import Solution
from stlopt.model.problem import Problem
from stlopt.spec.limits import MAX_SUBSTEPS

OTHER_FORMATS = (".tsv", ".xls", ".xlsx", ".parquet", ".npy", ".npz", ".mat")
MAX_SOLUTION_BYTES = 256 * 2**20
FIELDS = [field.name for field in dataclasses.fields(Solution) if field.name != "problem"]
NUMBER = int | float | None
KINDS: dict[str, Any] = {
    **dict.fromkeys(("method", "solver", "status"), str),
    **dict.fromkeys(("objective", "cost", "bound"), NUMBER),
    **dict.fromkeys(("history", "stages", "progress", "violations", "notes"), list),
    **dict.fromkeys(
        ("robustness", "states", "inputs", "options", "seconds", "size", "details"), dict
    ),
    **{"satisfied": bool, "stopped": str | None, "guarantee": dict | None, "policy": dict | None},
}
ENTRIES: dict[str, Any] = {
    **dict.fromkeys(("robustness", "seconds", "size", "history"), NUMBER),
    **dict.fromkeys(("violations", "notes"), str),
    **dict.fromkeys(("stages", "progress"), dict),
}


def to_document(solution: Solution) -> dict[str, Any]:
    problem = problem_file.to_document(solution.problem)
    parameters = solution.problem.parameters
    return {
        "format": problem["format"],
        "name": solution.problem.name,
        **{name: getattr(solution, name) for name in FIELDS},
        "policy": solution.policy and solution.policy.document,
        "gap": solution.gap,
        **({"parameters": parameters} if parameters else {}),
        **({"signals": solution.problem.known} if solution.problem.known else {}),
        "problem": problem,
    }


def is_table(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".csv"


def save(item: Solution | Problem, path: PathLike) -> None:
    """Write a problem as TOML, or a solution as JSON. To a .csv file goes the plan alone."""
    if not isinstance(item, Problem | Solution):
        remedy = "; write its .table() with .csv() or .markdown()" * hasattr(item, "table")
        raise OptionError(
            f"save takes a problem or a solution, not a {type(item).__name__}{remedy}"
        )
    check_suffix(path)
    if is_table(path):
        if isinstance(item, Problem):
            raise OptionError(f"{path}: a problem is no table; save it as .toml")
        write_text(path, item.table().csv())
    elif isinstance(item, Problem):
        write_text(path, problem_file.to_text(item))
    else:
        write_text(path, to_json(to_document(item)) + "\n")


def check_suffix(path: PathLike) -> None:
    """Refuse a name that promises a format which `save` does not write."""
    if (suffix := Path(path).suffix.lower()) in OTHER_FORMATS:
        raise OptionError(f"{path}: a plan is saved as .json or .csv, and not as {suffix}")


def load_solution(path: PathLike) -> Solution:
    """Read a saved solution, as it was saved."""
    with located(path):
        return from_text(decode(read_bytes(path, MAX_SOLUTION_BYTES)))


def from_text(text: str) -> Solution:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ProblemError(f"not a solution file, which is JSON: {error}") from None
    check_format(expect(document, dict, "the file"), FORMAT)
    for key in ("problem", "method", "solver", "status", "states", "inputs"):
        if key not in document:
            raise ProblemError(f"not a solution file: the key {key!r} is missing")
    with located("problem"):
        described = expect(document["problem"], dict, "problem")
        problem = problem_file.from_document(described, str(document.get("name", "problem")))
    vars(problem).update(parameters=expect(document.get("parameters", {}), dict, "parameters"))
    fields = {name: document[name] for name in FIELDS if name in document}
    _check(fields)
    fields |= {key: tuple(value) for key, value in fields.items() if isinstance(value, list)}
    if fields["inputs"] or (fields["states"] and not problem.system.inputs):
        system, steps = problem.system, problem.horizon
        fields["inputs"] = dict(
            zip(system.inputs, problem.input_array(fields["inputs"]), strict=True)
        )
        states = fields["states"]
        fields["states"] = {name: _series(states, name, steps + 1) for name in system.states}
        problem = problem.starting({n: float(fields["states"][n][0]) for n in problem.free_start})
    substeps = fields.get("details", {}).get("substeps")
    if type(substeps) is int and 0 < substeps <= MAX_SUBSTEPS and not problem.system.fixes_substeps:
        problem = problem.with_substeps(substeps)
    if fields.get("policy") is not None:
        with located("policy"):
            fields["policy"] = Policy.from_document(
                fields["policy"], problem.system, problem.horizon
            )
    if fields.get("guarantee") is not None:
        fields["guarantee"] = _guarantee(fields["guarantee"])
    return Solution(problem=problem, **fields)


def _guarantee(given: dict[str, Any]) -> dict[str, Any]:
    match given:
        case {
            "robustness": float() | int() | None as least,
            "probability": float() | int(),
            "proven": bool(),
        } if abs(least or 0) <= sys.float_info.max and 0 <= given["probability"] <= 1:
            return {**given, "robustness": math.inf if least is None else least}
    raise ProblemError(f"guarantee: {given!r:.100} is of the wrong kind")


def _check(fields: dict[str, Any]) -> None:
    for key, value in fields.items():
        if not isinstance(value, KINDS[key]):
            raise ProblemError(f"{key}: {value!r:.60} is of the wrong kind")
        entries = value.values() if isinstance(value, dict) else value
        for item in entries if key in ENTRIES else [value]:
            huge = isinstance(item, int) and abs(item) > sys.float_info.max
            if huge or not isinstance(item, ENTRIES.get(key, object)):
                raise ProblemError(f"{key}: {item!r:.60} is of the wrong kind")


def _series(states: dict[str, Any], name: str, length: int) -> Any:
    try:
        return np.array(states[name], dtype=float).reshape(length)
    except (KeyError, OverflowError, TypeError, ValueError):
        raise ProblemError(f"states.{name}: expected a list of {length} numbers") from None
