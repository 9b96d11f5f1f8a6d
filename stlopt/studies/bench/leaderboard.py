"""One line for each method: its runs by one common score, on one common set of problems."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean, stdev

from stlopt.io.row_file import Row, own_score
from stlopt.studies.bench.summary import Entry, label_order, plans

SHIFT = 0.1  # seconds. The usual 10 s would hide times like ours.
SAME = 1e-6  # objectives this close differ only by the solvers' tolerance
MEASURES = ("satisfied", "proven", "first plan s", "end s", "gap %", "primal integral s")


def primal_gap(objective: float, best: float) -> float:
    """Berthold's: 0 at the best known, and 1 for an objective of the other sign."""
    if best - objective <= SAME:
        return 0.0
    return min((best - objective) / max(abs(best), abs(objective)), 1.0)


def shifted_geometric_mean(seconds: Sequence[float]) -> float:
    return math.exp(fmean(math.log(each + SHIFT) for each in seconds)) - SHIFT


@dataclass(frozen=True)
class ScoredRun:
    """One row by the common score. A run that ends with no answer takes the whole limit."""

    seed: int
    limit: float
    end: float
    first: float
    proven: bool
    gaps: Sequence[tuple[float, float]]  # from each time on, the gap of the plan that it held

    @classmethod
    def of(cls, row: Row, score: str, best: float | None) -> "ScoredRun":
        limit, held = row["time_limit"], plans(row, score)
        if best is None:  # nobody knows a plan
            proven = row["status"] == "infeasible"
        else:  # a proof counts only for this score, and if no known plan refutes it
            claimed = row["status"] == "optimal" and own_score(row) == score
            claimed = claimed and row["bound"] is not None
            proven = claimed and primal_gap(row["bound"], best) <= 10 * SAME
        gaps = [(min(t, limit), 1.0 if best is None else primal_gap(v, best)) for t, v in held]
        end = min(row["seconds"], limit) if row["satisfied"] or proven else limit
        first = row["first_seconds"] if row["first_seconds"] is not None else end
        return cls(row["seed"], limit, end, min(first, end), proven, gaps)

    def gap(self, seconds: float = math.inf) -> float:
        """The gap at a time, which is 1 before the first plan."""
        return next((gap for since, gap in reversed(self.gaps) if since <= seconds), 1.0)

    def least_gap(self, seconds: float) -> float:
        """The least gap up to a time. A method with another score may have moved on from it."""
        return min((gap for since, gap in self.gaps if since <= seconds), default=1.0)

    @property
    def integral(self) -> float:
        """The primal integral: the area under the gap, from 0 to the limit."""
        steps = [(0.0, 1.0), *self.gaps, (self.limit, 0.0)]
        return sum(gap * (until - since) for (since, gap), (until, _) in pairwise(steps))


@dataclass(frozen=True)
class Board:
    """The `runs` of some methods on the `problems` that none of them refused."""

    problems: Sequence[str]
    runs: Mapping[str, Sequence[ScoredRun]]

    def line(self, label: str) -> dict[str, tuple[float, float | None]]:
        """Each measure over the problems, as its mean and standard deviation over the seeds."""
        by_seed = defaultdict(list)
        for run in self.runs[label]:
            by_seed[run.seed].append(run)
        columns = zip(*map(_measures, by_seed.values()), strict=True)
        spreads = [(fmean(each), stdev(each) if len(each) > 1 else None) for each in columns]
        return dict(zip(MEASURES, spreads, strict=True))


def _measures(runs: Sequence[ScoredRun]) -> tuple[float, ...]:
    return (
        sum(bool(run.gaps) for run in runs),
        sum(run.proven for run in runs),
        shifted_geometric_mean([run.first for run in runs]),
        shifted_geometric_mean([run.end for run in runs]),
        100 * fmean(run.gap() for run in runs),
        fmean(run.integral for run in runs),
    )


def best_known(rows: Sequence[Row], score: str, recorded: Mapping[str, float]) -> dict[str, float]:
    """For each problem's hash, the best objective that is `recorded` or that a run ended with."""
    best = dict(recorded)
    for row in rows:
        for _, objective in plans(row, score)[-1:]:
            if objective > best.get(row["hash"], -math.inf):
                best[row["hash"]] = objective
    return best


def boards(found: Sequence[Entry], score: str, best: Mapping[str, float]) -> list[Board]:
    """First the most methods that share a problem. Then fewer, each time that they share more.

    The method that is left out next is the one that takes the fewest problems.
    """
    taken: dict[str, dict[tuple[str, int], Row]] = defaultdict(dict)
    for entry in found:
        ran = (row for row in entry.rows if row["status"] != "refused")
        taken[entry.label] |= {(entry.problem, row["seed"]): row for row in ran}
    labels, made, most = sorted(taken, key=lambda label: -len(taken[label])), list[Board](), 0
    while labels and (len(labels) > 1 or not made):
        cases = {case: 0 for case in taken[labels[0]] if all(case in taken[x] for x in labels)}
        # In a sweep that was stopped, each seed must still cover the same problems.
        seeds = {seed for _, seed in cases}
        problems = [
            name
            for name in dict.fromkeys(name for name, _ in cases)
            if all((name, seed) in cases for seed in seeds)
        ]
        if len(problems) > most:
            rows = {
                label: [taken[label][name, seed] for name in problems for seed in sorted(seeds)]
                for label in sorted(labels, key=label_order)
            }
            runs = {
                label: [ScoredRun.of(row, score, best.get(row["hash"])) for row in own]
                for label, own in rows.items()
            }
            made.append(Board(problems, runs))
            most = len(problems)
        labels.pop()
    return made
