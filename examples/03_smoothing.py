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
# stlopt therefore replays each plan for its verdict, and reports the formula's error bound. A
# larger beta shrinks the error, but brings back the kink that made the search hard.

# %%
problem = stl.load("paper3")
for beta in (2, 10, 50):
    plan = stl.solve(problem, stl.Smooth(beta=beta))
    least, most = plan.details["error_bound"]
    error = plan.robustness["smooth"] - plan.robustness["traditional"]
    print(f"beta {beta}: error {error:+.3f}, within {least:+.3f} to {most:+.3f}; {plan.itinerary}")

# %% [markdown]
# ## Exercise
#
# For `F[0,19] x > 0`, which beta keeps the error under 0.01 on every signal? On which signals is
# the error largest?
#
# ## Solution
#
# There are 20 operands, so beta must be at least ln(20) / 0.01, or about 300. The error is largest
# when all operands are equal.

# %%
beta = np.log(20) / 0.01
print(f"{stl.robustness('F[0,19] x > 0', {'x': np.zeros(20)}, 'smooth', beta=beta):.4f}")
