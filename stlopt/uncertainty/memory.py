"""Policies on a problem with shifted signals, whose delay lines are states that no one measures."""

import numpy as np

from stlopt.model.plans.policy import Gains, Policy
from stlopt.model.problem import Problem
from stlopt.model.rewrites.base import Chain
from stlopt.model.rewrites.delays import Delays
from stlopt.semantics.signal import Signal
from stlopt.uncertainty.linear.tube import Linearization
from stlopt.uncertainty.runs.plant import Plant, Runs


def plant_of(problem: Problem) -> Plant:
    """The plant of `problem`, with a delay line after its own states for each shifted signal."""
    return Plant(Chain.of(problem, [Delays]).simplest, len(problem.system.states))


def lifted(plant: Plant, policy: Policy) -> Policy:
    """A policy of the original problem, as one of the `plant`. It reads no delay line."""
    if not (hidden := plant.n - plant.measured):
        return Policy(plant.system, policy.states, policy.inputs, policy.gains)
    gains = {key: np.pad(gain, ((0, 0), (0, hidden))) for key, gain in policy.gains.items()}
    start = np.r_[policy.states[0], plant.problem.past.states[plant.measured :, 0]]
    lines = plant.policy(policy.inputs.T, {}, start).states[:, plant.measured :]
    return Policy(plant.system, np.hstack([policy.states, lines]), policy.inputs, gains)


def lowered(problem: Problem, policy: Policy) -> Policy:
    """The inverse of `lifted`."""
    n = len(problem.system.states)
    gains = {key: gain[:, :n] for key, gain in policy.gains.items()}
    return Policy(problem.system, policy.states[:, :n], policy.inputs, gains)


def signal_of(problem: Problem, runs: Runs) -> Signal:
    """The runs of its plant, as signals of `problem`."""
    return problem.signal(runs.states[:, : len(problem.system.states)].T, runs.inputs.T)


def on_measured(linear: Linearization, gains: Gains) -> Gains:
    """The same feedback, with gains on past measurements in place of those on delay lines."""
    plant, seen = linear.plant, linear.plant.measured
    if seen == plant.n or not gains:
        return gains
    law = Policy(plant.system, np.empty(0), np.empty((plant.steps, plant.m)), gains)
    errors = np.zeros((plant.steps + 1, plant.n, plant.steps * seen))  # by the measured errors
    errors[:-1, :seen] = np.eye(plant.steps * seen).reshape(plant.steps, seen, -1)
    errors[0, seen:, :seen] = linear.d[0, seen:] @ np.linalg.pinv(linear.d[0, :seen])
    found = {}
    for k in range(plant.steps):
        inputs = law.correction(k, errors)
        errors[k + 1, seen:] = (linear.a[k] @ errors[k] + linear.b[k] @ inputs)[seen:]
        for j, gain in enumerate(np.hsplit(inputs, plant.steps)[: k + 1]):
            if gain.any():
                found[k, j] = np.pad(gain, ((0, 0), (0, plant.n - seen)))
    return found
