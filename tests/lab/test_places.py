import pytest

import stlopt as stl
from stlopt.io.problem_file import shipped
from stlopt.lab import jobs, places

PAPER2 = shipped()["paper2"].read_text()


@pytest.mark.parametrize(
    ("right", "wrong", "underlined", "said"),
    [
        ("] Reg3", "] Reg4", "Reg4", "unknown name 'Reg4'"),
        ("sin(theta) * v", "sin(theta) * speed", "speed", "unknown name 'speed'"),
        ("F[1,5]", "F[1,5", "(", "A ']' is missing."),
        ("G[0,10] !Obs", "G[0,10", '"', "A ']' is missing."),
        ("v = { range = [-2, 2] }", "v = { range = [-2, 2 }", "v = { range = [-2, 2 }", "TOML"),
        ("w = { range", "w = { rnage", "rnage", "unknown key 'rnage'"),
        ("Obs = { x = [3, 6]", "Obs = { z = [3, 6]", "z", "unknown name 'z'"),
        ("Obs = { x = [3, 6]", "Obs = { x = [6, 3]", "Obs", "regions.Obs"),
    ],
)
def test_an_error_in_the_file_is_placed_at_its_word(right, wrong, underlined, said):
    text = PAPER2.replace(right, wrong)
    with pytest.raises(stl.StloptError) as raised:
        jobs.read(text, "")
    placed = places.in_file(str(raised.value), text)
    start, end = placed["span"]
    assert text[start:end] == underlined
    assert text.index(wrong) <= start <= text.index(wrong) + len(wrong) + 1
    assert said in placed["error"]
    assert "^" not in placed["error"]


@pytest.mark.parametrize("formula", ["F[1,5) a > 1 & & b", "F[1;5] a > 1", "F[1,5] a >"])
def test_a_bracket_that_is_closed_is_not_called_missing(formula):
    with pytest.raises(stl.StloptError) as raised:
        stl.parse(formula)
    assert "']'" not in str(raised.value)
