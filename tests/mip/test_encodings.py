import numpy as np
import oracle
import pytest
from scenes import line, sampled_plans

import stlopt as stl
from stlopt.milp.export import build
from stlopt.mip.solvers.solver import Solver
from stlopt.planning.budget import Budget

OPTIMA = {
    **dict.fromkeys(("reach_avoid", "either_or_20", "either_or_40", "multitarget"), 0.5),
    **dict.fromkeys(("narrow_passage_25", "narrow_passage_50", "door_puzzle"), 0.4),
    "stepping_stones": 0.0525,
}


def problems(seed, count, **options):
    rng, system = np.random.default_rng(seed), stl.single_integrator(oracle.RANGES, speed=0.75)
    for _ in range(count):
        formula = oracle.random_formula(rng, 2, longest=2, **options)
        formula &= stl.eventually(oracle.random_formula(rng, 2, longest=2, **options), (1, 2))
        yield stl.Problem(system, formula, rng.uniform(-1, 1, 2).round(2))


@pytest.mark.slow
def test_the_encodings_agree_with_each_other_and_with_the_replay(solver):
    statuses = set()
    for problem in problems(0, 40, ops=("<", "<=", ">", ">=", "!=")):
        ways = [{}, {"heuristic": False}, {"encoding": "standard"}]
        first, *others = (stl.solve(problem, stl.MILP(solver=solver, gap=0, **way)) for way in ways)
        if first.status == "not_found":  # only an equality that rounding keeps from being met
            assert first.robustness["traditional"] == pytest.approx(0, abs=1e-12)
            continue
        statuses.add(first.status)
        for other in others:
            assert other.status == first.status, problem
            assert other.objective == pytest.approx(first.objective, abs=1e-5), problem
        outcome = Solver(solver, Budget()).solve(build(problem, stl.MILP()))
        if first.satisfied:
            assert outcome.bound == pytest.approx(first.robustness["traditional"], abs=1e-5)
        best = stl.robustness(problem.spec, sampled_plans(problem, 300)).max()
        assert best <= first.robustness["traditional"] + 1e-5, problem
    assert statuses == {"optimal", "infeasible"}


@pytest.mark.parametrize(
    "spec",
    [
        "G[0,14] (x < 3 U[1,14] abs(x - 1) > 1.5) & F[0,20] x < -1",
        "G[0,14] (F[0,13] x > 2 & F[0,13] x < -2)",
        "G[0,14] !(x > -1 U[0,13] x > 2) & F[0,27] x > 2.5",
    ],
)
def test_long_windows_share_nodes_without_changing_the_optimum(spec, monkeypatch):
    shared = stl.solve(line(spec), stl.MILP(solver="highs"))
    monkeypatch.setattr("stlopt.spec.unrolling.unroll.LONGEST_PLAIN_WINDOW", 1000)
    plain = stl.solve(line(spec), stl.MILP(solver="highs"))
    assert shared.status == plain.status == "optimal"
    assert shared.objective == pytest.approx(plain.objective, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIMA)
def test_stlpy_scenes_reach_their_optimum(name, solver):
    solution = stl.solve(stl.load(name), stl.MILP(solver=solver))
    assert solution.status == "optimal"
    assert solution.robustness["traditional"] == pytest.approx(OPTIMA[name], abs=1e-4)


def test_paper1_needs_no_more_binaries_than_the_papers_model(solved):
    assert solved("paper1", "milp").size["binary"] <= 70


@pytest.mark.parametrize("spec", ["G[0,{0}] F[0,{0}] x > 1", "G[0,{0}] (x > -1 U[0,{0}] x > 1)"])
def test_nested_windows_grow_linearly(spec):
    models = [build(line(spec.format(steps)), stl.MILP()) for steps in (20, 200)]
    small, large = (sum(len(row.terms) for row in model.rows) for model in models)
    assert large < 14 * small
