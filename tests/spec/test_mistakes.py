import pytest

import stlopt as stl

GOAL = {"A": stl.box("A", x=(0, 1))}
FILE = """spec = {spec}
horizon = 6
[states]
x = {{ range = [0, 9], start = 0, next = {next} }}
[inputs]
u = {{ range = [-2, 2] }}
[regions]
Goal = {{ x = [7, 9] }}
Obs = {{ x = [3, 5.5] }}
"""


@pytest.mark.parametrize(
    ("wrong", "advice"),
    [
        ("F(1,5) A", "F[1,5]"),
        ("G (0s, 2.5s) (x > 0)", "G[0s,2.5s]"),
        ("A U(1,5] A", "U[1,5]"),
        ("F[1..5] A", "F[1,5]"),
        ("F[1-5] A", "F[1,5]"),
        ("F[5] A", "F[0,5]"),
        ("GF[0,5] A", "G F[0,5]"),
        ("FG A", "F G"),
        ("f[0,5] A", "capital letter: F"),
        ("g(x > 0)", "capital letter: G"),
        ("G A & A u[0,2] A", "capital letter: U"),
        ("◇[0,5] A", "F for ◇"),
        ("□ !A", "G for □"),
        ("A AND A", "and in lower case"),
        ("Always[0,2] A", "always in lower case"),
        ("F[0,1] A, G A", "with &"),
    ],
)
def test_a_first_mistake_gets_the_spelling_that_works(wrong, advice):
    with pytest.raises(stl.StloptError) as caught:
        stl.parse(wrong, GOAL, variables=["x"])
    assert advice in str(caught.value).splitlines()[-1]


def test_a_correct_interval_elsewhere_gets_no_blame():
    with pytest.raises(stl.StloptError) as caught:
        stl.parse("F[0,5]& A", GOAL, variables=["x"])
    assert "square brackets" not in str(caught.value)


@pytest.mark.parametrize(
    ("spec", "next", "advice"),
    [
        ("F[0,5] Goal & G !Obs  # reach", '"x + u"', 'spec = "F[0,5] Goal & G !Obs"'),
        ("0 <= x <= 1", '"x + u"', 'spec = "0 <= x <= 1"'),
        ('"F Goal"', "x + max(u, 0)", 'next = "x + max(u, 0)"'),
    ],
)
def test_text_without_quotes_is_shown_with_them(tmp_path, spec, next, advice):
    (path := tmp_path / "mine.toml").write_text(FILE.format(spec=spec, next=next))
    with pytest.raises(stl.StloptError) as caught:
        stl.load(path)
    assert advice in str(caught.value)


@pytest.mark.parametrize(("spec", "noted"), [("F Goal & !Obs", 1), ("F Goal & u >= 1", 0)])
def test_an_obstacle_without_its_g_is_noted(tmp_path, spec, noted):
    (path := tmp_path / "mine.toml").write_text(FILE.format(spec=f'"{spec}"', next='"x + u"'))
    notes = stl.solve(stl.load(path), "milp").notes
    assert sum("step 0 only" in note for note in notes) == noted
    assert sum("Write G !Obs" in note for note in notes) == noted
