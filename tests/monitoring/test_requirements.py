from pathlib import Path
from xml.etree import ElementTree

import pytest

import stlopt as stl

OURS = """
bounds = "seconds"

[parameters]
limit = "2 * half"
half = 15

[ranges]
speed = [0, "2 * limit"]

[let]
excess = "speed - limit"

[define]
stopped = "speed < 1"

[requirements]
speed = "G excess < 0"
"stops <soon> & safely" = { spec = "G (brake -> F[0,1] stopped)", description = "R-7\\u0001" }
"""
BREACH = """
signal speed, brake   # as logged
param limit=30, wait = 2/2
stopped := speed[t] < 1
brake := brake[t] ~= 0
param limit = 30
speed := alw (speed[t] < limit)
stops := alw (brake =>
              ev_[0 wait] (stopped))
"""
RTAMT = """/** Braking
**/
specification Braking
from msgs import FloatMessage
input float speed
bool brake; output float out
const float limit = 3e+1
@ topic(speed, car/speed)
pressed = brake  // a flag
float excess = speed - limit;
slow = always(excess < 0)
always(pressed
   -> eventually[0:1s] (speed < 1)) and
   always(rise(pressed) -> once pressed)
"""
LOGS = {
    "good.csv": "t,speed,brake\n0,20,0\n0.5,10,1\n1,0.25,1\n1.5,0,0\n2,0,0\n",
    "fast.csv": "t,speed,brake\n0,20,0\n0.3,34,0\n1.1,25,0\n2,20,0\n",
    "bare.csv": "t,speed\n0,20\n1,21\n",
}


@pytest.fixture
def files(cli):
    for name, text in {**LOGS, "r.toml": OURS, "b.stl": BREACH, "r.stl": RTAMT}.items():
        Path(name).write_text(text)


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("name", ["r.toml", "b.stl", "r.stl"])
def test_each_format_gives_the_same_findings(name):
    found = stl.check(stl.load_requirements(name), list(LOGS))
    outcomes = ["satisfied", "satisfied", "violated", "vacuous", "satisfied", "error"]
    assert [each.outcome for each in found] == outcomes
    assert [each.robustness["traditional"] for each in found][::2] == [10, -4, 9]
    assert not found.satisfied
    assert stl.check(stl.load_requirements(name, {"limit": 35}), "fast.csv").satisfied


@pytest.mark.usefixtures("files")
def test_a_ci_job_gets_a_table_junit_and_an_exit_code(cli):
    done = cli("monitor", "r.toml", *LOGS, "missing.csv", "--junit", "j.xml", "--out", "t.md")
    assert done.code == 2
    assert done.out.splitlines()[1].split()[:5] == ["speed", "satisfied", "10", "violated", "-4"]
    assert "Vacuous: the premise brake never holds." in done.out
    assert "bare.csv: unknown name 'brake'" in done.err
    assert "| violated -4 |" in Path("t.md").read_text()
    root = ElementTree.parse("j.xml").getroot()
    assert root.attrib == {"name": "r", "tests": "8", "failures": "1", "errors": "3"}
    assert [suite.get("skipped") for suite in root] == [*"0100"]
    assert "at 0.3 s, speed = 34" in root.find("*[@name='fast.csv']/*/failure").get("message")
    assert root[0][1].get("name") == "stops <soon> & safely"
    assert cli("monitor", "r.toml", "good.csv", "fast.csv").code == 1
    assert cli("monitor", "r.toml", "good.csv", "fast.csv", "--param", "half=20").code == 0


@pytest.mark.usefixtures("files")
def test_one_requirement_can_be_picked_scored_and_explained(cli):
    [result] = cli("monitor", "r.toml", "fast.csv", "--only", "speed", "--json").json["results"]
    assert (result["requirement"], result["outcome"]) == ("speed", "violated")
    scores = cli("monitor", "r.toml", "bare.csv", "--only", "speed", "--json").json["results"][0]
    assert scores["robustness"]["agm"] == pytest.approx(((70 / 60) * (69 / 60)) ** 0.5 - 1)
    assert "fails at 0.3 to 1.1 s" in cli("explain", "b.stl", "fast.csv", "--only", "speed").out
    assert "--only: speed, stops" in cli("explain", "b.stl", "fast.csv").err
    assert cli("monitor", "b.stl", "good.csv", "--only", "stopped").code == 1


