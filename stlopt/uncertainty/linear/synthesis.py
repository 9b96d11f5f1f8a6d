"""Path, feedback and risk together: one cone program, with the witness of a plan held fixed.

    maximize    rho - the bound on the weighted cost
    subject to  the dynamics of the nominal path and of the responses,
                level - b - s sigma >= rho for each leaf of the formula's witness, and >= 0 for
                those of the ranges and constraints,
                the sum of tail(s) over the leaves <= risk.

The backoffs b and sigma are convex in the responses. What is not convex is linearized at the given
plan: a norm that raises a level, a level's rest, and the product s sigma. The result is a proposal,
which the certificate then judges like any other.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy import sparse

from stlopt.model.plans.policy import Gains, Policy
from stlopt.model.plans.tolerance import TOLERANCE
from stlopt.planning.budget import Budget
from stlopt.spec.expr import Array
from stlopt.uncertainty.linear.certificate import ActiveConstraint, by_stage, path_of, values_of
from stlopt.uncertainty.linear.cones import ConeProgram, Rows, summed, times
from stlopt.uncertainty.linear.levels import MOST_SIGMAS, Form, quantile, tail
from stlopt.uncertainty.linear.responses import Responses, dynamics
from stlopt.uncertainty.linear.tube import Linearization, Tube
from stlopt.uncertainty.requirements import RunRequirements, predicates

MOST_ENTRIES = 25_000  # of the tube, as variables. A larger program keeps the given feedback.
TIE = 1e-5  # the weight of small responses and a small step, which breaks ties
CHORDS = np.array([-4, -2, -1, -0.5, -0.2, -0.05, 0, 0.05, 0.2, 0.5, 1, 2, 4, 8])  # sigmas from s
FEWEST_SIGMAS = 1e-3
NUDGE = 1e-2  # of a variable's unit, for the second difference of a cost


@dataclass
class _Terms:
    """Combinations of the path's variables: each row has `slopes` on its `places`, plus a value."""

    places: list[Array] = field(default_factory=list)
    slopes: list[Array] = field(default_factory=list)
    values: list[Array] = field(default_factory=list)

    def add(self, places: Array, slopes: Array, values: Array) -> Array:
        """Append rows, and return their numbers."""
        first = sum(map(len, self.values))
        self.places.append(places)
        self.slopes.append(np.broadcast_to(slopes, places.shape))
        self.values.append(values)
        return first + np.arange(len(values))


