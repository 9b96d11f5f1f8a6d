# %% [markdown]
# # 1. Formulas and robustness
#
# A formula of Signal Temporal Logic says what a signal must do, and when. `G[a,b]` means at every
# step from a to b, and `F[a,b]` at some step. Here a tank must fill past half within four steps,
# and never overflow.

# %%
import matplotlib.pyplot as plt
from tasks import check

import stlopt as stl

spec = stl.parse("F[0,4] level > 0.5 & G[0,4] level < 0.9")
spec

# %% [markdown]
# The Boolean verdict says whether a signal satisfies the formula. *Robustness* says by how much.
# A predicate scores its distance from the threshold. *And* and `G` take the minimum, and *or* and
# `F` the maximum.

# %%
runs = {
    "steady": [0.2, 0.7, 0.7, 0.7, 0.7],
    "brief": [0.2, 0.2, 0.7, 0.2, 0.2],
    "overflowing": [0.2, 0.6, 0.95, 0.8, 0.7],
}
for name, level in runs.items():
    signal = {"level": level}
    print(f"{name}: {stl.satisfies(spec, signal)}, rho = {stl.robustness(spec, signal):.2f}")
    plt.plot(level, "o-", label=name)
plt.axhspan(0.5, 0.9, color="0.9")
plt.gca().set(xlabel="step", ylabel="level", xticks=range(5))
plt.legend()
plt.show()

# %% [markdown]
# A robustness of 0.2 is a promise: change every sample by less than 0.2, and the verdict stands.
# It always comes from one predicate at one step, and the monitor can name them. A star marks the
# way down the tree.

# %%
explanation = stl.monitor(spec, {"level": runs["overflowing"]}).explanation
print(f"decided by {explanation.cause.formula} at step {explanation.cause.step}")
print(explanation)
explanation  # in a notebook, the tree as a page

# %% [markdown]
# That is also its weakness. The steady run and the brief one tie, though one lost sample would
# sink the brief one. Lessons 3 and 4 meet scores that see the whole signal.
#
# ## Exercises
#
# **1a.** Write a formula, as text, that the steady run satisfies and the brief run does not: by
# step 2, the level must pass 0.5, and then stay above it for three samples. Put it in place of
# `None`.

# %%
check("1a", None)

# %% [markdown]
# **1b.** Give five levels on which the tank's formula has the highest robustness that it can have.

# %%
check("1b", None)
