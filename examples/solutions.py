# %% [markdown]
# # Solutions to the exercises

# %%
import numpy as np
from tasks import check

import stlopt as stl

# %% [markdown]
# ## Lesson 1
#
# Nest the operators: an interval [0,2] holds three samples. The best level is as far above 0.5 as
# it is below 0.9.

# %%
check("1a", "F[0,2] G[0,2] level > 0.5")
check("1b", [0.7] * 5)

# %% [markdown]
# ## Lesson 2
#
# The row that is switched off must allow rho, which is the other step's level. The two levels
# differ by one move at most, so M = 1. The textbook's M knows only the ranges.
#
# The plan goes to the middle of each box, and waits there.

# %%
check("2a", 1)
check("2b", {"ux": [1.5, 0, 0, 0, 0, 1, 1, 0, 0, 0], "uy": [1.5, 1, 0, 0, 0, -1, -1, 0, 0, 0]})

# %% [markdown]
# ## Lesson 3
#
# The error is largest when all m operands are equal, and is then ln(m) / beta. For a minimum it is
# negative, and at beta = 10 it passes 0.3 from m = 21 on.

# %%
check("3a", np.log(20) / 0.01)
check("3b", [0.3] * 21)

# %% [markdown]
# ## Lesson 4
#
# One signal touches its peak once, and the other stays there: AGM is four times as high. A margin
# of 0.5 costs about one part in a hundred of the optimum, 0.0774.

# %%
check("4a", [[0, 1, 0, 0, 0], [0, 1, 1, 1, 1]])
check("4b", stl.solve(stl.load("paper2"), stl.AGM(margin=0.5, gap=0.2)))

# %% [markdown]
# ## Lesson 5
#
# Gusts add up, so be at the middle of each box as early as it counts: at step 6, six gusts leave
# 0.5 - 6 * 0.08. Feedback cancels all but the last, which may be half as large as a box is wide.

# %%
check("5a", {"ux": [1.5, 0, 0, 0, 1, 1, 0, 0, 0, 0], "uy": [1.5, 1, 0, 0, -1, -1, 0, 0, 0, 0]})
check("5b", 0.5)

# %% [markdown]
# ## Lesson 6
#
# Under the mean, one good sample outweighs a bad one. Summing only the negative operands keeps the
# sign, and gives each failing operand a slope.


# %%
class Mean(stl.Semantics):
    def conjunction(self, scores, group):
        return group.fold(np.add, scores) / group.size


class Shortfall(stl.Semantics):
    def conjunction(self, scores, group):
        worst = group.fold(np.minimum, scores)
        return np.where(worst > 0, worst, group.fold(np.add, np.minimum(scores, 0)))


check("6a", (Mean(), [-1, 3]))
check("6b", Shortfall())

# %% [markdown]
# ## Lesson 7
#
# The wind pumps the swing, and the old plan fails. A signal that is known in advance is part of the
# model, and keeps it linear whatever its shape. The new plan moves the trolley to cancel the gusts.

# %%
crane = stl.System(
    states={"x": (-1, 6), "v": (-2, 2), "theta": (-1, 1), "omega": (-2, 2)},
    inputs={"a": (-1.5, 1.5)},
    rate={"x": "v", "v": "a", "theta": "omega", "omega": "(-9.81 * theta - a + wind) / 3"},
    signals={"wind": "0.4 * sin(1.8 * t)"},
    dt=0.4,
)
still = "3.8 <= x + 3 * theta <= 4.2 & abs(v) <= 0.2 & abs(omega) <= 0.2"
spec = f"F[0s,6s] G[0s,2s] ({still}) & G abs(theta) <= 0.25"
check("7a", stl.solve(stl.Problem(crane, spec, [0, 0, 0, 0]), "milp"))
