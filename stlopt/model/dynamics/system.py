"""Dynamics in discrete time, and their simulation."""

import copy
import math
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Self, TypeAlias

import numpy as np

from stlopt.errors import ProblemError, located, suggest
from stlopt.model import schedule
from stlopt.model.dynamics import foreign
from stlopt.model.dynamics.discrete import Discrete, admissible
from stlopt.model.dynamics.disturbances import DisturbanceModel, checked_range, sequences
from stlopt.model.dynamics.functions import tracing
from stlopt.model.dynamics.rates import SUBSTEPS, Adjustable, discretize
from stlopt.model.schedule import TIME, Schedule, Source
from stlopt.spec.agents import roster
from stlopt.spec.expr import (
    NUMPY,
    Array,
    Expr,
    Function,
    Integrated,
    Output,
    Var,
    as_expr,
    compile_all,
    reading,
    simplified,
    substitute,
)
from stlopt.spec.formula import Formula, shifts_in_steps
from stlopt.spec.intervals import ANYTHING, Range
from stlopt.spec.limits import MAX_HORIZON, MAX_SUBSTEPS
from stlopt.spec.node import Read, distinct
from stlopt.spec.syntax.parser import parse, parse_expr

Equation: TypeAlias = Expr | str | float
Equations: TypeAlias = Mapping[str, Equation] | Sequence[Equation] | Array | Callable[..., Any]


