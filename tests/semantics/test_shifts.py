import pickle

import numpy as np
import pytest

import stlopt as stl

X = {"x": [1, 2, 4, 7, 11]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x[t+1] - x[t] >= 0", [1, 2, 3, 4]),
        ("x - x[t-2] >= 0", [0, 1, 3, 5, 7]),
        ("x[t + 1s] - x[t - 500ms] >= 0", [3, 6, 9]),
        ("G x[t+1] - x >= 0", [1, 2, 3, 4]),
        ("F x[t+2] - x >= 0", [7, 7, 7]),
        ("H[0,1] 'x'[t-1] >= 0", [1, 1, 1, 2, 4]),
    ],
)
def test_a_shift_reads_another_sample_and_holds_the_first(text, expected):
    assert stl.robustness_trace(text, X, dt=0.5).tolist() == expected
    formula = stl.parse(text)
    assert stl.parse(str(formula)) == formula == pickle.loads(pickle.dumps(formula))


def test_shifts_set_the_horizon_and_the_memory():
    formula = stl.parse("G[0,3] x[t+2] > u[t+2] + y[t-4]")
    assert (formula.horizon(), formula.horizon({"u"}), formula.memory) == (5, 6, 4)
    assert stl.parse("u[t-1] > 0").horizon({"u"}) == 0
    assert formula.names == {"x", "u", "y"}


def test_other_spellings_of_a_shift():
    x, t = stl.variables("x t")
    assert stl.parse("x[t+1] > x[t-2]") == (x[t + 1] > x[t - 2])
    assert stl.parse("v[t-k] > 0", constants={"v": x[t + 1] - x, "k": 1}) == (x - x[t - 1] > 0)
    assert stl.parse("x[t-1] > 0", bounds="seconds", dt=0.25) == (x[t - 4] > 0)
    assert stl.parse("G F[t-1] > S[t+1]").names == {"F", "S"}
    assert stl.parse("G[t+1,t+2] x > 0", constants={"t": 1}) == stl.always(x > 0, (2, 3))
    assert stl.satisfies("F (on & !on[t-1])", {"on": np.array([0, 0, 1])})


def test_agm_measures_a_shifted_variable_against_the_same_range():
    assert stl.robustness("x[t+1] - x > 0", X, "agm", ranges={"x": (0, 20)}) == 1 / 40


@pytest.mark.parametrize(
    ("text", "dt", "message"),
    [
        ("x[t+0.5] > 0", None, "whole number"),
        ("x[t+1s] > 0", None, "needs the sampling period"),
        ("x[t+1s] > 0", 0.3, "falls between samples"),
        ("x[t+x] > 0", None, "must be a number"),
        ("(x + 1)[t+1] > 0", None, "Only a name"),
        ("x[t+9] > 0", None, "needs 10 samples"),
    ],
)
def test_a_bad_shift_is_refused(text, dt, message):
    with pytest.raises(stl.StloptError, match=message):
        stl.robustness(text, X, dt=dt)
