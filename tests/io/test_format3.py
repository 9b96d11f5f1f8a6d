import json
from pathlib import Path

import numpy as np
import pytest

import stlopt as stl
from stlopt.io import problem_file

FORMAT_3 = Path(__file__).parents[1] / "data/format3"
TANK = (FORMAT_3 / "problem.toml").read_text()


def loaded(tmp_path, text):
    (tmp_path / "tank.toml").write_text(text)
    return stl.load(tmp_path / "tank.toml")


def test_python_states_what_the_file_does():
    system = stl.System(
        {"level": (0, 10), "heat": (0, 20)},
        {"pump": {0, 1, 2.5}, "valve": range(4), "burner": (0, 5)},
        ["level + pump[t-1] - valve", "0.5 * heat + burner"],
        dt=2,
    )
    full = stl.polytope("Full", ["level", "heat"], [[-1, 0], [1, -2], [0, 1]], [-7, 0, 9])
    level, t = stl.variables("level t")
    assert stl.load(FORMAT_3 / "problem.toml") == stl.Problem(
        system,
        stl.eventually(full, (4, 6)) & stl.always(abs(level[t + 1] - level) <= 3),
        {"level": (0, 2), "heat": 4},
        horizon=7,
        constraints="G (valve <= level & (pump > pump[t-1] -> valve == 0))",
        cost="pump + burner + abs(pump - pump[t-1])",
        objective="cost",
    )


@pytest.mark.parametrize(("stated", "solved"), [("problem", "solution"), ("disturbed", "policy")])
def test_saved_files_open_whole(stated, solved, tmp_path):
    problem, solution = (
        stl.load(FORMAT_3 / f"{stated}.toml"),
        stl.load_solution(FORMAT_3 / f"{solved}.json"),
    )
    stl.save(problem, tmp_path / "copy.toml")
    stl.save(solution, tmp_path / "copy.json")
    assert solution.problem == problem == stl.load(tmp_path / "copy.toml")
    saved = json.loads((FORMAT_3 / f"{solved}.json").read_text())
    assert json.loads((tmp_path / "copy.json").read_text()).items() >= saved.items()
    replayed = solution.problem.simulate(problem.input_array(solution.inputs))
    for name, values in saved["states"].items():
        assert replayed[name] == pytest.approx(values)


def test_a_problem_is_saved_in_the_lowest_format_that_holds_it():
    old = stl.load("paper3")
    corner = stl.polytope("Corner", ["x", "y"], [[1, 1]], [1])
    newer = [
        *({"constraints": "G x <= 5"}, {"cost": "ux^2", "objective": "cost"}),
        *({"spec": "G x[t-1] <= 5"}, {"start": {"x": (0, 1), "y": 1}}, {"definitions": [corner]}),
        {"system": old.system.replace(inputs={"ux": {0, 1}, "uy": (0, 1)})},
    ]
    assert problem_file.least_format(old.replace(start={"x": (1, 1), "y": 1})) == 1
    assert {problem_file.least_format(old.replace(**change)) for change in newer} == {3}


def test_a_polytope_scores_the_distance_to_its_nearest_face():
    hull = stl.polytope("Hull", ["x", "y", "z"], [[1, 1, 1], [-2, 0, 0]], [3, 0])
    points = {"x": [0.2, 1, 2], "y": [0, 0, 2], "z": [0, 1, 2]}
    assert stl.robustness_trace(hull, points) == pytest.approx([0.2, 1 / np.sqrt(3), -np.sqrt(3)])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[0, 1, 2.5]", "[]", "inputs.pump.values: there are none"),
        ("[0, 1, 2.5]", '[0, "heat"]', "inputs.pump.values: expected a number"),
        ("[0, 1, 2.5]", "[0, 1], range = [0, 1]", "inputs.pump: values says it all"),
        ("[0, 3], integer", "[0.2, 0.8], integer", "inputs.valve.range: .* holds no whole number"),
        ("[0, 3], integer", "[0, inf], integer", "inputs.valve.range: .* finite"),
        ("b = [-7, 0, 9]", "b = [-7, 0, 3]", "regions.Full: region 'Full' is empty"),
        ("b = [-7, 0, 9]", "b = [-7, 0]", "regions.Full: .* a row of A for each entry of b"),
        ("[0, 1]]", "[0, 0]]", "regions.Full: .* row 3 of A is zero"),
        ("range = [0, 2] }", "range = [0, 12] }", "states.level.start: .* reaches outside"),
        ("pump[t-2s]", "pump[t+1]", r"states.level.next: pump\[t\+1\] looks ahead"),
        ("pump[t-2s]", "pump[t-3s]", "states.level.next: .* falls between samples"),
        ("abs(pump - pump[t-1])", "level[t+1]", "cost.stage: .* looks ahead"),
        ("valve <= level", "valve <= levle", "constraints: unknown name 'levle'"),
        ('"cost"', '"costs"', "objective: .* Did you mean 'cost'"),
        ("[cost]", "[cost]\nweight = 0", "needs a cost"),
        ("[regions]", 'objective = "cost"\n[regions]', "inputs.objective: move objective above"),
    ],
)
def test_bad_input_is_refused_at_its_place(tmp_path, old, new, message):
    assert old in TANK
    with pytest.raises(stl.StloptError, match=message):
        loaded(tmp_path, TANK.replace(old, new))
