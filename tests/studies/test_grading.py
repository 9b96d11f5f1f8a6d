import json
from pathlib import Path

import pytest

import stlopt as stl
from stlopt.studies.equivalence import equivalence

SYSTEM = stl.System({"x": (0, 1), "y": (-5, 5)}, {"u": (-1, 1)}, {"x": "x", "y": "y + u"})
CENTRES = {"ux": [1.5, 0, 0, 0, 1, 1, 0, 0, 0, 0], "uy": [1.5, 1, 0, 0, -1, -1, 0, 0, 0, 0]}


def compared(own, submitted):
    return equivalence(stl.Problem(SYSTEM, own, [0, 0], horizon=2), submitted)


def graded(cli, problem, files, *flags):
    Path("in").mkdir()
    for name, text in files.items():
        Path("in", name).write_text(text)
    return {row["file"]: row for row in cli("grade", problem, "in", "--json", *flags).json}


@pytest.mark.parametrize(
    ("own", "submitted", "scope"),
    [
        ("G x >= 0.5", "!F[0,2] x < 0.5", "steps 0 to 2, x in [0, 1]"),
        ("G u > 0", "G[0,1] u > 0 & G x <= 1", "steps 0 to 2, x in [0, 1], u in [-1, 1]"),
    ],
)
def test_equivalence_is_proven_for_a_horizon_and_ranges(own, submitted, scope):
    found = compared(own, submitted)
    assert (found.verdict, found.remark) == ("equivalent", f"Proven for {scope}.")


@pytest.mark.parametrize(
    ("own", "submitted", "does", "shows"),
    [
        ("G x > 0.3", "G x >= 0.3", "accepts", lambda x: min(x) == 0.3),
        ("F x >= 0.3", "F x > 0.3", "rejects", lambda x: max(x) == 0.3),
        ("F[0,2] x > 0.5", "F[0,3] x > 0.5", "accepts", lambda x: max(x[:3]) <= 0.5 < x[3]),
    ],
)
def test_a_signal_shows_where_formulas_differ_whatever_the_dynamics(own, submitted, does, shows):
    found = compared(own, submitted)
    assert found.verdict == "different"
    assert found.remark.startswith(f"It {does}")
    assert shows(found.signal["x"])


def test_neither_rounding_nor_a_curve_gives_a_false_verdict():
    assert compared("G[1,2] y - y[t-1] <= 1", "G[1,2] y <= y[t-1] + 1").verdict != "different"
    assert compared("G sin(y) < 0.5", "G sin(y) < 0.6").verdict == "undecided"


def test_a_folder_of_formulas_is_compared_with_the_problems_own(cli):
    files = {
        "ann.txt": "F[6,10] Reg2\n& F[1,5] Reg1\n",
        "bob.txt": "F[1,5] Reg1",
        "cy.txt": "F[1,5] Reg3",
        "di.txt": "",
    }
    rows = graded(cli, "paper3", files, "--formulas")
    verdicts = [row["verdict"] for row in rows.values()]
    assert verdicts == ["equivalent", "different", "unreadable", "unreadable"]
    series = (part.split(" = ") for part in rows["bob.txt"]["signal"].split("; "))
    signal = {name: json.loads(values) for name, values in series}
    assert not stl.satisfies(stl.load("paper3").spec, signal)
    assert "unknown name 'Reg3'" in rows["cy.txt"]["remark"]
    assert cli("grade", "paper3", "in", "--formulas", "--margin", "1").code == 2


def test_a_plan_may_be_json_with_a_list_for_each_input(cli):
    files = {
        "ann.json": json.dumps(CENTRES),
        "bob.json": json.dumps({"ux": CENTRES["ux"], "y": [1]}),
        "cy.json": '{"ux": [1], "ux": [2]}',
        "di.json": '# my plan\n{"ux": [1]}',
    }
    ann, bob, cy, di = graded(cli, "paper3_gust", files, "--param", "gust=0.05").values()
    assert (ann["verdict"], ann["worst"]) == ("passed", pytest.approx(0.5 - 6 * 0.05, abs=1e-3))
    assert "lacks the input 'uy'" in bob["remark"]
    assert "Did you mean" not in bob["remark"]
    assert "'ux' is given twice" in cy["remark"]
    assert "not valid JSON" in di["remark"]


def test_a_missed_margin_is_told_from_a_missed_formula():
    problem = stl.Problem(SYSTEM, "F[0,1] y > 0.75 & G[0,1] y < 0.9", [0, 0])
    assert stl.replay(problem, [1], margin=0.3).notes == (
        "The plan misses G[0,1] (y < 0.9) by 0.1; meets F[0,1] (y > 0.75), but is 0.05 short of "
        "the margin 0.3.",
    )
