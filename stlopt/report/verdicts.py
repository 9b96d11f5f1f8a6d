"""A monitor's verdict in words and files: its trace as CSV, and its explanation as a tree."""

from typing import Any

import numpy as np

from stlopt.io.files import PathLike, replacing
from stlopt.monitoring.explanation import Reason
from stlopt.monitoring.verdict import Verdict
from stlopt.spec.formula import And, Formula, Implies, Not, Or, Temporal
from stlopt.spec.printer import operator_text
from stlopt.table import Cell, Table

ROWS_AT_ONCE = 2**16
MOST_STRETCHES = 20  # listed in text; JSON has them all
OPERATORS = {And: "and", Or: "or", Not: "not", Implies: "implies"}


def write_trace(verdict: Verdict, path: PathLike) -> None:
    """A row for each step that can be judged."""
    steps = np.arange(len(verdict.traces["satisfied"]))
    times = {"time": (verdict.start + steps * verdict.dt).round(12)} if verdict.dt else {}
    columns = {"step": steps, **times, **verdict.traces}
    with replacing(path) as temporary, open(temporary, "w", encoding="utf-8", newline="") as file:
        file.write(",".join(columns) + "\n")
        for first in range(0, len(steps), ROWS_AT_ONCE):
            block = (
                map(str, each[first : first + ROWS_AT_ONCE].tolist()) for each in columns.values()
            )
            file.write("".join(",".join(row) + "\n" for row in zip(*block, strict=True)).lower())


def label(formula: Formula) -> str:
    """A node without its operands."""
    if isinstance(formula, Temporal):
        return operator_text(formula)
    return OPERATORS.get(type(formula)) or str(formula)


def tree(verdict: Verdict) -> Table:
    """Each node at the step that tells most about its parent. A star marks the deciding path."""
    root = verdict.explanation
    rows: list[list[Cell]] = []

    def add(node: Reason, lead: str, below: str) -> None:
        holds = ("true" if node.satisfied else "false") + " *" * node.decisive
        rows.append([lead + label(node.formula), node.step, holds, *node.robustness.values()])
        for operand in node.operands:
            last = operand is node.operands[-1]
            add(operand, below + ("`- " if last else "|- "), below + ("   " if last else "|  "))

    add(root, "", "")
    cause = root.cause
    read = [name for name in sorted(cause.formula.names) if cause.step < len(verdict.signal[name])]
    values = "".join(f", {name} = {verdict.signal[name][cause.step]:.6g}" for name in read)
    outcome, truth = "Satisfied" if root.satisfied else "Violated", str(cause.satisfied).lower()
    when = _stretch(verdict, cause.step, cause.step)
    notes = ["", f"{outcome}. Decided (*) by {cause.formula}, which is {truth} at {when}{values}."]
    for _, node in root.walk():
        if node.fails:
            how = "holds, where it must not," if node.satisfied else "fails"
            notes.append(f"{node.formula} {how} at {_stretches(verdict, node.fails)}.")
    notes += still_open(verdict)
    return Table("", ["formula", "step", "verdict", *root.robustness], rows, notes)


def still_open(verdict: Verdict) -> list[str]:
    """A sentence for each obligation that the signal ends too soon to decide."""
    return [
        f"Still open at the end: {each.formula} at {_stretches(verdict, each.steps)}."
        for each in verdict.open
    ]


def tree_document(node: Reason) -> dict[str, Any]:
    return {
        "formula": str(node.formula),
        **{
            key: getattr(node, key)
            for key in ("step", "satisfied", "robustness", "decisive", "fails")
        },
        "operands": [tree_document(operand) for operand in node.operands],
    }


def _stretches(verdict: Verdict, stretches: tuple[tuple[int, int], ...]) -> str:
    listed = [_stretch(verdict, *each) for each in stretches[:MOST_STRETCHES]]
    more = f" and {extra} more" if (extra := len(stretches) - len(listed)) else ""
    return ", ".join(listed) + more


def _stretch(verdict: Verdict, first: int, last: int) -> str:
    ends = [first] if first == last else [first, last]
    steps = f"step{'s' * (first < last)} {' to '.join(map(str, ends))}"
    if not verdict.dt:
        return steps
    return f"{steps} ({' to '.join(f'{verdict.start + end * verdict.dt:.14g}' for end in ends)} s)"
