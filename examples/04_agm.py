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
from tasks import check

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
# jump, so `plain-agm`, which is one NLP solve, misses the gain from one more step inside a region.
# The tuned `agm` searches over *which* predicates are positive. With that fixed, it is smooth.

# %%
problem = stl.load("paper2")
plans = stl.compare(problem, ["plain-agm", "agm"])
print(plans)
plans  # in a notebook, the page with its map and its tree

# %% [markdown]
# Look at the optimum's traditional robustness. An average forgives a close call. This plan gains
# so much from keeping away from the obstacle that it only touches the edge of its goal. AGM is no
# safety margin.
#
# ## Exercises
#
# **4a.** The paper's Fig. 1. Give two lists of five samples in [0, 1] on which `F[1,4] s > 0.5`
# has the same positive rho, while one's AGM score is at least three times the other's.

# %%
check("4a", None)

# %% [markdown]
# **4b.** Find a plan for `paper2` with a traditional robustness of 0.5 and an AGM score of at least
# 0.07. Pass the solution.

# %%
check("4b", None)
