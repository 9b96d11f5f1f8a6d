from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

import stlopt as stl
from stlopt.report.scene import Scene
from stlopt.report.style import save_figure


@pytest.mark.parametrize(
    ("name", "robots", "series"),
    [
        ("paper1", 1, []),
        ("swap4", 4, []),
        ("drone", 1, [["z"]]),
        ("pendulum", 0, [["angle"], ["rate"], ["torque"]]),
    ],
)
def test_each_problem_gets_a_view_that_suits_it(name, robots, series):
    scene = Scene.of(stl.load(name))
    assert (len(scene.robots), scene.series) == (robots, series)


def test_plots_take_and_return_axes(solved):
    plan, ax = solved("paper3", "smooth"), Figure().subplots()
    assert stl.plot_plan(plan, ax) is ax
    assert np.array_equal(ax.lines[0].get_xydata().T, [*plan.states.values()])


def test_a_name_is_not_read_as_mathematics(tmp_path):
    spec = stl.eventually(stl.box(r"$\oops$", x=(1, 2), y=(1, 2)), (0, 3))
    plan = stl.solve(stl.Problem(stl.load("paper3").system, spec, [0, 1], name="$_$"), "milp")
    stl.plot_plan(plan, (figure := Figure()).subplots())
    save_figure(figure, tmp_path / "plan.png")
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


def test_a_spike_survives_in_the_plot_of_a_long_signal():
    values = np.ones(500_000)
    values[123_457] = -7
    ax = stl.plot_scores(stl.monitor("x > 0", {"x": values}), Figure().subplots())
    assert ax.lines[0].get_ydata().min() == -7
    assert len(ax.lines[0].get_ydata()) < 5000


def test_each_agent_has_a_colour_and_shared_regions_are_drawn_once():
    plan = stl.load_solution(Path(__file__).parents[1] / "data/format2/solution.json")
    ax = stl.plot_plan(plan, Figure().subplots())
    paths = [line for line in ax.lines if len(line.get_xdata()) == 21 and line.get_ls() == "-"]
    legend = ax.get_legend()
    assert [text.get_text() for text in legend.texts] == ["a", "b", "c"]
    assert [line.get_color() for line in paths] == [each.get_color() for each in legend.get_lines()]
    assert len({line.get_color() for line in paths}) == 3
    [pier] = [patch for patch in ax.patches if isinstance(patch, Polygon)]
    [label] = [text for text in ax.texts if text.get_text() == "Pier"]
    assert pier.get_path().contains_point(label.get_position())
