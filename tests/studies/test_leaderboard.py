import json
import math
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from stlopt.io.row_file import read_rows
from stlopt.studies.bench.runner import bench
from stlopt.studies.bench.summary import idle_solvers, plans
from stlopt.studies.bench.sweep import Sweep

ROOT = Path(__file__).parents[2]
RELEASED = [ROOT / f"tests/data/format{number}/rows.jsonl" for number in (1, 2)]


def row(label, problem, seed, seconds, held=(), status=None, **more):
    """`held` is each plan's time and traditional objective. Its AGM is a tenth of that."""
    made = read_rows(RELEASED[0])[0] | {
        **{"key": f"{label} {problem} {seed}", "label": label, "problem": problem, "hash": problem},
        **{"seed": seed, "time_limit": 10, "seconds": seconds, "solver": "", "setup": "same"},
        **{"satisfied": bool(held), "status": status or ("feasible" if held else "not_found")},
        **{"first_seconds": held[0][0] if held else None, "score": "traditional", "family": None},
        "plans": [{"seconds": t, "traditional": v, "agm": v / 10} for t, v in held],
        "bound": held[-1][1] if status == "optimal" else None,
    }
    return made | more


ROWS = [
    row("a", "p", 0, 1.9, [(0.9, 1), (1.9, 2)], "optimal"),
    row("a", "q", 0, 7.9, [(3.9, 4)]),
    row("a", "p", 1, 0.9, [(0.9, 2)], "optimal"),
    row("a", "q", 1, 3),
    *(row("a", "r", seed, None, status="refused") for seed in (0, 1)),
    *(row("b", "p", seed, 0.4, [(0.3, 1.5)], "optimal", score="agm") for seed in (0, 1)),
    *(row("b", "q", seed, 12, [(1.5, 5)]) for seed in (0, 1)),
    *(row("b", "r", seed, 1, [(1, 1)]) for seed in (0, 1)),
]


def report(cli, rows, *flags):
    Path("rows.jsonl").write_text("".join(json.dumps(each) + "\n" for each in rows))
    return cli("bench", "--report", "rows.jsonl", "--out", "out", "--json", *flags).json


@pytest.mark.slow
def test_the_aggregates_equal_a_calculation_by_hand(cli):
    a, b = report(cli, ROWS)["leaderboard"]
    # The best known are 2 for p and 5 for q. r is left out, since a refused it. For each seed:
    by_hand = {
        "satisfied": (2, 1),
        "proven": (1, 1),
        "first plan s": (math.sqrt(1 * 4) - 0.1, math.sqrt(1 * 10.1) - 0.1),
        "end s": (math.sqrt(2 * 8) - 0.1, math.sqrt(1 * 10.1) - 0.1),
        "gap %": ((0 + 20) / 2, (0 + 100) / 2),
        "primal integral s": ((0.9 + 1 * 0.5 + 3.9 + 6.1 * 0.2) / 2, (0.9 + 10) / 2),
    }
    for measure, (one, other) in by_hand.items():
        expected = (one + other) / 2, abs(one - other) / math.sqrt(2)
        assert (a[measure], a[f"{measure} sd"]) == pytest.approx(expected), measure
    # b's proof is by another score, and its 12 s count as the limit.
    expected = [2, 0, math.sqrt(0.4 * 1.6) - 0.1, math.sqrt(0.5 * 10.1) - 0.1, 25 / 2]
    expected.append((0.3 + 9.7 * 0.25 + 1.5) / 2)
    assert [b[measure] for measure in by_hand] == pytest.approx(expected)
    assert (a["problems"], b["problems"]) == (2, 2)
    opening = Path("out/summary.md").read_text().split("\n\n")
    assert [line.split()[1] for line in opening[1].splitlines()] == ["method", "---", "a", "b"]
    assert opening[2].endswith("p, q.")


@pytest.mark.slow
def test_another_score_changes_every_objective_and_whose_proofs_count(cli):
    rows = [row("a", "p", 0, 1, [(1, 2)], "optimal"), row("b", "p", 0, 1, [(1, 2)], "optimal")]
    rows[1] |= {"score": "agm", "bound": 0.2}
    rows.append(row("boasts", "p", 0, 1, [(1, 1)], "optimal", score="agm", bound=0.1))
    done = report(cli, rows, "--score", "agm")
    assert [line["proven"] for line in done["leaderboard"]] == [0, 1, 0]
    assert [line["objective"] for line in done["summary"]] == [0.2, 0.2, 0.1]


