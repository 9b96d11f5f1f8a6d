import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stlopt as stl
from stlopt.cli import main

FORMAT_3 = Path(__file__).parents[1] / "data/format3"
SYSTEM = stl.System({"x": (0, 9)}, {"u": (-2, 2), "on": {0, 1}}, {"x": "x + u * on"}, dt=0.5)
CART = stl.Problem(SYSTEM, "F[0,3] x >= 3", [1], constraints="G x <= 4")


def replayed(tmp_path, text, encoding="utf-8"):
    (tmp_path / "plan.csv").write_bytes(text.encode(encoding))
    return stl.replay(CART, tmp_path / "plan.csv")


def test_a_plan_is_a_row_for_each_step(tmp_path):
    plan = stl.replay(CART, {"u": [1.5, 1, 0], "on": [1, 1, 0]})
    stl.save(plan, tmp_path / "plan.csv")
    assert (tmp_path / "plan.csv").read_text().splitlines() == [
        *("step,t,x,u,on", "0,0.0,1.0,1.5,1.0", "1,0.5,2.5,1.0,1.0"),
        *("2,1.0,3.5,0.0,0.0", "3,1.5,3.5,,"),
    ]
    frame = pd.DataFrame(plan.table())
    assert frame.equals(pd.read_csv(tmp_path / "plan.csv"))
    assert (plan.status, plan.objective, stl.replay(CART, frame).objective) == (
        "feasible",
        0.5,
        0.5,
    )


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("u,on\nm/s,\n1.5,1\n1,1\n0,0\n", "utf-8"),
        ("On ; U\r\nTRUE;1,5\r\nTRUE;1\r\nFALSE;0\r\n;\r\n", "utf-8-sig"),
        ('from another tool\n\n"note"\t"u"\t"on"\né\t1.5\t1\n\t1\t1\n\t0\t0\n\t9\t9\n', "utf-16"),
        ("# u on\n1.5e+00  1\n1 1\n0 0\n", "ascii"),
        ("1.5,1\n1,1\n0,0", "ascii"),
    ],
)
def test_inputs_alone_are_read_as_people_save_them(tmp_path, text, encoding):
    assert replayed(tmp_path, text, encoding).states["x"].tolist() == [1, 2.5, 3.5, 3.5]


def test_states_in_the_file_are_compared_and_never_trusted(tmp_path):
    plan = replayed(tmp_path, "x,u,on\n1,1,1\n2,0,1\n3.5,0,1\n3.5,,\n")
    assert (plan.satisfied, plan.objective, plan.details["state_errors"]) == (False, -1, {"x": 1.5})
    assert "at step 2, x is given as 3.5, but is 2" in plan.notes[0]


def test_the_replay_checks_values_constraints_and_ranges():
    assert stl.replay(CART, np.array([[2, 3, 0], [1, 0.5, 0]])).violations == (
        "u leaves its range at step 1",
        "the constraint G (x <= 4) does not hold",
        "on is 0.5 at step 1, not one of 0, 1",
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u,on\n1,1\n1,1\n", "too short: u has 2 values for 3 steps"),
        ("u,on\n" + "1,1\n" * 5, "too long"),
        ("u,on\n1,1\n,1\n1,1\n", "u has no finite value at step 1"),
        ("u,on\n1,1\n1,full\n1,1\n", "row 3, column 'on': 'full' is not a number"),
        ("u,on\n1,1\n1,5,1\n1,1\n", "row 3 has 3 cells"),
        ("u,no\n1,1\n1,1\n1,1\n", "lacks the input 'on'"),
        ("u,on,u\n1,1,1\n", "two columns are named 'u'"),
        ("1,1,1\n1,1,1\n", "expected a header that names the inputs"),
        ("u\ton\n1,250\t1\n1\t1\n1\t1\n", "may mark decimals or thousands"),
        ("step,u,on\n1,1,1\n0,0,1\n2,1,1\n", "step goes from 1 to 0"),
        ("Time,u,on\n0,1,1\n0.1,0,1\n0.2,1,1\n", "needs a row every 0.5"),
        ("", "empty"),
    ],
)
def test_a_bad_plan_is_refused_at_its_place(tmp_path, text, message):
    with pytest.raises(stl.StloptError, match=f"plan.csv: .*{message}"):
        replayed(tmp_path, text)


def test_json_is_not_saved_under_the_name_of_another_format(tmp_path):
    with pytest.raises(stl.StloptError, match=r"as \.json or \.csv, and not as \.xlsx"):
        stl.save(stl.replay(CART, np.zeros((2, 3))), tmp_path / "plan.xlsx")


def test_a_table_goes_from_solve_to_replay_and_back_as_a_start(tmp_path, capsys):
    def run(*words):
        code = main([*map(str, words), "--json"])
        return code, json.loads(capsys.readouterr().out or "null")

    tank, table = FORMAT_3 / "problem.toml", tmp_path / "plan.csv"
    _, solved = run("solve", tank, "--method", "milp", "--out", table)
    code, judged = run("replay", tank, table)
    assert (code, judged["method"], judged["states"]) == (0, "replay", solved["states"])
    assert run("replay", tank, table, "--margin", 5)[0] == 1
    _, warm = run("solve", tank, "--method", "milp", "--start", FORMAT_3 / "plan.csv")
    assert warm["progress"][0]["stage"] == "start"
    with pytest.raises(stl.StloptError, match="the start of level is free"):
        stl.replay(stl.load(tank), solved["inputs"])
