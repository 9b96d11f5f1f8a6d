import numpy as np
import pytest

import stlopt as stl
from stlopt.control.closed_loop import closed_loop

METHODS = ["milp", "smooth", "agm"]


def drifting(spec="G -1 <= x - goal <= 1", horizon=3, **signals):
    system = stl.System(
        {"x": (-50, 50)},
        {"u": (-4, 4)},
        {"x": "x + u + wind"},
        signals={"wind": 0, "goal": 0, **signals},
        signal_ranges={"wind": (-3, 3)},
    )
    return stl.Problem(system, spec, [0], horizon=horizon)


@pytest.mark.parametrize("method", METHODS)
def test_each_step_plans_with_the_newest_forecast(method):
    wind, goal = np.random.default_rng(0).uniform(-2.5, 2.5, 12), 0.5 * np.arange(12)
    controller, x = stl.Controller(drifting(), method), 0.0
    for k in range(8):
        forecast = {
            "wind": [wind[k], -3, 3],
            "goal": goal[k : k + 4],
        }  # only the first wind is true
        x += controller.step({"x": x}, forecast)["u"] + wind[k]
        assert abs(x - goal[k + 1]) <= 1
    assert not controller.notes


def test_a_number_holds_and_a_list_gives_way_to_what_was_known():
    controller = stl.Controller(drifting(wind=1), "milp")
    seen = []
    for forecast in [{"wind": [2, 3]}, {"wind": -1}, {"wind": [0.5]}, None]:
        controller.step([0], forecast)
        problem = controller.solution.problem
        seen.append(problem.known["wind"][problem.now - 1 if problem.now else 0 :].tolist())
    assert seen == [[2, 3, 1, 1], [2, -1, -1, -1, -1], [-1, 0.5, -1, -1, -1], [0.5, -1, -1, -1, -1]]
    controller.reset()
    controller.step({"x": 0, "wind": -2})
    assert controller.solution.problem.known["wind"].tolist() == [-2, 1, 1, 1]


@pytest.mark.parametrize("method", METHODS)
def test_time_runs_on_as_the_horizon_recedes(method):
    problem = drifting(goal="t", wind="2 * sin(t)")
    [run] = closed_loop(problem, method, steps=12)
    x, u = run.outcome.states["x"], run.outcome.inputs["u"]
    assert np.diff(x) == pytest.approx(u + 2 * np.sin(np.arange(12)))
    assert abs(x - np.arange(13)).max() <= 1


def test_a_run_stops_where_its_signals_do_unless_a_forecast_goes_on():
    problem = drifting(wind=[1, 2, 1, 2])
    assert next(closed_loop(problem, "milp")).outcome.problem.horizon == 4
    with pytest.raises(stl.StloptError, match="wind lasts for 4"):
        next(closed_loop(problem, "milp", steps=5))
    controller = stl.Controller(problem, "milp")
    for _ in range(4):
        controller.step([0])
    with pytest.raises(stl.StloptError, match=r"signals\.wind.*step 4"):
        controller.step([0])
    assert abs(controller.step([0], {"wind": [3]})[0] + 3) <= 1


@pytest.mark.parametrize(
    ("forecast", "message"),
    [
        ({"wnd": 1}, "Did you mean 'wind'"),
        ({"wind": [0, 7]}, "7 is outside the range"),
        ({"wind": []}, "one number or more"),
        ({"wind": [np.nan]}, "wind"),
        ([1, 2], "by the signal's name"),
    ],
)
def test_a_bad_forecast_is_refused(forecast, message):
    with pytest.raises(stl.StloptError, match=f"forecast: .*{message}"):
        stl.Controller(drifting(), "milp").step([0], forecast)


def test_a_run_that_outlasts_a_signals_range_is_saved_whole(tmp_path):
    [run] = closed_loop(drifting(wind="0.5 * t"), "milp", steps=8)
    stl.save(run.outcome, tmp_path / "run.json")
    assert stl.load_solution(tmp_path / "run.json").signal["wind"][-1] == 4
