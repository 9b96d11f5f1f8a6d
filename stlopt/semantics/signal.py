"""Signals as the evaluator sees them, and the checks that users' data passes to become one."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stlopt.errors import MissingSignalError, SignalError, suggest
from stlopt.spec.expr import Array, Expr, Var
from stlopt.spec.formula import Flag, Formula


@dataclass(frozen=True, eq=False)
class Signal(Mapping[str, Array]):
    """Named arrays with time on the last axis. The `late` ones, inputs, are one sample short."""

    columns: Mapping[str, Array]
    samples: int
    late: frozenset[str] = frozenset()

    @cached_property
    def batch(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*{column.shape[:-1] for column in self.columns.values()})

    def judged(self, formula: Formula) -> int:
        """The number of steps at which `formula` can be judged."""
        return self.samples - formula.horizon(self.late)

    def values_for(self, expr: Expr, steps: range) -> dict[str, Array]:
        """What `expr.function` reads at `steps`. Before step 0, a variable is as at step 0."""
        first, stop = steps.start, steps.stop
        return {
            read.key: held_first(self[read.name], range(first + read.steps, stop + read.steps))
            for read in expr.reads
        }

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)


def held_first(column: Array, steps: range) -> Array:
    """The samples at `steps`, with the first for each step before 0."""
    if steps.start >= 0:
        return column[..., steps.start : steps.stop]
    return column[..., np.arange(steps.start, steps.stop).clip(0)]


def match_name(name: str, known: Collection[str], kind: str = "Signals") -> str:
    """`name` itself, or the only one of `known` that differs from it in case or outer spaces."""
    if name in known:
        return name
    near = [other for other in known if other.strip().casefold() == name.strip().casefold()]
    if len(near) == 1:
        return near[0]
    if near:
        raise SignalError(f"{name!r} could be {' or '.join(map(repr, near))}; match its case")
    hint = suggest(name, known, kind)
    if whole := [other for other in known if _is_piece(name, other)]:
        hint += f" Quote a name with spaces, units or signs, as in {Var(whole[0])}."
    raise MissingSignalError(f"unknown name {name!r}. {hint}")


def _is_piece(name: str, column: str) -> bool:
    """Whether a formula reads `name` where `column` stands in it without quotes."""
    if name in ("G", "F") and column.startswith("/"):  # G /cart/speed is read as a division
        return True
    return bool(re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", column, re.IGNORECASE))


def flags(formula: Formula) -> set[str]:
    """The signals that `formula` uses as true/false values."""
    return {name for node in formula.walk() if isinstance(node, Flag) for name in node.names}


def as_signal(data: Any, formula: Formula) -> Signal:
    """The columns of a mapping, data frame or record array that `formula` reads, checked."""
    known = column_names(data)
    late = data.late if isinstance(data, Signal) else frozenset()
    sources = {name: match_name(name, known) for name in sorted(formula.names)}
    columns = {name: numbers(data[source], source) for name, source in sources.items()}
    late = frozenset(name for name, source in sources.items() if source in late)
    lengths = {name: column.shape[-1] + (name in late) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {column.shape[-1]}" for name, column in columns.items())
        raise SignalError(f"the signals differ in their number of samples: {listed}")
    for name in flags(formula):
        if ((columns[name] != 0) & (columns[name] != 1)).any():
            raise SignalError(f"{name!r} is not true/false, so compare it, as in {Var(name)} > 0")
    if isinstance(data, Signal):
        signal = Signal(columns, data.samples, late)
    else:
        spare = (np.shape(data[name])[-1] for name in known if np.ndim(data[name]))
        signal = Signal(columns, next(iter(lengths.values() or spare), 1), late)
    try:
        _ = signal.batch
    except ValueError:
        shapes = ", ".join(f"{name} is {column.shape}" for name, column in columns.items())
        raise SignalError(f"the signals' batch axes do not match: {shapes}") from None
    return signal


def column_names(data: Any) -> list[str]:
    names: Iterable[Any]
    if isinstance(data, np.ndarray) and data.dtype.names:
        names = data.dtype.names
    elif hasattr(data, "keys"):
        names = data.keys()
    elif hasattr(data, "columns"):
        names = getattr(data, "column_names", data.columns)
    else:
        raise SignalError(
            f"expected named signals, such as {{'x': [1, 2]}} or a data frame, "
            f"not {type(data).__name__}"
        )
    return [name for name in names if isinstance(name, str)]


def numbers(values: Any, name: str) -> Array:
    try:
        if np.iscomplexobj(values):
            raise ValueError("it is complex")
        column = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise SignalError(f"{name!r} is not an array of real numbers: {error}") from None
    if column.ndim == 0:
        raise SignalError(f"{name!r} is a single number; give one for each step")
    if np.ma.is_masked(values):
        column = np.where(np.ma.getmaskarray(values), np.nan, column)
    if not (finite := np.isfinite(column)).all():
        place = np.unravel_index(finite.argmin(), column.shape)
        raise SignalError(f"{name!r} is {column[place]} at step {place[-1]}")
    return column
