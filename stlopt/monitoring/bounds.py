"""What a formula's bounds count, and the checks that keep time from being misread."""

from collections.abc import Collection

from stlopt.errors import FormulaError, OptionError, SignalError
from stlopt.io.logs.recording import Recording
from stlopt.model.problem import Problem
from stlopt.spec import derived
from stlopt.spec.formula import (
    ON_SAMPLE,
    Backward,
    Derived,
    Formula,
    Interval,
    Predicate,
    Temporal,
    rebuild,
)
from stlopt.spec.parser import BOUNDS, parse
from stlopt.spec.printer import operator_text

SLOW = 10.0  # seconds between samples, from which a clock may well count in a finer unit
SPARSE = 10  # times finer than its usual step, a window on an uneven log is suspect
EDGES = {"rise": derived.rise, "fall": derived.fall}
SHIFTS = ("prev", "next")


def in_seconds(formula: Formula, period: float | None) -> Formula:
    """`formula` with steps of `period` seconds. With no period, a count of steps is refused."""

    def convert(node: Formula) -> Formula:
        match node:
            case Predicate():
                return node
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
    """Refuse a window that is shorter than one sample, and note what else may be misread.

    `paced` says that the formula's steps were written for this recording's period.
    """
    windows = [(node, node.interval) for node in _written(formula) if node.interval]
    notes, dt = [], recording.dt
    if dt not in (None, 1) and not paced and any(w.last and not w.seconds for _, w in windows):
        notes.append(
            f"Bounds without a unit count samples, here {dt:g} s apart. "
            "For times, give a unit, as in F[0s,2s], or --bounds seconds."
        )
    if not (timed := {node: w.last for node, w in windows if w.seconds and w.last}):
        return notes
    shortest = min(timed, key=timed.__getitem__)
    if not dt and not recording.instants:
        raise FormulaError(
            f"{operator_text(shortest)} needs the sampling period: give dt, or a time column, "
            "which --time COLUMN names"
        )
    if dt and timed[shortest] < dt * (1 - ON_SAMPLE):
        raise _too_short(shortest, dt, "widen it")
    own = recording.original or recording
    step = own.instants.usual_step if own.instants else dt or 0.0
    # An uneven log may list events, so a short window is refused only if the unit is in doubt.
    if own.unit_assumed and step >= 1:
        if timed[shortest] < step * (1 - ON_SAMPLE) / (1 if step >= SLOW else SPARSE):
            raise _too_short(shortest, step, "give --time-unit s")
        if step >= SLOW or timed[shortest] < step:
            notes.append(
                f"The time column is read as seconds, so a sample takes {step:.6g} s. "
                "If it is in another unit, name it, as in --time-unit ms."
            )
    return notes


def check_outlook(formula: Formula) -> list[str]:
    """A note on a formula that reads one sample only. Other tools report it at every sample."""
    ahead = (n for n in formula.walk() if isinstance(n, Temporal) and not isinstance(n, Backward))
    if next(ahead, None) is not None or not formula.names:
        return []
    return [
        "The formula does not look ahead, so the first sample alone decides it. "
        "To require it at every sample, write G (...)."
    ]


def counts_samples(formula: Formula) -> bool:
    windows = (node.interval for node in _written(formula) if node.interval)
    return uses(formula, SHIFTS) or any(each.last and not each.seconds for each in windows)


def uses(formula: Formula, operators: Collection[str]) -> bool:
    return any(isinstance(node, Derived) and node.name in operators for node in formula.walk())


def _too_short(node: Temporal, step: float, remedy: str) -> SignalError:
    return SignalError(
        f"the window of {operator_text(node)} is shorter than one sample, which takes "
        f"{step:.6g} s; if the time column is in another unit, name it, as in --time-unit us; "
        f"otherwise {remedy}"
    )


def _written(formula: Formula) -> list[Temporal]:
    """The temporal operators, without those that only define prev, next, rise and fall."""
    if isinstance(formula, Derived) and formula.name in (*EDGES, *SHIFTS):
        return _written(derived.arguments(formula)[0][0])
    below = [node for operand in formula.operands for node in _written(operand)]
    return [formula, *below] if isinstance(formula, Temporal) else below
