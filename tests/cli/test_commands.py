from pathlib import Path

import pytest

LOG = "t,x\n0,1\n0.1,2\n0.2,6\n0.3,7\n0.4,1\n"


@pytest.fixture
def log(cli):
    Path("log.csv").write_text(LOG)
    return "log.csv"


@pytest.mark.slow
def test_solve_prints_the_fixed_keys_and_its_plan_serves_other_commands(cli):
    done = cli(
        "solve", "paper3", "--method", "milp", "--out", "a.json", "--plot", "a.pdf", "--json"
    )
    keys = {"format", "method", "solver", "status", "satisfied", "robustness", "bound", "states"}
    assert done.json.keys() >= {*keys, "inputs", "seconds"}
    assert (done.code, done.json["status"], done.json["bound"]) == (
        0,
        "optimal",
        pytest.approx(0.5),
    )
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")
    assert (
        cli("monitor", "paper3", "a.json", "--json").json["robustness"] == done.json["robustness"]
    )
    assert cli("solve", "paper3", "--method", "smooth", "--start", "a.json").code == 0
    rates = cli("disturb", "a.json", "--sigma", "0,5", "--runs", "50", "--plot", "d.png", "--json")
    assert [each["failures"] > 40 for each in rates.json["rates"]] == [False, True]


def test_an_unreachable_goal_exits_1_and_says_why(cli):
    Path("far.toml").write_text(cli("problems", "paper3").out.replace("F[1,5]", "F[1,1]"))
    done = cli("solve", "far.toml")
    assert done.code == 1
    assert "infeasible" in done.out
    assert "cannot be met" in done.err


@pytest.mark.slow
def test_compare_skips_a_method_that_does_not_apply(cli):
    done = cli("compare", "pendulum", "--beta", "20", "--out", "t.tex", "--plot", "c.svg", "--json")
    assert (list(done.json["solutions"]), list(done.json["refused"])) == (
        ["smooth", "agm"],
        ["milp"],
    )
    assert done.json["solutions"]["smooth"]["options"]["beta"] == 20


@pytest.mark.slow
def test_compare_adds_the_ascent_to_its_page(cli):
    done = cli("compare", "paper3", "--methods", "smooth", "--html", "page.html")
    assert "smooth ascent" in done.out
    assert "smooth ascent" in Path("page.html").read_text(encoding="utf-8")


def test_monitor_scores_and_writes_the_trace(cli, log):
    done = cli(
        "monitor",
        "G[0s,0.1s] x < 5",
        log,
        "--range",
        "x=0:10",
        "--trace",
        "t.csv",
        "--plot",
        "m.png",
        "--json",
    )
    assert done.json["robustness"]["agm"] == pytest.approx((1.4 * 1.3) ** 0.5 - 1)
    header, first, second, *_ = Path("t.csv").read_text().splitlines()
    assert header == "step,time,satisfied,traditional,smooth,agm"
    assert first.startswith("0,0.0,true,3.0,")
    assert second.startswith("1,0.1,false,-1.0,")


def test_ranges_may_come_in_a_list_before_the_formula(cli, log):
    done = cli("monitor", "--range", "x=0:10", "t=0:pi", "G[0:0] x>=0", log, "--json")
    assert done.json["robustness"]["agm"] == pytest.approx(0.1)


def test_monitor_says_what_it_assumed(cli, log):
    done = cli("monitor", "G F[0,1] x < 5", log, "--json")
    assert (done.code, done.json["satisfied"], done.json["robustness"]["agm"]) == (1, False, None)
    for phrase in ("count samples", "covered steps 0 to 4", "--range x=LO:HI"):
        assert phrase in done.err


def test_explain_names_the_step_the_predicate_and_the_interval(cli, log):
    out = cli("explain", "G x < 5 & F x > 0", log).out
    assert "by x < 5, which is false at step 3 (0.3 s), x = 7." in out
    assert "x < 5 fails at steps 2 to 3 (0.2 to 0.3 s)." in out


@pytest.mark.slow
def test_mpc_runs_in_closed_loop(cli):
    done = cli("mpc", "paper3", "--method", "smooth", "--sigma", "0.2", "--plot", "m.png", "--json")
    assert (done.code, done.json["failures"], len(done.json["states"]["x"])) == (0, 0, 11)


@pytest.mark.slow
def test_bench_writes_its_reports_and_can_redraw_them(cli):
    flags = ["--problems", "targets:1,2", "--methods", "milp", "--solvers", "highs"]
    summary = cli("bench", *flags, "--json").json["summary"]
    assert [line["optimal"] for line in summary] == [1, 1]
    assert cli("bench", "--report", "out/bench/rows.jsonl", "--out", "again").code == 0
    stems = {"summary", "details", "leaderboard", "quality", "targets", "profile", "scaling"}
    assert {path.stem for path in Path("again").iterdir()} == stems


@pytest.mark.slow
def test_problems_and_export(cli):
    assert {"paper1", "hvac"} <= {each["name"] for each in cli("problems", "--json").json}
    assert cli("export", "paper1", "--out", "m.lp", "--json").json["size"]["binary"] <= 70


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "papr1"], "Did you mean 'paper1'"),
        (["solve", "paper3", "--method", "milp", "--beta", "2"], "cannot honour the option beta"),
        (["solve", "paper3", "--margin", "nan"], "margin must be"),
        (["solve", "paper3", "--plot", "a.doc"], "must end in .png"),
        (["solve", "paper3", "--out", "log.csv/a.json"], "is a file"),
        (["solve", "paper3", "--start", "log.csv"], "log.csv: the plan lacks the input"),
        (["solve"], "PROBLEM"),
        (["compare", "paper3", "--methods", "milp", "--beta", "2"], "none of milp can honour"),
        (["export", "paper3", "--out", "m.txt"], "must end in .mps or .lp"),
        (["monitor", "x >", "log.csv"], "SPEC: the formula ends too early"),
        (["monitor", "x > 0", "none.csv"], "none.csv: cannot read it"),
        (["monitor", "G[0,9] x > 0", "log.csv"], "needs 10 samples"),
        (["monitor", "x > 0", "log.csv", "--trace", "log.csv"], "also uses that file"),
        (["monitor", "x > 0", "log.csv", "--range", "x=5:1"], "must be (low, high)"),
        (["monitor", "x > 0", "log.csv", "--range", "xx=0:1"], "Did you mean 'x'"),
        (["disturb", "paper3", "--sigma", "-1"], "sigma must be"),
        (["mpc", "paper3", "--steps", "3"], "needs 10"),
        (["bench", "--solvers", "ipopt", "--methods", "milp"], "takes the solver 'ipopt'"),
        (["bench", "--problems", "targets:0"], "a size runs from 1"),
    ],
)
def test_bad_input_exits_2_with_one_message(words, message, cli, log):
    done = cli(*words, "--json")
    assert (done.code, done.out) == (2, "")
    assert message in done.err
    assert Path(log).read_text() == LOG
