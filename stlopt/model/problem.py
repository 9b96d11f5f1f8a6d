"""A control problem: a system, a formula, a start and, optionally, a cost."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np

from stlopt.errors import ProblemError, located, suggest
from stlopt.model import costs
from stlopt.model.consistency import check_consistent
from stlopt.model.dynamics.disturbances import sequences
from stlopt.model.dynamics.system import System
from stlopt.model.dynamics.team import own_names, shares, summed
from stlopt.model.schedule import Schedule
from stlopt.model.start import Start
from stlopt.model.start import state_vector as state_vector
from stlopt.model.units import Units
from stlopt.semantics.signal import Signal, held_first
from stlopt.spec.agents import copy_for, qualified
from stlopt.spec.expr import Array, Const, Expr
from stlopt.spec.formula import And, Formula, Named, checked, in_steps
from stlopt.spec.intervals import Range, bounds
from stlopt.spec.limits import MAX_HORIZON
from stlopt.spec.node import Node, Read

OFF_RANGE = 1e-6  # of its unit, by which a solver may miss the range of a free start
OBJECTIVES = ("score", "cost")


@dataclass(frozen=True, eq=False)
class Past:
    """What has happened: states (n, k+1) as measured, and the inputs (m, k) that were applied."""

    states: Array
    inputs: Array


@dataclass(frozen=True, init=False, eq=False)
class Problem:
    """Find `horizon` inputs that satisfy `spec` and maximize score - weight * sum of cost.

    The stage `cost` reads u[k] and q[k+1], and the `final` cost the last state. These and `spec`
    may be text; `definitions` then supplies the regions and named formulas, and `parameters` named
    numbers. The horizon defaults to what the formula needs.

    The formula `constraints` must hold too, and is not scored. With `objective="cost"` no formula
    is: the plan of least cost that satisfies is best.

    A state's start is a number, a range (low, high) in which the planner chooses it, or an
    expression in constant disturbances. The field `start` holds a number for each all the same: the
    middle, or a solution's choice. `free_start` and `disturbed_start` hold the others.

    In a team, what reads a name such as x stands for every agent's own: a definition is copied, a
    cost is summed, and a start is one value for all or a list.
    """

    system: System
    spec: Formula
    start: Mapping[str, float]
    horizon: int
    cost: Expr | None  # None leaves out the final cost too
    final: Expr | None
    weight: float
    definitions: Mapping[str, Named]
    parameters: Mapping[str, Any]
    name: str
    description: str
    past: Past
    disturbed_start: Mapping[str, Expr]
    free_start: Mapping[str, Range]
    constraints: Formula | None
    objective: str

    longest: ClassVar[float] = MAX_HORIZON

    def __init__(
        self,
        system: System,
        spec: Formula | str,
        start: Mapping[str, Any] | Sequence[float] | Array,
        *,
        horizon: int | None = None,
        cost: Expr | str | None = None,
        final: Expr | str | None = None,
        weight: float = 1.0,
        definitions: Sequence[Named] = (),
        parameters: Mapping[str, Any] | None = None,
        name: str = "problem",
        description: str = "",
        constraints: Formula | str | None = None,
        objective: str = "score",
    ) -> None:
        parameters, own = dict(parameters or {}), own_names(system)
        constants = _constants(parameters, system.agents)
        definitions = [
            copy_for(agent, each, own) if agent else each
            for each in definitions
            for agent in (system.agents if each.names & own else [""])
        ]
        known = {definition.name: definition for definition in definitions}
        with located("spec"):
            spec = _formula(system, spec, known, constants)
        if constraints is not None:
            with located("constraints"):
                constraints = _formula(system, constraints, known, constants)
        if clash := known.keys() & system.ranges.keys():
            raise ProblemError(f"{min(clash)!r} names both a variable and a region; rename one")
        with located("cost.stage"):
            stage = None if cost is None else system.looking_back(summed(system, cost, constants))
        with located("cost.final"):
            last = None if final is None else system.looking_back(summed(system, final, constants))
            if last is not None and (late := last.reads & set(map(Read, system.inputs))):
                raise ProblemError(f"{min(late).name!r} is an input, and the last step has none")
        if not 0 <= weight < math.inf:
            raise ProblemError(f"cost.weight must be zero or more, not {weight}")
        if not (isinstance(objective, str) and objective in OBJECTIVES):
            hint = suggest(str(objective), OBJECTIVES, "Choices")
            raise ProblemError(f"objective: unknown choice {objective!r:.60}. {hint}")
        if objective == "cost" and not (weight and (stage is not None or last is not None)):
            raise ProblemError('objective = "cost" needs a cost, with a weight above zero')
        whole = spec if constraints is None else And((spec, constraints))
        first = Start.of(system, start, constants)
        horizon = _horizon(horizon, whole.horizon(system.inputs.keys()), whole, self.longest)
        read = [each.names for each in (whole, stage, last, *known.values()) if each is not None]
        vars(self).update(
            system=system.over(horizon, read),
            spec=spec,
            start=first.nominal,
            disturbed_start=first.disturbed,
            free_start=first.free,
            constraints=constraints,
            objective=objective,
            horizon=horizon,
            cost=Const(0) if stage is None and last is not None else stage,
            final=last,
            weight=float(weight),
            definitions=known,
            parameters=parameters,
            name=name,
            description=description,
            past=Past(np.array([[*first.nominal.values()]]).T, np.empty((len(system.inputs), 0))),
        )
        check_consistent(self)

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments of `Problem` that give this problem, before any step is taken."""
        same = "system spec constraints objective horizon cost final weight parameters name"
        return {
            **{name: getattr(self, name) for name in same.split()},
            "start": {**self.start, **self.disturbed_start, **self.free_start},
            "description": self.description,
            "definitions": list(self.definitions.values()),
        }

    def replace(self, **changes: Any) -> "Problem":
        """A new problem with some of its `arguments` changed. It is checked as any other."""
        return Problem(**self.arguments | changes)

    def rewritten(self, **changes: Any) -> "Problem":
        """As `replace`, for a rewrite."""
        return Rewritten(**self.arguments | changes)

    def starting(self, start: Mapping[str, float]) -> Self:
        """This problem with values for its free start, as a plan chooses them."""
        values = dict(self.start)
        for name, value in start.items():
            if name not in self.free_start:
                raise ProblemError(f"the start of {name} is not free")
            lower, upper = self.free_start[name]
            values[name] = min(max(float(value), lower), upper)
            if not abs(values[name] - value) <= OFF_RANGE * self.units[name]:
                raise ProblemError(f"{name} starts at {value:g}, outside [{lower:g}, {upper:g}]")
        past = Past(np.array([[*values.values()]]).T, self.past.inputs)
        return self.variant(start=values, past=past, free_start=self.free_start) if start else self

    def with_system(self, system: System) -> Self:
        """This problem with another model of the same system, such as a finer integration."""
        if system.signals.keys() == self.system.signals.keys():
            return self.variant(system=system)
        other = self.variant(system=system.over(self.horizon, []))  # it reads the time t too
        vars(other).pop("units")
        return other

    def with_substeps(self, substeps: int) -> Self:
        if substeps == self.system.substeps or not self.system.integrated:
            return self
        return self.with_system(self.system.with_substeps(substeps))

    @property
    def formulas(self) -> list[Formula]:
        """The formula and, if there are any, the constraints."""
        return [self.spec] if self.constraints is None else [self.spec, self.constraints]

    @property
    def trees(self) -> list[Node]:
        """All that a plan's simulation and its judging read."""
        costs = [each for each in (self.cost, self.final) if each is not None]
        return [*self.formulas, *costs, *self.system.disturbed.values()]

    @property
    def taken(self) -> set[str]:
        """The names that stand for something."""
        return {*self.system.ranges, *self.system.disturbances, *self.definitions}

    @cached_property
    def nominal(self) -> "Problem":
        """This problem with each disturbance written in at its middle."""
        if not self.system.disturbances:
            return self
        return self.variant(
            system=self.system.nominal.over(self.horizon, [frozenset(self.known)]),
            disturbed_start={},
        )

    @property
    def now(self) -> int:
        """The first step whose input is still to be chosen."""
        return self.past.inputs.shape[1]

    @property
    def penalty(self) -> Expr | None:
        """The weighted cost of any step, if any. It reads u[k], q[k+1] and `cost_parameters`."""
        if self.cost is None or not self.weight:
            return None
        return self.weight * costs.of_any_step(self.system, self.cost, self.final)

    @cached_property
    def known(self) -> Mapping[str, Array]:
        """Each signal at each step."""
        return self.system.sample(range(self.horizon + 1))

    @cached_property
    def cost_parameters(self) -> Mapping[str, Array]:
        """What the `penalty` reads that is known in advance, for each step with an input."""
        return costs.cost_parameters(self.known, self.horizon, final=self.final is not None)

    def at(self, expr: Expr, step: int) -> Expr:
        """`expr` with the signals' values at `step` written in. It may then be linear."""
        if not self.known:
            return expr
        values = {name: self.known[name][step] for name in expr.names & self.known.keys()}
        ahead = (
            expr.names - values.keys()
        ) & self.cost_parameters.keys()  # by inter-sample constraints
        values |= {name: self.cost_parameters[name][step] for name in ahead}
        return costs.written_in(expr, values) if values else expr

    def forms(self, expr: Expr) -> list[Expr]:
        """All that `at` makes of `expr`, each once."""
        steps = range(self.horizon + 1 if expr.names & self.known.keys() else 1)
        return list({id(form): form for form in (self.at(expr, k) for k in steps)}.values())

    @cached_property
    def penalties(self) -> list[Expr]:
        """The `penalty` of each step, over u[k] and q[k+1] alone. Equal ones are one object."""
        if (penalty := self.penalty) is None:
            return []
        read = {
            name: self.cost_parameters[name].tolist()
            for name in penalty.names & self.cost_parameters.keys()
        }
        steps = ({name: values[k] for name, values in read.items()} for k in range(self.horizon))
        return [costs.written_in(penalty, values) for values in steps]

    def cover(self, samples: Mapping[str, float] | None = None) -> tuple[float, str]:
        """The longest horizon that the signals cover, and the signal that ends first.

        `samples` says of some signals that they are known for more steps than they list.
        """
        penalty = () if self.cost is None else costs.of_any_step(self.system, self.cost, None).names
        last = {n for each in (*self.formulas, self.final) if each is not None for n in each.names}
        read = {n for n in self.system.signals if n in last or costs.successor(n) in penalty}
        found = [(math.inf, "")]
        for name, source in reversed(list(self.system.signals.items())):
            if isinstance(source, Schedule):
                count = max(source.samples, (samples or {}).get(name, 0))
                found.append((count - (name in read), name))
            elif name in read:
                read |= source.names
        return min(found)

    @cached_property
    def units(self) -> Units:
        """The units in which solvers and tolerances measure this problem."""
        return Units.measure(self.system, self.spec, self.constraints, self.start, self.boxes)

    @cached_property
    def boxes(self) -> list[dict[str, Range]]:
        """For each step, a range for every variable that holds on all admissible plans."""
        system, past = self.system, self.past
        boxes = [_point(system.states, state) for state in past.states.T]
        for box, applied in zip(boxes, past.inputs.T, strict=False):
            box |= _point(system.inputs, applied)
        signals = np.array([*self.known.values()]).reshape(-1, self.horizon + 1).T
        known = [_point(system.signals, values) for values in signals]
        for box, points in zip(boxes, known, strict=False):
            box |= points
        boxes[0] |= self.free_start
        boxes[-1] |= system.inputs
        for step in range(self.now, self.horizon):
            box = {**system.inputs, **known[step + 1]}
            read = boxes[-1] | {r.key: boxes[max(step + r.steps, 0)][r.name] for r in system.shifts}
            for name, (lower, upper) in system.states.items():
                least, most = bounds(system.next[name], read)
                box[name] = min(max(least, lower), upper), max(min(most, upper), lower)
            boxes.append(box)
        return boxes

    def variant(self, **changes: object) -> Self:
        """A copy with some fields replaced, unchecked, that keeps the units: for subproblems."""
        other = copy.copy(self)
        if "past" in changes:  # what has been measured is no longer free
            changes = {"free_start": {}, **changes}
        vars(other).update({"units": self.units, **changes})
        stale = {"penalties", "cost_parameters", "nominal"}
        if changes.keys() - {"spec", "constraints", "objective", "cost", "final", "units"}:
            stale |= {"boxes", "known"} if changes.keys() & {"horizon", "system"} else {"boxes"}
        for cached in stale - changes.keys():
            vars(other).pop(cached, None)
        return other

    def initial(self, disturbances: Mapping[str, Any]) -> Array:
        """The states (..., n) at step 0, under `disturbances` as `simulate` takes them."""
        acting = sequences(self.system.disturbances, disturbances, self.horizon)
        first = {name: values[..., 0] for name, values in acting.items()}
        with np.errstate(all="ignore"):
            moved = {name: each.function(first) for name, each in self.disturbed_start.items()}
        return np.stack(np.broadcast_arrays(*{**self.start, **moved}.values()), axis=-1)

    def simulate(
        self,
        inputs: Array,
        disturbance: Array | None = None,
        *,
        disturbances: Mapping[str, Any] | None = None,
    ) -> Signal:
        """The states and inputs that follow from `inputs` (..., m, horizon), after the past.

        `disturbances` gives the system's own by name, each as (..., horizon), or as a number or
        (..., 1) for all steps. Those left out stay at their middles.
        """
        start, known, acting = self.past.states[:, -1], self.known_from(self.now), None
        if disturbances:
            start = start if self.now else self.initial(disturbances)
            whole = sequences(self.system.disturbances, disturbances, self.horizon)
            acting = {name: values[..., self.now :] for name, values in whole.items()}
        future, before = inputs[..., self.now :], None
        if self.now and self.system.shifts:
            before = self.signal(self.past.states[:, :-1], self.past.inputs)
        states = self.system.simulate(start, future, disturbance, known, acting, before)
        if disturbances:
            inputs = np.broadcast_to(inputs, (*states.shape[:-2], *inputs.shape[-2:]))
        if self.now:
            states = _after(self.past.states[:, :-1], states)
            inputs = _after(self.past.inputs, inputs[..., self.now :])
        return self.signal(states, inputs)

    def known_from(self, step: int) -> dict[str, Array]:
        """The signals for a simulation that starts at `step`."""
        return {name: values[step:] for name, values in self.known.items()}

    def signal(self, states: Array, inputs: Array) -> Signal:
        shape = (*states.shape[:-2], states.shape[-1])
        known = (np.broadcast_to(values[: shape[-1]], shape) for values in self.known.values())
        rows = (*np.moveaxis(states, -2, 0), *np.moveaxis(inputs, -2, 0), *known)
        columns = dict(zip(self.system.ranges, rows, strict=True))
        return Signal(columns, states.shape[-1], frozenset(self.system.inputs))

    def total(self, stage: Expr | None, signal: Signal) -> Array:
        """The sum over k of stage(u[k], q[k+1])."""
        if stage is None:
            return np.zeros(signal.batch)
        values = self.stage_values(stage, signal)
        with np.errstate(all="ignore"):
            return np.broadcast_to(stage.function(values), (*signal.batch, self.horizon)).sum(-1)

    def stage_values(self, stage: Expr, signal: Signal) -> dict[str, Array]:
        """What `stage.function` reads of u[k] and q[k+1], for each k."""
        values, ahead = {}, {costs.successor(name): name for name in self.known}
        for read in stage.reads:
            if read.name == costs.LAST:
                values[read.key] = self.cost_parameters[read.name]
                continue
            name = ahead.get(read.name, read.name)
            first = read.steps + (read.name in ahead or name in self.system.states)
            column = self.known[name] if name in self.known else signal[name]
            values[read.key] = held_first(column, range(first, first + self.horizon))
        return values

    def spent(self, signal: Signal) -> Array:
        """The cost of a plan, before its weight: that of every stage, and the final one."""
        if self.cost is None:
            return np.zeros(signal.batch)
        stages = self.total(costs.of_any_step(self.system, self.cost, None), signal)
        if self.final is None:
            return stages
        with np.errstate(all="ignore"):
            last = signal.values_for(self.final, range(self.horizon, self.horizon + 1))
            return stages + self.final.function({key: v[..., 0] for key, v in last.items()})

    def input_array(self, inputs: Mapping[str, Array] | Array) -> Array:
        """`inputs`, by name or by row, as an (m, horizon) array."""
        names = self.system.inputs
        if isinstance(inputs, Mapping) and inputs.keys() != names.keys():
            raise ProblemError(
                f"the plan has inputs {', '.join(inputs) or 'none'}, "
                f"but the problem has {', '.join(names)}"
            )
        rows = [inputs[name] for name in names] if isinstance(inputs, Mapping) else inputs
        try:
            array = np.array(rows, dtype=float) if names else np.empty((0, self.horizon))
        except (OverflowError, TypeError, ValueError) as error:
            raise ProblemError(f"the plan's inputs are not an array of numbers: {error}") from None
        if array.shape != (shape := (len(names), self.horizon)):
            raise ProblemError(f"the plan has shape {array.shape}, but (inputs, steps) is {shape}")
        if not np.isfinite(array).all():
            raise ProblemError("the plan's inputs are not all finite")
        return array

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {self.spec}, {self.horizon} steps>"

    @property
    def _key(self) -> tuple[object, ...]:
        fixed = [name not in self.free_start for name in self.start]
        past = self.past.states[fixed].tobytes(), self.past.inputs.tobytes()
        known = frozenset((name, values.tobytes()) for name, values in self.known.items())
        start = str(self.disturbed_start), str(self.free_start)
        aim = *self.formulas, self.objective, str(self.penalty)
        return self.system, aim, self.horizon, past, known, start


