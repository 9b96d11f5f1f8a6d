"""What a formula's bounds count, and the checks that keep time from being misread."""

from collections.abc import Collection

from stlopt.errors import FormulaError, OptionError, SignalError
from stlopt.logs.recording import Recording
from stlopt.model.problem import Problem
from stlopt.spec import derived
from stlopt.spec.expr import Expr, reading, with_reads
from stlopt.spec.formula import (
    ON_SAMPLE,
    Backward,
    Derived,
    Formula,
    Interval,
    Predicate,
    Temporal,
    intervals,
    rebuild,
)
from stlopt.spec.node import Read
from stlopt.spec.syntax.parser import BOUNDS, parse
from stlopt.spec.syntax.printer import operator_text

SLOW = 10.0  # seconds between samples, from which a clock may well count in a finer unit
SPARSE = 10  # times finer than its usual step, a window on an uneven log is suspect
EDGES = {"rise": derived.rise, "fall": derived.fall}
SHIFTS = ("prev", "next")


def in_seconds(formula: Formula, period: float | None) -> Formula:
    """`formula` with steps of `period` seconds. With no period, a count of steps is refused."""

    def shift(read: Read) -> Expr:
        if read.seconds or not read.offset:
            return reading(read)
        if not period:
            raise FormulaError(
                f"{reading(read)} counts samples, but sampling is uneven; give the shift a unit, "
                f"as in {reading(read._replace(seconds=True))}, or give --resample PERIOD"
            )
        return reading(Read(read.name, read.offset * period, True))

    def convert(node: Formula) -> Formula:
        match node:
            case Predicate():
                return with_reads(node, shift) if node.shifts else node
            case Derived(name) if name in EDGES:
                return EDGES[name](convert(derived.arguments(node)[0][0]))
            case Derived(name) if name in SHIFTS:
                return Derived(name, rebuild(node.body, convert))
            case Temporal(interval=Interval(first, last, seconds=False)):
                if last and not period:
                    raise FormulaError(
                        f"{operator_text(node)} counts samples, but sampling is uneven; give its "
                        f"bounds a unit, as in [{first:g}s,{last:g}s], or give --bounds seconds, "
                        "or --resample PERIOD"
                    )
                node = node.over(Interval(first * (period or 0), last * (period or 0), True))
        return rebuild(node, convert)

    return convert(formula)


def read_formula(spec: Formula | Problem | str, bounds: str | None) -> Formula:
    """The formula, in which `bounds` says what a bound without a unit counts."""
    if bounds not in (None, *BOUNDS):
        raise OptionError(f"bounds must be 'steps' or 'seconds', not {bounds!r}")
    if isinstance(spec, Problem):
        if bounds == "seconds":
            raise OptionError("a problem's bounds count its own steps; leave out --bounds")
        return spec.spec
    if isinstance(spec, Formula):
        return in_seconds(spec, 1) if bounds == "seconds" else spec
    return parse(spec, bounds=bounds or "steps")


def check_windows(formula: Formula, recording: Recording, paced: bool = False) -> list[str]:
    """Refuse a window under one sample if the unit of time is in doubt, and note other doubts.

    `paced` says that the formula's steps were written for this recording's period.
    """
    windows = [(node, node.interval) for node in _written(formula) if node.interval]
    notes, dt = [], recording.dt
    in_samples = any(w.last and not w.seconds for _, w in windows)
    if dt not in (None, 1) and not paced and in_samples:
        notes.append(
            f"Bounds without a unit count samples, here {dt:g} s apart. "
            "For times, give a unit, as in F[0s,2s], or --bounds seconds (bounds= in Python)."
        )
    timed = {
        f"the window of {operator_text(node)}": w.last
        for node, w in windows
        if w.seconds and w.last
    }
    timed |= {
        f"the shift of {reading(r)}": abs(r.offset) for r in sorted(formula.shifts) if r.seconds
    }
    if not timed:
        return notes
    shortest = min(timed, key=timed.__getitem__)
    if not dt and not recording.instants:
        raise FormulaError(
            f"{shortest} needs the sampling period: give dt, or a time column, "
            "which --time COLUMN names"
        )
    own = recording.original or recording
    if dt and own.unit_assumed and not own.dense and timed[shortest] < dt * (1 - ON_SAMPLE):
        raise _too_short(shortest, dt)
    short, step = own.instants.quartiles if own.instants else (dt or 0.0,) * 2
    # An uneven log may list events, so a window is refused only if even its short steps are longer.
    if own.unit_assumed and step >= 1:
        if short >= 1 and timed[shortest] < short * (1 - ON_SAMPLE) / (
            1 if short >= SLOW else SPARSE
        ):
            raise _too_short(shortest, step)
        if step >= SLOW or timed[shortest] < step:
            notes.append(
                f"The time column is read as seconds, so a sample takes {step:.6g} s. "
                "If it is in another unit, name it, as in --time-unit ms (time_unit= in Python)."
            )
    return notes


def check_outlook(formula: Formula) -> list[str]:
    """A note on a formula that reads one sample only. Other tools report it at every sample."""
    ahead = (n for n in formula.walk() if isinstance(n, Temporal) and not isinstance(n, Backward))
    if next(ahead, None) is not None or not formula.names:
        return []
    said = "The formula does not look ahead, so the first sample alone decides it."
    if any(read.offset > 0 for read in formula.shifts):
        said = "The formula is judged at the first sample alone."
    return [f"{said} To require it at every sample, write G (...)."]


def durations(formula: Formula) -> list[float]:
    """Each bound and shift that is in seconds."""
    bounds = [end for i in intervals(formula) if i.seconds for end in (i.first, i.last)]
    return bounds + [abs(read.offset) for read in formula.shifts if read.seconds]


def counts_samples(formula: Formula) -> bool:
    windows = (node.interval for node in _written(formula) if node.interval)
    shifts = uses(formula, SHIFTS) or any(not read.seconds for read in formula.shifts)
    return shifts or any(each.last and not each.seconds for each in windows)


def uses(formula: Formula, operators: Collection[str]) -> bool:
    return any(isinstance(node, Derived) and node.name in operators for node in formula.walk())


def _too_short(window: str, step: float) -> SignalError:
    return SignalError(
        f"{window} is shorter than one sample, which takes "
        f"{step:.6g} s; if the time column is in another unit, name it, as in --time-unit us; "
        "otherwise give --time-unit s"
    )


def _written(formula: Formula) -> list[Temporal]:
    """The temporal operators, without those that only define prev, next, rise and fall."""
    if isinstance(formula, Derived) and formula.name in (*EDGES, *SHIFTS):
        return _written(derived.arguments(formula)[0][0])
    below = [node for operand in formula.operands for node in _written(operand)]
    return [formula, *below] if isinstance(formula, Temporal) else below
