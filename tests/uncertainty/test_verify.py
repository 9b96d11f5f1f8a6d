import itertools
import json
import math

import numpy as np
import pytest

import stlopt as stl
from stlopt.cli import main
from stlopt.uncertainty.plant import Plant
from stlopt.uncertainty.runs.scoring import Score

LOOP = """
format = 3
spec = "G[0,6] abs(x) <= {limit}"
[states]
x = {{ range = [-5, 5], start = "offset", next = "x + v" }}
v = {{ range = [-{fastest}, 5], start = 0, next = "v + clip(-x/2 - 1.2 * v, -0.3, 0.3) + gust" }}
[disturbances]
gust = {{ range = [-0.1, 0.1] }}
offset = {{ range = [-0.5, 0.8], constant = true }}
"""


def loop(tmp_path, limit, fastest=5):
    (path := tmp_path / "loop.toml").write_text(LOOP.format(limit=limit, fastest=fastest))
    return path


def farthest(offset, gusts):
    x, v, most = offset, 0.0, abs(offset)
    for gust in gusts:
        x, v = x + v, v + min(max(-0.5 * x - 1.2 * v, -0.3), 0.3) + gust
        most = max(most, abs(x))
    return most


def walk(spec, w):
    system = stl.System({"x": (-9, 9)}, {"u": (-1, 1)}, {"x": "x + u + w"}, disturbances={"w": w})
    return stl.Problem(system, spec, [0])


def test_a_saturated_loop_gets_its_exact_worst_case(tmp_path):
    finding = stl.verify(stl.load(loop(tmp_path, 1)))
    corners = itertools.product((-0.5, 0.8), *[(-0.1, 0.1)] * 6)
    assert finding.worst == pytest.approx(1 - max(farthest(c[0], c[1:]) for c in corners))
    assert finding.bound == pytest.approx(finding.worst, abs=1e-4)
    assert finding.satisfied


def test_a_counterexample_replays(tmp_path):
    finding = stl.verify(stl.load(loop(tmp_path, 0.7)))
    acting = finding.disturbances
    assert finding.violations == ("the formula does not hold",)
    assert finding.worst == pytest.approx(0.7 - farthest(acting["offset"][0], acting["gust"]))


def test_a_range_that_can_be_left_is_a_violation(tmp_path):
    finding = stl.verify(stl.load(loop(tmp_path, 1, fastest=0.3)))
    assert finding.worst > 0
    assert finding.violations == ("the range of v does not hold",)


def test_the_worst_disturbance_need_not_be_a_corner():
    # The obstacle lies inside the tube, so that every corner misses it.
    finding = stl.verify(walk("G[1,1] abs(x - 0.03) >= 0.01", (-0.5, 0.5)), {"u": [0]})
    assert (finding.worst, finding.bound) == pytest.approx((-0.01, -0.01), abs=1e-5)
    assert finding.disturbances["w"] == pytest.approx([0.03], abs=1e-5)


def test_the_exact_bound_beats_the_tube_where_the_visit_may_shift():
    # No one step is safe, but steps of at most 0.7 cannot jump a target that is 1 wide.
    finding = stl.verify(walk("F[0,9] abs(x - 2.5) <= 0.5", (-0.2, 0.2)), {"u": [0.5] * 9})
    assert (finding.worst, finding.bound) == pytest.approx((0.15, 0.15), abs=1e-4)


def test_a_policy_is_judged_on_the_problem_that_is_given():
    solution = stl.solve(stl.load("paper3_gust"), "milp")
    finding = stl.verify(stl.load("paper3_gust", gust=0.15), solution)
    assert finding.bound <= finding.worst <= 0.35 + 1e-6


def test_a_smooth_nonlinearity_has_no_bound():
    system = stl.System({"x": (-9, 9)}, {}, {"x": "sin(x) + w"}, disturbances={"w": (-0.1, 0.2)})
    finding = stl.verify(stl.Problem(system, "G[0,2] x <= 1", [0]))
    assert finding.worst == pytest.approx(1 - math.sin(0.2) - 0.2)
    assert finding.bound is None
    assert "not proven" in finding.notes[0]


def test_the_probability_of_a_random_walk_is_the_normal_tail():
    finding = stl.verify(walk("F[4,4] x >= 3", {"sigma": 0.5}), {"u": [1] * 4})
    assert finding.interval == pytest.approx([1 - math.erfc(1 / 2**0.5) / 2] * 2, abs=0.009)
    assert (finding.bound, finding.satisfied) == (None, False)


def test_the_gradient_through_a_policy_equals_finite_differences():
    problem = stl.load("paper2_noise")
    plant, rng = Plant(problem), np.random.default_rng(0)
    gains = {(k, j): rng.normal(0, 0.5, (2, 3)) for k in range(10) for j in {k, k // 2}}
    policy, score = plant.policy(rng.uniform(0, 2, (2, 10)), gains), Score(plant, problem.spec)
    runs, direction = plant.run(policy, plant.draw(rng, 20)), plant.draw(rng, 20)
    values = score.values(runs)
    gradient, _ = plant.adjoint(policy, runs, score.slopes(runs, values))
    moved = score.values(plant.run(policy, runs.draws + 1e-6 * direction))
    slopes = (gradient * direction).sum(0)
    assert slopes == pytest.approx((moved - values) / 1e-6, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize(
    ("problem", "plan", "message"),
    [
        ("paper3", None, "no disturbances"),
        ("paper3_gust", None, "give a solution"),
        ("paper3_gust", {"ux": [0] * 10, "uy": [2] * 10}, "uy cannot take the value 2"),
    ],
)
def test_bad_input_is_refused(problem, plan, message):
    with pytest.raises(stl.StloptError, match=message):
        stl.verify(stl.load(problem), plan)


def test_the_command_writes_the_counterexample(tmp_path, capsys):
    table = tmp_path / "worst.csv"
    assert main(["verify", str(loop(tmp_path, 0.7)), "--json", "--out", str(table)]) == 1
    document = json.loads(capsys.readouterr().out)
    assert document["bound"] <= document["worst"] < 0
    assert table.read_text().splitlines()[0] == "step,x,v,gust,offset"


def test_disturb_and_mpc_run_a_saved_policy_under_the_same_draws(tmp_path, capsys):
    plan = str(tmp_path / "plan.json")
    assert main(["solve", "paper3_noise", "--method", "milp", "--out", plan]) == 0
    capsys.readouterr()
    main(["disturb", plan, "--runs", "200", "--sigma", "0.2", "--json"])
    (rate,) = json.loads(capsys.readouterr().out)["rates"]
    main(["mpc", plan, "--runs", "200", "--sigma", "0.2", "--json"])
    assert 0 < json.loads(capsys.readouterr().out)["failures"] == rate["failures"] < 60


def test_a_bounded_disturbance_sides_with_the_noise():
    # Without noise the bias is worst at +0.5, against y. With noise it is worst at -0.5, against x.
    acting = {"bias": (-0.5, 0.5), "noise": {"sigma": 0.5}}
    equations = {"x": "bias + noise", "y": "bias"}
    system = stl.System(dict.fromkeys("xy", (-9, 9)), {}, equations, disturbances=acting)
    finding = stl.verify(stl.Problem(system, "G[1,1] (x >= -1 & y <= 0.6)", [0, 0]), runs=20_000)
    assert finding.probability == pytest.approx(1 - math.erfc(1 / 2**0.5) / 2, abs=0.015)
