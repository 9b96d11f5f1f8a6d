"""A problem's time and signals, for a log that does not hold them."""

from collections.abc import Callable, Collection
from dataclasses import replace

from stlopt.errors import MissingSignalError, SignalError
from stlopt.logs.recording import Recording
from stlopt.model.dynamics.system import is_clock
from stlopt.model.problem import Problem
from stlopt.model.schedule import Schedule
from stlopt.semantics.signal import Signal

Take = Callable[[Collection[str]], Recording]


def completed(take: Take, names: frozenset[str], problem: Problem | None) -> Recording:
    """The log's signals `names`. The problem gives those that the log lacks, and always `t`."""
    signals = problem.system.signals if problem else {}
    lent = {n for n in names & signals.keys() if is_clock(n, signals[n]) or not _holds(take, n)}
    recording = take(names - lent)
    if not problem or not lent:
        return recording
    listed = ", ".join(sorted(lent))
    if recording.instants:
        raise SignalError(
            f"the problem gives {listed} at its own steps, and the log is uneven; "
            f"give --resample {problem.system.dt or 1:g}"
        )
    own, read = recording.signal, set(lent)
    for name, source in reversed(list(signals.items())):
        if name in read and not isinstance(source, Schedule):
            read |= source.names
        elif name in read and isinstance(source, Schedule) and source.samples < own.samples:
            raise SignalError(
                f"the log has {own.samples} samples, but the problem's {name} only {source.samples}"
            )
    known = problem.system.sample(range(own.samples))
    return replace(
        recording,
        signal=Signal({**own, **{name: known[name] for name in lent}}, own.samples, own.late),
        notes=[*recording.notes, f"The problem gives {listed}, from the log's first sample on."],
    )


def _holds(take: Take, name: str) -> bool:
    try:
        take([name])
    except MissingSignalError:
        return False
    return True
