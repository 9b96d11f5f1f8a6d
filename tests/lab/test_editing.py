import pytest

import stlopt as stl
from stlopt.io.document import parse_toml
from stlopt.io.problem_file import from_document, shipped, to_text
from stlopt.lab import editing

SHAPES = """# a comment of the teacher's
spec = "F[0,9] (Dock | Slope) & G !Pond & G !Ferry"
[parameters]
east = 6
[states]
x = { range = [0, 10], start = 1, next = "x + u" }
y = { range = [0, 10], start = "east / 6", next = "y + v" }
[inputs]
u = { range = [-1, 1] }
v = { range = [-1, 1] }
[regions]
Dock = { x = ["east - 1", "east"], y = [8, inf] }
Slope = { over = ["x", "y"], corners = [[0, 4], [2, 4], [1, 6]] }
Pond = { center = { x = 5, y = 5 }, radius = 1 }
Wedge = { over = ["x", "y"], A = [[-1, 0], [0, -1], [1, 1]], b = [-8, 0, 10] }
Ferry = { x = ["t", "t + 1"], y = [2, 3] }
"""


def after(text, *edits):
    for edit in edits:
        text = editing.edited(text, from_document(parse_toml(text), ""), edit)
    return text, from_document(parse_toml(text), "")


def test_each_kind_of_region_moves_and_grows_and_the_file_keeps_its_words():
    text, problem = after(
        SHAPES,
        {"reshape": ["Dock"], "by": {"x": [1, 0.1 + 0.2], "y": [-1, -1]}},
        {"reshape": ["Slope"], "by": {"x": [0, 2], "y": [1, 1]}},
        {"reshape": ["Pond"], "by": {"x": [0.5, 1.5], "y": [-0.5, 0.5]}},
        {"reshape": ["Ferry"], "by": {"x": [-2, -2], "y": [0, 0]}},
        {"reshape": ["Wedge"], "by": {"x": [-1, -1], "y": [2, 2]}},
        {"start": {"x": 0.5, "y": 1}},
        {"slider": "east", "value": 3},
    )
    assert text.startswith("# a comment of the teacher's")
    assert 'Dock = { x = ["east", "east + 0.3"], y = [7, inf] }' in text
    assert "corners = [[0, 5], [4, 5], [2, 7]]" in text
    assert "Pond = { center = { x = 6, y = 5 }, radius = 1.5 }" in text
    assert 'Ferry = { x = ["t - 2", "t - 1"], y = [2, 3] }' in text
    assert "b = [-7, -2, 11]" in text
    assert problem.start == {"x": 1.5, "y": 1.5}


def test_in_a_team_only_the_agent_that_was_dragged_changes():
    _, problem = after(
        shipped()["swap2"].read_text(),
        {"reshape": ["Goal2"], "by": {"x2": [1, 1], "y2": [0, 2]}},
        {"start": {"y1": 2}},
    )
    goals = [problem.definitions[name].shape for name in ("Goal1", "Goal2")]
    assert [(g.lower, g.upper) for g in goals] == [
        ((6.5, 3.5), (7.5, 4.5)),
        ((1.5, 3.5), (2.5, 6.5)),
    ]
    assert problem.start == {"x1": 1, "y1": 6, "x2": 7, "y2": 4}


@pytest.mark.parametrize(
    ("spec", "left"),
    [
        ("F[0,9] (Dock | Slope) & G !Pond", "F[0,9] Slope & G !Pond"),
        ("G[0,9] !Dock & F[0,9] Slope", "F[0,9] Slope"),
        ("F[0,9] (Pond | Dock & Slope)", "F[0,9] (Pond | Slope)"),
        ("G !Pond & F[2,9] G Dock", "G !Pond"),
        ("F[0,9] Slope & G (!Dock)", "F[0,9] Slope"),
        ("(always (not (Dock))) and F[0,9] Slope", "F[0,9] Slope"),
        ("F[0,9] Slope ∧ G ¬(Dock ∨ Pond) ∧ (F Dock | G Dock)", "F[0,9] Slope & G !Pond"),
    ],
)
def test_a_removed_region_leaves_the_formula_too(spec, left):
    _, problem = after(SHAPES, {"spec": spec}, {"remove": ["Dock"]})
    assert (str(problem.spec), problem.horizon) == (left, 9)


@pytest.mark.parametrize(("name", "written_out"), [("paper2", 0), ("swap2", 0), ("swap2", 1)])
def test_an_added_obstacle_binds_everyone_and_its_removal_restores_the_file(name, written_out):
    before = to_text(stl.load(name)) if written_out else shipped()[name].read_text()
    text, problem = after(before, {"add": "obstacle"})
    added = [*problem.definitions.keys() - stl.load(name).definitions.keys()]
    assert len(added) == max(len(stl.load(name).system.agents), 1)
    assert all(f"G !{each}" in str(problem.spec) for each in added)
    assert parse_toml(after(text, {"remove": added})[0]) == parse_toml(before)


@pytest.mark.parametrize("spec", ["F Dock", "!Pond", "G u > 0"])
def test_a_formula_without_intervals_keeps_the_horizon_until_it_has_one_again(spec):
    text, problem = after(SHAPES, {"spec": spec})
    assert problem.horizon == 9
    text, problem = after(text, {"spec": "F[0,12] Dock"})
    assert (problem.horizon, "horizon" in text) == (12, False)


def test_a_region_that_the_formula_cannot_lose_stays():
    with pytest.raises(stl.StloptError, match="Pond is still needed by spec"):
        after(SHAPES, {"spec": "!Pond U[0,9] Dock"}, {"remove": ["Pond"]})


def test_signals_from_files_are_written_in():
    path = shipped()["paper1"].parents[1] / "tests/data/format2/problem.toml"
    text = editing.standalone(path.read_text(), stl.load(path), {})
    assert from_document(parse_toml(text), "") == stl.load(path)
