"""The best-known plan and the best proven bound of each shipped problem, by score.

`problems/library.json` has the version and the tags, and `problems/records/NAME.json` the records.
A problem with disturbances has those of its nominal problem. No method reads any of this.
"""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from stlopt.errors import (
    FileError,
    FormulaError,
    OptionError,
    ProblemError,
    StloptError,
    located,
    suggest,
)
from stlopt.files import PathLike, decode, read_bytes, to_json, write_text
from stlopt.io import problem_file
from stlopt.io.row_file import Row, own_score
from stlopt.methods import NAMES, replay
from stlopt.model.plans.tolerance import within_gap
from stlopt.model.problem import Problem

# The scores that have records, and the gap at which one counts as solved: that of its method.
GAPS = {"traditional": 1e-4, "agm": 1e-2}
LEAST_GAIN = 1e-7  # less is rounding, and leaves the credit where it is
FORMAT, MAX_BYTES = 1, 2**26


@dataclass(frozen=True)
class Record:
    """`source` found the plan, which is `inputs` and any free `start`. `bound_source` proved."""

    objective: float | None = None
    bound: float | None = None
    source: str | None = None
    bound_source: str | None = None
    start: dict[str, float] = field(default_factory=dict)
    inputs: dict[str, list[float]] = field(default_factory=dict)

    def status(self, score: str) -> str:
        if self.objective is None or self.bound is None:
            return "open"
        return "solved" if within_gap(self.objective, self.bound, GAPS[score], 1) else "open"

    @property
    def plan(self) -> dict[str, Any]:
        """As `stlopt.replay` takes it."""
        return {**self.inputs, **{name: [value] for name, value in self.start.items()}}


def folder() -> Path:
    return problem_file.shipped()["paper1"].parent


def version() -> str:
    return _read(folder() / "library.json")["version"]


def tags() -> dict[str, list[str]]:
    """Each shipped problem's tags."""
    stated = _read(folder() / "library.json")["tags"]
    return {
        name: [tag for tag, names in stated.items() if name in names]
        for name in problem_file.shipped()
    }


def tagged(words: str) -> list[str]:
    """The problems that have each of the tags in "a+b", or none if these are not tags."""
    wanted, each = set(words.split("+")) - {"library"}, tags()
    each = {n: own + ["certain"] * ("uncertain" not in own) for n, own in each.items()}
    if "solved" in wanted or "open" in wanted:
        each = {n: [*own, load(n)["traditional"].status("traditional")] for n, own in each.items()}
    known = {"library", "solved", "open"}.union(*each.values())
    if unknown := wanted - known:
        if "+" in words and known & set(words.split("+")):
            hint = suggest(min(unknown), sorted(known), "Tags")
            raise OptionError(f"{words}: unknown tag {min(unknown)!r}. {hint}")
        return []
    if not (found := [name for name, own in each.items() if wanted <= set(own)]):
        raise OptionError(f"{words}: no shipped problem has all these tags")
    return found


def problem(name: str) -> Problem:
    """The problem that the records of `name` are of."""
    if name not in (shipped := problem_file.shipped()):
        hint = suggest(name, shipped, "Shipped problems")
        raise OptionError(f"the library has no problem {name!r}. {hint}")
    return problem_file.load(shipped[name]).nominal


def keeping(name: str) -> str:
    """The name that the records of a problem are kept under: its nominal one's, if that ships."""
    return _read(folder() / "library.json")["nominal"].get(name, name)


def load(name: str) -> dict[str, Record]:
    return _records(path)[1] if (path := _path(name)).exists() else dict.fromkeys(GAPS, Record())


def by_hash() -> dict[str, dict[str, Record]]:
    """The records by their problem's hash, so that a changed copy of a problem has none."""
    return dict(map(_records, sorted((folder() / "records").glob("*.json"))))


def best_objectives(score: str) -> dict[str, float]:
    found = ((key, own[score].objective) for key, own in by_hash().items() if score in own)
    return {key: objective for key, objective in found if objective is not None}


