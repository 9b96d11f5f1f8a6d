"""A folder of submitted plans or formulas, each judged on the teacher's problem."""

import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from stlopt.errors import FileError, StloptError
from stlopt.files import PathLike, decode, read_bytes
from stlopt.io.plan_file import load_plan
from stlopt.methods import replay, verify
from stlopt.model.plans.method import INTERRUPT
from stlopt.model.problem import Problem
from stlopt.planning.backend import Backend
from stlopt.progress import progress
from stlopt.semantics.definitions import SCORES
from stlopt.studies.equivalence import EQUIVALENT, equivalence
from stlopt.table import Cell, Table

PASSED, FAILED, UNREADABLE = "passed", "failed", "unreadable"
MAX_FORMULA_BYTES = 2**20


def grade(
    problem: Problem,
    folder: PathLike,
    leave_out: Collection[PathLike] = (),
    *,
    risk: float = Backend.risk,
    **criteria: Any,
) -> Table:
    """A row for each file in or below `folder`. No score or state that a file claims counts."""
    rows = _rows(Path(folder), leave_out, lambda path: _judged(problem, path, risk, criteria))
    numbers = [*SCORES, *["cost", "objective"] * (problem.cost is not None)]
    numbers += [key for key in ("worst", "probability") if any(key in row for row in rows)]
    header = ["file", "verdict", *numbers, "remark"]
    count = f"{sum(row['verdict'] == PASSED for row in rows)} of {len(rows)} passed."
    cells = [[row.get(key) for key in header] for row in rows]
    return Table(f"Plans for {problem.name}", header, cells, [count])


def grade_formulas(
    problem: Problem, folder: PathLike, leave_out: Collection[PathLike] = ()
) -> Table:
    """A row for each file in or below `folder`: whether its formula means the problem's own."""
    rows = _rows(Path(folder), leave_out, lambda path: _compared(problem, path))
    header = ["file", "verdict", "remark", "signal"]
    count = f"{sum(row['verdict'] == EQUIVALENT for row in rows)} of {len(rows)} are equivalent."
    cells = [[row.get(key) for key in header] for row in rows]
    return Table(f"Formulas for {problem.name}", header, cells, [count])


def _rows(
    root: Path, leave_out: Collection[PathLike], mark: Callable[[Path], dict[str, Cell]]
) -> list[dict[str, Cell]]:
    rows: list[dict[str, Cell]] = []
    for name in progress(_submissions(root, leave_out), "submissions"):
        path = root / name
        try:
            if path.is_symlink() or not path.is_file():  # a link could lead to the solution
                raise FileError("it is not a plain file")
            row = mark(path)
        except StloptError as error:
            cause = " ".join(str(error).removeprefix(f"{path}: ").split())
            row = {"verdict": UNREADABLE, "remark": cause}
        rows.append({"file": name.as_posix(), **row})
    return rows


def _submissions(root: Path, leave_out: Collection[PathLike]) -> list[Path]:
    """The files below `root`, in an order in which s2 comes before s10."""
    if not root.is_dir():
        raise FileError(f"{root}: there is no such folder")
    others = {Path(path).resolve() for path in leave_out}
    names = [
        path.relative_to(root)
        for path in root.rglob("*")
        if not path.is_dir() and (path.is_symlink() or path.resolve() not in others)
    ]
    # What archives and file managers leave behind is no submission.
    names = [n for n in names if not any(part.startswith((".", "__MACOSX")) for part in n.parts)]
    if not names:
        raise FileError(f"{root}: it holds no file to grade")
    return sorted(names, key=lambda n: (re.sub(r"\d+", lambda d: d[0].zfill(20), str(n)), n))


def _judged(problem: Problem, path: Path, risk: float, criteria: dict[str, Any]) -> dict[str, Cell]:
    submitted = load_plan(path, problem)
    plan = replay(problem, submitted, **criteria)
    row: dict[str, Cell] = {**plan.robustness, "cost": plan.cost, "objective": plan.objective}
    passed, notes = plan.satisfied, list(plan.notes)
    if problem.system.disturbances and passed:
        # The risk is the teacher's, and never the one that the file allows itself.
        finding = verify(problem, submitted, risk=risk, **criteria)
        if finding.stopped == INTERRUPT:  # a cut sample could pass a plan that fails
            raise KeyboardInterrupt
        faults = finding.violations
        if finding.probability is None:
            row["worst"] = finding.worst
        else:
            row["probability"] = finding.probability
        passed = not faults
        notes = [f"Under the disturbances, {'; '.join(faults)}."] if faults else [*finding.notes]
    return {**row, "verdict": PASSED if passed else FAILED, "remark": " ".join(notes)}


def _compared(problem: Problem, path: Path) -> dict[str, Cell]:
    text = decode(read_bytes(path, MAX_FORMULA_BYTES), names=[*problem.taken])
    found = equivalence(problem, text.strip())
    series = [f"{name} = {(values + 0.0).tolist()}" for name, values in found.signal.items()]
    return {"verdict": found.verdict, "remark": found.remark, "signal": "; ".join(series) or None}
