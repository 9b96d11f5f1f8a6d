import pickle

import numpy as np
import pytest

import stlopt as stl

CART = """
format = 3
spec = "F[0,3] x >= 2"
dt = 0.5
[states]
x = { range = [0, 10], start = "1 + 2 * offset", next = "x + u + gust" }
y = { range = [-9, 9], start = 0, rate = "u + noise" }
[inputs]
u = { range = [-1, 1] }
[disturbances]
gust = { range = [-0.1, 0.3] }
noise = { sigma = 0.2 }
offset = { range = [0, 1], constant = true }
"""


def load(tmp_path, text=CART):
    (tmp_path / "cart.toml").write_text(text)
    return stl.load(tmp_path / "cart.toml")


def test_a_simulation_takes_batches_of_disturbances(tmp_path):
    given = {"gust": [[0, 0.1, 0.2], [0, 0, 0]], "noise": 1, "offset": [[0], [1]]}
    signal = load(tmp_path).simulate(np.ones((1, 3)), disturbances=given)
    assert signal["x"] == pytest.approx(np.array([[1, 2, 3.1, 4.3], [3, 4, 5, 6]]))
    assert signal["y"] == pytest.approx(np.array([[0, 1, 2, 3]] * 2))
    assert signal["u"].shape == (2, 3)


def test_the_nominal_problem_has_each_disturbance_at_its_middle(tmp_path):
    problem = load(tmp_path)
    assert not problem.nominal.system.disturbances
    assert str(problem.nominal.system.rate["y"]) == "u"
    for each in (problem, problem.nominal):
        assert each.simulate(np.zeros((1, 3)))["x"] == pytest.approx([2, 2.1, 2.2, 2.3])


def test_python_states_what_the_file_does_and_saving_keeps_it(tmp_path):
    system = stl.System(
        {"x": (0, 10), "y": (-9, 9)},
        {"u": (-1, 1)},
        {"x": "x + u + gust"},
        rate={"y": "u + noise"},
        dt=0.5,
        disturbances={
            "gust": (-0.1, 0.3),
            "noise": {"sigma": 0.2},
            "offset": {"range": (0, 1), "constant": True},
        },
    )
    problem = stl.Problem(system, "F[0,3] x >= 2", {"x": "1 + 2 * offset", "y": 0})
    stl.save(problem, tmp_path / "saved.toml")
    assert problem == load(tmp_path) == stl.load(tmp_path / "saved.toml") == problem.replace()
    assert problem == pickle.loads(pickle.dumps(problem)) != problem.nominal


def test_each_agent_has_its_own_disturbances(tmp_path):
    fleet = load(tmp_path, CART.replace('spec = "F[0,3] x', 'agents = 2\nspec = "F[0,3] x1'))
    system = stl.team(load(tmp_path).system, 2)
    assert fleet == stl.Problem(system, "F[0,3] x1 >= 2", {"x": "1 + 2 * offset", "y": 0})
    assert fleet.initial({"offset2": 1}).tolist() == [2, 0, 3, 0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sigma = 0.2", "sigma = -0.2", "disturbances.noise.sigma: .* zero or more"),
        ("[-0.1, 0.3]", "[-0.1, inf]", "disturbances.gust.range: .* unbounded"),
        ("[-0.1, 0.3]", "[0.3, 0]", "disturbances.gust.range: .* empty"),
        (" + gust", "", "disturbances.gust: no equation or start reads it"),
        ("sigma = 0.2", "sigma = 1, range = [0, 1]", "disturbances.noise: give either"),
        (", constant = true", "", "states.x.start: 'offset' takes a new value"),
        ("constant = true", "constant = 1", "offset.constant: expected true or false"),
        ("x >= 2", "x >= gust", "spec: 'gust' is a disturbance"),
        ("2 * offset", "y", "states.x.start: expected a number, but 'y' varies"),
    ],
)
def test_a_bad_disturbance_is_refused_at_its_place(tmp_path, old, new, message):
    with pytest.raises(stl.StloptError, match=message):
        load(tmp_path, CART.replace(old, new))
