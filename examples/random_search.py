"""A method of your own: any object with a `name` and a `plan`.

stlopt solve paper3 --method examples/random_search.py:RandomSearch
stlopt bench --methods examples/random_search.py:RandomSearch smooth --seeds 5
"""

from dataclasses import dataclass

import numpy as np

import stlopt as stl


@dataclass(frozen=True)
class RandomSearch:
    """Keep the best of many random changes to the plan, and make them smaller each round."""

    name = "random search"
    seed: int = 0  # a sweep fills in the options called seed, time_limit and threads
    rounds: int = 40

    def plan(self, problem: stl.Problem) -> stl.Plan:
        rng = np.random.default_rng(self.seed)
        lower, upper = problem.system.input_limits
        best = np.repeat((lower + upper) / 2, problem.horizon, axis=1)
        for spread in np.geomspace(0.3, 0.01, self.rounds):
            changes = spread * (upper - lower) * rng.standard_normal((500, *best.shape))
            plans = np.concatenate([[best], (best + changes).clip(lower, upper)])
            signal = problem.simulate(plans)
            scores = stl.robustness(problem.spec, signal)
            for name, (low, high) in problem.system.states.items():
                scores -= 10 * abs(signal[name] - signal[name].clip(low, high)).sum(axis=-1)
            best = plans[scores.argmax()]
        return stl.Plan(inputs=best)
