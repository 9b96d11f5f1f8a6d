"""The part of every model that is not logic: states, inputs, dynamics and cost."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from stlopt.errors import OptionError
from stlopt.mip import discrete
from stlopt.mip.model import ONE, Linear, Model, add_up, combine
from stlopt.mip.structure import norm_parts, split_cost, split_squares
from stlopt.mip.unicycle import Unicycle, unicycles
from stlopt.model.plans import segments
from stlopt.model.problem import Problem
from stlopt.planning.feedback import stabilized
from stlopt.planning.reach import Reach
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array, Call, Expr, Var
from stlopt.spec.formula import Predicate
from stlopt.spec.polynomial import Affine, Factor, Polynomial, affine, expand
from stlopt.spec.unrolling.graph import Leaf

SIDES = 16  # of the polygon around a unicycle's step: it overstates the speed by 2% at most


class Dynamics:
    """Columns for a problem's variables at each step, tied together by its dynamics.

    If `curved`, the model may hold norms, and so needs no binaries for `abs`.
    """

    def __init__(
        self, problem: Problem, reach: Reach, sides: int = SIDES, *, curved: bool = False
    ) -> None:
        self.problem, self.reach, self.units = problem, reach, problem.units
        self.curved = curved
        self.model = Model(contradictory=reach.dead_end is not None)
        self.unicycles = unicycles(problem.system)
        self.lift: Callable[[Predicate], Linear | float] | None = None  # added to each level
        self._columns: dict[tuple[str, int], Linear] = {}
        self._magnitudes: dict[tuple[str, int, int, bool], Linear] = {}
        system = problem.system
        self._ahead = {segments.successor(name): name for name in system.states}
        own = {n for each in self.unicycles for n in (each.x, each.y, each.heading)}
        others = [equation for name, equation in system.next.items() if name not in own]
        self._constrained = frozenset[str]().union(
            *(each.names for each in (*problem.formulas, *others))
        )
        self._read = self._constrained | (
            problem.penalty.names if problem.penalty is not None else set()
        )
        for step in range(problem.now, problem.horizon):
            for name in (name for name in system.states if name not in own):
                self._advance(name, step)
            for unicycle in self.unicycles:
                self._roll(unicycle, step, sides)

    @property
    def exact(self) -> bool:
        """Whether the model's plans are the system's. For a unicycle they only include them."""
        return not self.unicycles

    def at(self, name: str, step: int) -> Linear:
        if name in self._ahead:
            name, step = self._ahead[name], step + 1
        if (name, step) not in self._columns:
            lower, upper = self.reach.boxes[step][name]
            scale = self.units[name], self.units.centre(name)
            self._columns[name, step] = (
                ONE * lower
                if lower == upper
                else self.model.variable(f"{name} t{step}", lower, upper, *scale)
            )
            if lower < upper and (allowed := self.problem.system.discrete.get(name)):
                restrict = discrete.by_logic if self.curved else discrete.by_binaries
                restrict(self.model, self._columns[name, step], allowed, name, step)
        return self._columns[name, step]

    def level(self, expr: Expr, step: int) -> Linear:
        """An expression that is at most `expr` at `step`, and that a solver can raise to it."""
        if form := affine(expr):
            return self._affine(form, step, 1.0)
        if not self.curved:
            return self._linear(expand(expr), step, step, exact=False)
        rest, squares = split_squares(expr)
        level = self._linear(rest, step, step, exact=False, bare=True)
        for sign in (1, -1):
            if parts := [
                abs(weight) ** 0.5 * base for weight, base in squares if weight * sign > 0
            ]:
                level += self._norm(parts, 2, self.units.of(expr), step, step) * sign
        return level

    def leaf(self, leaf: Leaf) -> Linear:
        level = self.level(self.problem.at(leaf.predicate.level, leaf.step), leaf.step)
        return level + self.lift(leaf.predicate) if self.lift else level

    def slack(self, leaf: Leaf, rho: Linear | float) -> Linear:
        """How far a leaf clears `rho`, in its own unit."""
        scale = 1 / self.units.of(leaf.predicate)
        floor = (-scale, rho) if isinstance(rho, Linear) else (-scale * rho, ONE)
        if self.lift or (form := affine(self.problem.at(leaf.predicate.level, leaf.step))) is None:
            return combine([(scale, self.leaf(leaf)), floor])
        return self._affine(form, leaf.step, scale, floor)

    def add_cost(self) -> None:
        """Take the weighted cost off the objective."""
        problem, model = self.problem, self.model
        if problem.penalty is None:
            return
        gains, parts = [], {}
        for step, penalty in enumerate(problem.penalties):
            if id(penalty) not in parts:
                parts[id(penalty)] = split_cost(penalty)
            rest, names, root = parts[id(penalty)]
            gain = {monomial: -coefficient for monomial, coefficient in rest.items()}
            gains.append(self._linear(gain, step + 1, step, exact=False))
            stage = [self.at(name, step + (name in problem.system.states)) for name in names]
            model.squares += [combine(zip(row.tolist(), stage, strict=True)) for row in root]
        model.objective += add_up(gains)
        if model.span(model.objective)[1] == math.inf:
            raise OptionError("cost.stage has no lower bound; give its variables finite ranges")

    def minimize_effort(self) -> None:
        """Make the objective least effort. A unicycle's is in its steps and their changes."""
        problem, squares = self.problem, []
        steps, scales = range(problem.now, problem.horizon), effort_scales(problem)
        for unicycle in self.unicycles:
            reach = scales.pop(unicycle.speed) * unicycle.gain
            swerve = reach * min(1.0, scales.pop(unicycle.turn) * abs(unicycle.turn_gain))
            for name in (unicycle.x, unicycle.y):
                moves = [self.at(name, step + 1) - self.at(name, step) for step in steps]
                squares += [move * (1 / reach) for move in moves]
                squares += [(b - a) * (1 / swerve) for a, b in itertools.pairwise(moves)]
        for name, scale in scales.items():
            read = [step for step in steps if (name, step) in self._columns]
            squares += [self.at(name, step) * (1 / scale) for step in read]
        self.model.objective, self.model.squares = Linear(), squares
        self.model.unit = max((c**2 for s in squares for c in s.terms.values()), default=1.0)

    def inputs(self, values: Array) -> Array:
        """The system's inputs at a point of the model."""
        problem = self.problem
        inputs = np.zeros((len(problem.system.inputs), problem.horizon))
        for row, name in enumerate(problem.system.inputs):
            for step in range(problem.horizon):
                if column := self._columns.get((name, step)):
                    inputs[row, step] = column.at(values)
                else:  # no row reads it
                    inputs[row, step] = np.clip(0, *self.reach.boxes[step][name])
        path = self.path(values)
        for unicycle in self.unicycles:
            moves = np.diff([path[unicycle.x], path[unicycle.y]])[:, problem.now :]
            unicycle.steer(problem, moves, inputs)
        return stabilized(problem, path, inputs) if self.exact else inputs

    def path(self, values: Array) -> dict[str, Array]:
        """Each variable over time at a point of the model, or NaN where the model leaves it out."""
        problem = self.problem
        path = {name: np.full(problem.horizon + 1, np.nan) for name in problem.system.ranges}
        for step, box in enumerate(self.reach.boxes[: problem.now + 1]):
            for name, (lower, _) in box.items():
                path[name][step] = lower
        point = values.tolist()  # a list is much quicker to index
        for (name, step), column in self._columns.items():
            path[name][step] = column.at(point)
        return path

    def series(self) -> list[list[int]]:
        """The columns of each variable, in the order of time."""
        found = defaultdict[str, list[int]](list)
        for (name, _), column in sorted(self._columns.items()):
            found[name] += column.terms
        return [*found.values()]

    def hint(self, signal: Signal) -> tuple[Signal, Array]:
        """A plan with the point that has its states and inputs."""
        point = np.zeros(len(self.model.columns))
        for (name, step), column in self._columns.items():
            for index, unit in column.terms.items():
                point[index] = (signal[name][step] - column.constant) / unit
        return signal, point

    def big_m(self, size: float, what: object) -> float:
        if not math.isfinite(size):
            raise OptionError(
                f"the MILP needs {what} to be bounded; give its variables finite ranges"
            )
        return size

    def _advance(self, name: str, step: int) -> None:
        equation = self.problem.at(self.problem.system.next[name], step)
        after = self.at(name, step + 1)  # the row's first column is the one that it defines
        if form := affine(equation):
            change = self._affine(form, step, -1.0, (1.0, after))
        else:
            change = after - self._linear(expand(equation), step, step, exact=True)
        self.model.require(f"next {name} t{step}", change, self.units[name], equal=True)

    def _roll(self, unicycle: Unicycle, step: int, sides: int) -> None:
        box = self.reach.boxes[step]
        headings, speeds, unit = box[unicycle.heading], box[unicycle.speed], self.units[unicycle.x]
        east, north = (self.at(n, step + 1) - self.at(n, step) for n in (unicycle.x, unicycle.y))
        if headings[0] == headings[1]:  # a known heading makes the step linear in v
            length = self.at(unicycle.speed, step) * unicycle.gain
            for move, part in ((east, math.cos(headings[0])), (north, math.sin(headings[0]))):
                self.model.require(
                    f"first move t{step}", move - length * round(part, 15), unit, equal=True
                )
        else:
            reads_speed = unicycle.speed in self._read
            pace = self._pace(unicycle, step) if reads_speed else None
            middle = sum(headings) / 2 if math.isfinite(sum(headings)) else 0.0
            for side in range(sides):
                angle = middle + math.tau * side / sides
                along = east * round(math.cos(angle), 15) + north * round(math.sin(angle), 15)
                if math.isfinite(limit := unicycle.support(angle, headings, speeds)):
                    self.model.require(f"move {side} t{step}", ONE * limit - along, unit)
                if pace is not None:
                    self.model.require(f"pace {side} t{step}", pace * unicycle.gain - along, unit)
        if not unicycle.curved and unicycle.heading in self._read:
            self._advance(unicycle.heading, step)

    def _pace(self, unicycle: Unicycle, step: int) -> Linear:
        """|v|, which limits the step. Where its sign changes nothing, v may as well be >= 0."""
        lower, upper = self.reach.boxes[step][unicycle.speed]
        if self._sign_matters(unicycle):
            return self._magnitude(abs(Var(unicycle.speed)), step, step, exact=True)
        least = max(lower, -upper, 0)
        pace = self.model.variable(
            f"{unicycle.speed} t{step}", least, max(-lower, upper), self.units[unicycle.speed]
        )
        self._columns[unicycle.speed, step] = pace
        return pace

    def _sign_matters(self, unicycle: Unicycle) -> bool:
        speed = Var(unicycle.speed)
        even = [(Factor.of(speed),) * 2, (Factor.of(abs(speed)),)]
        cost = {} if self.problem.penalty is None else expand(self.problem.penalty)
        reading = [term for term in cost if any(speed.name in f.expr.names for f in term)]
        return speed.name in self._constrained or any(term not in even for term in reading)

    def _affine(self, form: Affine, step: int, scale: float, *rest: tuple[float, Linear]) -> Linear:
        terms = [(scale * slope, self.at(name, step)) for name, slope in form.slopes.items()]
        return combine([*rest, *terms, (scale * form.offset, ONE)])

    def _linear(
        self, polynomial: Polynomial, step: int, input_step: int, exact: bool, bare: bool = False
    ) -> Linear:
        """A `bare` norm is left as it is, which only a leaf allows. Others get a real column."""
        parts = []
        for monomial, coefficient in polynomial.items():
            match monomial:
                case (Factor(_, Var(name)),):
                    part = self.at(name, input_step if name in self.problem.system.inputs else step)
                case (Factor(_, term),) if bare:
                    part = self._norm(_vector(term), 1, self.units.of(term), step, input_step)
                case (Factor(_, term),):
                    # Where less is better, the solver pulls an upper estimate down by itself.
                    part = self._magnitude(term, step, input_step, exact or coefficient > 0)
                case _:
                    part = ONE
            parts.append((coefficient, part))
        return combine(parts)

    def _norm(
        self, vector: list[Expr], power: int, unit: float, step: int, input_step: int
    ) -> Linear:
        parts = [self._linear(expand(part), step, input_step, exact=True) for part in vector]
        if len(parts) == power == 1:
            least, most = self.model.span(parts[0])
            if least >= 0 or most <= 0:
                return parts[0] if least >= 0 else parts[0] * -1
        return self.model.norm(f"norm t{step}", parts, power, unit)

    def _magnitude(self, term: Expr, step: int, input_step: int, exact: bool) -> Linear:
        """An `abs` or a norm, or unless `exact` anything above it, which leaves no choice."""
        key = str(term), step, input_step, exact
        if key in self._magnitudes:
            return self._magnitudes[key]
        model, [expr, *others] = self.model, (vector := _vector(term))
        name, unit = f"abs {expr} t{step}", self.units.of(term if others else expr)
        if others:
            length = self._norm(vector, 1, unit, step, input_step)
            size = model.variable(name, *model.span(length), unit)
            model.require(name, size - length, unit)
        else:
            inner = self._linear(expand(expr), step, input_step, exact=True)
            least, most = model.span(inner)
            if least >= 0 or most <= 0:
                return inner if least >= 0 else inner * -1
            size = model.variable(name, 0, max(most, -least), unit)
            model.require(name, size - inner, unit)
            model.require(name, size + inner, unit)
        if exact and self.curved:
            model.require(name, self._norm(vector, 1, unit, step, input_step) - size, unit)
        elif exact:
            self.big_m(most - least, expr)
            positive = model.binary(f"sign {expr} t{step}")
            model.require(name, inner - (ONE - positive) * (2 * least) - size, unit)
            model.require(name, positive * (2 * most) - inner - size, unit)
        self._magnitudes[key] = size
        return size


def effort_scales(problem: Problem) -> dict[str, float]:
    """Effort is the sum of the inputs' squares, each input as a share of the most it may be."""
    limits = {name: max(-lower, upper) for name, (lower, upper) in problem.system.inputs.items()}
    return {n: most if 0 < most < math.inf else problem.units[n] for n, most in limits.items()}


def _vector(term: Expr) -> list[Expr]:
    """What an `abs` or a norm is the length of."""
    return (
        [term.operand] if isinstance(term, Call) and term.name == "abs" else norm_parts(term) or []
    )
