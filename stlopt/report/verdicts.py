"""A monitor's verdict in words and files: its trace as CSV, and its explanation as a tree."""

from dataclasses import replace
from itertools import zip_longest
from typing import Any

from stlopt.files import PathLike, replacing
from stlopt.monitoring.explanation import Reason
from stlopt.monitoring.findings import VerdictRecord
from stlopt.monitoring.live.follow import Decision
from stlopt.monitoring.sampled import Spans, Stretches
from stlopt.monitoring.verdict import Verdict
from stlopt.table import Table

ROWS_AT_ONCE = 2**16
MOST_STRETCHES = 20  # listed in text; JSON has them all


def write_trace(verdict: Verdict, path: PathLike) -> None:
    """A row for each step that can be judged or, in an uneven log, each sample and change."""
    times = {} if verdict.times is None else {"time": verdict.times.round(12)}
    columns = {"step": (steps := verdict.log.sample(verdict.steps)), **times, **verdict.traces}
    with replacing(path) as temporary, open(temporary, "w", encoding="utf-8", newline="") as file:
        file.write(",".join(columns) + "\n")
        for first in range(0, len(steps), ROWS_AT_ONCE):
            block = (
                map(str, each[first : first + ROWS_AT_ONCE].tolist()) for each in columns.values()
            )
            file.write("".join(",".join(row) + "\n" for row in zip(*block, strict=True)).lower())


def summary(verdict: Verdict) -> dict[str, str]:
    scores = {name: f"{v:.6g}" for name, v in verdict.robustness.items() if v is not None}
    spacing = f", {verdict.dt:g} s apart" if verdict.dt else ""
    if verdict.continuous:
        spacing = f", in continuous time from {verdict.start:.14g} to {verdict.end:.14g} s"
    outcome = "satisfied" if verdict.satisfied else "violated"
    return {"verdict": outcome, **scores, "samples": f"{verdict.signal.samples}{spacing}"}


def document(verdict: Verdict) -> dict[str, Any]:
    keys = ("satisfied", "robustness", "dt", "notes", "start", "continuous")
    return {
        **{key: getattr(verdict, key) for key in keys},
        "formula": str(verdict.formula),
        "samples": verdict.signal.samples,
        **caveat_document(verdict),
    }


def caveat_document(verdict: Verdict | VerdictRecord) -> dict[str, Any]:
    return {
        "vacuous": verdict.vacuous,
        "open": [
            {"formula": str(each.formula), "steps": each.steps, "spans": each.spans}
            for each in verdict.open
        ],
        "idle": [str(premise) for premise in verdict.idle],
    }


def tree(verdict: Verdict) -> Table:
    """Each node at the step that tells most about its parent. A star marks the deciding path."""
    root = verdict.explanation
    outcome = "Satisfied" if root.satisfied else "Violated"
    decided = f"{outcome}. Decided (*) by {cause(root, verdict.continuous)}."
    notes = ["", decided, *failures(root, verdict.continuous), *caveats(verdict)]
    return replace(root.table(verdict.continuous), notes=notes)


def cause(root: Reason, continuous: bool) -> str:
    """The deciding predicate, with its place and its signals' values."""
    node = root.cause
    values = "".join(f", {name} = {value:.6g}" for name, value in node.values.items())
    spans = () if node.time is None else ((node.time, node.time),)
    when = _stretches(continuous, ((node.step, node.step),), spans)
    return f"{node.formula}, which is {str(node.satisfied).lower()} at {when}{values}"


def failures(root: Reason, continuous: bool) -> list[str]:
    """A sentence for each part that works against a violated formula."""
    return [
        f"{node.formula} {'holds, where it must not,' if node.satisfied else 'fails'} at "
        f"{_stretches(continuous, node.fails, node.spans)}."
        for _, node in root.walk()
        if node.fails
    ]


def caveats(verdict: Verdict | VerdictRecord) -> list[str]:
    """What the log has not tested: premises that never hold, and obligations that stay open."""
    kind = "Vacuous" if verdict.vacuous else "Partly vacuous"
    return [f"{kind}: the premise {each} never holds." for each in verdict.idle] + [
        f"Still open at the end: {each.formula} at "
        f"{_stretches(verdict.continuous, each.steps, each.spans)}."
        for each in verdict.open
    ]


def decision(found: Decision) -> str:
    """A live verdict, and where it became certain."""
    outcome = "satisfied" if found.satisfied else "violated"
    place = "the end" if found.row is None else f"row {found.row}"
    time = "" if found.time is None else f" ({found.time:.14g} s)"
    return f"{outcome} at {place}{time}, after {found.samples} sample{'s' * (found.samples != 1)}"


def tree_document(node: Reason) -> dict[str, Any]:
    keys = ("step", "satisfied", "robustness", "decisive", "fails", "time", "spans")
    return {
        "formula": str(node.formula),
        **{key: getattr(node, key) for key in keys},
        "operands": [tree_document(operand) for operand in node.operands],
    }


def _stretches(continuous: bool, stretches: Stretches, spans: Spans) -> str:
    listed = []
    for (first, last), span in zip_longest(stretches[:MOST_STRETCHES], spans[:MOST_STRETCHES]):
        steps = f"step {first}" if first == last else f"steps {first} to {last}"
        times = " to ".join(dict.fromkeys(f"{time:.14g}" for time in span or ())) + " s"
        listed.append(times if continuous else f"{steps} ({times})" if span else steps)
    more = f" and {extra} more" if (extra := len(stretches) - len(listed)) else ""
    return ", ".join(listed) + more
