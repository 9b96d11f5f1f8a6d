# %% [markdown]
# # 6. A semantics of your own
#
# A semantics says what an *and* is worth. *Or* is its dual, and G and F apply the two over a
# window. These are the built-in ones, for two operands. A *sound* score is positive only in the
# upper right quarter, where both operands hold.

# %%
import matplotlib.pyplot as plt
import numpy as np

import stlopt as stl

stl.plot_conjunctions(figure=plt.figure(figsize=(11, 5.6), layout="constrained"))
plt.show()

# %% [markdown]
# The minimum sees only the worst operand. AGM sees all, but jumps at zero and forgives a close
# call. In the harmonic mean every operand counts, and it falls to zero with any one of them.
#
# $$\mathrm{and}(v) = \frac{m}{\sum_i 1 / v_i} \quad \text{if all } v_i > 0,
# \qquad \min_i v_i \quad \text{otherwise.}$$
#
# `group.fold` combines each set of operands, and `group.size` counts them. NumPy computes both
# branches of a `where`, so the unused one must not divide by zero.


# %%
class Harmonic(stl.Semantics):
    name = "harmonic"

    def conjunction(self, scores, group):
        worst = group.fold(np.minimum, scores)
        mean = group.size / group.fold(np.add, 1 / np.maximum(scores, 1e-9))
        return np.where(worst > 0, mean, worst)


print(stl.robustness("G[0,2] x > 0", {"x": [1, 2, 2]}, Harmonic()))  # 3 / (1 + 1/2 + 1/2)

# %% [markdown]
# That class is a method already. stlopt runs its code on symbols to get derivatives. The table
# scores each plan by each semantics, and each plan should lead in its own column.

# %%
problem = stl.load("paper2")
plans = stl.compare(problem, ["traditional", "agm", Harmonic()])
print(plans)
stl.plot_plan(plans)
plt.show()

# %% [markdown]
# ## Exercise
#
# Write the careless semantics whose *and* is the plain mean. Find a signal that shows it to be
# unsound. Can maximizing it give a plan that breaks the formula?
#
# ## Solution
#
# One good sample outweighs a bad one. The plan still satisfies, because stlopt imposes the formula
# as a constraint whatever the score. But nothing rewards a margin, so none is left.


# %%
class Mean(stl.Semantics):
    def conjunction(self, scores, group):
        return group.fold(np.add, scores) / group.size


print(stl.robustness("G[0,1] x > 0", {"x": [-1, 3]}, Mean()))
plan = stl.solve(problem, Mean())
print(plan.satisfied, f"rho {plan.robustness['traditional']:.4f}")
