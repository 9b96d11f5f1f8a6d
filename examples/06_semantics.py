# %% [markdown]
# # 6. A semantics of your own
#
# A semantics says what an *and* is worth. *Or* is its dual, and G and F apply the two over a
# window. These are the built-in ones, for two operands. A *sound* score is positive only in the
# upper right quarter, where both operands hold.

# %%
import matplotlib.pyplot as plt
import numpy as np
from tasks import check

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
# ## Exercises
#
# **6a.** Write the careless semantics whose *and* is the plain mean, and find a signal on which `G
# x > 0` shows it to be unsound. Pass both, as `(Mean(), [...])`.

# %%
check("6a", None)

# %% [markdown]
# **6b.** Where a formula fails, the harmonic semantics sees only the worst operand. Write a sound
# one in which every failing operand counts: as any of them improves, so does the score.

# %%
check("6b", None)