@dataclass(frozen=True, init=False, eq=False)
class System:
    """q[k+1] = next(q[k], u[k], s[k]), with a range for each state and input.

    A state has an equation in `next`, or its derivative in `rate`, from which `next` is then found.
    A nonlinear rate takes `substeps` steps of Runge-Kutta. If they are not given, a solve takes as
    many as its plan needs.

    Equations are expressions or text. They may read `dt`, the seconds per step; `t`, the time; the
    `signals` s, which are known in advance; and the named expressions in `let`. A signal is an
    expression in `t` and earlier signals, a `Schedule`, or a value for each step. AGM measures a
    signal against its entry in `signal_ranges`, or else against its extremes over the horizon.

    `next` or `rate` may also be a function f(x, u), of vectors in the order of `states` and
    `inputs`: NumPy code, or a CasADi `Function`. It is traced into expressions if it can be, and
    otherwise the system is `opaque`. With disturbances it may be f(x, u, w).

    An input may have a set of values in place of its range, or a Python `range` of whole numbers.
    `discrete` then holds them, and `inputs` their extremes.

    Equations may look back, as in u[t-2]. They may also read `disturbances`: each a range
    (low, high), or a mapping such as {"sigma": 0.2} or {"range": (-1, 1), "constant": True}.
    `disturbed` then holds the equations for q[k+1] that read them, and `next` the nominal ones,
    with each disturbance at its middle.

    Arrays of states or inputs have a row for each name, and time on the last axis.
    """

    states: Mapping[str, Range]
    inputs: Mapping[str, Range]
    next: Mapping[str, Expr]
    dt: float | None
    rate: Mapping[str, Expr]
    substeps: int
    signals: Mapping[str, Source]  # with t, if anything reads it
    signal_ranges: Mapping[str, Range]
    let: Mapping[str, Expr]
    agents: tuple[str, ...]
    disturbances: Mapping[str, DisturbanceModel]
    disturbed: Mapping[str, Expr]
    discrete: Mapping[str, Discrete]
    from_function: bool
    calls: Mapping[str, Expr]  # for each equation that is a trace, the call of the function itself

    def __init__(
        self,
        states: Mapping[str, Range],
        inputs: Mapping[str, Any],
        next: Equations | None = None,
        *,
        dt: float | None = None,
        rate: Equations | None = None,
        substeps: int = SUBSTEPS,
        signals: Mapping[str, Equation | Schedule | Sequence[float] | Array] | None = None,
        signal_ranges: Mapping[str, Range] | None = None,
        let: Mapping[str, Equation] | None = None,
        agents: int | Sequence[str] = (),
        disturbances: Mapping[str, Any] | None = None,
    ) -> None:
        signals, let, disturbances = signals or {}, let or {}, disturbances or {}
        if not states:
            raise ProblemError("a system needs at least one state")
        kinds = {"a state": states, "an input": inputs, "a signal": signals, "in let": let}
        refuse_shared({**kinds, "a disturbance": disturbances})
        if dt is not None and not 0 < dt < math.inf:
            raise ProblemError(f"dt must be a positive number of seconds, not {dt}")
        whole = isinstance(substeps, Integral) and not isinstance(substeps, bool)
        if not (whole and 1 <= substeps <= MAX_SUBSTEPS):
            raise ProblemError(
                f"substeps must be a whole number from 1 to {MAX_SUBSTEPS:,}, not {substeps!r:.60}"
            )
        own = vars(self)
        allowed = {name: admissible(given, f"inputs.{name}") for name, given in inputs.items()}
        own.update(discrete={n: each for n, each in allowed.items() if isinstance(each, Discrete)})
        spans = {
            n: each.span if isinstance(each, Discrete) else each for n, each in allowed.items()
        }
        own.update(states=_ranges("states", states), inputs=_ranges("inputs", spans), dt=dt)
        own.update(substeps=substeps if isinstance(substeps, Adjustable) else int(substeps))
        own.update(signals={}, let={}, next={}, rate={}, calls={})
        own.update(agents=roster(agents) if agents else _prefixes(states), _spans={})
        own.update(signal_ranges=_ranges("signals", signal_ranges or {}))
        if extra := self.signal_ranges.keys() - signals.keys():
            hint = suggest(min(extra), signals, "Signals")
            raise ProblemError(f"signal_ranges: {min(extra)!r} is not a signal. {hint}")
        declared = {n: DisturbanceModel.of(d, f"disturbances.{n}") for n, d in disturbances.items()}
        own.update(disturbances=declared)
        timed = [] if TIME in let else [TIME]
        own.update(_readable=dict.fromkeys([*states, *inputs, *signals, *disturbances, *timed]))
        for name, source in let.items():
            with located(f"let.{name}"):
                own["let"][name] = self.expression(source)
        for name, given in signals.items():
            with located(f"signals.{name}"):
                own["signals"][name] = self._signal(given, clock=self._has_clock)
        own.update(from_function=callable(next) or callable(rate))
        next, rate = self._by_name(next, "next"), self._by_name(rate, "rate")
        for key, equations in (("next", next), ("rate", rate)):
            if extra := equations.keys() - states.keys():
                hint = suggest(min(extra), states, "States")
                raise ProblemError(f"{key}: {min(extra)!r} is not a state. {hint}")
        for name in states:
            if (name in next) == (name in rate):
                fault = "both next and rate; keep one" if name in next else "no equation"
                remedy = "" if name in next else "; give next or rate"
                raise ProblemError(f"states.{name}: the state has {fault}{remedy}")
            key, equations = ("next", next) if name in next else ("rate", rate)
            with located(f"states.{name}.{key}"):
                own[key][name] = self.looking_back(self.expression(equations[name]))
                if key == "rate" and dt is None:
                    raise ProblemError("a rate needs dt, the seconds per step")
        self._discretize(self.next)
        self._read_time(each.names for each in (*self.disturbed.values(), *self.rate.values()))

    @classmethod
    def from_control(
        cls,
        model: Any,
        *,
        states: Mapping[str, Range] | None = None,
        inputs: Mapping[str, Any] | None = None,
        dt: float | None = None,
        substeps: int = SUBSTEPS,
    ) -> "System":
        """From python-control's `nlsys`, with ranges by its own names, in any order.

        A continuous one needs `dt`. Its outputs become named expressions.
        """
        arguments, calls = foreign.nonlinear(model, states, inputs, dt)
        return System(**arguments, substeps=substeps).traced_from(calls)

    def traced_from(self, calls: Mapping[str, Expr]) -> Self:
        """This system, knowing that some of its equations are traces of these `calls`."""
        return self._changed(calls=calls)

    def untraced(self) -> Self:
        """This system with the user's functions in place of their traces."""
        stated = {**self.disturbed, **self.rate, **self.calls}
        other = self._changed(rate={name: stated[name] for name in self.rate}, calls={})
        other._discretize(stated)
        other._read_time(each.names for each in stated.values())
        return other

    def with_substeps(self, substeps: int) -> Self:
        """This system integrated in so many substeps. They stay adjustable, if they are."""
        other = self._changed(substeps=type(self.substeps)(substeps))
        other._discretize(self.disturbed)
        return other

    @cached_property
    def integrated(self) -> bool:
        """Whether some rate is integrated numerically, and so with an error."""
        return any(isinstance(each, Integrated) for each in self.disturbed.values())

    @property
    def fixes_substeps(self) -> bool:
        return bool(self.rate) and not isinstance(self.substeps, Adjustable)

    @cached_property
    def black_boxes(self) -> tuple[Any, ...]:
        """The functions in the equations that could not be traced."""
        nodes = distinct(self.disturbed.values())
        return tuple(dict.fromkeys(node.black_box for node in nodes if isinstance(node, Output)))

    @property
    def opaque(self) -> str:
        """If the dynamics can only be simulated, a phrase that says why."""
        return "; ".join(f"{box.name} cannot be traced: {box.reason}" for box in self.black_boxes)

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments of `System` that give this system."""
        same = "states dt rate substeps signal_ranges let agents disturbances"
        return {
            **{name: getattr(self, name) for name in same.split()},
            "inputs": {**self.inputs, **self.discrete},
            "next": {name: each for name, each in self.disturbed.items() if name not in self.rate},
            "signals": {name: s for name, s in self.signals.items() if not is_clock(name, s)},
        }

    def replace(self, **changes: Any) -> "System":
        """A new system with some of its `arguments` changed."""
        return System(**self.arguments | changes)

    @cached_property
    def nominal(self) -> "System":
        """This system with each disturbance written in at its middle."""
        if not self.disturbances:
            return self
        given = self.arguments
        changes = {
            key: {name: self.at_middle(each) for name, each in given[key].items()}
            for key in ("next", "rate", "let")
        }
        calls = {name: self.at_middle(each) for name, each in self.calls.items()}
        return self.replace(**changes, disturbances={}).traced_from(calls)

    def relaxed(self) -> Self:
        """This system with any value allowed between those of a discrete input."""
        return self._changed(discrete={})

    def at_middle(self, expr: Expr) -> Expr:
        """`expr` with each disturbance at its middle."""
        if expr.names.isdisjoint(self.disturbances):
            return expr
        return simplified(substitute(expr, {n: d.middle for n, d in self.disturbances.items()}))

    @cached_property
    def ranges(self) -> dict[str, Range]:
        """The ranges of the states, the inputs and the signals, in that order."""
        spans = {name: vars(self)["_spans"].get(name, ANYTHING) for name in self.signals}
        return {**self.states, **self.inputs, **spans}

    @cached_property
    def state_limits(self) -> tuple[Array, Array]:
        """Lower and upper limits, as columns that broadcast over time."""
        return _columns(self.states)

    @cached_property
    def input_limits(self) -> tuple[Array, Array]:
        return _columns(self.inputs)

    def expression(
        self, source: Equation, constants: Mapping[str, Any] | None = None, agent: str | None = None
    ) -> Expr:
        """`source` as an expression that reads only this system's variables."""
        if isinstance(source, str):
            return parse_expr(source, **self._scope(constants), agent=agent)
        expr = as_expr(source)
        self.require(expr.names)
        return shifts_in_steps(expr, self.dt) if self.dt else expr

    def looking_back(self, expr: Expr) -> Expr:
        """`expr`, checked to be fit for an equation or a cost."""
        for read in sorted(expr.shifts):
            if read.steps > 0:
                raise ProblemError(f"{reading(read)} looks ahead, which only a formula may")
            if read.name in self.disturbances:
                raise ProblemError(f"{reading(read)}: keep a past disturbance in a state")
            if -read.steps > MAX_HORIZON:
                raise ProblemError(f"{reading(read)} looks back more than {MAX_HORIZON:,} steps")
        return expr

    def rounded(self, inputs: Array) -> Array:
        """`inputs` (..., m, T), each at the nearest value that it may take."""
        inputs = inputs.clip(*self.input_limits)
        for row, name in enumerate(self.inputs if self.discrete else ()):
            if name in self.discrete:
                inputs[..., row, :] = self.discrete[name].nearest(inputs[..., row, :])
        return inputs

    @cached_property
    def shifts(self) -> frozenset[Read]:
        """What the equations read of the past."""
        return frozenset[Read]().union(*(each.shifts for each in self.disturbed.values()))

    def formula(
        self, text: str, definitions: Mapping[str, Formula], constants: Mapping[str, Any]
    ) -> Formula:
        """`text` as a formula over this system's variables."""
        return parse(text, definitions, **self._scope(constants), flags=self.signals)

    def require(self, names: frozenset[str]) -> None:
        if unknown := [name for name in names if name not in vars(self)["_readable"]]:
            hint = suggest(min(unknown), self.ranges, "Variables")
            raise ProblemError(f"unknown name {min(unknown)!r}. {hint}")

    def over(self, horizon: int, read: Iterable[frozenset[str]]) -> Self:
        """This system with its signals' ranges up to `horizon`, and with t if that is `read`."""
        other = self._changed()
        other._read_time(read)
        if not other.signals:
            return self
        spans = {}
        for name, values in other.sample(range(horizon + 1)).items():
            if isinstance(other.signals[name], Schedule):  # a function may outgrow its range
                self.check_signal(name, values)
            ends = np.r_[values, self.signal_ranges.get(name, ())]
            spans[name] = float(ends.min()), float(ends.max())
        return other._changed(_spans=spans)

    def given(self, known: Mapping[str, Array]) -> Self:
        """This system with other values for its signals. Their ranges stay."""
        return self._changed(signals={name: Schedule(known[name]) for name in self.signals})

    def check_signal(self, name: str, values: Array) -> None:
        lower, upper = self.signal_ranges.get(name, ANYTHING)
        if (outside := (values < lower) | (values > upper)).any():
            raise ProblemError(
                f"signals.{name}: {values[outside.argmax()]:g} is outside the range "
                f"[{lower:g}, {upper:g}]"
            )

    def sample(self, steps: range, fresh: Mapping[str, Array] | None = None) -> dict[str, Array]:
        """Each signal at `steps`, but for those numbers that are `fresh`."""
        if not self.signals:
            return {}
        return schedule.sample(self.signals, steps, self.dt or 1, fresh or {})

    def simulate(
        self,
        start: Array,
        inputs: Array,
        disturbance: Array | None = None,
        known: Mapping[str, Array] | None = None,
        disturbances: Mapping[str, Any] | None = None,
        before: Mapping[str, Array] | None = None,
    ) -> Array:
        """States (..., n, T+1) from `start` under `inputs` (..., m, T).

        A `disturbance` (..., n, T) is added to each next state. `known` holds the signals from the
        step of `start` on, which is otherwise taken to be step 0. `disturbances` holds arrays
        (..., T) for the system's own, by name; the others stay at their middles. `before` holds
        the samples (..., k) that precede `start`, for equations that look back.
        """
        if inputs.ndim < 2 or inputs.shape[-2] != len(self.inputs):
            raise ProblemError(f"the inputs have shape {inputs.shape}, not {len(self.inputs)} rows")
        *batch, _, steps = inputs.shape
        if disturbance is not None:
            batch = list(np.broadcast_shapes(tuple(batch), disturbance.shape[:-2]))
        known = self.sample(range(steps)) if known is None else known
        acting = sequences(self.disturbances, disturbances, steps) if disturbances else {}
        batches = (each.shape[:-1] for each in acting.values())
        batch = list(np.broadcast_shapes(tuple(batch), np.shape(start)[:-1], *batches))
        # Time and variables go first here, so that each step works on contiguous batches.
        by_step = np.ascontiguousarray(np.moveaxis(inputs, (-1, -2), (0, 1)))
        states = np.empty((steps + 1, len(self.states), *batch))
        np.moveaxis(states[0], 0, -1)[...] = start
        self.roll_out(
            states,
            by_step.__getitem__,
            known,
            {name: np.moveaxis(each, -1, 0) for name, each in acting.items()},
            None if disturbance is None else np.moveaxis(disturbance, (-1, -2), (0, 1)),
            {name: np.moveaxis(each, -1, 0) for name, each in (before or {}).items()},
        )
        return np.moveaxis(states, (0, 1), (-1, -2))

    def roll_out(
        self,
        states: Array,
        control: Callable[[int], Array],
        known: Mapping[str, Array],
        acting: Mapping[str, Array],
        added: Array | None = None,
        before: Mapping[str, Array] | None = None,
    ) -> None:
        """Fill in `states` (T+1, n, ...) after the first. Every array has time on its first axis.

        `control(k)` gives the inputs (m, ...) of step k, and may read the states up to there.
        `acting` holds all disturbances or none. `added` (T, n, ...) goes on each next state.
        """
        advance = self._advance_disturbed if acting else self._advance
        seen = {read.name: list((before or {}).get(read.name, ())) for read in self.shifts}
        with np.errstate(all="ignore"):
            for step in range(len(states) - 1):
                given = (*states[step], *control(step), *(known[n][step] for n in self.signals))
                values = dict(zip(self.ranges, given, strict=True))
                values |= {name: each[step] for name, each in acting.items()}
                for name, samples in seen.items():
                    samples.append(values[name])
                for read in self.shifts:
                    samples = seen[read.name]
                    values[read.key] = samples[max(len(samples) - 1 + read.steps, 0)]
                for row, value in enumerate(advance(values)):
                    states[step + 1, row] = value
                    if added is not None:
                        states[step + 1, row] += added[step, row]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_advance")}

    @cached_property
    def _advance(self) -> Function:
        return compile_all(self.next.values(), NUMPY)

    @cached_property
    def _advance_disturbed(self) -> Function:
        return compile_all(self.disturbed.values(), NUMPY)

    @property
    def _has_clock(self) -> bool:
        return not any(TIME in names for names in (self.states, self.inputs, self.disturbances))

    @cached_property
    def _key(self) -> tuple[object, ...]:
        limits = *self.states.items(), *self.inputs.items(), *sorted(self.signal_ranges.items())
        equations = tuple(str(each) for each in (*self.disturbed.values(), *self.rate.values()))
        signals = frozenset(
            (name, source if isinstance(source, Schedule) else str(source))
            for name, source in self.signals.items()
            if not is_clock(name, source)
        )
        substeps = self.substeps if self.fixes_substeps else None
        kinds = *self.disturbances.items(), *self.discrete.items(), *self.black_boxes
        return limits, equations, self.dt, signals, substeps, kinds

    def _by_name(self, given: Equations | None, place: str) -> Mapping[str, Equation]:
        """The equations of a mapping, of a vector, or of a function that returns one."""
        if given is None or isinstance(given, Mapping):
            return given or {}
        if callable(given):
            operands: list[Mapping[str, Any]] = [self.states, {**self.inputs, **self.discrete}]
            if self.disturbances and tracing.takes_three(given):
                operands.append({name: each.spread for name, each in self.disturbances.items()})
            with located(place):
                given, calls = tracing.equations(given, operands, len(self.states))
            vars(self)["calls"].update(zip(self.states, calls, strict=False))
        if not isinstance(given, list | tuple | np.ndarray) or np.array(given, object).size != len(
            self.states
        ):
            raise ProblemError(
                f"{place}: expected an equation for each state, by name or in order, or a function "
                f"f(x, u), not {given!r:.60}"
            )
        return dict(zip(self.states, np.array(given, dtype=object).flat, strict=True))

    def _changed(self, **fields: Any) -> Self:
        """A copy with other values for some fields, unchecked, and with nothing cached."""
        other = copy.copy(self)
        for name in vars(self):
            if isinstance(getattr(System, name, None), cached_property):
                vars(other).pop(name, None)
        vars(other).update(fields)
        return other

    def _discretize(self, next: Mapping[str, Expr]) -> None:
        """Set `disturbed` and `next`: from the rates, and from `next` for states without one."""

        def stepped(change: Callable[[Expr], Expr]) -> dict[str, Expr]:
            rates = {name: change(each) for name, each in self.rate.items()}
            integrated = discretize(rates, self.dt or 1, self.substeps)
            return {n: integrated[n] if n in rates else change(next[n]) for n in self.states}

        disturbed = stepped(lambda each: each)
        nominal = stepped(self.at_middle) if self.disturbances else disturbed
        vars(self).update(disturbed=disturbed, next=nominal)

    def _scope(self, constants: Mapping[str, Any] | None) -> dict[str, Any]:
        named = ChainMap(dict(constants or {}), vars(self)["let"])
        readable = vars(self)["_readable"]
        if TIME in named and TIME not in self.ranges:
            readable = [name for name in readable if name != TIME]
        return {"dt": self.dt, "variables": readable, "constants": named, "agents": self.agents}

    def _signal(self, given: Any, *, clock: bool) -> Source:
        if not isinstance(given, str | Expr | Real):
            return given if isinstance(given, Schedule) else Schedule(given)
        source = self.expression(given)  # type: ignore[arg-type]
        if source.shifts:
            raise ProblemError("a signal is given at t alone; shift it where it is read")
        if unknown := source.names - self.signals.keys() - {TIME if clock else ""}:
            raise ProblemError(
                f"{min(unknown)!r} is not known in advance; "
                "a signal may read only the time t and the signals before it"
            )
        return source

    def _read_time(self, read: Iterable[frozenset[str]]) -> None:
        if self._has_clock and TIME not in self.signals and any(TIME in names for names in read):
            vars(self).update(signals={TIME: Var(TIME), **self.signals})
            vars(self).pop("ranges", None)


