"""Following a log as it is written, until its rows decide each requirement or it ends."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from stlopt.errors import FormulaError, SignalError, StloptError, located
from stlopt.io.files import PathLike
from stlopt.io.logs.recording import Reading, Recording
from stlopt.io.logs.stream import Row, Stream, batches
from stlopt.io.logs.timeline import JITTER, Instants
from stlopt.model.requirements import Requirements
from stlopt.monitoring.bounds import EDGES, check_outlook, check_windows, counts_samples, uses
from stlopt.monitoring.live.held import HeldMonitor
from stlopt.monitoring.live.levels import level
from stlopt.monitoring.live.monitor import Monitor
from stlopt.semantics.signal import Signal
from stlopt.spec.formula import ON_SAMPLE, Formula, Predicate, intervals

CONFIRMED = 10  # evenly spaced rows, after which the period is believed


@dataclass(frozen=True)
class Decision:
    """A requirement's verdict, and the row that decided it. With no row, the log's end did.

    With no verdict, `error` says why.
    """

    requirement: str
    satisfied: bool | None
    samples: int
    row: int | None
    time: float | None
    error: str | None = None


class Follower:
    """One formula on rows whose spacing shows only as they come.

    While they are even, it is judged by its samples. Windows in seconds are also judged in
    continuous time, which takes over at the first uneven row.
    """

    def __init__(self, formula: Formula, dt: float | None, stream: Stream) -> None:
        self.formula, self.stream, self.samples = formula, stream, 0
        self.row: Row | None = None
        self._bounds = [b for i in intervals(formula) if i.seconds for b in (i.first, i.last)]
        self._dt, self._even, self._origin = dt, True, 0.0
        self._paced = dt is not None
        self._latest: dict[str, float] = {}
        self._sampled = Monitor(formula, dt=dt) if dt or not self._bounds else None
        self._timed = self._sampled is None
        self._held: HeldMonitor | None = None
        self._obstacle: StloptError | None = None  # to judging by samples, or else in time
        self._trusted = not self._timed
        self._levels = [level(n, 1) for n in formula.walk() if isinstance(n, Predicate)]

    def sample(self, row: Row) -> dict[str, float] | None:
        """The held values, once each signal has one. It raises if the formula cannot read them."""
        found = self._latest | row.values
        if not found.keys() >= self.formula.names:
            self._latest = found
            return None
        for each in self._levels:
            each(found)
        return found

    def update(self, row: Row, sample: dict[str, float]) -> bool | None:
        """Take a row, and give the verdict if that costs nothing more. `verdict` looks harder."""
        if not self.samples:
            self._begin(row)
        elif row.time is not None and self.row and self.row.time is not None:
            self._pace(row, row.time - self._origin, row.time - self.row.time)
        self._latest, self.row, self.samples = sample, row, self.samples + 1
        if self._sampled:
            self._sampled.update(sample)
        if self._held and row.time is not None:
            found = self._held.update(row.time - self._origin, sample, (row, self.samples))
            if found is not None and not self._even:
                return self.verdict(ended=False)
        return self._sampled.satisfied if self._sampled and self._trusted else None

    def verdict(self, ended: bool) -> bool | None:
        if not self.samples:
            if ended:
                raise SignalError("the log ends before each signal has a value")
            return None
        if self._sampled and ended:
            if (concluded := self._sampled.conclude()) is None:
                raise FormulaError(
                    "with a window among its nested operators without an interval, the end of the "
                    "log cannot decide it; give the inner ones an interval, or leave out --follow"
                )
            return concluded
        if self._sampled and self._trusted:
            return self._sampled.satisfied
        if ended and self._obstacle and (self._even or not self._held):
            raise self._obstacle
        if not self._held:
            return None
        found = self._held.conclude() if ended else self._held.verdict()
        if self._sampled:
            return found if self._sampled.satisfied == found else None
        self.row, self.samples = self._held.decided_by or (self.row, self.samples)
        return found

    def _begin(self, row: Row) -> None:
        self._origin = row.time or 0.0
        if self._latest and row.time is not None:
            start = self.stream.start + row.time
            self.stream.notes.append(f"Judging starts at {start:.14g} s, when each has a value.")
        # An edge lasts one sample in an even log, but only an instant in an uneven one.
        edged = uses(self.formula, EDGES) and not counts_samples(self.formula)
        if edged and row.time is not None and not self._dt:
            self._sampled, self._timed, self._trusted = None, True, False
        if not self._timed:
            return
        if row.time is None:
            raise SignalError("bounds in seconds need a time column, or --dt")
        try:
            self._held = HeldMonitor(self.formula, self.stream.noise)
        except FormulaError as error:
            self._obstacle = FormulaError(f"{error}; or give --dt to take the rows as even")

    def _pace(self, row: Row, time: float, step: float) -> None:
        if self._dt is None and step > 0:
            self._learn(step)
        if not self._even:
            return
        dt = self._dt or 0.0
        if self._timed:
            slack = ON_SAMPLE * dt + 2 * self.stream.noise
            whole = row.values.keys() >= self.formula.names
            self._even = whole and step > 0 and abs(time - self.samples * dt) <= slack
        else:
            self._even = abs(step - dt) <= 10 * JITTER * dt
        if not self._even and self._timed:
            self._sampled = None
            if not self._held and self._obstacle:
                raise self._obstacle
            self.stream.notes.append(
                "Sampling is uneven, so the log is judged in continuous time, with each value held "
                "until the next."
            )
        elif not self._even and self._paced:
            raise SignalError(
                f"the problem's steps take {dt:g} s, but row {row.line} comes after {step:g} s; "
                "give --time none to count each row as a step"
            )
        elif not self._even and counts_samples(self.formula):
            self.stream.notes.append(f"Sampling is uneven from row {row.line}; bounds count rows.")
        elif self.samples >= CONFIRMED and self._timed:
            if not self._sampled and self._obstacle:
                raise self._obstacle
            self._trusted = True

    def _learn(self, step: float) -> None:
        """Take the first step as the period, without the digits that are only rounding."""
        simple = (float(f"{step:.{digits}g}") for digits in range(1, 18))
        dt = self._dt = next(s for s in simple if abs(s - step) <= 2 * self.stream.noise + 1e-9 * s)
        if not self._timed:
            self.stream.notes += check_windows(self.formula, Recording(Signal({}, 2), dt))
            return
        pair = Recording(Signal({}, 2), instants=Instants(np.arange(2), 1, dt))
        pair = replace(pair, unit_assumed=self.stream.unit_assumed)
        self.stream.notes += check_windows(self.formula, pair)
        if not self._even:
            return
        try:
            self._sampled = Monitor(self.formula, dt=dt)
        except StloptError as error:
            if not self._held:
                raise
            self._obstacle = error
            return
        self._sampled.update(self._latest)
        # With bounds between samples, a window would close too soon if the rows turn out uneven.
        self._trusted = all(abs(b / dt - round(b / dt)) <= ON_SAMPLE for b in self._bounds)


def follow(
    requirements: Requirements,
    source: PathLike,
    how: Reading,
    note: Callable[[str], None],
    complain: Callable[[str], None],
    period: float | None = None,
) -> Iterator[Decision]:
    """Each verdict as soon as it is certain. Ctrl-C ends the log.

    A bad row is reported to `complain`, and left out. `period` is that of the formulas' steps.
    """
    stream = Stream(requirements.names, how, complain)
    waiting = {}
    for name, formula in requirements.formulas.items():
        try:
            waiting[name] = Follower(formula, how.dt or period, stream)
        except StloptError as error:
            yield Decision(name, None, 0, None, None, str(error))
        stream.notes += check_outlook(formula)
    if not waiting:
        return

    def decided(name: str, verdict: bool | None, ended: bool, error: str | None = None) -> Decision:
        row, samples = waiting[name].row, waiting.pop(name).samples
        time = None if row is None or row.time is None else stream.start + row.time
        line = None if ended or row is None else row.line
        return Decision(name, verdict, samples, line, time, error)

    def take(lines: list[str], ended: bool) -> Iterator[Decision]:
        try:
            for row in stream.read(lines, ended):
                try:
                    samples = [(name, each, each.sample(row)) for name, each in waiting.items()]
                except SignalError as error:
                    complain(f"row {row.line}: {error}")
                    continue
                for name, each, sample in samples:
                    try:
                        if sample is not None and (verdict := each.update(row, sample)) is not None:
                            yield decided(name, verdict, False)
                    except StloptError as error:
                        yield decided(name, None, False, str(error))
                if not waiting:
                    return
            for name, each in list(waiting.items()):
                try:
                    if (verdict := each.verdict(ended)) is not None:
                        yield decided(name, verdict, ended)
                except StloptError as error:
                    yield decided(name, None, ended, str(error))
        finally:
            for message in dict.fromkeys(stream.notes):
                note(message)
            stream.notes.clear()

    with located("standard input" if source == "-" else source):
        try:
            for lines in batches(source, how, requirements.names):
                yield from take(lines, ended=False)
                if not waiting:
                    return
        except KeyboardInterrupt:
            note("Interrupted, so the log is taken to end here.")
        yield from take([], ended=True)