class Synthesis:
    """The program about one `policy`, whose `tube` and `witness` are given."""

    def __init__(
        self,
        asked: RunRequirements,
        linear: Linearization,
        policy: Policy,
        tube: Tube,
        witness: Sequence[ActiveConstraint],
        responses: Responses | None,
    ) -> None:
        self.asked, self.linear, self.plant, self.tube = asked, linear, asked.plant, tube
        self.responses = responses if responses and 0 < responses.entries <= MOST_ENTRIES else None
        self.path, self.witness = path_of(policy), witness
        self._terms = _Terms()
        self._levels: list[tuple[Array, Array]] = []  # the numbers of levels, and of their terms
        self._norms: list[tuple[Array, Array, Array]] = []  # levels, weights, terms (levels, parts)
        self._squares: list[Array] = []
        self.exact = not self.plant.noisy  # whether nothing is linearized
        self._collect()
        self._build()

    def solve(
        self, margin: float, base: Gains, budget: Budget, *, for_cost: bool
    ) -> tuple[Array, Gains] | None:
        """The path (T+1, n+m) and the gains. With `for_cost`, rho need only reach the `margin`."""
        program, problem = self.program, self.asked.problem
        unit = problem.units.levels[0]
        floor = self.rho - program.constants(margin + TOLERANCE * unit)
        ties = np.sqrt(TIE / self.ties.shape[0]) * self.ties
        terms = self.cost if for_cost else sparse.vstack([self.cost, -self.rho])
        squares = sparse.vstack([self.squares * unit**-0.5, ties])
        has_cost = for_cost or self.asked.cost is not None
        point = program.minimize(terms / unit, squares, budget, floor) if has_cost else None
        if point is None:  # the margin is out of reach, so come as near to it as possible
            point = program.minimize(-self.rho / unit, ties, budget, floor[:0])
        if point is None:
            return None
        gains = self.responses.gains(point, base) if self.responses else self.tube.gains
        return self.path + (self.step @ point).reshape(self.path.shape), gains

    def _collect(self) -> None:
        """Gather the terms of each leaf of the witness, and then of each stage of the cost."""
        asked, plant, path = self.asked, self.plant, self.path
        places, by_predicate = np.arange(path.size).reshape(path.shape), defaultdict(list)
        for number, active in enumerate(self.witness):
            by_predicate[active.leaf.predicate].append((number, active.leaf.step))
        for predicate, pairs in by_predicate.items():
            (numbers, steps), values = np.array(pairs).T, values_of(plant, predicate.level, path)
            for form, among in asked.level(predicate).forms:
                if (at := steps[chosen := np.isin(steps, among)]).size:
                    self._add(numbers[chosen], form, places[at], values[at], cost=False)
        for form, at in asked.cost.forms if asked.cost else ():
            staged = by_stage(places, plant.n)[at]
            self._add(len(self.witness) + at, form, staged, np.zeros(len(at)), cost=True)

    def _add(self, numbers: Array, form: Form, places: Array, values: Array, *, cost: bool) -> None:
        points = self.path.ravel()[places]
        slopes = form.tangent(points)
        self.exact &= form.rest is None and all(norm.weight < 0 for norm in form.norms)
        for norm in form.norms:
            if norm.weight < 0:
                vectors = norm.vectors(points)
                values = values - norm.weight * np.linalg.norm(vectors, axis=1)
                parts = [
                    self._terms.add(places, *each)
                    for each in zip(norm.matrix, vectors.T, strict=True)
                ]
                self._norms.append(
                    (numbers, np.full(len(numbers), -norm.weight), np.array(parts).T)
                )
        if form.rest is not None:
            gradient = self._gradient(form, points)
            slopes += gradient + (self._complete_squares(form, places, gradient) if cost else 0)
        self._levels.append((numbers, self._terms.add(places, slopes, values)))

    def _gradient(self, form: Form, points: Array) -> Array:
        assert form.rest is not None
        found, named = np.zeros_like(points), dict(zip(self.plant.variables, points.T, strict=True))
        for place, slopes in self.plant.slopes(form.rest, named):
            found[:, place] = slopes
        return found

    def _complete_squares(self, form: Form, places: Array, gradient: Array) -> Array:
        """Add the convex part of a cost's rest as squares, and return the slopes that they have."""
        points, units = self.path.ravel()[places], self.plant.units
        moved = np.array([self._gradient(form, points + each) for each in np.diag(NUDGE * units)])
        hessians = (gradient - moved).swapaxes(0, 1) * units / NUDGE
        curvatures, axes = np.linalg.eigh((hessians + hessians.swapaxes(1, 2)) / 4)
        taken = np.zeros_like(gradient)
        for curvature, axis in zip(curvatures.T, np.moveaxis(axes, 2, 0), strict=True):
            convex = curvature > NUDGE**2 * abs(curvatures).max(axis=1)
            root = np.sqrt(curvature[convex])
            rows = root[:, None] * axis[convex] / units
            values = -(gradient * units * axis).sum(axis=1)[convex] / (2 * root)
            self._squares.append(self._terms.add(places[convex], rows, values))
            taken[convex] += 2 * values[:, None] * rows
        return taken

    def _build(self) -> None:
        plant, terms, count = self.plant, self._terms, len(self.witness)
        places, slopes, values = map(np.concatenate, (terms.places, terms.slopes, terms.values))
        most = self.path.size + 8 * len(values) + 8
        most += self.responses.count + len(values) * plant.size if self.responses else 0
        self.program = program = ConeProgram(most)
        self.rho = program.variables(1) * self.asked.problem.units.levels[0]
        self.ties = program.variables(self.path.size)
        self.step = times(np.tile(plant.units, len(self.path)), self.ties)
        self._constrain_path()
        nominal = self._matrix(places, slopes) @ self.step + program.constants(values)
        bounded, sigma = self._spreads(places, slopes)

        numbers, own = map(np.concatenate, zip(*self._levels, strict=True))
        own = own[np.argsort(numbers)]
        lowest, deviation = (nominal - bounded)[own], sigma[own]
        if self._norms:
            levels, weights = (np.concatenate([each[i] for each in self._norms]) for i in (0, 1))
            parts = np.concatenate([each[2].ravel() for each in self._norms])
            sizes = np.concatenate([np.full(len(e[0]), e[2].shape[1]) for e in self._norms])
            groups = np.repeat(np.arange(len(levels)), sizes)
            unit = np.zeros(len(levels))
            np.maximum.at(unit, groups, abs(slopes[parts] * plant.units).max(axis=1))
            scale = 1 / np.where(unit, unit, 1)[groups]
            far = program.magnitudes(times(scale, nominal[parts])) + times(scale, bounded[parts])
            lengths = program.lengths(far, groups, len(levels))
            lowest -= summed(
                times(weights / scale[np.cumsum(sizes) - 1], lengths), levels, len(own)
            )
            if plant.noisy:
                widest = program.variables(len(levels))
                program.positive.append(widest[groups] - times(scale, sigma[parts]))
                deviation += summed(times(weights * unit, widest), levels, len(own))
        squared = np.concatenate([np.empty(0, dtype=int), *self._squares])
        self.squares = program.magnitudes(nominal[squared]) + (bounded + sigma)[squared]
        self.cost = (deviation - lowest)[count:]
        scored = np.array([active.scored for active in self.witness], dtype=float)
        room = lowest[:count] - times(scored, self.rho[np.zeros(count, dtype=int)])
        room -= program.constants(self._padding())
        program.positive.append(room - self._allocate(deviation[:count]) if plant.noisy else room)

    def _padding(self) -> Array:
        """Inputs' limits and strict comparisons are cleared by more than the solver's tolerance."""
        problem = self.asked.problem
        limits = {p for each in self.asked.input_ranges.values() for p in predicates(each)}
        leaves = [active.leaf.predicate for active in self.witness]
        return np.array(
            [TOLERANCE * problem.units.of(p) * (p.strict or p in limits) for p in leaves]
        )

    def _constrain_path(self) -> None:
        plant, program = self.plant, self.program
        fixed = np.zeros(self.path.shape, dtype=bool)
        fixed[:, plant.n :], fixed[-1, plant.n :] = ~plant.steerable, True
        program.zero += [dynamics(self.linear) @ self.step, self.step[fixed.ravel()]]
        if plant.noisy:  # the states' ranges are no leaves then, and bind the nominal path
            for sign, limits in zip((1, -1), plant.system.state_limits, strict=True):
                room = np.full(self.path.shape, np.inf)
                room[1:, : plant.n] = sign * (self.path[1:, : plant.n] - limits.T)
                finite = np.isfinite(room).ravel()
                program.positive.append(
                    sign * self.step[finite] + program.constants(room.ravel()[finite])
                )

    def _matrix(self, places: Array, slopes: Array) -> Rows:
        rows, columns = slopes.nonzero()
        entries = slopes[rows, columns], (rows, places[rows, columns])
        return sparse.csr_array(entries, shape=(len(places), self.path.size))

    def _spreads(self, places: Array, slopes: Array) -> tuple[Rows, Rows]:
        """For each term, its largest error from bounded draws, and its standard deviation."""
        plant, program = self.plant, self.program
        if self.responses is None:
            errors = self._matrix(places, slopes) @ self.tube.errors.reshape(self.path.size, -1)
            bounded = abs(errors[:, ~plant.gaussian]).sum(axis=1)
            sigma = np.linalg.norm(errors[:, plant.gaussian], axis=1)
            return program.constants(bounded), program.constants(sigma)
        # Terms that differ by a factor, such as the two sides of a box, share their variables.
        natural = slopes * plant.units
        sizes = np.take_along_axis(natural, abs(natural).argmax(axis=1)[:, None], axis=1)
        slopes = slopes / np.where(sizes, sizes, 1)
        keys = np.hstack([places * (slopes != 0), (slopes * plant.units).round(12) + 0.0])
        _, first, shared = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        spread = sparse.kron(
            self._matrix(places[first], slopes[first]), sparse.eye_array(plant.size), "csr"
        )
        errors = spread @ self.responses.declare(program)
        self.ties = sparse.vstack([self.ties, self.responses.variables])
        used = np.flatnonzero(np.diff(errors.indptr))
        term, random = used // plant.size, plant.gaussian[used % plant.size]
        bounded = summed(program.magnitudes(errors[used[~random]]), term[~random], len(first))
        noisy, groups = np.unique(term[random], return_inverse=True)
        sigma = summed(program.lengths(errors[used[random]], groups, len(noisy)), noisy, len(first))
        return times(abs(sizes[:, 0]), bounded[shared]), times(abs(sizes[:, 0]), sigma[shared])

    def _allocate(self, sigma: Rows) -> Rows:
        """s sigma for each leaf, with each s a variable and their tails within the risk."""
        program, risk = self.program, self.asked.risk
        was, freedom, shares = np.array([(d.sigma, d.freedom, d.risk) for d in self.witness]).T
        before = quantile(np.minimum(shares, risk), freedom).clip(FEWEST_SIGMAS)
        sigmas, spent = program.variables(len(was)), program.variables(len(was))
        points = (before + CHORDS[:, None]).clip(FEWEST_SIGMAS, MOST_SIGMAS)
        tails = tail(points, freedom) / risk
        for (left, right), (high, low) in zip(pairwise(points), pairwise(tails), strict=True):
            apart = (right > left) & (low < 1 / TIE)
            slope = (low - high) / np.where(apart, right - left, 1)
            chord = times(slope, sigmas) + program.constants(high - slope * left)
            program.positive.append((spent - chord)[apart])
        whole = summed(spent, np.zeros(len(was), dtype=int), 1)
        program.positive += [spent, program.constants(1 - TIE) - whole]
        program.positive += [
            sigmas - program.constants(points[0]),
            program.constants(points[-1]) - sigmas,
        ]
        return times(before, sigma) + times(was, sigmas - program.constants(before))
