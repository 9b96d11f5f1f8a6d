"""The lessons run, their solutions pass their checks, and wrong answers get a hint."""

import re
import runpy
import shlex
from pathlib import Path

import jupytext
import nbclient
import pytest
from matplotlib import pyplot

import stlopt as stl
from stlopt.cli import parser

EXAMPLES = Path(__file__).parents[1] / "examples"
LESSONS = sorted(EXAMPLES.glob("0*.py"))
TASKS = runpy.run_path(str(EXAMPLES / "tasks.py"))
WAIT = {"ux": [0] * 10, "uy": [0] * 10}
UP_AND_DOWN = [1.5, 1, 0, 0, -1, -1, 0, 0, 0, 0]
# What a lesson's text speaks of, as the lesson prints it.
PRINTED = {
    "01_robustness": ["false *"],
    "02_milp": ["20 rows", "21 rows", "76 rows", "455 rows, 70 binaries"],
    "05_feedback": ["failure %", "milp: rho = 1.00"],
    "07_own_model": ["at 0.00 m/s"],
}


class Careless(stl.Semantics):
    def conjunction(self, scores, group):
        return scores.mean()


@pytest.fixture(autouse=True)
def beside_the_tasks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(pyplot, "show", lambda: None)
    yield
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("lesson", LESSONS, ids=lambda path: path.stem)
def test_a_lesson_runs_as_a_script_and_ends_with_its_open_tasks(lesson, capsys):
    runpy.run_path(str(lesson), run_name="__main__")
    own = [task for task in TASKS["TASKS"] if task[0] == lesson.name[1]]
    printed = capsys.readouterr().out
    assert [text for text in PRINTED.get(lesson.stem, ()) if text not in printed] == []
    last = printed.splitlines()[-len(own) :]
    assert [line.partition(": not yet")[0] for line in last] == own != []


@pytest.mark.slow
def test_the_solutions_pass_every_check(capsys):
    runpy.run_path(str(EXAMPLES / "solutions.py"))
    assert capsys.readouterr().out.splitlines() == [f"{task}: correct." for task in TASKS["TASKS"]]


@pytest.mark.parametrize(
    ("task", "answer", "hint"),
    [
        ("1a", "F[0,2] G[0,1] level > 0.5", "How many samples"),
        ("1a", "F(0,2) level > 0.5", "square brackets"),
        ("1b", [0.6] * 5, "level > 0.5 at step 0"),
        ("2a", 0.9, "would cap rho"),
        ("2a", 6, "smaller M"),
        ("2a", float("nan"), "Give M, a positive number"),
        ("2b", WAIT, "F[1,5] Reg1"),
        ("2b", {"ux": [1.2, 0, 0, 0, 1, 1, 0, 0, 0, 0], "uy": UP_AND_DOWN}, "short of the margin"),
        ("2b", {"ux": [0], "uy": [0]}, "too short"),
        ("3a", 100, "constant signal"),
        ("3a", 1000, "smaller"),
        ("3b", [0.3] * 20, "number of samples"),
        ("4a", [[0, 1, 0, 0, 0], [0, 1, 1, 0, 0]], "averages"),
        ("4b", {"v": [0] * 10, "w": [0] * 10}, "option"),
        ("5a", {"ux": [0.3] * 5 + [0.4] * 5, "uy": [0.5] * 5 + [-0.4] * 5}, "They add up"),
        ("5b", 0.1, "survives more"),
        ("6a", ("traditional", [-1, 3]), "the mean is 1"),
        ("6a", (Careless(), [-1, 3]), "group.fold"),
        ("6b", "traditional", "nearer to holding"),
        ("7a", {"a": [0] * 20}, "known in advance"),
    ],
)
def test_a_wrong_answer_gets_a_hint(task, answer, hint, capsys):
    assert not TASKS["check"](task, answer)
    assert hint in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # Jupyter's own
def test_a_lesson_runs_as_a_notebook_with_mathematics_figures_and_a_tree(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbclient.execute(jupytext.read(LESSONS[0]), cwd=EXAMPLES, kernel_name="python3")
    shown = [each.get("data", {}) for cell in notebook.cells for each in cell.get("outputs", [])]
    assert {"text/latex", "image/png"} <= {kind for each in shown for kind in each}
    assert any("- level &lt; 0.9" in each.get("text/html", "") for each in shown)


def test_a_folder_of_plans_is_graded_by_replay_alone(cli):
    (folder := Path("in/bob")).mkdir(parents=True)
    stl.save(stl.solve(stl.load("paper3"), "milp"), "in/=ann.csv")
    easier = stl.Problem(stl.load("paper3").system, "G[0,10] x <= 1", [0, 1])
    stl.save(stl.solve(easier, "milp"), folder / "optimal.json")
    Path("in/cy.csv").write_text("ux,uy\n1,one\n")
    Path("in/.DS_Store").write_text("")
    for _ in range(2):  # the table itself is no submission
        done = cli("grade", "paper3", "in", "--out", "in/grades.csv", "--json")
    assert [(row["file"], row["verdict"]) for row in done.json] == [
        ("=ann.csv", "passed"),
        ("bob/optimal.json", "failed"),
        ("cy.csv", "unreadable"),
    ]
    assert done.json[0]["traditional"] == pytest.approx(0.5)
    assert "F[6,10] Reg2" in done.json[1]["remark"]
    assert "row 2, column 'uy'" in done.json[2]["remark"]
    assert "\n'=ann.csv,passed" in Path("in/grades.csv").read_text()
    assert "0 of 4 passed" in cli("grade", "paper3", "in", "--margin", "0.6").out


def test_a_plan_for_a_disturbed_problem_is_graded_against_the_disturbances(cli, solved):
    Path("in").mkdir()
    for name in ("s2.json", "s10.csv"):  # the table has the inputs, but not the feedback
        stl.save(solved("paper3_gust", "milp"), f"in/{name}")
    policy, inputs = cli("grade", "paper3_gust", "in", "--json").json
    assert (policy["verdict"], policy["worst"]) == ("passed", pytest.approx(0.5 - 0.1, abs=1e-3))
    assert (inputs["verdict"], inputs["traditional"] > 0 > inputs["worst"]) == ("failed", True)


def test_each_commands_help_ends_with_an_example_that_parses():
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        example = re.sub(r" > \w+\.toml$", "", command.format_help().splitlines()[-1])
        words = shlex.split(example)
        assert (words[:2], bool(words[2:])) == (["stlopt", name], True)
        assert parser().parse_args(words[1:]).run.__name__ == name
