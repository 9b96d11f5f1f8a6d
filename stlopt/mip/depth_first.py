"""Depth-first search over the formula's choices, on small LPs.

The LP holds the dynamics and only the predicates required so far. Where its plan breaks an *or*,
the search requires one operand. An infeasible LP names the choices to blame, by its dual ray, and
the search jumps back to the last of them. This is a heuristic: no bound is ever taken from it.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from stlopt.mip.dynamics import Dynamics
from stlopt.mip.model import Linear
from stlopt.mip.solvers import highs_adapter
from stlopt.planning.budget import Budget
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array
from stlopt.spec.unrolling.graph import Graph, Leaf

HOLDS = 1e-7  # the LP's own tolerance
IN_RAY = 1e-9  # smaller entries of a dual ray are noise
MOST_SOLVES = 1500
FAILURES_PER_TRY = 40  # then the search starts afresh, in another order


@dataclass
class _Choice:
    gate: int
    untried: list[int]
    timed: bool  # whether its operands lie at different steps
    required: list[int] = field(default_factory=list)  # nodes that the present operand brought in
    blamed: set[int] = field(default_factory=set)  # the earlier choices that failures rest on


class DepthFirst:
    """A plan of `dynamics` in which the root of a simplified `graph` scores at least `rho`.

    The first try prefers operands that are `early`, or else best on the `hint`, an earlier plan.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        graph: Graph,
        rho: Linear,
        seed: int,
        *,
        early: bool = False,
        hint: Signal | None = None,
    ) -> None:
        self.graph, self.rng, self.now = graph, np.random.default_rng(seed), dynamics.problem.now
        steps = np.zeros(len(graph.nodes))
        steps[list(graph.leaves)] = [leaf.step for leaf in graph.leaves.values()]
        self.steps = graph.propagate(steps)
        self.preference = -self.steps if early else graph.robustness(hint) if hint else None
        self.spacing = True
        self.blame = np.ones(len(graph.nodes))  # one more for each failure that an *or* was part of
        self.slack = {index: dynamics.slack(leaf, rho) for index, leaf in graph.leaves.items()}
        entries = [(i, *term) for i, slack in self.slack.items() for term in slack.terms.items()]
        self.nodes, self.columns, self.slopes = np.array(entries).reshape(-1, 3).T
        self.nodes, self.columns = self.nodes.astype(int), self.columns.astype(int)
        self.offsets = np.zeros(len(graph.nodes))
        self.offsets[list(self.slack)] = [slack.constant for slack in self.slack.values()]
        self.is_or = np.zeros(len(graph.nodes), dtype=bool)
        self.is_or[[index for index, gate in graph.gates.items() if not gate.conjunctive]] = True
        self.depth = np.full(len(graph.nodes), -1)  # of the choice that requires each node
        self.decided = np.zeros(len(graph.nodes), dtype=bool)
        self.rows: dict[int, int] = {}
        self.stack: list[_Choice] = []

        self.model = dynamics.model
        self.lp = highs_adapter.load(replace(self.model, objective=rho).rescaled())
        self.lp.setOptionValue("presolve", "off")
        self._require(graph.roots[0], 0)

    def run(self, budget: Budget) -> Array | None:
        """A point of the model, if one turns up within about one LP for each choice."""
        failures = 0
        choices = sum(
            len(gate.children) for gate in self.graph.gates.values() if not gate.conjunctive
        )
        for _ in range(min(choices, MOST_SOLVES) + FAILURES_PER_TRY):
            if budget.over or self.model.contradictory:
                break
            self.lp.run()
            if self.lp.getModelStatus().name != "kOptimal":
                failures += 1
                culprits = self._culprits()
                self.blame[[self.stack[depth - 1].gate for depth in culprits if depth > 0]] += 1
                if not self._backjump(culprits):
                    break
                if failures % FAILURES_PER_TRY == 0:
                    self.preference, self.spacing = None, not self.spacing
                    while self.stack:
                        self._retract(self.stack.pop())
            elif not self._branch(point := np.array(self.lp.getSolution().col_value)):
                return point
        return None

    def required(self, point: Array) -> list[Leaf]:
        """The leaves by which `point` satisfies the root."""
        needed = self.graph.witness(self._slacks(point), self.graph.roots)
        return [self.graph.leaves[index] for index in needed if index in self.graph.leaves]

    def _slacks(self, point: Array) -> Array:
        sums = np.bincount(self.nodes, self.slopes * point[self.columns], len(self.offsets))
        return self.graph.propagate(sums + self.offsets)

    def _branch(self, point: Array) -> bool:
        """Choose an operand of the required *or* that is most broken and most blamed, if any is."""
        values = self._slacks(point)
        broken = np.flatnonzero(self.is_or & (self.depth >= 0) & ~self.decided & (values < -HOLDS))
        if not broken.size:
            return False
        gate = int(broken[(values * self.blame)[broken].argmin()])
        operands = np.array(self.graph.gates[gate].children)
        merit, steps = values[operands], self.steps[operands]
        timed = bool(steps.min() < steps.max())
        if timed and self.spacing:  # a visit far in time from the others leaves room for detours
            taken = [self.now, *(self.steps[c.required[:1]].sum() for c in self.stack if c.timed)]
            merit = abs(steps[:, None] - taken).min(axis=1)
        merit = merit * self.rng.uniform(0.5, 1, len(operands))
        keys = [merit] if self.preference is None else [merit, self.preference[operands]]
        choice = _Choice(
            gate, operands[np.lexsort(keys)].tolist(), timed, blamed={self.depth[gate]}
        )
        self.stack.append(choice)
        return self._advance(choice)

    def _backjump(self, culprits: set[int]) -> bool:
        """Move on from the latest choice among the `culprits`. False if none is left."""
        while self.stack:
            choice, depth = self.stack[-1], len(self.stack)
            self._retract(choice)
            if depth in culprits:
                choice.blamed |= culprits - {depth}
                if self._advance(choice):
                    return True
                culprits = choice.blamed
            self.stack.pop()
        return False

    def _advance(self, choice: _Choice) -> bool:
        if not choice.untried:
            return False
        self.decided[choice.gate] = True
        choice.required = self._require(choice.untried.pop(), len(self.stack))
        return True

    def _require(self, root: int, depth: int) -> list[int]:
        added, pending = [], [root]
        while pending:
            if self.depth[index := pending.pop()] >= 0:
                continue
            self.depth[index] = depth
            added.append(index)
            if index in self.rows:
                self.lp.changeRowBounds(self.rows[index], -self.offsets[index], math.inf)
            elif index in self.slack:
                self.rows[index] = self._add_row(self.slack[index], -self.offsets[index], math.inf)
            elif not self.is_or[index]:
                pending.extend(self.graph.gates[index].children)
        return added

    def _retract(self, choice: _Choice) -> None:
        self.decided[choice.gate] = False
        self.depth[choice.required] = -1
        for index in self.rows.keys() & choice.required:
            self.lp.changeRowBounds(self.rows[index], -math.inf, math.inf)
        choice.required = []

    def _culprits(self) -> set[int]:
        _, known, ray = self.lp.getDualRay()
        if not known:
            return set(range(len(self.stack) + 1))
        used = abs(ray[len(self.model.rows) :]) > IN_RAY
        return set(self.depth[np.fromiter(self.rows, int)[used]].tolist())

    def _add_row(self, expr: Linear, lower: float, upper: float) -> int:
        columns, slopes = list(expr.terms), list(expr.terms.values())
        self.lp.addRow(lower, upper, len(columns), np.array(columns), np.array(slopes))
        return self.lp.getNumRow() - 1
