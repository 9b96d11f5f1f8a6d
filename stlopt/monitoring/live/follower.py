"""One formula on the rows of a log that is being followed."""

from dataclasses import replace

import numpy as np

from stlopt.errors import FormulaError, SignalError, StloptError
from stlopt.io.requirements.stl_file import BREACH
from stlopt.logs.recording import Recording
from stlopt.logs.stream import LogRow, Series
from stlopt.logs.timeline import JITTER, Instants
from stlopt.monitoring import dialects
from stlopt.monitoring.bounds import EDGES, check_windows, counts_samples, durations, uses
from stlopt.monitoring.live.continuous import ContinuousMonitor
from stlopt.monitoring.live.levels import level
from stlopt.monitoring.live.monitor import Monitor
from stlopt.semantics.signal import Signal
from stlopt.spec.formula import ON_SAMPLE, Formula, Predicate

CONFIRMED = 10  # evenly spaced rows, after which the period is believed


class Follower:
    """One formula on rows whose spacing shows only as they come.

    While they are even, it is judged by its samples. Windows in seconds are also judged in
    continuous time, which takes over at the first uneven row.
    """

    def __init__(
        self, formula: Formula, dt: float | None, stream: Series, tool: str | None, continuous: bool
    ) -> None:
        """`tool` is the one whose file the formula comes from."""
        self.formula, self.stream, self.samples = formula, stream, 0
        self.row: LogRow | None = None
        self._tool, self._continuous = tool, continuous
        self._dense = dialects.in_dense_time(formula, tool)
        self._step = dt if dt and durations(formula) and self._why_continuous(dt) else None
        dt = None if self._step else dt  # the rows then get their times from it
        self._dt, self._even, self._origin = dt, True, 0.0
        self._paced = dt is not None
        self._latest: dict[str, float] = {}
        self._sampled = Monitor(formula, dt=dt) if dt or not durations(formula) else None
        self._timed = self._sampled is None
        self._held: ContinuousMonitor | None = None
        self._obstacle: StloptError | None = None  # to judging by samples, or else in time
        self._trusted = not self._timed
        atoms = (node for node in formula.walk() if isinstance(node, Predicate))
        self._levels = [level(atom, 1) for atom in atoms if not atom.shifts]

    def sample(self, row: LogRow) -> dict[str, float] | None:
        """The held values, once each signal has one. It raises if the formula cannot read them."""
        found = self._latest | row.values
        if not found.keys() >= self.formula.names:
            self._latest = found
            return None
        for each in self._levels:
            each(found)
        return found

    def update(self, row: LogRow, sample: dict[str, float]) -> bool | None:
        """Take a row, and give the verdict if that costs nothing more. `verdict` looks harder."""
        if self._step and row.time is None:
            row = row._replace(time=self.samples * self._step)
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
        if not self._held or (self._obstacle and self._even):
            return None
        found = self._held.conclude() if ended else self._held.verdict()
        if self._sampled:
            return found if self._sampled.satisfied == found else None
        self.row, self.samples = self._held.decided_by or (self.row, self.samples)
        return found

    def other_reading(self, satisfied: bool, ended: bool) -> list[str]:
        """A warning if the samples gave the verdict, and continuous time has not given the same."""
        if not self._sampled or not self._dt or not self._may_differ(self._dt):
            return []
        try:
            found = self._held and (self._held.conclude() if ended else self._held.verdict())
        except StloptError:
            found = None
        other = "may differ" if found is None else "differs"
        note = (
            f"The verdict is that of the samples. In continuous time it {other}: give --continuous."
        )
        return [note] * (found != satisfied)

    def _begin(self, row: LogRow) -> None:
        self._origin = row.time or 0.0
        if self._latest and row.time is not None:
            start = self.stream.start + row.time
            self.stream.notes.append(f"Judging starts at {start:.14g} s, when each has a value.")
        # An edge lasts one sample in an even log, but only an instant in an uneven one.
        edged = uses(self.formula, EDGES) and not counts_samples(self.formula)
        if (edged or self._dense != self.formula) and row.time is not None and not self._dt:
            self._sampled, self._timed, self._trusted = None, True, False
        if not self._timed:
            return
        if row.time is None:
            raise SignalError("bounds in seconds need a time column, or --dt")
        try:
            self._held = ContinuousMonitor(self._dense, self.stream.noise)
        except FormulaError as error:
            self._obstacle = FormulaError(f"{error}; or give --dt to take the rows as even")

    def _pace(self, row: LogRow, time: float, step: float) -> None:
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
            self._leave_samples("Sampling is uneven")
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
            even = replace(pair, dt=dt, instants=None, dense=self._tool == BREACH)
            check_windows(self.formula, even)
            if reason := self._why_continuous(dt):
                self._leave_samples(reason)
                return
            self._sampled = Monitor(self.formula, dt=dt)
        except StloptError as error:
            if not self._held:
                raise
            self._obstacle = error
            return
        self._sampled.update(self._latest)
        # With bounds between samples, a window would close too soon if the rows turn out uneven.
        self._trusted = not self._may_differ(dt)

    def _why_continuous(self, dt: float) -> str | None:
        log = Recording(Signal({}, 2), dt, continuous=self._continuous)
        return dialects.why_continuous(self.formula, log, self._tool)

    def _may_differ(self, dt: float) -> bool:
        return self._dense != self.formula or dialects.between_samples(self.formula, dt)

    def _leave_samples(self, reason: str) -> None:
        self._sampled, self._even = None, False
        if not self._held and self._obstacle:
            raise self._obstacle
        self.stream.notes.append(dialects.continuous_note(reason))
