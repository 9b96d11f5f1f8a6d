"""Gaussian noise on the inputs or the states, drawn alike for open and closed loops."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from stlopt.model.plans.method import check_choice, check_number
from stlopt.model.problem import Problem
from stlopt.semantics.signal import Signal
from stlopt.spec.expr import Array

NOISES = ("input", "state")
BATCH_VALUES = 2**17  # noise values in one batch: its signals then stay in cache


def check_noise(sigmas: Iterable[float], runs: int, noise: str, seed: int) -> None:
    for sigma in sigmas:
        check_number("sigma", sigma, 0)
    check_number("runs", runs, 1, whole=True)
    check_number("seed", seed, 0, whole=True)
    check_choice("noise", noise, NOISES)


def batches(problem: Problem, noise: str, runs: int, seed: int) -> Iterator[Array]:
    """Standard normal draws (runs, variables, steps). A run's do not depend on how many follow."""
    rng, shape = np.random.default_rng(seed), noise_shape(problem, noise)
    size = max(1, BATCH_VALUES // math.prod(shape))
    for done in range(0, runs, size):
        yield rng.standard_normal((min(size, runs - done), *shape))


def own_generator(seed: int) -> np.random.Generator:
    """For the problem's own disturbances, apart from added noise and from any method's draws."""
    return np.random.default_rng([seed, 2])


def disturbed(problem: Problem, inputs: Array, draws: Array, noise: str) -> Signal:
    if noise == "input":
        return problem.simulate(inputs + draws)
    return problem.simulate(inputs, draws)


def noise_shape(problem: Problem, noise: str) -> tuple[int, int]:
    system = problem.system
    return len(system.inputs if noise == "input" else system.states), problem.horizon
