"""Small problems for the tests."""

import numpy as np

import stlopt as stl


def line(spec, *, start=0, speed=1, **options):
    """A point on [-5, 5] that moves by `ux` at each step."""
    system = stl.single_integrator({"x": (-5, 5)}, speed=speed)
    return stl.Problem(system, spec, [start], **options)


def sampled_plans(problem, count, seed=0):
    """Signals of random plans that stay in range. Many inputs sit at their limits."""
    lower, upper = problem.system.input_limits
    shares = np.random.default_rng(seed).uniform(-0.3, 1.3, (count, len(lower), problem.horizon))
    signal = problem.simulate(lower + (upper - lower) * shares.clip(0, 1))
    inside = [
        (lo <= signal[n]) & (signal[n] <= hi) for n, (lo, hi) in problem.system.states.items()
    ]
    return {name: signal[name][np.all(inside, axis=(0, 2))] for name in problem.system.states}