class Keeper:
    """The records of one problem. They change only for the better, and plans only by a replay."""

    def __init__(self, name: str) -> None:
        self.name, self.problem = name, problem(name)
        self.hash, self.path = problem_file.fingerprint(self.problem), _path(name)
        stated, old = _records(self.path) if self.path.exists() else (None, {})
        self.before = old if stated == self.hash else dict.fromkeys(GAPS, Record())
        self.records = dict(self.before)
        # If the problem has changed, its bounds are void and its plans are judged anew.
        for record in () if stated == self.hash else old.values():
            with suppress(StloptError):
                self.offer(record.plan, str(record.source))

    def offer(self, plan: Any, source: str) -> Sequence[str]:
        """Replay a plan, and keep it for each score that it improves. Returns what it violates."""
        for score, record in self.records.items():
            try:
                found = replay(self.problem, plan, score=score)
            except FormulaError:  # AGM is undefined where a predicate has no finite range
                continue
            if not found.satisfied or (objective := found.objective) is None:
                return found.violations
            if record.objective is None or objective > record.objective + LEAST_GAIN:
                start = {name: float(found.states[name][0]) for name in self.problem.free_start}
                inputs = {name: values.tolist() for name, values in found.inputs.items()}
                record = replace(
                    record, objective=objective, source=source, start=start, inputs=inputs
                )
                if record.bound is not None and not _allows(record.bound, objective):
                    record = replace(record, bound=None, bound_source=None)  # it was no proof
                bound = None if record.bound is None else max(record.bound, objective)
                self.records[score] = replace(record, bound=bound)
        return ()

    def tighten(self, score: str, bound: float, source: str) -> None:
        # Where only the cost counts, the scores share one objective.
        for each in [score] if self.problem.objective == "score" else GAPS:
            record = self.records[each]
            least = -math.inf if record.objective is None else record.objective
            tighter = record.bound is None or max(bound, least) < record.bound - LEAST_GAIN
            if tighter and _allows(bound, least):
                self.records[each] = replace(record, bound=max(bound, least), bound_source=source)

    def save(self) -> list[str]:
        """Write the records if they have changed, and say how."""
        changes = [
            f"{self.name}, {score}: {key} {_digits(old)} -> {_digits(new)}"
            for score, record in self.records.items()
            for key in ("objective", "bound")
            if (old := getattr(self.before[score], key)) != (new := getattr(record, key))
        ]
        if changes:
            lines = [f'"{score}": {to_json(asdict(each))}' for score, each in self.records.items()]
            head = f'{{"format": {FORMAT}, "hash": "{self.hash}"'
            write_text(self.path, ",\n".join([head, *lines]) + "}\n")
        return changes


def update(rows: Sequence[Row]) -> list[str]:
    """Improve the records from a sweep's rows, and say what changed.

    Every plan is replayed. A bound cannot be checked, so it is taken only from a built-in method
    that was asked for nothing more than the problem states.
    """
    changes, shipped = [], problem_file.shipped()
    for name in dict.fromkeys(row["problem"] for row in rows if row["problem"] in shipped):
        keeper, own = Keeper(name), [row for row in rows if row["problem"] == name]
        stated = problem_file.fingerprint(problem_file.load(shipped[name]))
        for row in (
            row for row in own if row["satisfied"] and row["hash"] in (stated, keeper.hash)
        ):
            start = {state: [value] for state, value in row.get("start", {}).items()}
            with located(f"{row['label']} on {name}"):
                keeper.offer({**row.get("inputs", {}), **start}, _source(row))
        for row in own:
            options, score = row.get("options", {}), own_score(row)
            same = row["hash"] == keeper.hash or (row["hash"] == stated and options.get("nominal"))
            narrowed = options.get("margin") or options.get("between_steps")
            trusted = same and row.get("method") in NAMES and not narrowed
            if trusted and score in GAPS and row["bound"] is not None:
                keeper.tighten(score, row["bound"], _source(row))
        changes += keeper.save()
    return changes


def _digits(value: float | None) -> str:
    return "none" if value is None else f"{value:.7g}"


def _source(row: Row) -> str:
    release = row.get("versions", {}).get("stlopt")
    return f"{row['label']}, seed {row['seed']}, in stlopt {release}"


def _allows(bound: float, objective: float) -> bool:
    """Whether a plan stays below a bound, to the solvers' tolerance."""
    return within_gap(bound, objective, 0, 1)


def _path(name: str) -> Path:
    return folder() / "records" / f"{keeping(name)}.json"


def _records(path: Path) -> tuple[str, dict[str, Record]]:
    document = _read(path)
    try:
        return document["hash"], {score: Record(**document[score]) for score in GAPS}
    except (KeyError, TypeError) as error:
        raise ProblemError(f"{path}: not a file of records: {error}") from None


def _read(path: PathLike) -> Any:
    with located(path):
        try:
            return json.loads(decode(read_bytes(path, MAX_BYTES)))
        except json.JSONDecodeError as error:
            raise FileError(f"not JSON: {error}") from None
