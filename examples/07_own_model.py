# %% [markdown]
# # 7. From a differential equation to a plan
#
# A crane's trolley, at $x$, carries a load on a rope of length $L$. With the trolley's acceleration
# $a$ as the input, the rope's angle obeys
#
# $$L \ddot\theta = -g \sin\theta - a \cos\theta.$$
#
# The load must arrive 4 m away within 6 s and hang still, and never swing by more than 0.25 rad.
# Give each state its `rate`, as in the equation. Nothing is discretized by hand.

# %%
import matplotlib.pyplot as plt
from tasks import check

import stlopt as stl

SPEC = "F[0s,6s] G[0s,2s] (3.8 <= load <= 4.2 & abs(omega) <= 0.2) & G abs(theta) <= 0.25"


def crane(swing: str, load: str, wind: str = "0") -> stl.Problem:
    system = stl.System(
        states={"x": (-1, 6), "v": (-2, 2), "theta": (-1, 1), "omega": (-2, 2)},
        inputs={"a": (-1.5, 1.5)},
        rate={"x": "v", "v": "a", "theta": "omega", "omega": swing},
        let={"g": 9.81, "L": 3, "load": load},
        signals={"wind": wind},
        dt=0.4,
    )
    return stl.Problem(system, SPEC, start=[0, 0, 0, 0], cost="a^2", weight=0.01, name="crane")


real = crane("(-g * sin(theta) - (a - wind) * cos(theta)) / L", "x + L * sin(theta)")
plan = stl.solve(real, "smooth")
print(f"{plan.status}, rho = {plan.robustness['traditional']:.3f}")
for name, ax in zip(["x", "theta", "a"], plt.subplots(3, sharex=True)[1], strict=True):
    stl.plot_signal(plan, name, ax).label_outer()
plt.show()

# %% [markdown]
# That rate is nonlinear, so each step is integrated by Runge-Kutta, and the plan is a local
# optimum. For small angles, $\sin\theta \approx \theta$ and $\cos\theta \approx 1$.
# A linear rate is discretized exactly, and the exact method then proves its plan best.
#
# The proof is about the linear model. So replay the plan on the real one.

# %%
linear = crane("(-g * theta - a + wind) / L", "x + L * theta")
best = stl.solve(linear, "milp")


def replayed(solution: stl.Solution, problem: stl.Problem) -> float:
    return stl.robustness(problem.spec, problem.simulate(problem.input_array(solution.inputs)))


print(f"{best.status}, rho = {replayed(best, linear):.3f}; really {replayed(best, real):.3f}")

# %% [markdown]
# ## Exercises
#
# **7a.** A gusting wind accelerates the load by $0.4 \sin(1.8 t)$ m/s², close to the rope's own
# frequency. Check the plan above, and see it fail. Then pass one that succeeds.

# %%
check("7a", None)