def is_clock(name: str, source: Source) -> bool:
    """Whether this signal is the time itself, which no one declares."""
    return name == TIME and Var(TIME).same(source)


def refuse_shared(kinds: Mapping[str, Iterable[str]]) -> None:
    """Refuse a name that is of two of these kinds."""
    seen: dict[str, str] = {}
    for kind, names in kinds.items():
        for name in names:
            if seen.setdefault(name, kind) != kind:
                raise ProblemError(f"{name!r} is both {seen[name]} and {kind}; rename one")


def _prefixes(states: Iterable[str]) -> tuple[str, ...]:
    """The agents that names such as a.x and b.x imply."""
    heads = dict.fromkeys(name.partition(".")[0] if "." in name else "" for name in states)
    return tuple(heads) if all(head.isidentifier() for head in heads) else ()


def _ranges(section: str, ranges: Mapping[str, Range]) -> dict[str, Range]:
    checked = {}
    for name, given in ranges.items():
        if not isinstance(name, str) or not name:
            raise ProblemError(f"{section}: a name must be non-empty text, not {name!r}")
        checked[name] = checked_range(given, f"{section}.{name}.range")
    return checked


def _columns(ranges: Mapping[str, Range]) -> tuple[Array, Array]:
    limits = np.array(list(ranges.values())).reshape(-1, 2)
    return limits[:, :1], limits[:, 1:]