@pytest.mark.usefixtures("files")
def test_a_formula_takes_many_logs_and_parameters(cli):
    done = cli("monitor", "G speed < top", *LOGS, "--param", "top=21", "--json")
    assert [each["satisfied"] for each in done.json["results"]] == [True, False, False]
    assert "first sample alone" in cli("monitor", "H speed < 21", *LOGS).err


@pytest.mark.usefixtures("files")
def test_the_file_in_the_docs_gives_the_table_there(cli):
    page = (Path(__file__).parents[2] / "docs/requirements.md").read_text(encoding="utf-8")
    text = page.split("```toml")[1].split("```")[0]
    Path("car.toml").write_text(text.replace("[ranges]", "[ranges]\nsped = [0, 1]"))
    done = cli("monitor", "car.toml", "good.csv", "fast.csv")
    assert "\n".join(done.out.splitlines()[:3]) in page
    assert "ranges.sped: no requirement reads it" in done.err


@pytest.mark.usefixtures("files")
def test_junit_never_takes_the_place_of_a_log(cli):
    assert cli("monitor", "r.toml", "--junit", "good.csv", "fast.csv").code == 2
    assert Path("good.csv").read_text() == LOGS["good.csv"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.toml", "[requirement]\na = 'G x > 0'", "Did you mean 'requirements'"),
        ("a.toml", "[[requirements]]\nspec = 'G x'", "one .requirements. table"),
        ("a.toml", "[requirements]", "there are none"),
        ("a.toml", "[requirements]\na = 'G x >'", "requirements.a: the formula ends too early"),
        ("a.toml", "[requirements]\na = 'G x'\nbounds = 'seconds'", "move bounds above"),
        ("a.toml", "[parameters]\nk = 'j'\n[requirements]\na = 'x'", "k: 'j' is no parameter"),
        ("a.toml", "[define]\np = 'q'\nq = 'p'\n[requirements]\na = 'p'", "defined by itself"),
        ("a.toml", "[ranges]\nx = [2, 1]\n[requirements]\na = 'x'", "ranges.x: expected"),
        ("a.stl", "", "defines no formula"),
        ("a.stl", "param k\np := x[t] > k", "line 1: expected name = value"),
        ("a.stl", "x[t] > 0\np := x[t] > 1", "line 1: expected name := formula"),
        ("a.stl", "\np := x[2*t] > 1", "line 2, p: unexpected"),
        ("a.stl", "param k = 1\nsignal k\np := alw (x[t] > k)", "line 2, k: 'k' is both"),
        ("a.stl", "p := k[t-1] > 0\nparam k = 1", "line 1, p: 'k' is both"),
        ("a.stl", "float k\nconst float k = 1\nalways(k > 0)", "line 1, k: 'k' is both"),
        ("a.stl", "p := a until_[0,1] b until c", "Breach groups"),
        ("a.stl", "always(a - b + c > 0)", "RTAMT groups"),
        ("a.stl", "d = abs(a) - 2 * (b) + c\nalways(d > 0)", "line 1, d: RTAMT groups"),
        ("a.stl", "always(a / (b + 1) * c > 0)", "RTAMT groups"),
        ("a.stl", "p := alw x[t] > 0\np := alw x[t] > 1", "line 2, p: .* has this name too"),
        ("a.stl", "p := alw (a or b => c)", "Breach groups .* add brackets"),
        ("a.stl", "/*\n*/ always(a -> (b) -> c)", "line 2, out: RTAMT groups"),
    ],
)
def test_a_bad_file_names_the_place_and_the_cause(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(stl.StloptError, match=f"{name}: .*{message}"):
        stl.load_requirements(tmp_path / name)
