"""Feedback on a problem with shifted signals, whose delay lines are states that no one measures."""

import numpy as np

from stlopt.deadline import checked
from stlopt.model.plans.policy import Gains, Policy
from stlopt.uncertainty.linear.tube import Linearization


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
    for k in checked(range(plant.steps)):
        inputs = law.correction(k, errors)
        errors[k + 1, seen:] = (linear.a[k] @ errors[k] + linear.b[k] @ inputs)[seen:]
        for j, gain in enumerate(np.hsplit(inputs, plant.steps)[: k + 1]):
            if gain.any():
                found[k, j] = np.pad(gain, ((0, 0), (0, plant.n - seen)))
    return found
