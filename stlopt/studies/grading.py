"""A folder of submitted plans, each replayed on the teacher's problem."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from stlopt.errors import FileError, StloptError
from stlopt.io.files import PathLike
from stlopt.methods import replay
from stlopt.model.problem import Problem
from stlopt.progress import progress
from stlopt.semantics.definitions import SCORES
from stlopt.table import Cell, Table

PASSED, FAILED, UNREADABLE = "passed", "failed", "unreadable"


def grade(
    problem: Problem, folder: PathLike, leave_out: Collection[PathLike] = (), **criteria: Any
) -> Table:
    """A row for each file in or below `folder`. Only inputs count, whatever else a file claims."""
    root, others = Path(folder), {Path(path).resolve() for path in leave_out}
    if not root.is_dir():
        raise FileError(f"{folder}: there is no such folder")
    names = sorted(
        path.relative_to(root)
        for path in root.rglob("*")
        if not path.is_dir() and (path.is_symlink() or path.resolve() not in others)
    )
    # What archives and file managers leave behind is no submission.
    names = [n for n in names if not any(part.startswith((".", "__MACOSX")) for part in n.parts)]
    if not names:
        raise FileError(f"{folder}: it holds no file to grade")
    priced = ["cost", "objective"] * (problem.cost is not None)
    rows: list[list[Cell]] = []
    for name in progress(names, "plans"):
        path, numbers = root / name, [*SCORES, *priced]
        try:
            if path.is_symlink() or not path.is_file():  # a link could lead to the solution
                raise FileError("it is not a plain file")
            plan = replay(problem, path, **criteria)
        except StloptError as error:
            cause = " ".join(str(error).removeprefix(f"{path}: ").split())
            rows.append([name.as_posix(), UNREADABLE, *[None] * len(numbers), cause])
            continue
        scores = {**plan.robustness, "cost": plan.cost, "objective": plan.objective}
        verdict = PASSED if plan.satisfied else FAILED
        rows.append([name.as_posix(), verdict, *map(scores.get, numbers), " ".join(plan.notes)])
    header = ["file", "verdict", *SCORES, *priced, "remark"]
    passed = sum(row[1] == PASSED for row in rows)
    return Table(f"Plans for {problem.name}", header, rows, [f"{passed} of {len(rows)} passed."])
