import json
from pathlib import Path

import pytest

import stlopt as stl
from stlopt.studies.bench.sweep import Sweep

# From 0, the farthest reach is steps * speed. So rho is that, less 1.
REACH = """
spec = "F x >= 1"
horizon = "steps"
[parameters]
speed = 1
steps = 2
[states]
x = { range = [-99, 99], start = 0, next = "x + u" }
[inputs]
u = { range = ["-speed", "speed"] }
"""


@pytest.fixture(autouse=True)
def reach(cli):
    Path("reach.toml").write_text(REACH)


def test_every_command_on_a_problem_takes_parameters(cli):
    given = ("reach.toml", "--param", "speed=max(2, 3)", "--param", "steps=4", "--json")
    solved = cli("solve", *given, "--method", "milp", "--out", "plan.json").json
    assert (solved["objective"], solved["parameters"]) == (11, {"speed": 3, "steps": 4})
    assert cli("compare", *given, "--methods", "milp").json["solutions"]["milp"]["objective"] == 11
    assert cli("mpc", *given, "--method", "milp").json["states"]["x"][-1] == 12
    assert cli("problems", *given).json["horizon"] == 4
    assert cli("export", *given, "--out", "m.lp").code == 0
    assert "u_t3" in Path("m.lp").read_text()
    assert cli("disturb", "plan.json", *given, "--runs", 2).code == 0
    assert "another problem" in cli("disturb", "plan.json", "reach.toml").err


def test_a_parameter_may_differ_by_agent(cli):
    shown = cli("problems", "swap2", "--param", "goal_y=[2, 2*3]", "--json").json["regions"]
    assert (shown["Goal1"]["y1"], shown["Goal2"]["y2"]) == ([1.5, 2.5], [5.5, 6.5])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["sped=2"], "Did you mean 'speed'"),
        (["speed=0,5"], "only bench takes several"),
        (["speed"], "expected NAME=VALUE"),
        (["speed=fast"], "parameters.speed: unknown name 'fast'"),
        (["speed=nan"], "parameters.speed: nan is not a finite"),
        (["steps=2.5"], "horizon must be a whole number"),
        (["speed=1", "--param", "speed=2"], "given twice"),
    ],
)
def test_a_bad_parameter_is_refused(cli, given, message):
    result = cli("solve", "reach.toml", "--param", *given)
    assert (result.code, message in result.err) == (2, True)


@pytest.mark.slow
def test_bench_sweeps_over_parameters_and_records_them(cli):
    words = ("--methods", "milp", "--solvers", "highs", "--workers", 1, "--json")
    result = cli("bench", "--problems", "reach.toml", "--param", "speed=1,2.5", *words)
    rows = list(map(json.loads, Path("out/bench/rows.jsonl").read_text().splitlines()))
    assert [(row["parameters"]["speed"], row["objective"]) for row in rows] == [(1, 1), (2.5, 4)]
    assert [each["problem"] for each in result.json["summary"]] == [
        "reach speed=1",
        "reach speed=2.5",
    ]


def test_a_sweep_combines_the_parameters_that_each_problem_has():
    Path("s.toml").write_text(
        'problems = ["reach.toml", "paper3"]\nmethods = ["milp"]\n'
        "[parameters]\nspeed = [1, 2]\nsteps = [3, 4, 5]"
    )
    assert [job["problem"] for job in Sweep.read("s.toml").jobs()] == ["reach"] * 6 + ["paper3"]
    with pytest.raises(stl.StloptError, match="no problem file has a parameter 'sped'"):
        Sweep(problems=["reach.toml"], parameters={"sped": [1]}).jobs()
