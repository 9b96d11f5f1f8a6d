"""A problem's dynamics in CasADi, by single or multiple shooting."""

import casadi as ca
import numpy as np

from stlopt.deadline import checked
from stlopt.model.costs import LAST
from stlopt.model.plans.segments import successor
from stlopt.model.problem import Problem
from stlopt.nlp.kinks import step_function
from stlopt.nlp.symbolic import Symbol, Symbols, rooms
from stlopt.planning.feedback import stabilized
from stlopt.planning.influence import driven
from stlopt.planning.sampling import extent
from stlopt.spec.expr import Array
from stlopt.spec.formula import all_of


class Transcription:
    """States as functions of the inputs or, if `sparse`, as variables tied by defects.

    The start, past disturbances and the signals are parameters: a closed loop builds this once.
    A state that no input reaches counts as a signal. If it is used only `once`, a range that the
    states cannot reach gets no row. Inputs are scaled to about [-1, 1], and states to their units.
    """

    def __init__(
        self, problem: Problem, *, sparse: bool, once: bool = False, kink_width: Symbol = 0
    ) -> None:
        system, steps, units = problem.system, problem.horizon, problem.units
        self.sparse, self.states = sparse, driven(system)
        self.others = [n for n in (*system.states, *system.signals) if n not in self.states]
        read = all_of(problem.formulas).names.union(*(system.next[n].names for n in self.states))
        read |= frozenset() if problem.penalty is None else problem.penalty.names
        self.others = [n for n in self.others if n in read or successor(n) in read]
        self.scale = np.where((half := extent(problem)[1]) > 0, half, 1)
        self.unit = units.column(self.states).reshape(-1, 1)
        self.centre = np.array([units.centre(name) for name in self.states]).reshape(-1, 1)
        self.ranges = np.array([system.states[name] for name in self.states]).reshape(-1, 2).T
        unit, centre = (np.repeat(each, steps, axis=1) for each in (self.unit, self.centre))

        names = [*self.states, *system.inputs, *self.others]
        self.step = step_function(problem, self.states, names)

        scaled = ca.SX.sym("u", len(system.inputs), steps)
        inputs = scaled * np.repeat(self.scale, steps, axis=1)
        given = ca.SX.sym("given", len(self.states), steps + 1)  # the start, then disturbances
        known = ca.SX.sym("known", len(self.others), steps + 1)
        held = ca.vertcat(inputs, known[:, :-1])
        if sparse:
            later = ca.SX.sym("q", len(self.states), steps)
            states = ca.horzcat(given[:, 0], centre + unit * later)
            moved = self.step.map(steps)(ca.vertcat(states[:, :-1], held), kink_width)
            self.variables = ca.veccat(scaled, later)
            self.constraints = ca.vec((moved + given[:, 1:] - centre) / unit - later)
        else:
            columns = [given[:, 0]]
            for k in checked(range(steps)):
                moved = self.step(ca.vertcat(columns[-1], held[:, k]), kink_width)
                columns.append(moved + given[:, k + 1])
            states = ca.horzcat(*columns)
            self.bounded = self._bounded(problem, once)
            self.variables = ca.vec(scaled)
            self.constraints = ca.vec((states[:, 1:] - centre) / unit)[self.bounded.tolist(), 0]
        self.parameters = ca.veccat(given, known)
        rows = (each[row, :] for each in (states, inputs, known) for row in range(each.size1()))
        signal = {name: row.T for name, row in zip(names, rows, strict=True)}
        ahead = {name: signal[name][1:] for name in system.states if name in signal}
        ahead[LAST] = ca.SX(ca.DM(np.r_[np.zeros(steps - 1), 1]))
        signal |= {successor(n): signal[n][1:] for n in (*self.states, *self.others)}
        self.signal = Symbols(signal, units, rooms(problem))
        self.stages = Symbols(signal | ahead, units)  # as the cost of each step reads them

    def cost(self, problem: Problem) -> Symbol:
        """The weighted cost of all steps."""
        penalty, steps = problem.penalty, range(problem.horizon)
        return ca.SX(0) if penalty is None else ca.sum1(self.stages.at(penalty, steps))

    def _bounded(self, problem: Problem, once: bool) -> Array:
        """The places, by step and then by state, at which a range may bind."""
        boxes = problem.boxes[1:] if once else [problem.system.states] * problem.horizon
        reach = np.array([[box[name] for name in self.states] for box in boxes])
        touched = reach.reshape(len(boxes), -1, 2) == self.ranges.T
        return np.flatnonzero((touched & np.isfinite(self.ranges.T)).any(-1))

    def given(self, problem: Problem) -> Array:
        """The parameters that make the simulation pass through the problem's past."""
        past, known = problem.past, problem.known
        if any(name not in known for name in self.others):
            known = problem.simulate(np.zeros((len(self.scale), problem.horizon)))
        others = np.array([known[name] for name in self.others]).reshape(-1, problem.horizon + 1)
        measured = past.states[np.isin([*problem.system.states], self.states)]
        given = np.zeros((len(measured), problem.horizon + 1))
        given[:, 0] = measured[:, 0]
        if problem.now and self.states:
            before = [measured[:, :-1], past.inputs, others[:, : problem.now]]
            given[:, 1 : problem.now + 1] = measured[:, 1:] - self.step(np.vstack(before), 0).full()
        return np.r_[given.T.ravel(), others.T.ravel()]

    def limits(self, problem: Problem) -> tuple[Array, Array]:
        """Lower and upper limits, as two rows, of the variables and of the constraints."""
        system, now = problem.system, problem.now
        inputs = np.repeat(system.input_limits, problem.horizon, axis=2)
        inputs[..., :now] = problem.past.inputs
        states = np.repeat((self.ranges[..., None] - self.centre) / self.unit, problem.horizon, 2)
        states[0, :, :now], states[1, :, :now] = -np.inf, np.inf
        inputs, states = (each.mT.reshape(2, -1) for each in (inputs / self.scale, states))
        if self.sparse:
            return np.hstack([inputs, states]), np.zeros_like(states)
        return inputs, states[:, self.bounded]

    def point(self, problem: Problem, inputs: Array) -> Array:
        """The variables' values for a plan."""
        scaled = (inputs / self.scale).T.ravel()
        if not (self.sparse and self.states):
            return scaled
        signal = problem.simulate(inputs)
        states = np.array([signal[name][1:] for name in self.states])
        states = (states.clip(*self.ranges[..., None]) - self.centre) / self.unit
        return np.r_[scaled, np.nan_to_num(states).T.ravel()]

    def inputs(self, problem: Problem, point: Array) -> Array:
        """The plan at a point. Where the states are variables, it follows them."""
        steps = problem.horizon
        inputs, later = np.split(point, [self.scale.size * steps])
        inputs = inputs.reshape(steps, -1).T * self.scale
        if not later.size:
            return inputs
        later = self.centre + self.unit * later.reshape(steps, -1).T
        path = {n: np.r_[problem.start[n], row] for n, row in zip(self.states, later, strict=True)}
        return stabilized(problem, path, inputs)
