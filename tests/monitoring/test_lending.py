import pytest

import stlopt as stl

LINE = stl.System(
    {"x": (0, 9)},
    {"u": (-1, 1)},
    {"x": "x + u"},
    dt=2,
    signals={"cap": [5, 6, 4], "top": "cap + 1"},
)
PROBLEM = stl.Problem(LINE, "G (x <= top & x >= t - 3)", [1], horizon=2)


def test_a_problem_gives_the_signals_that_a_log_lacks():
    log = {"t": [100, 102, 104], "x": [1, 2, 4.5]}
    assert stl.monitor(PROBLEM, log).robustness["traditional"] == 0.5
    assert stl.monitor(PROBLEM, log | {"top": [9, 1, 9]}).robustness["traditional"] == -1
    assert [each.robustness["traditional"] for each in stl.check(PROBLEM, [log])] == [0.5]


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ({"x": [1, 2, 3, 4]}, "4 samples, but the problem's cap only 3"),
        ({"time": [0, 1, 4], "x": [1, 2, 3]}, "uneven; give --resample 2"),
        ({"y": [1, 2, 3]}, "unknown name 'x'"),
        ({"x": [1, 2, 3], "top": [1, "high", 3]}, "top"),
    ],
)
def test_a_log_that_the_signals_do_not_fit_is_refused(log, message):
    with pytest.raises(stl.StloptError, match=message):
        stl.monitor(PROBLEM, log)
