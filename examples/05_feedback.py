# %% [markdown]
# # 5. Disturbance and feedback
#
# Three scores give three plans. Which survives noise? On the paper's third problem, a robot visits
# two boxes. We add Gaussian noise to each input, and count the runs that break the formula.

# %%
import matplotlib.pyplot as plt
import numpy as np

import stlopt as stl

problem = stl.load("paper3")
plans = stl.compare(problem).solutions
for name, plan in plans.items():
    print(f"{name}: rho = {plan.robustness['traditional']:.2f}, visits {plan.itinerary}")
stl.plot_failures(stl.disturb(plans))
plt.show()

# %% [markdown]
# All three have the same traditional robustness, and yet they fail at different rates. A plan that
# arrives early has gathered less noise, and one that stays gets several chances.
#
# No open-loop plan does well, since the errors add up unseen. Feedback sees them. A `Controller`
# plans again from each measured state. The past stays in the formula, so it remembers a visit.

# %%
controller, rng = stl.Controller(problem, "agm"), np.random.default_rng(0)


def run(sigma: float) -> dict[str, np.ndarray]:
    controller.reset()
    path = [np.array([0.0, 1.0])]
    while not controller.done:
        path.append(path[-1] + controller.step(path[-1]) + rng.normal(0, sigma, 2))
    return dict(zip("xy", np.transpose(path), strict=True))


failures = sum(not stl.satisfies(problem.spec, run(0.2)) for _ in range(20))
print(f"closed loop at sigma 0.2: {failures} failures in 20 runs")

# %% [markdown]
# ## Exercise
#
# Feedback cannot undo the last step's noise. Each box is 1 wide, and the robot has about four
# tries at the first and five at the second. Estimate the failure rate at sigma 0.6, then test it.
#
# ## Solution
#
# One try lands within 0.5 on both axes with probability erf(0.5 / (0.6 sqrt 2))^2, about 0.35. So
# the boxes are missed with probability 0.65^4 and 0.65^5: about 27% for one or the other. Thirty
# runs test that only roughly: their standard error is 8 points.

# %%
failures = sum(not stl.satisfies(problem.spec, run(0.6)) for _ in range(30))
print(f"closed loop at sigma 0.6: {failures} failures in 30 runs")
