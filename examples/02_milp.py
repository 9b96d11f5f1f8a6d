# %% [markdown]
# # 2. The MILP encoding
#
# To *plan* is to choose inputs whose signal has the highest robustness. Take a point on a line
# that moves at most 1 in a step, and must be past 0.5 at step 1 or at step 2.

# %%
import matplotlib.pyplot as plt
from tasks import check

import stlopt as stl
from stlopt.report.rows import listing

line = stl.single_integrator({"x": (-3, 3)}, speed=1)
problem = stl.Problem(line, "F[1,2] x >= 0.5", start=[0])

# %% [markdown]
# The dynamics are linear, but rho = max(a, b) is not. We only ever push rho *up*, so it is enough
# to say that one operand is at least rho. Each gets a binary z, which is 1 if the plan uses it:
#
#     z1 + z2 >= 1,   a >= rho - M (1 - z1),   b >= rho - M (1 - z2)
#
# With z = 0, a constant M that no gap can exceed switches the row off. `plain-milp` builds this
# model, and hands it to a solver as it is.

# %%
print(*listing(problem, problem.spec), sep="\n")
print(stl.solve(problem, "plain-milp"))

# %% [markdown]
# An *and* needs no binary, since all its operands must be at least rho. So staying inside a box is
# cheap. Staying outside one is an *or* of four sides, at every step. The solver searches over the
# binaries, so their number matters. On the paper's first problem:

# %%
paper = stl.load("paper1")
for requirement in paper.spec.operands:
    print(f"{requirement}: {listing(paper, requirement)[0]}")
plan = stl.solve(paper, "plain-milp")
print(f"the whole model: {plan.size['constraints']} rows, {plan.size['binary']} binaries")

# %% [markdown]
# The formula has all the binaries, but only 138 of the rows. The others state the dynamics, and
# the limit on speed.
#
# That robot is a unicycle, which is not linear. As in the paper, the MILP plans for a double
# integrator, and feedback steers the unicycle along its path. The model does not know how fast the
# robot can turn, so every plan is replayed on the real dynamics. The tuned `milp` repairs that.

# %%
plans = {"plain-milp": plan, "milp": stl.solve(paper, "milp")}
print(f"the linear model promises rho = {plan.details['linearized']:.3f}")
for name, each in plans.items():
    print(f"{name} delivers {each.robustness['traditional']:.3f}")
stl.plot_plan(plans)
plt.show()

# %% [markdown]
# ## Exercises
#
# **2a.** A large M makes the solver's relaxations weak. For the point on the line, what is the
# smallest M that, in both rows, cuts off no plan's robustness?

# %%
check("2a", None)

# %% [markdown]
# **2b.** Be the solver. In `paper3` a robot starts at (0, 1), and `ux` and `uy` move it by up to
# 1.5 in a step. See it with `stl.plot_plan(stl.load("paper3"))`. Give ten values of each, as
# `{"ux": [...], "uy": [...]}`, for a robustness of at least 0.4.

# %%
check("2b", None)
