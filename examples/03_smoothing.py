# %% [markdown]
# # 3. Smoothing, and its error
#
# A MILP needs linear dynamics. A gradient method does not, but the minimum has a kink, and its
# gradient sees only one operand. Log-sum-exp replaces it:
#
# $$\widetilde{\min}(v) = -\frac{1}{\beta} \log \sum_i e^{-\beta v_i}$$

# %%
import matplotlib.pyplot as plt
import numpy as np
from tasks import check

import stlopt as stl

a = np.linspace(-1, 1, 201)
signal = {"a": a[:, None], "b": np.zeros((201, 1))}  # a batch of signals, each one step long
plt.plot(a, stl.robustness("a > 0 & b > 0", signal), "k", label="min(a, 0)")
for beta, dashes in ((2, "--"), (10, ":")):
    smooth = stl.robustness("a > 0 & b > 0", signal, "smooth", beta=beta)
    plt.plot(a, smooth, dashes, label=f"beta = {beta}")
plt.gca().set(xlabel="a", ylabel="robustness")
plt.legend()
plt.show()

# %% [markdown]
# With m operands, the smooth minimum is up to ln(m) / beta too low, and the smooth maximum as
# much too high. So a positive smooth score proves nothing. This signal never gets above 0:

# %%
never = {"x": [-0.1] * 20}
print("smooth:", round(stl.robustness("F x > 0", never, "smooth"), 3))
print("satisfied:", stl.satisfies("F x > 0", never))

# %% [markdown]
# stlopt therefore replays each plan for its verdict. `plain-smooth` is one SQP solve from a random
# plan. A larger beta shrinks the error, but brings back the kink that made the search hard.

# %%
problem = stl.load("paper3")
for beta in (2, 10, 50):
    plan = stl.solve(problem, stl.PlainSmooth(beta=beta))
    smooth, rho = plan.robustness["smooth"], plan.robustness["traditional"]
    print(f"beta {beta}: smooth {smooth:.3f}, traditional {rho:.3f}; {plan.itinerary}")

# %% [markdown]
# The smooth score is not concave, so the solve ends at a local optimum near its start. That may
# even be a plan that fails, with a negative score. Below, three starts end at three different
# scores. The tuned `smooth` searches for good starts.

# %%
plans = {f"seed {n}": stl.solve(stl.load("paper2"), stl.PlainSmooth(seed=n)) for n in range(3)}
print({name: round(plan.objective, 3) for name, plan in plans.items()})
stl.plot_plan(plans)
plt.show()

# %% [markdown]
# ## Exercises
#
# **3a.** For `F[0,19] x > 0`, what is the smallest beta that keeps the error within 0.01 on every
# signal?

# %%
check("3a", None)

# %% [markdown]
# **3b.** Give a signal, as a list, on which `G x > 0` has a traditional robustness of at least 0.3,
# and yet a negative smooth score at beta = 10.

# %%
check("3b", None)
