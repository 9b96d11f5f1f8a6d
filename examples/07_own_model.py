# %% [markdown]
# # 7. From a Python function to a plan
#
# A crane's trolley, at $x$, carries a load on a rope of length $L$. With the trolley's acceleration
# $a$ as the input, the rope's angle obeys
#
# $$L \ddot\theta = -g \sin\theta - a \cos\theta.$$
#
# Write that as you would for any simulator: a function of the states and the inputs that returns
# their rates. stlopt runs it once on variables in place of numbers, and so reads off its equations.

# %%
import matplotlib.pyplot as plt
import numpy as np
from tasks import check

import stlopt as stl

g, L = 9.81, 3
STATES = {"x": (-1, 6), "v": (-2, 2), "theta": (-1, 1), "omega": (-2, 2)}
INPUTS = {"a": (-1.5, 1.5)}


def swing(state, inputs):
    _, v, theta, omega = state
    (a,) = inputs
    return np.array([v, a, omega, (-g * np.sin(theta) - a * np.cos(theta)) / L])


crane = stl.System(STATES, INPUTS, rate=swing, dt=0.4, let={"load": f"x + {L} * sin(theta)"})
print(crane.rate["omega"])

# %% [markdown]
# The load must arrive 4 m away within 6 s, and never swing by more than 0.25 rad. There it must
# hang almost still for 2 s: both the trolley and the rope must be slow.

# %%
STILL = "3.8 <= load <= 4.2 & abs(v) <= 0.2 & abs(omega) <= 0.2"
SPEC = f"F[0s,6s] G[0s,2s] ({STILL}) & G abs(theta) <= 0.25"
real = stl.Problem(crane, SPEC, start=[0, 0, 0, 0], cost="a^2", weight=0.01, name="crane")
plan = stl.solve(real, "smooth")
print(f"{plan.status}, rho = {plan.robustness['traditional']:.3f}")
for name, ax in zip(["x", "theta", "a"], plt.subplots(3, sharex=True)[1], strict=True):
    stl.plot_signal(plan, name, ax).label_outer()
plt.show()

# %% [markdown]
# That rate is nonlinear, so each step is integrated by Runge-Kutta, and the plan is a local
# optimum. For small angles, $\sin\theta \approx \theta$ and $\cos\theta \approx 1$. A linear rate
# is discretized exactly, and the MILP then proves its plan best. Equations may also be text.
#
# The proof is about the linear model. So replay the plan on the real one.

# %%
rates = {"x": "v", "v": "a", "theta": "omega", "omega": f"(-{g} * theta - a) / {L}"}
linear = stl.System(STATES, INPUTS, rate=rates, dt=0.4, let={"load": f"x + {L} * theta"})
best = stl.solve(stl.Problem(linear, SPEC, [0, 0, 0, 0], cost="a^2", weight=0.01), "milp")
really = stl.replay(real, best.inputs)
print(f"{best.status}, rho = {best.robustness['traditional']:.3f}")
print(f"on the real crane, rho = {really.robustness['traditional']:.3f}")

# %% [markdown]
# An older drive only pushes, brakes or coasts, and must not reverse within one step. A set gives an
# input its values, and `constraints` hold without being scored. With `objective="cost"`, the best
# plan is the one that satisfies with the fewest pushes.

# %%
relay = stl.System(STATES, {"a": {-1, 0, 1}}, rate=rates, dt=0.4, let=linear.let)
gentle = "G abs(a - a[t-1]) <= 1"
task = stl.Problem(relay, SPEC, [0, 0, 0, 0], constraints=gentle, cost="abs(a)", objective="cost")
fewest = stl.solve(task, "milp")
print(f"{fewest.status}, {fewest.cost:g} pushes: {fewest.inputs['a'].astype(int)}")
print(
    f"the trolley ends at {fewest.states['x'][-1]:.2f} m, at {abs(fewest.states['v'][-1]):.2f} m/s"
)

# %% [markdown]
# ## Exercises
#
# **7a.** A gusting wind accelerates the load by $0.4 \sin(1.8 t)$ m/s², close to the rope's own
# frequency. Check the plan `best`, and see it fail. Then pass one that succeeds: give the linear
# system `signals={"wind": ...}`, which are known in advance.

# %%
check("7a", None)
