# %% [markdown]
# # 4. AGM robustness: its surface and its jump
#
# Mehdipour, Vasile and Belta (2019) average instead of taking the minimum. Each predicate is first
# divided by the width of its range. Then
#
# $$\mathrm{and}(v) = \sqrt[m]{\textstyle\prod_i (1 + v_i)} - 1 \quad \text{if all } v_i > 0,
# \qquad \frac{1}{m} \sum_i \min(v_i, 0) \quad \text{otherwise.}$$
#
# Unlike the smooth score, this one is positive only when the formula holds.

# %%
import matplotlib.pyplot as plt
import numpy as np

import stlopt as stl

both, ranges = stl.parse("a > 0 & b > 0"), {"a": (-1, 1), "b": (-1, 1)}
a, b = np.meshgrid(*[np.linspace(-1, 1, 200)] * 2)
surface = stl.robustness(both, {"a": a[..., None], "b": b[..., None]}, "agm", ranges=ranges)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
figure.colorbar(left.pcolormesh(a, b, surface, cmap="PuOr", vmin=-0.5, vmax=0.5), label="AGM")
left.set(xlabel="a", ylabel="b", title="a > 0 & b > 0")
right.plot(a[-1], surface[-1], ".", markersize=3)
right.set(xlabel="a", ylabel="AGM", title="the cut at b = 1")
plt.show()

# %% [markdown]
# As a passes zero, the score jumps: all of b's merit arrives at once. A gradient cannot see a
# jump, so the paper's ascent misses the gain from one more step inside a region. stlopt searches
# over *which* predicates are positive. With that fixed, the score is smooth.

# %%
problem = stl.load("paper2")
plans = stl.compare(problem, [stl.AGM(solver="ascent", seed=2), stl.AGM()])
print(plans)
stl.plot_plan(plans)
plt.show()

# %% [markdown]
# Look at the optimum's traditional robustness. An average forgives a close call. This plan gains
# so much from keeping away from the obstacle that it only touches the edge of its goal. AGM is no
# safety margin.
#
# ## Exercise
#
# Require a traditional robustness of 0.5. How much of the AGM score does it cost?
#
# ## Solution
#
# Ask for a `margin`. It costs about one part in a hundred.

# %%
free, safe = plans.solutions["agm"], stl.solve(problem, stl.AGM(margin=0.5))
print(
    f"rho {safe.robustness['traditional']:.2f}, AGM loss {1 - safe.objective / free.objective:.1%}"
)
