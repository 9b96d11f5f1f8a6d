"""What rows add up to: a line for each problem and method, and performance profiles."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from stlopt.io.row_file import Row, own_score
from stlopt.methods import NAMES, PEERS
from stlopt.spec.expr import Array

FASTEST = 1e-3  # seconds; shorter times are mostly noise, and count as this


@dataclass(frozen=True)
class Entry:
    """The runs of one method on one problem, over the seeds."""

    problem: str
    label: str
    rows: Sequence[Row]

    @property
    def solved(self) -> list[Row]:
        return [row for row in self.rows if row["satisfied"]]

    @property
    def timeouts(self) -> int:
        return sum(map(timed_out, self.rows))

    def count(self, status: str) -> int:
        return sum(row["status"] == status for row in self.rows)

    def objective(self, score: str) -> float | None:
        """The median of the satisfying runs, by one score less the cost."""
        ends = (plans(row, score)[-1][1] for row in self.solved)
        return median(each for each in ends if math.isfinite(each))

    @property
    def seconds(self) -> list[float] | None:
        """The first quartile, median and third quartile. A time-out counts for the time it took."""
        times = [row["seconds"] for row in self.rows if row["status"] not in ("refused", "crash")]
        return np.quantile(times, (0.25, 0.5, 0.75)).tolist() if times else None


def timed_out(row: Row) -> bool:
    if row["status"] in ("optimal", "infeasible", "refused", "crash"):
        return False
    late = row["seconds"] > row["time_limit"]
    return late or row["status"] == "timeout" or row["stopped"] == "time limit"


def plans(row: Row, score: str) -> list[tuple[float, float]]:
    """When each satisfying plan came, and its objective by `score`. Older rows have the last."""
    if not row["satisfied"]:
        return []
    if row.get("plans"):
        held = [(each["seconds"], each.get(score)) for each in row["plans"]]
    else:
        values = (
            row["robustness"].get(score),
            row["robustness"].get(own_score(row)),
            row["objective"],
        )
        held = [(row["seconds"], None if None in values else values[0] - values[1] + values[2])]
    return [(seconds, -math.inf if value is None else value) for seconds, value in held]


def idle_solvers(rows: Sequence[Row]) -> list[str]:
    """A note for each method whose named solver ran in no stage of some of its runs."""
    idle = defaultdict(list)
    for row in rows:
        named = row.get("options", {}).get("solver", "auto")
        if row.get("stages") and named != "auto":
            idle[row["label"], named].append(all(s.get("solver") != named for s in row["stages"]))
    return [
        f"{label}: {named} did none of the work in {sum(runs)} of {len(runs)} runs, since no "
        "stage called it. With heuristic=False it does all of it."
        for (label, named), runs in idle.items()
        if any(runs)
    ]


def median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.median(known)) if known else None


def entries(rows: Sequence[Row]) -> list[Entry]:
    """Rows by problem and method. Versions of one problem, or of one method, are kept apart."""
    hashes, settings = defaultdict(set), defaultdict(set)
    names = _names(rows)
    for row, name in zip(rows, names, strict=True):
        hashes[name, row["seed"] if row["family"] else 0].add(row["hash"])
        settings[row["label"]].add(row["setup"])
    changed = {name for (name, _), found in hashes.items() if len(found) > 1}
    groups = defaultdict(list)
    for row, name in zip(rows, names, strict=True):
        problem = name + f" #{row['hash'][:6]}" * (name in changed)
        label = row["label"] + f" #{row['setup'][:6]}" * (len(settings[row["label"]]) > 1)
        groups[problem, label].append(row)
    order = {name: place for place, name in enumerate(dict.fromkeys(name for name, _ in groups))}
    keys = sorted(groups, key=lambda key: (order[key[0]], label_order(key[1])))
    return [Entry(*key, groups[key]) for key in keys]


def _names(rows: Sequence[Row]) -> list[str]:
    """Each row's problem, with those of its parameters that differ among the rows."""
    shown = [{k: _shown(v) for k, v in row.get("parameters", {}).items()} for row in rows]
    seen = defaultdict(set)
    for row, values in zip(rows, shown, strict=True):
        for name, value in values.items():
            seen[row["problem"], name].add(value)
    return [
        row["problem"]
        + "".join(f" {k}={v}" for k, v in values.items() if len(seen[row["problem"], k]) > 1)
        for row, values in zip(rows, shown, strict=True)
    ]


def _shown(value: object) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_shown, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def label_order(label: str) -> tuple[int, str]:
    """The built-in methods first, so that each keeps its colour from one figure to the next."""
    names = [*NAMES, *PEERS]
    places = (place for place, name in enumerate(names) if label.startswith(name))
    return next(places, len(names)), label


def profiles(found: Sequence[Entry]) -> dict[str, Array]:
    """For each method, its time over the fastest method's on each problem and seed, sorted.

    A run that does not satisfy has an infinite ratio (Dolan and Moré, 2002).
    """
    times: dict[tuple[str, int], dict[str, float]] = defaultdict(dict)
    for entry in found:
        for row in entry.rows:
            seconds = max(row["seconds"], FASTEST) if row["satisfied"] else math.inf
            times[entry.problem, row["seed"]][entry.label] = seconds

    def ratio(case: dict[str, float], label: str) -> float:
        own = case.get(label, math.inf)
        return own if own == math.inf else own / min(case.values())

    labels = sorted({entry.label for entry in found}, key=label_order)
    return {label: np.sort([ratio(case, label) for case in times.values()]) for label in labels}
