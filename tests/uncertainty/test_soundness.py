"""Proven guarantees on random linear problems, against runs that use nothing of the planner."""

import json

import numpy as np
import pytest

import stlopt as stl
from stlopt.uncertainty.plant import Plant
from stlopt.uncertainty.runs import adversary
from stlopt.uncertainty.runs.scoring import Score

STEPS = 6
SEEDS = range(6)
SPECS = [
    "F[3,6] Goal & G !Pond",
    "F[2,4] Disc & G[5,6] (abs(x - y) >= 0.2 | norm(x, y) <= 1)",
    "(!Pond U[2,6] Goal) & G abs(u) <= 1.9",
    "G[1,6] (Pond -> y <= 0) & F[4,6] max(abs(x - 2), abs(y - 1)) <= 1",
    "F[4,6] ((x - 2)^2 + (y - 1)^2 <= 1.5) & G[1,6] abs(x - x[t-1]) <= 1.6",
    "F[3,5] G[0,1] Wedge & G !Hole",
]
PIECEWISE_LINEAR = (0, 2, 3)


def random_problem(seed, gaussian):
    """Returns the problem, and the matrices of z+ = A z + B (u, v) + E (a, b, c)."""
    rng = np.random.default_rng([seed, gaussian])
    a = np.eye(3) * rng.uniform(0.7, 1.1, 3) + rng.uniform(-0.15, 0.15, (3, 3))
    b = np.eye(3, 2) + rng.uniform(-0.4, 0.4, (3, 2))
    e = rng.uniform(-1, 1, (3, 3))
    size = rng.uniform(0.02, 0.1, 4) / (2 if gaussian else 1)
    disturbances = {
        "a": {"sigma": size[0]} if gaussian else (-size[0], size[0]),
        "b": {"sigma": size[1]} if gaussian and seed % 3 else (-size[1] / 2, size[1]),
        "c": {"range": (0, size[2]), "constant": True},
        "d": {"constant": True, **({"sigma": size[3]} if gaussian else {"range": (-0.1, 0.1)})},
    }
    equations = {
        name: " + ".join(f"{slope} * {each}" for slope, each in zip(row, "xyzuvabc", strict=True))
        for name, row in zip("xyz", np.c_[a, b, e], strict=True)
    }
    states, inputs = dict.fromkeys("xyz", (-3, 3.5)), dict.fromkeys("uv", (-2, rng.uniform(1, 2)))
    regions = [
        stl.box("Goal", x=(1.5, 3), y=(0, 1.6)),
        stl.box("Pond", x=(0.6, 1.2), y=(-0.3, 0.5)),
        stl.ball("Disc", {"x": 2, "y": 1}, 0.8),
        stl.ball("Hole", {"x": 1, "y": 0.2}, 0.3),
        stl.polygon("Wedge", ("x", "y"), [(1.5, 0), (3.4, 0.5), (2, 2.5)]),
    ]
    problem = stl.Problem(
        stl.System(states, inputs, equations, disturbances=disturbances),
        SPECS[seed % len(SPECS)],
        {"x": "d", "y": "-d / 2", "z": 0},
        horizon=STEPS,
        definitions=regions,
        constraints="G x + z <= 4" if seed % 2 else None,
        cost="u^2 + abs(v)" if seed % 4 == 3 else None,
        weight=0.01,
    )
    return problem, (a, b, e)


def runs_of(solution, matrices, tmp_path, count):
    """The documented policy, read from the JSON, on the matrices. Bounded draws are corners."""
    stl.save(solution, tmp_path / "plan.json")
    policy = json.loads((tmp_path / "plan.json").read_text())["policy"]
    rng, drawn = np.random.default_rng(0), {}
    for name, each in solution.problem.system.disturbances.items():
        shape = 1 if each.constant else STEPS, count
        values = rng.choice(each.range, shape) if each.range else rng.normal(0, each.sigma, shape)
        drawn[name] = np.broadcast_to(values, (STEPS, count))
    states, inputs, (a, b, e) = [np.outer([1, -0.5, 0], drawn["d"][0])], [], matrices
    for k in range(STEPS):
        u = np.array(policy["inputs"][k])[:, None] + np.zeros(count)
        for gain in (each for each in policy["gains"] if each["step"] == k):
            j = gain["reads"]
            u += np.array(gain["matrix"]) @ (states[j] - np.array(policy["states"][j])[:, None])
        inputs.append(u.T.clip(policy["lower"], policy["upper"]).T)
        states.append(a @ states[k] + b @ inputs[k] + e @ [drawn[name][k] for name in "abc"])
    return solution.problem.signal(np.transpose(states), np.transpose(inputs))


def solved(seed, gaussian):
    problem, matrices = random_problem(seed, gaussian)
    method = stl.MILP(feedback=seed % 5 != 4, risk=0.1, gap=0.5, between_steps=seed % 12 in (0, 5))
    return stl.solve(problem, method), matrices


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_no_bounded_disturbance_gets_below_a_proven_margin(seed, tmp_path):
    solution, matrices = solved(seed, gaussian=False)
    problem, margin = solution.problem, solution.guarantee["robustness"]
    assert solution.guarantee["proven"]
    assert solution.satisfied == (margin >= 0)
    signal = runs_of(solution, matrices, tmp_path, 4000)
    sampled = stl.robustness(problem.spec, signal).min()
    assert sampled >= margin - 1e-9
    assert all(-3 - 1e-5 <= signal[n].min() <= signal[n].max() <= 3.5 + 1e-5 for n in "xyz")
    assert problem.constraints is None or stl.robustness(problem.constraints, signal).min() > -1e-5
    if problem.cost is not None:
        assert problem.spent(signal).max() <= solution.details["worst_cost"]

    plant = Plant(problem)
    score, policy = Score(plant, plant.problem.spec), plant.lifted(solution.policy)
    worst = adversary.search(score, policy, np.random.default_rng(0))[:1]
    assert margin - 1e-9 <= score.values(worst)[0] <= sampled + 1e-3
    if seed % len(SPECS) in PIECEWISE_LINEAR:
        # The exact adversary is told nothing of the tube, and clips the inputs as the policy does.
        method = stl.MILP(effort="any", heuristic=False, solver="highs")
        proof = adversary.prove(score, policy, worst, None, method)
        exact = score.values(plant.run(policy, proof.draws))[0]
        assert margin - 1e-9 <= exact <= sampled + 1e-3
        assert exact - 1e-3 <= proof.bound <= exact + 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_observed_failures_stay_within_the_risk(seed, tmp_path):
    solution, matrices = solved(seed, gaussian=True)
    problem, guarantee = solution.problem, solution.guarantee
    assert (guarantee["proven"], guarantee["probability"]) == (True, 0.9)
    signal = runs_of(solution, matrices, tmp_path, 20_000)
    failed = stl.robustness(problem.spec, signal) < guarantee["robustness"] - 1e-9
    if problem.constraints is not None:
        failed |= stl.robustness(problem.constraints, signal) < -1e-5
    assert failed.mean() <= 0.1 + 5 * (0.1 * 0.9 / 20_000) ** 0.5
