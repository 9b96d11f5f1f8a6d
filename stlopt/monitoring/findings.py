"""Each requirement on each log."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from stlopt.errors import OptionError, StloptError
from stlopt.io import solution_file
from stlopt.io.requirements.stl_file import tool_of
from stlopt.logs.signal_file import expanded, open_series
from stlopt.model.problem import Problem
from stlopt.model.requirements import Requirements
from stlopt.monitoring.bounds import read_formula
from stlopt.monitoring.explanation import Obligation, Reason
from stlopt.monitoring.verdict import Verdict, given_ranges, judge_log, reading_of
from stlopt.semantics.definitions import DEFAULT_BETA, SCORES, by_name
from stlopt.spec.formula import Formula
from stlopt.spec.intervals import Ranges
from stlopt.table import Cell, Table, shown

OUTCOMES = ("satisfied", "vacuous", "violated", "error")
MOST_COLUMNS = 4  # with more logs than this, and fewer requirements, each log gets a row


@dataclass(frozen=True)
class VerdictRecord:
    """What is kept of a verdict, without the log. Only a violation has an `explanation`."""

    requirement: str
    log: str
    satisfied: bool | None = None  # None with an `error`
    error: str | None = None
    robustness: Mapping[str, float | None] = field(default_factory=lambda: dict.fromkeys(SCORES))
    vacuous: bool = False
    idle: tuple[Formula, ...] = ()
    open: tuple[Obligation, ...] = ()
    explanation: Reason | None = None
    continuous: bool = False
    notes: tuple[str, ...] = ()

    @staticmethod
    def of(requirement: str, log: str, verdict: Verdict) -> "VerdictRecord":
        same = ("satisfied", "robustness", "vacuous", "idle", "open", "continuous")
        return VerdictRecord(
            requirement,
            log,
            **{key: getattr(verdict, key) for key in same},
            explanation=None if verdict.satisfied else verdict.explanation,
            notes=verdict.cautions,
        )

    @property
    def outcome(self) -> str:
        """One of `OUTCOMES`."""
        if self.satisfied is None:
            return "error"
        return "vacuous" if self.vacuous else "satisfied" if self.satisfied else "violated"


@dataclass(frozen=True)
class Findings:
    """Iterate over them, or take one as `findings[requirement, log]`."""

    requirements: Requirements
    logs: tuple[str, ...]
    cells: Mapping[tuple[str, str], VerdictRecord]

    def __iter__(self) -> Iterator[VerdictRecord]:
        return iter(self.cells.values())

    def __getitem__(self, key: tuple[str, str | os.PathLike[str]]) -> VerdictRecord:
        return self.cells[key[0], str(key[1])]

    @property
    def satisfied(self) -> bool:
        return all(each.satisfied for each in self)

    @property
    def counts(self) -> dict[str, int]:
        found = Counter(each.outcome for each in self)
        return {outcome: found[outcome] for outcome in OUTCOMES}

    def table(self) -> Table:
        """Requirement by log, with the traditional score. A lone log shows each score."""
        names = list(self.requirements.formulas)
        title = f"{self.requirements.name}: verdicts and robustness"
        notes = [", ".join(f"{n} {outcome}" for outcome, n in self.counts.items() if n) + "."]
        if len(self.logs) == 1:
            scores = [s for s in SCORES if any(each.robustness[s] is not None for each in self)]
            rows: list[list[Cell]] = [
                [each.requirement, each.outcome, *(each.robustness[s] for s in scores)]
                for each in self
            ]
            return Table(title, ["requirement", self.logs[0], *scores], rows, notes)

        def cell(name: str, log: str) -> str:
            score = (found := self[name, log]).robustness["traditional"]
            return found.outcome if score is None else f"{found.outcome} {shown(score)}"

        if len(self.logs) > max(len(names), MOST_COLUMNS):
            rows = [[log, *(cell(name, log) for name in names)] for log in self.logs]
            return Table(title, ["log", *names], rows, notes)
        rows = [[name, *(cell(name, log) for log in self.logs)] for name in names]
        return Table(title, ["requirement", *self.logs], rows, notes)

    def _repr_html_(self) -> str:
        return self.table().html()


def check(
    requirements: Requirements | Mapping[str, Formula | str] | Formula | Problem | str,
    logs: Sequence[Any] | Mapping[str, Any] | str | os.PathLike[str],
    *,
    ranges: Ranges | None = None,
    beta: float = DEFAULT_BETA,
    bounds: str | None = None,
    **reading: Any,
) -> Findings:
    """Judge each requirement on each log: a list of them, or logs by label.

    What cannot be judged becomes a finding with an `error`. The options are those of `monitor`.
    With `by`, each series of a log counts as a log.
    """
    wanted, how = as_requirements(requirements, bounds), reading_of(reading)
    by_name("smooth", {}, beta)  # a bad option is no fault of a log
    ranges = {**wanted.ranges, **given_ranges(wanted.names, ranges or {})}
    problem = requirements if isinstance(requirements, Problem) else None
    cells: dict[tuple[str, str], VerdictRecord] = {}
    labels: list[str] = []
    for name, log in _labelled(logs).items():
        try:
            found = open_series(log, wanted.names, how, solution_file.from_text)
        except StloptError as error:
            cells |= {(n, name): VerdictRecord(n, name, error=str(error)) for n in wanted.formulas}
            labels.append(name)
            continue
        for series, source in found.items():
            labels.append(label := f"{name} {series}" if series else name)
            for key, formula in wanted.formulas.items():
                try:
                    verdict = judge_log(formula, source, ranges, beta, problem, tool_of(wanted))
                    cells[key, label] = VerdictRecord.of(key, label, verdict)
                except StloptError as error:
                    cells[key, label] = VerdictRecord(key, label, error=str(error))
    return Findings(wanted, tuple(labels), cells)


def as_requirements(
    spec: Requirements | Mapping[str, Formula | str] | Formula | Problem | str, bounds: str | None
) -> Requirements:
    if isinstance(spec, Requirements):
        if bounds:
            raise OptionError("requirements have read their bounds; give it to load_requirements")
        found = spec
    elif isinstance(spec, Mapping):
        found = Requirements({name: read_formula(each, bounds) for name, each in spec.items()})
    else:
        formula = read_formula(spec, bounds)
        found = Requirements({spec.name if isinstance(spec, Problem) else str(formula): formula})
    if not found.formulas:
        raise OptionError("there is no requirement to check")
    return found


def _labelled(logs: Any) -> dict[str, Any]:
    if not isinstance(logs, Mapping):
        single = isinstance(logs, str | os.PathLike) or hasattr(logs, "columns")
        logs = {
            str(log) if isinstance(log, str | os.PathLike) else f"log {number}": log
            for number, log in enumerate(expanded([logs] if single else logs), 1)
        }
    if not logs:
        raise OptionError("there is no log to check")
    return {str(label): log for label, log in logs.items()}
