# %% [markdown]
# # 2. The MILP encoding
#
# To *plan* is to choose inputs whose signal has the highest robustness. Take a point on a line
# that moves at most 1 in a step, and must be past 0.5 at step 1 or at step 2.

# %%
import tempfile
from pathlib import Path

import stlopt as stl

line = stl.single_integrator({"x": (-3, 3)}, speed=1)
problem = stl.Problem(line, "F[1,2] x >= 0.5", start=[0])


def show(method: stl.MILP) -> None:
    with tempfile.TemporaryDirectory() as folder:
        size = stl.export(problem, path := Path(folder, "model.lp"), method)
        rows = path.read_text().partition("s.t.")[2].partition("bounds")[0]
    for row in rows.strip().split("\n\n"):
        name, _, inequality = " ".join(row.split()).partition("_:")
        print(f"{name[4:]:>24}: {inequality.replace('1.0 ', '')}")
    print(size)


# %% [markdown]
# The dynamics are linear, but the maximum r = max(a, b) is not. The textbook way gives each
# operand a binary p, of which exactly one is 1, and takes a constant M that no gap can exceed:
#
#     r >= a,   r >= b,   r <= a + M (1 - p_a),   r <= b + M (1 - p_b)
#
# The picked operand pins r from above. The other row is switched off by the big M.

# %%
show(stl.MILP(encoding="standard"))

# %% [markdown]
# We only ever push rho *up*, so half of those rows do nothing. It is enough to say: the picked
# operand is at least rho. An *and* then needs no binary at all, and each M can be as small as the
# reachable states allow. That is the default encoding.

# %%
show(stl.MILP())
print(stl.solve(problem, "milp"))

# %% [markdown]
# The solver searches over the binaries, so their number matters. On the paper's first problem:

# %%
for encoding in ("standard", "tight"):
    solution = stl.solve(stl.load("paper1"), stl.MILP(encoding=encoding))
    print(f"{encoding}: {solution.size['binary']} binaries, rho = {solution.objective:.3f}")

# %% [markdown]
# ## Exercise
#
# How many binaries does the tight encoding need for `G[1,3] x >= 0.5`? And for `F[1,4] x >= 2.5`?
#
# ## Solution
#
# `G` makes no choice, so it needs none. The `F` has four steps to choose from, but the point
# cannot reach 2.5 before step 3, and one binary tells the other two apart.

# %%
for spec in ("G[1,3] x >= 0.5", "F[1,4] x >= 2.5"):
    print(spec, stl.solve(stl.Problem(line, spec, start=[0]), "milp").size["binary"])