@pytest.mark.slow
def test_the_latex_is_one_float_that_fits_a_column(cli):
    label = "[my_method] & 100% of a name that is far too long for one line"
    rows = [each | {"status": "feasible"} if each["satisfied"] else each for each in ROWS]
    rows += [row(label, name, seed, None, status="refused") for name in "pqr" for seed in (0, 1)]
    report(cli, rows)
    text = Path("out/summary.tex").read_text()
    assert text.count(r"\begin{table}") == 1
    assert "Proven" not in text
    assert "Time limit 10 s" in text
    lines = [line for line in text.splitlines() if line.startswith(("{}a &", "{}b &"))]
    a, b = (re.findall(r"selectfont ([\d.]+)", line) for line in lines)
    assert (len(a), b[0], b[-2]) == (0, "2.0", "12")
    if shutil.which("pdflatex"):
        start = r"\documentclass[twocolumn]{article}\usepackage{booktabs,graphicx}\begin{document}"
        Path("paper.tex").write_text(f"{start}\nText.\n{text}\\end{{document}}")
        command = ["pdflatex", "-halt-on-error", "paper.tex"]
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, text=True)
        assert (done.returncode, "Overfull" in done.stdout) == (0, False)


@pytest.mark.slow
def test_released_rows_report_by_the_common_score_and_resume(cli):
    old = read_rows(RELEASED[1])[0]  # of smooth, whose own objective is 0.453
    assert plans(old, "traditional") == [(old["seconds"], old["robustness"]["traditional"])]
    costly = old | {"objective": old["objective"] - 2}
    assert plans(costly, "agm")[0][1] == pytest.approx(old["robustness"]["agm"] - 2)
    assert report(cli, read_rows(RELEASED[0]))["leaderboard"]
    shutil.copy(RELEASED[1], "old.jsonl")
    sweep = Sweep(problems=["swap2"], methods=["smooth"], parameters={"gap": [1.0]}, score="agm")
    assert bench(sweep, "old.jsonl") == [old]


@pytest.mark.slow
def test_a_reported_plan_is_timed_and_outlives_a_kill(tmp_path):
    (tmp_path / "mine.toml").write_text(
        'spec = "F[0,2] x >= 1"\n[states]\nx = { range = [0, 9], start = { range = [0, 1] }, '
        'next = "x + u" }\n[inputs]\nu = { range = [0, 2] }'
    )
    (tmp_path / "mine.py").write_text("""
import time
class Endless:
    name = "endless"
    def plan(self, problem, report):
        lower, upper = problem.system.input_limits
        for share in (0, 0.5, 1):
            report((share * upper).repeat(problem.horizon, axis=1))
            time.sleep(0.1)
        time.sleep(1000)
""")
    sweep = Sweep(
        problems=[f"{tmp_path}/mine.toml"], methods=[f"{tmp_path}/mine.py:Endless"], time_limit=0.1
    )
    (done,) = bench(sweep, tmp_path / "rows.jsonl")
    assert (done["status"], done["stopped"], done["start"]) == ("feasible", "time limit", {"x": 1})
    assert [plan["traditional"] for plan in done["plans"]] == [1.5, 4]
    assert 0.1 <= done["first_seconds"] < done["plans"][1]["seconds"] < done["seconds"]


@pytest.mark.slow
def test_a_solver_that_did_none_of_the_work_is_named(tmp_path):
    methods = ["milp", {"name": "milp", "heuristic": False, "label": "alone"}]
    sweep = Sweep(problems=["paper3"], methods=methods, solvers=["highs"])
    helped, alone = bench(sweep, tmp_path / "rows.jsonl", workers=1)
    assert helped["progress"]
    assert helped["library"] == "1"
    (note,) = idle_solvers([helped, alone])
    assert note.startswith("milp highs: highs did none of the work in 1 of 1 runs")
