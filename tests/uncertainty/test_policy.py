import copy
import json

import numpy as np
import pytest

import stlopt as stl
from stlopt.studies.disturbance import spread


@pytest.fixture(scope="module")
def solution():
    return stl.solve(stl.load("paper3_gust"), "milp")


def test_a_saved_policy_cancels_the_last_gust(solution, tmp_path):
    stl.save(solution, tmp_path / "plan.json")
    loaded = stl.load_solution(tmp_path / "plan.json")
    assert loaded.guarantee == solution.guarantee
    controller, (x, y) = loaded.controller(), solution.states.values()
    controller.step({"x": x[0], "y": y[0]})
    twin, expected = copy.deepcopy(controller), solution.inputs["ux"][1] - 0.1
    assert controller.step({"x": x[1] + 0.1, "y": y[1]})["ux"] == pytest.approx(expected)
    assert twin.step(np.array([x[1] + 0.1, y[1]]))[0] == pytest.approx(expected)


def test_a_policy_clips_ends_and_starts_again(solution):
    controller = solution.controller()
    while not controller.done:
        assert controller.step([100, -100]).tolist() == [-1.5, 1.5]
    with pytest.raises(stl.StloptError, match="ended after 10 steps"):
        controller.step([0, 0])
    controller.reset()
    assert controller.step({"x": 0, "y": 1})["uy"] == solution.inputs["uy"][0]


@pytest.mark.parametrize(
    "state", [{"x": 0}, {"x": 0, "y": np.nan}, {"x": 0, "y": 0, "z": 0}, [0], "ab", None]
)
def test_a_bad_state_is_refused(solution, state):
    with pytest.raises(stl.StloptError, match="state: "):
        solution.controller().step(state)


@pytest.mark.parametrize(
    ("key", "value"),
    [("states", [[0, 0]]), ("state_names", ["y", "x"]), ("gains", [{"step": 1, "reads": 2}])],
)
def test_a_damaged_policy_is_refused(solution, tmp_path, key, value):
    stl.save(solution, path := tmp_path / "plan.json")
    document = json.loads(path.read_text())
    document["policy"][key] = value
    path.write_text(json.dumps(document))
    with pytest.raises(stl.StloptError, match=f"policy: {key}"):
        stl.load_solution(path)


def test_sampled_runs_fill_the_tube(solution):
    found = spread(solution, runs=500)
    lower, upper = found.tube["x"]
    assert upper - solution.states["x"] == pytest.approx([0] + [0.1] * 10)
    assert found.runs["x"].min(axis=0) == pytest.approx(lower, abs=0.005)
    assert found.holds.all()
