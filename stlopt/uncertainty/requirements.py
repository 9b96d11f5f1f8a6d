"""The judge's list of requirements, in the forms that the certificate and the adversary need."""

import math
from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np

from stlopt.model.plans import segments
from stlopt.model.plans.policy import Policy
from stlopt.model.plans.replay import Criteria
from stlopt.model.plans.requirements import (
    AmongValues,
    ClearBetweenSteps,
    InRange,
    Requirement,
)
from stlopt.spec.expr import Array, Var, as_expr, total
from stlopt.spec.formula import Formula, Predicate, all_of, always, requirements
from stlopt.spec.intervals import ANYTHING, defined
from stlopt.spec.regions import Ball
from stlopt.spec.unrolling.graph import Graph
from stlopt.spec.unrolling.unroll import Algebra, unroll
from stlopt.uncertainty.linear.levels import Level
from stlopt.uncertainty.plant import Plant

ALONG = np.linspace(0, 1, 257)  # a segment's points, among which the nearest to a ball is sought


class RunRequirements:
    """The list of the `criteria` for the runs of a `plant`, as formulas, levels and a graph."""

    def __init__(self, plant: Plant, criteria: Criteria, risk: float) -> None:
        self.plant, self.problem, self.criteria, self.risk = plant, plant.problem, criteria, risk
        self.listed = criteria.under_noise if plant.noisy else criteria.requirements
        self.parts = requirements(self.problem.spec)
        self.texts = [str(each) for each in requirements(plant.stated.spec)]  # of those parts
        self._levels: dict[Predicate, Level] = {}
        self._graph: tuple[Mapping[str, Formula], Graph] | None = None

    @classmethod
    def of(cls, criteria: Criteria, risk: float) -> "RunRequirements":
        return cls(Plant(criteria.problem), criteria, risk)

    def level(self, predicate: Predicate) -> Level:
        if predicate not in self._levels:
            at = partial(self.problem.at, predicate.level)
            self._levels[predicate] = Level(at, self.plant.steps + 1, self.plant.variables)
        return self._levels[predicate]

    @cached_property
    def cost(self) -> Level | None:
        """Minus the weighted cost of each step, which reads `u[k]` and `x[k+1]`."""
        gains = {id(each): -each for each in self.problem.penalties}
        stages = [gains[id(each)] for each in self.problem.penalties]
        return Level(stages.__getitem__, len(stages), self.plant.variables) if stages else None

    @cached_property
    def input_ranges(self) -> dict[str, Formula]:
        """The ranges of those inputs that feedback may move."""
        steerable = dict(zip(self.plant.system.inputs, self.plant.steerable, strict=True))
        ranges = (each for each in self.criteria.ranges if steerable.get(each.variable))
        return {each.name: each.formula for each in ranges if each.formula is not None}

    def on_inputs(self, policy: Policy) -> dict[str, Formula]:
        """The requirements on an input alone that a policy from another problem may break.

        Its own limits may be wider than the range, or its feedback may move a discrete input.
        """
        system = self.plant.system
        (lower, upper), (least, most) = policy.input_limits, system.input_limits
        wider = dict(zip(system.inputs, ((lower < least) | (upper > most))[:, 0], strict=True))
        rows = {row for gain in policy.gains.values() for row in np.flatnonzero(gain.any(axis=1))}
        moved = {name for row, name in enumerate(system.inputs) if row in rows}
        at_risk: list[Requirement] = [r for r in self.criteria.ranges if wider.get(r.variable)]
        at_risk += [r for r in self.listed if isinstance(r, AmongValues) and r.variable in moved]
        return {each.name: each.formula for each in at_risk if each.formula is not None}

    def conditions(self, policy: Policy, widths: Array | None = None) -> dict[str, Formula]:
        """A formula for each requirement that is not scored, but for those on an input alone.

        A ball's inter-sample constraint depends on the path, and on the `widths` of its tube.
        """
        formulas: dict[str, Formula] = {}
        for each in self.listed[1:]:
            if isinstance(each, AmongValues) or (isinstance(each, InRange) and not each.is_state):
                continue
            if each.formula is None:
                continue
            if isinstance(each, ClearBetweenSteps):
                formula = self._inter_sample(each.obstacle, policy, widths)
            else:
                formula = self.plant.formula(each.formula)
            namesake = formulas.get(each.name)
            formulas[each.name] = formula if namesake is None else namesake & formula
        return formulas

    @cached_property
    def partial_leaves(self) -> list[tuple[Predicate, Array]]:
        """Each predicate that may be undefined, with the steps at which the verdict reads it."""
        anywhere = dict.fromkeys(self.plant.variables, ANYTHING) | {
            name: self.plant.system.ranges[name] for name in self.problem.known
        }
        formulas = self.problem.formulas
        if all(defined(each.level, anywhere) for each in predicates(*formulas)):
            return []
        late = self.plant.system.inputs.keys()
        read = unroll(formulas, self.plant.steps, late, Algebra.LITERAL).predicates
        return [(p, steps) for p, (_, steps) in read.items() if not defined(p.level, anywhere)]

    def graph(self, conditions: Mapping[str, Formula]) -> Graph:
        """Its roots are the formula's requirements, and then the `conditions`."""
        if self._graph is None or self._graph[0] != conditions:
            formulas, late = [*self.parts, *conditions.values()], self.plant.system.inputs.keys()
            self._graph = conditions, unroll(formulas, self.plant.steps, late, Algebra.LATTICE)
        return self._graph[1]

    def _inter_sample(
        self, obstacle: segments.Obstacle, policy: Policy, widths: Array | None
    ) -> Formula:
        """Both ends of each step lie beyond one face. A ball's is a tangent plane near the step."""
        if not isinstance(ball := obstacle.shape, Ball):
            return obstacle.constraint
        path = {name: each[0] for name, each in self.plant.nominal(policy).signal.items()}
        offsets = [Var(axis) - at for axis, at in zip(ball.axes, ball.center, strict=True)]
        points = np.array([each.function(path) for each in offsets]).T
        radii = np.broadcast_to(as_expr(ball.radius).function(path), len(points))
        if widths is not None:
            axes = [name in ball.axes for name in self.plant.variables]
            radii = radii + np.linalg.norm(widths[:, axes], axis=1)
        planes = []
        for k in range(obstacle.first, obstacle.last):
            between = points[k] + ALONG[:, None] * (points[k + 1] - points[k])
            lengths = np.linalg.norm(between, axis=1)
            nearest = np.argmin(lengths - ALONG * (radii[k + 1] - radii[k]))
            usable = 0 < lengths[nearest] < math.inf
            normal = between[nearest] / lengths[nearest] if usable else np.eye(len(offsets))[0]
            ahead = total([n * each for n, each in zip(normal.tolist(), offsets, strict=True)])
            planes.append(always(ahead >= ball.radius, (k, k + 1)))
        return all_of(planes)


def predicates(*formulas: Formula) -> list[Predicate]:
    """Those in the `formulas`, each once."""
    return [*dict.fromkeys(n for f in formulas for n in f.walk() if isinstance(n, Predicate))]