class Rewritten(Problem):
    """A problem that a rewrite makes. It may have a step more than a user's problem may."""

    longest = math.inf


def _formula(
    system: System, given: Formula | str, known: dict[str, Named], constants: Mapping[str, float]
) -> Formula:
    """A formula over the system's variables, in steps. Its regions are added to those `known`."""
    formula = system.formula(given, known, constants) if isinstance(given, str) else checked(given)
    formula = in_steps(formula, system.dt) if system.dt else formula
    for each in (formula, *known.values()):
        system.require(each.names)
        for key, definition in each.definitions.items():
            if known.setdefault(key, definition) != definition:
                raise ProblemError(f"two different regions or formulas are named {key!r}")
    formula.horizon(system.inputs.keys())  # it fails on seconds without dt
    if any(-read.steps > MAX_HORIZON for read in formula.shifts):
        raise ProblemError(f"a shift looks back more than {MAX_HORIZON:,} steps")
    return formula


def _constants(parameters: Mapping[str, Any], agents: Sequence[str]) -> dict[str, float]:
    """The parameters, with a list as one value for each agent."""
    return {
        qualified(agent, name): value
        for name, given in parameters.items()
        for agent, value in shares(given, agents, f"parameters.{name}")
    }


def _point(names: Iterable[str], values: Array) -> dict[str, Range]:
    return {name: (value, value) for name, value in zip(names, values.tolist(), strict=True)}


def _after(past: Array, future: Array) -> Array:
    return np.concatenate([np.broadcast_to(past, (*future.shape[:-2], *past.shape)), future], -1)


def _horizon(given: int | None, needed: int, spec: Formula, longest: float) -> int:
    if given is None and needed == 0 and not spec.bounded:
        raise ProblemError("spec: no interval says how long the plan is; set horizon")
    if given is not None and (
        isinstance(given, bool) or not isinstance(given, Integral) or given < 1
    ):
        raise ProblemError(f"horizon must be a whole number of steps, 1 or more, not {given!r}")
    horizon = max(needed, 1) if given is None else int(given)
    if max(horizon, needed) > longest:
        raise ProblemError(
            f"the horizon of {max(horizon, needed):,} steps is past the limit of {MAX_HORIZON:,}; "
            "use longer steps or shorter windows"
        )
    if horizon < needed:
        raise ProblemError(f"horizon is {horizon}, but the formula needs {needed} steps")
    return horizon
