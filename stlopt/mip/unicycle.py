"""Unicycles: finding them in the equations, linearizing them, and mapping a path back to (v, w).

Feedback linearization takes the displacement d[k] = v[k] (cos, sin)(theta[k]) as the velocity of
a double integrator. Here d[0] lies along the starting heading, and each later d[k] lies in a
polygon drawn around what v and theta can reach. Every plan of the unicycle is therefore a plan of
the linear model, so the model's bound holds for the unicycle too. The converse fails where the
path turns faster than w allows.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from stlopt.model.dynamics.system import System
from stlopt.model.problem import Problem
from stlopt.spec.expr import Array, Call, Var, cos
from stlopt.spec.intervals import Range, bounds
from stlopt.spec.polynomial import Factor, expand

AT_REST = 1e-7  # a displacement of fewer units has no direction


@dataclass(frozen=True)
class Unicycle:
    """x += gain v cos(theta), y += gain v sin(theta), theta += turn_gain w (times v if curved)."""

    x: str
    y: str
    heading: str
    speed: str
    turn: str
    gain: float
    turn_gain: float
    curved: bool

    def support(self, angle: float, headings: Range, speeds: Range) -> float:
        """The farthest that one step can go in the direction `angle`."""
        return (
            bounds(_ALONG, {"v": speeds, "off": (headings[0] - angle, headings[1] - angle)})[1]
            * self.gain
        )

    def steer(self, problem: Problem, moves: Array, inputs: Array) -> None:
        """Set v and w in `inputs` to make the `moves` (2, steps to come), whatever their ranges."""
        system = problem.system
        rows = list(system.inputs)
        slowest, fastest = system.inputs[self.speed]
        heading = problem.past.states[list(system.states).index(self.heading), -1]
        at_rest = AT_REST * problem.units[self.x]
        lengths, angles = np.hypot(*moves), np.arctan2(moves[1], moves[0])
        # Face each move forwards or backwards, whichever turns less. At rest, turn toward the next.
        period = math.pi if slowest < 0 < fastest else math.tau
        facing = angles + (math.pi if fastest <= 0 else 0)
        headings = [heading]
        for step in range(1, len(lengths)):
            ahead = step + int(np.argmax(lengths[step:] > at_rest))
            turn = (facing[ahead] - headings[-1] + period / 2) % period - period / 2
            idle = lengths[ahead] <= at_rest
            headings.append(headings[-1] + (0 if idle else turn / (ahead - step + 1)))
        speeds = lengths * np.cos(angles - headings) / self.gain
        turns = np.diff(headings, append=headings[-1]) / self.turn_gain
        if self.curved:
            turns = np.divide(turns, speeds, out=np.zeros_like(turns), where=lengths > at_rest)
        inputs[rows.index(self.speed), problem.now :] = speeds
        inputs[rows.index(self.turn), problem.now :] = turns

    def follow(self, problem: Problem, path: Array, inputs: Array) -> None:
        """Set v and w in `inputs`, within their ranges, to track a `path` (steps, 2) by feedback.

        Each step drives as near to the next point as the heading allows, and then turns to face the
        point after that, forwards or backwards.
        """
        system, rows = problem.system, list(problem.system.inputs)
        speeds, turns = system.inputs[self.speed], system.inputs[self.turn]
        state = dict(zip(system.states, problem.past.states[:, -1], strict=True))
        here, heading = complex(state[self.x], state[self.y]), state[self.heading]
        points = np.append(path @ [1, 1j], path[-1] @ [1, 1j])
        period = math.pi if speeds[0] < 0 < speeds[1] else math.tau
        for step in range(problem.now, problem.horizon):
            facing = np.exp(1j * heading)
            speed = np.clip(((points[step + 1] - here) / facing).real / self.gain, *speeds)
            here += self.gain * speed * facing
            ahead = (points[step + 2] - here) / facing * (-1 if speeds[1] <= 0 else 1)
            moving = abs(ahead) > AT_REST * problem.units[self.x]
            angle = moving * ((np.angle(ahead) + period / 2) % period - period / 2)
            gain = self.turn_gain * (speed if self.curved else 1)
            turn = np.clip(angle / gain if gain else 0, *turns)
            heading += gain * turn
            inputs[rows.index(self.speed), step], inputs[rows.index(self.turn), step] = speed, turn


_ALONG = Var("v") * cos(Var("off"))


def unicycles(system: System) -> list[Unicycle]:
    """The unicycles in `system`, whatever their variables are called."""
    if "_unicycles" not in vars(system):
        vars(system)["_unicycles"] = _unicycles(system)
    return vars(system)["_unicycles"]


def _unicycles(system: System) -> list[Unicycle]:
    changes: dict[str, tuple[tuple[Factor, ...], float]] = {}
    driven_by: dict[tuple[Factor, ...], tuple[str, float]] = {}
    speeds = defaultdict[str, list[str]](list)  # the inputs that multiply each factor
    for name, equation in system.next.items():
        if len(change := expand(equation - Var(name))) == 1:
            changes[name] = term, gain = next(iter(change.items()))
            driven_by.setdefault(term, (name, gain))
            for factor, other in itertools.permutations(term) if len(term) == 2 else ():
                speeds[factor.text] += [other.text] * (other.text in system.inputs)

    def moved_by(*factors: Var | Call) -> tuple[str, float] | None:
        return driven_by.get(tuple(sorted(map(Factor.of, factors))))

    found, taken = [], set[str]()
    for heading, (term, turn_gain) in changes.items():
        steering = [factor.expr.name for factor in term if isinstance(factor.expr, Var)]
        if len(steering) < len(term) or not set(steering) <= system.inputs.keys():
            continue
        for speed in speeds[str(cos(Var(heading)))]:
            east, north = (moved_by(Call(f, Var(heading)), Var(speed)) for f in ("cos", "sin"))
            turns = [name for name in steering if name != speed]
            if not (east and north and len(turns) == 1 and steering.count(speed) <= 1):
                continue
            if (
                east[1] > 0
                and math.isclose(east[1], north[1])
                and taken.isdisjoint([speed, *turns])
            ):
                curved = speed in steering
                found.append(
                    Unicycle(
                        east[0], north[0], heading, speed, turns[0], east[1], turn_gain, curved
                    )
                )
                taken |= {speed, *turns}
    return found
