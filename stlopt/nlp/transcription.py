"""A problem's motion in CasADi, by single or multiple shooting."""

import casadi as ca
import numpy as np

from stlopt.model.costs import LAST
from stlopt.model.problem import Problem
from stlopt.model.segments import successor
from stlopt.nlp.sampling import extent
from stlopt.nlp.symbolic import EXACT, Symbol, Symbols
from stlopt.spec.expr import Array, compile_all


class Transcription:
    """States as functions of the inputs or, if `sparse`, as variables tied by defects.

    The start, past disturbances and the signals are parameters: a closed loop builds this once.
    Inputs are scaled to about [-1, 1], and states to their units.
    """

    def __init__(self, problem: Problem, *, sparse: bool) -> None:
        system, steps = problem.system, problem.horizon
        self.sparse = sparse
        units = problem.units
        self.scale = np.where((half := extent(problem)[1]) > 0, half, 1)
        self.unit = units.column(system.states)
        self.centre = np.array([[units.centre(name)] for name in system.states])
        unit, centre = (np.repeat(each, steps, axis=1) for each in (self.unit, self.centre))

        point = ca.SX.sym("point", len(system.ranges))
        named = dict(zip(system.ranges, ca.vertsplit(point), strict=True))
        after = ca.vertcat(*compile_all(system.next.values(), EXACT)(named))
        self.step = ca.Function("step", [point], [ca.SX(after)])

        scaled = ca.SX.sym("u", len(system.inputs), steps)
        inputs = scaled * np.repeat(self.scale, steps, axis=1)
        given = ca.SX.sym("given", len(system.states), steps + 1)  # the start, then disturbances
        known = ca.SX.sym("known", len(system.signals), steps + 1)
        held = ca.vertcat(inputs, known[:, :-1])
        if sparse:
            later = ca.SX.sym("q", len(system.states), steps)
            states = ca.horzcat(given[:, 0], centre + unit * later)
            moved = self.step.map(steps)(ca.vertcat(states[:, :-1], held))
            self.variables = ca.veccat(scaled, later)
            self.constraints = ca.vec((moved + given[:, 1:] - centre) / unit - later)
        else:
            columns = [given[:, 0]]
            for k in range(steps):
                columns.append(self.step(ca.vertcat(columns[-1], held[:, k])) + given[:, k + 1])
            states = ca.horzcat(*columns)
            self.variables, self.constraints = (
                ca.vec(scaled),
                ca.vec((states[:, 1:] - centre) / unit),
            )
        self.parameters = ca.veccat(given, known)
        rows = ca.vertsplit(states) + ca.vertsplit(inputs) + ca.vertsplit(known)
        signal = {name: row.T for name, row in zip(system.ranges, rows, strict=True)}
        ahead = {name: signal[name][1:] for name in system.states}
        signal |= {successor(n): signal[n][1:] for n in (*system.states, *system.signals)}
        self.signal = Symbols(signal, units)
        self.cost: Symbol = ca.SX(0)
        if problem.penalty is not None:
            ahead[LAST] = ca.SX(ca.DM(np.r_[np.zeros(steps - 1), 1]))
            self.cost = ca.sum1(Symbols(signal | ahead, units).at(problem.penalty, range(steps)))

    def given(self, problem: Problem) -> Array:
        """The parameters that make the simulation pass through the problem's past."""
        past = problem.past
        given = np.zeros((len(past.states), problem.horizon + 1))
        given[:, 0] = past.states[:, 0]
        known = np.array([*problem.known.values()]).reshape(-1, problem.horizon + 1)
        if problem.now:
            before = [past.states[:, :-1], past.inputs, known[:, : problem.now]]
            expected = self.step(np.vstack(before)).full()
            given[:, 1 : problem.now + 1] = past.states[:, 1:] - expected
        return np.r_[given.T.ravel(), known.T.ravel()]

    def limits(self, problem: Problem) -> tuple[Array, Array]:
        """Lower and upper limits, as two rows, of the variables and of the constraints."""
        system, now = problem.system, problem.now
        inputs = np.repeat(system.input_limits, problem.horizon, axis=2)
        inputs[..., :now] = problem.past.inputs
        states = (
            np.repeat(np.array(system.state_limits) - self.centre, problem.horizon, axis=2)
            / self.unit
        )
        states[0, :, :now], states[1, :, :now] = -np.inf, np.inf
        inputs, states = (each.mT.reshape(2, -1) for each in (inputs / self.scale, states))
        if self.sparse:
            return np.hstack([inputs, states]), np.zeros_like(states)
        return inputs, states

    def point(self, problem: Problem, inputs: Array) -> Array:
        """The variables' values for a plan."""
        scaled = (inputs / self.scale).T.ravel()
        if not self.sparse:
            return scaled
        signal = problem.simulate(inputs)
        states = np.array([signal[name][1:] for name in problem.system.states])
        states = (states.clip(*problem.system.state_limits) - self.centre) / self.unit
        return np.r_[scaled, np.nan_to_num(states).T.ravel()]

    def inputs(self, problem: Problem, point: Array) -> Array:
        return (
            point[: self.scale.size * problem.horizon].reshape(problem.horizon, -1).T * self.scale
        )
