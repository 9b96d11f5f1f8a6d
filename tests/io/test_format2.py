import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from damage import damage
from hypothesis import given, settings
from hypothesis import strategies as st

import stlopt as stl
from stlopt.files import to_json
from stlopt.io import problem_file, solution_file
from stlopt.io.row_file import read_rows

FORMAT_2 = Path(__file__).parents[1] / "data/format2"
HARBOUR = (FORMAT_2 / "problem.toml").read_text()
LINE = """
spec = "{spec}"
horizon = 4
dt = 0.5
[signals]
price = {{ values = [3, 1, 2, 4] }}
goal = "2 * t"
[states]
x = {{ range = [-20, 20], start = 0, {equation} }}
[inputs]
u = {{ range = [-2, 2] }}
{more}
"""


@pytest.fixture
def load(tmp_path):
    shutil.copytree(FORMAT_2, folder := tmp_path / "own")

    def from_text(text):
        (folder / "p.toml").write_text(text)
        return stl.load(folder / "p.toml")

    return from_text


def test_python_states_the_same_problem():
    def boat(drag):
        return stl.System(
            {"x": (0, 10), "y": (0, 10), "vx": (-2, 2), "vy": (-2, 2)},
            {"ax": (-2, 2), "ay": (-2, 2)},
            rate={
                **{"x": "vx + tide", "vx": f"ax - {drag} * vx * abs(vx)"},
                **{"y": "vy + wind", "vy": f"clip(ay, -1, 1.5) - {drag} * vy"},
            },
            dt=0.5,
            substeps=2,
            signals={
                "tide": "0.2 * sin(t)",
                "busy": stl.Schedule([0, 1, 0], times=[0, 4, 7]),
                "wind": np.repeat([0.1, 0.25, -0.15, -0.3, 0.05], 5)[:21],
            },
            signal_ranges={"wind": (-1, 1)},
            let={"speed": "norm(vx, vy)"},
        )

    (t,) = stl.variables("t")
    regions = [
        stl.polygon("Pier", ("x", "y"), [(3, 3), (6, 3), (6, 6), (5, 6), (5, 4), (3, 4)]),
        stl.ball("Ferry", {"x": 9 - 0.8 * t, "y": 7}, 0.6),
        stl.box("Goal", x=(7, 9), y=(3, 5)),
        *(
            stl.box(f"{i}.Berth", **{f"{i}.x": (x - 0.8, x + 0.8), f"{i}.y": (8.2, 9.8)})
            for i, x in zip("abc", (9, 5, 1), strict=True)
        ),
    ]
    problem = stl.Problem(
        stl.team({"a": boat(0.1), "b": boat(0.1), "c": boat(0.3)}),
        tomllib.loads(HARBOUR)["spec"],
        {"x": [1, 5, 9], "y": 1, "vx": 0, "vy": 0},
        horizon=20,
        cost="ax^2 + ay^2",
        final="speed^2",
        weight=0.001,
        definitions=regions,
        parameters={"gap": 0.5},
    )
    assert problem == stl.load(FORMAT_2 / "problem.toml")


def test_format_2_files_open_whole_and_a_solution_replays_alone():
    saved = json.loads((FORMAT_2 / "solution.json").read_text())
    solution = stl.load_solution(FORMAT_2 / "solution.json")
    problem = solution.problem
    assert problem == stl.load(FORMAT_2 / "problem.toml")
    again = json.loads(to_json(solution_file.to_document(solution)))
    assert {key: again[key] for key in saved} == saved
    signal = problem.simulate(problem.input_array(solution.inputs))
    assert stl.robustness(problem.spec, signal) == pytest.approx(saved["robustness"]["traditional"])
    assert read_rows(FORMAT_2 / "rows.jsonl")[0]["parameters"]["gap"] == 1


def test_a_problem_is_saved_in_the_oldest_format_that_holds_it(tmp_path):
    stl.save(harbour := stl.load(FORMAT_2 / "problem.toml"), tmp_path / "copy.toml")
    assert stl.load(tmp_path / "copy.toml") == harbour
    formats = [problem_file.to_document(p)["format"] for p in (stl.load("swap4"), harbour)]
    assert formats == [1, 2]


@pytest.mark.parametrize("name", ["t", "min", "norm", "all", "any", "sum", "clip", "agent", "tanh"])
def test_a_format_1_variable_keeps_a_name_that_format_2_uses(name, load):
    problem = load(
        f'format = 1\nspec = "F[0,2] ({name} >= 1) & {name} < 9 & G[0,2] 0 < 2 * {name} + 9"\n'
        f'[states]\n{name} = {{ range = [-9, 9], start = 0, next = "{name} + u" }}\n'
        "[inputs]\nu = { range = [-2, 2] }"
    )
    assert (stl.solve(problem, "milp").objective, problem.known) == (pytest.approx(3), {})


