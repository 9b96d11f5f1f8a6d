# %% [markdown]
# # 5. Disturbance and feedback
#
# The paper proposes AGM so that plans survive noise. Do they? On its first problem, a unicycle
# visits two boxes. `paper1_noise` adds Gaussian noise of sigma 0.05 to both inputs. We plan for
# each score as if there were none, and count the runs that break the formula. The table's
# `sigma` is 0, since we add no noise to the problem's own.

# %%
import matplotlib.pyplot as plt
from tasks import check

import stlopt as stl

problem = stl.load("paper1_noise")
plans = {name: stl.solve(problem, name, nominal=True) for name in ("milp", "smooth", "agm")}
print(stl.disturb(plans))

# %% [markdown]
# All three fail often, and AGM most. A score is a function of the one undisturbed path. It cannot
# know that errors in the heading add up, or that they spread the path sideways more than forward.
#
# So maximize what we want: the chance of success. The method `probability` does that, here for a
# fixed sequence of inputs. Its rate comes from fresh runs, which it has not planned on.

# %%
likeliest = stl.solve(problem, stl.Probability(feedback=False, starts=1))
print(likeliest.notes[0])
for plan in (plans["milp"], likeliest):
    print(f"{plan.method}: rho = {plan.robustness['traditional']:.2f}")
for plan in (plans["agm"], likeliest):
    stl.plot_plan(plan)
plt.show()

# %% [markdown]
# The likeliest plan has less robustness than the MILP's, and fails far less often. It sweeps across
# each box, so that a run which strays to one side still enters at another step.
#
# Without feedback the errors add up unseen. A *policy* adds to each planned input a gain times the
# measured error. On a linear system the errors that remain form a *tube*, which can be computed.
# Shrink each goal and grow each obstacle by the tube, and a plan for the rest comes with a proof.
#
# Take the paper's third problem, with a gust of at most 0.05 at each step. Its boxes are 1 wide.

# %%
gusty = stl.load("paper3_gust", gust=0.05)
fixed, policy = (stl.solve(gusty, "milp", feedback=each) for each in (False, True))
print(f"open loop: {fixed.summary()['guarantee']}")
print(f"feedback:  {policy.summary()['guarantee']}")

# %% [markdown]
# In open loop, six gusts act before the second visit, which leaves 0.5 - 6 * 0.05. Feedback cancels
# all but the last. We need not take that on trust: `verify` plans the gusts themselves, to do the
# most harm, and proves that none do more.

# %%
finding = stl.verify(gusty, fixed)
print(finding)
stl.plot_plan({"open loop": fixed, "worst gusts": finding.run})
plt.show()

# %% [markdown]
# A policy runs without a solver. Here a steady gust blows from the west.

# %%
controller, path = policy.controller(), {"x": [0.0], "y": [1.0]}
while not controller.done:
    inputs = controller.step({name: values[-1] for name, values in path.items()})
    path["x"].append(path["x"][-1] + inputs["ux"] + 0.05)
    path["y"].append(path["y"][-1] + inputs["uy"])
print(f"robustness of this run: {stl.robustness(gusty.spec, path):.2f}")

# %% [markdown]
# A policy keeps to its plan, and its guarantee covers only the disturbances that were stated. Where
# anything may happen, `stl.Controller(problem, "agm")` takes the same calls and plans again from
# each measured state. It is slower, and guarantees nothing.
#
# ## Exercises
#
# **5a.** By hand and without feedback, find inputs for `paper3_gust` that no gust of up to 0.08 can
# break. Give ten values of each, as `{"ux": [...], "uy": [...]}`.

# %%
check("5a", None)

# %% [markdown]
# **5b.** With feedback, how large may the gust be before no guarantee is left? Predict it to 5%.

# %%
check("5b", None)