@pytest.mark.parametrize("method", ["milp", "traditional"])
@pytest.mark.parametrize(
    ("spec", "equation", "more", "optimum"),
    [
        ("F x >= 0", 'next = "x + clip(3 * u, -1, 1.5)"', "", 6),
        ("F x >= 0", 'rate = "min(u, price - 2) + 1"', "", 0.5 * (1 - 1 + 0 + 2 + 4)),
        ("G max(x - goal, goal - x) <= 1", 'next = "x + u"', "", 1),
        ("G (t >= 1 -> x >= 2 * goal - 4)", 'next = "x + u"', "", 4),
        ("F[4,4] Gate", 'next = "x + u"', '[regions]\nGate = { x = ["goal", "goal + t"] }', 1),
        # A unit of x is worth 1, and costs 0.4 times the price: buy at 1 and 2, sell at 3 and 4.
        ("F[4,4] x >= -1", 'next = "x + u"', '[cost]\nstage = "price * u"\nweight = 0.4', 4.2),
        ("F[4,4] x >= -1", 'next = "x + u"', '[cost]\nfinal = "(x - goal)^2"', 5.25),
        ("G[0,0] x >= -1", 'next = "x + u"', '[cost]\nstage = "abs(x - goal - 1)"', 1),
    ],
)
def test_the_new_forms_reach_the_optimum_found_by_hand(spec, equation, more, optimum, method, load):
    problem = load(LINE.format(spec=spec, equation=equation, more=more))
    assert stl.solve(problem, method).objective == pytest.approx(optimum, abs=2e-3)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("min(x, 2, 5)", 2), ("max(1, x)", 3), ("clip(x, 0, 2.5)", 2.5), ("norm(x, 4)", 5)],
        *[("pow(x, 2)", 9), ("tanh(x)", 0.995055), ("atan2(x, -x)", 0.75 * np.pi)],
    ],
)
def test_a_function_has_its_value_and_prints_as_it_reads(text, value):
    formula = stl.parse(f"{text} >= 0")
    assert stl.robustness(formula, {"x": [3]}) == pytest.approx(value)
    assert stl.parse(str(formula)) == formula


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"norm(vx, vy)"', '"pace"\npace = "2 * speed"', "let.*itself: .*speed -> pace"),
        ("gap = 0.5", 'gap = "gap + 1"', "parameters.gap: it is defined by itself"),
        ("0.1, 0.1, 0.3", "0.1, 0.3", "parameters.drag: the list has 2 values, but there are 3"),
        ("[1, 5, 9]", "[1, 5, 9, 2]", "states.x.start: the list has 4 values"),
        ("[0, 4, 7]", "[0, 4]", "signals.busy: there are 2 times, but 3 values"),
        ("[0, 4, 7]", "[0, 7, 4]", "signals.busy: times must increase"),
        ("horizon = 20", "horizon = 22", "signals.wind: it ends at step 20, but .* step 21"),
        ('"0.2 * sin(t)"', '"log(t)"', "signals.tide: it is not a finite number at step 0"),
        ('"0.2 * sin(t)"', '"a.x"', "signals.tide: 'a.x' is not known in advance"),
        ("range = [-1, 1]", "range = [0, 1]", "signals.wind: -0.15 is outside the range"),
        ('column = "wind"', 'column = "wnd"', "signals.wind: .*Did you mean 'wind'"),
        ("data/weather", "data/none", "signals.wind: there is no file"),
        ('rate = "vx + tide"', 'rate = "vx", next = "x"', "x: the state has both next and rate"),
        ("[6, 3], [6, 6]", "[6, 6], [6, 3]", "regions.Pier: .*crosses itself"),
        ('"9 - 0.8 * t"', '"vx"', "Ferry: a region may move only with time and signals"),
        ("speed^2", "ax^2", "cost.final: 'a.ax' is an input"),
        ("any(i: F i.Goal)", "F Goal", "spec: unknown name 'Goal'.*i.Goal within all"),
        ("busy ->", "tide ->", "spec: 'tide' is a number"),
        ('"b", "c"', '"b", "a"', "agents: 'a' is listed twice"),
        ("substeps = 2", "substeps = 1000000", "substeps must be a whole number from 1"),
    ],
)
def test_bad_input_names_the_place_and_the_cause(old, new, message, load):
    assert old in HARBOUR
    with pytest.raises(stl.StloptError, match=f"(?s)p.toml: .*{message}"):
        load(HARBOUR.replace(old, new))


@pytest.mark.parametrize("how", ["above", "absolute", "linked"])
def test_a_named_file_must_lie_in_the_problems_folder(how, load, tmp_path):
    shutil.copy(FORMAT_2 / "data/weather.csv", outside := tmp_path / "outside.csv")
    (tmp_path / "own/link.csv").symlink_to(outside)
    name = {"above": "../outside.csv", "absolute": outside.as_posix(), "linked": "link.csv"}[how]
    with pytest.raises(stl.StloptError, match=r"signals\.wind: .*must lie in or below"):
        load(HARBOUR.replace("data/weather.csv", name))


@pytest.mark.parametrize(
    ("top", "spec", "more"),
    [
        ("agents = 900", "all(i, j, k: i.x + j.x > k.x)", ""),
        ("agents = 100000000", "all(i: i.x > 0)", ""),
        (
            "",
            "a60 > 0",
            '[let]\na0 = "x"\n' + "".join(f'a{n + 1} = "a{n} * a{n}"\n' for n in range(60)),
        ),
    ],
    ids=["triples", "agents", "doubling"],
)
def test_an_expansion_past_the_limits_is_refused(top, spec, more, load):
    with pytest.raises(stl.StloptError, match=r"(spec|agents|let\.a\d+): .*(200,000|1,000)"):
        load(top + LINE.format(spec=spec, equation='next = "x + u"', more=more))


@pytest.mark.slow
@settings(max_examples=80)
@given(st.data())
def test_a_damaged_problem_loads_or_gives_our_error(data):
    document = tomllib.loads(HARBOUR)
    damage(document, data, [True, -1, 1e308, np.nan, 10**400, "", "t", [], [[]], {}, [1, 2, 3]])
    try:
        problem = problem_file.from_document(document, "damaged", {}, FORMAT_2)
    except stl.StloptError:
        return
    assert problem_file.from_document(problem_file.to_document(problem), "copy") == problem
