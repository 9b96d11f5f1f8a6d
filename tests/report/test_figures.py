from pathlib import Path

import imageio_ffmpeg
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from PIL import Image

import stlopt as stl
from stlopt.cli.output import save_plans
from stlopt.report.figures.style import save_figure
from stlopt.report.scene import Scene
from stlopt.report.scene.agents import tags
from stlopt.report.scene.thresholds import thresholds
from stlopt.spec.regions import polytope


@pytest.mark.parametrize(
    ("name", "robots", "series"),
    [
        ("paper1", 1, []),
        ("swap4", 4, []),
        ("drone", 1, []),
        ("satellite2", 1, [["pz"], ["vx"], ["vy"], ["vz"]]),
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


@pytest.mark.slow
def test_each_agent_has_a_colour_and_shared_regions_are_drawn_once():
    plan = stl.load_solution(Path(__file__).parents[1] / "data/format2/solution.json")
    ax = stl.plot_plan(plan, Figure().subplots())
    paths = [line for line in ax.lines if len(line.get_xdata()) == 21 and line.get_ls() == "-"]
    legend = ax.get_legend()
    assert [text.get_text() for text in legend.texts] == ["a", "b", "c"]
    assert [line.get_color() for line in paths] == [each.get_color() for each in legend.get_lines()]
    assert len({line.get_color() for line in paths}) == 3
    [pier] = [patch for patch in ax.patches if len(patch.get_xy()) == 7]  # six corners, closed
    [label] = [text for text in ax.texts if text.get_text() == "Pier"]
    assert pier.get_path().contains_point(label.get_position())


def test_a_third_axis_gets_side_views_in_which_a_wall_has_its_height():
    above, side, _ = Scene.of(stl.load("drone")).views
    walls = [patch for view in (above, side) for patch in view.patches if patch.name == "Wall"]
    assert (above.axes, side.axes) == (["x", "y"], ["x", "z"])
    assert [wall.depth for wall in walls] == ["z < 2.5", ""]
    assert walls[1].frames == [[[3.5, -1], [5.5, 2.5]]]


def test_a_map_shows_its_ranges_unless_nearly_all_of_them_is_empty():
    assert Scene.of(stl.load("swap2")).limits["y1"] == (0, 8)  # its regions lie on one line
    assert 11 < np.ptp(Scene.of(stl.load("upload")).limits["x"]) < 20  # of 40


def test_a_shifted_signal_keeps_its_threshold_and_a_difference_has_none():
    assert thresholds([stl.parse("x[t-1] > 2 & x[t+1] - x < 5")], "x", (0, 9)) == [2]


def test_a_map_shows_a_threshold_of_the_formula_but_no_regions_side():
    problem = stl.load("paper2").replace(spec="F[0,5] Reg1 & G y < 6.5")
    assert Scene.of(problem).views[0].levels == [[], [6.5]]


def test_a_curved_predicate_has_a_threshold_at_each_of_its_zeros():
    found = thresholds([stl.parse("abs(x - 5) < 1 & sqrt(x) < 3")], "x", (0, 10))
    assert found == pytest.approx([4, 6, 9], abs=1e-4)


@pytest.mark.parametrize(
    ("agents", "expected"),
    [
        ("boat drone", "bo dr"),
        ("robot_a robot_b", "a b"),
        ("car9 car10", "9 10"),
        ("aax aaax", "1 2"),
    ],
)
def test_each_agents_tag_is_its_own(agents, expected):
    assert tags(agents.split()) == expected.split()


def test_a_region_that_the_constraints_forbid_is_an_obstacle_and_one_not_named_is_unused():
    problem = stl.load("paper2").replace(spec="F[0,5] Reg1", constraints="G !Obs")
    looks = {p.name: (p.used, p.avoided) for p in Scene.of(problem).views[0].patches}
    assert [looks[name] for name in ("Reg1", "Obs", "Reg2")] == [(1, 0), (1, 1), (0, 0)]


def test_a_name_keeps_off_the_path_and_within_the_axes():
    regions = stl.box("Goal", x=(1, 3), y=(0, 2)), stl.box("A_long_name" * 2, x=(5.5, 6), y=(5, 6))
    problem = stl.Problem(stl.load("paper3").system, stl.any_of(regions), [0, 1], horizon=3)
    ax = stl.plot_plan(stl.replay(problem, {"ux": [1.5] * 3, "uy": [0] * 3}), Figure().subplots())
    ax.figure.draw_without_rendering()
    goal, long = (text.get_window_extent() for text in ax.texts)
    assert not goal.containsy(ax.transData.transform((2, 1))[1])
    assert ax.bbox.containsx(long.x1)


def test_a_problem_is_drawn_without_a_plan():
    ax = stl.plot_plan(stl.load("paper1"), Figure().subplots())
    assert {text.get_text() for text in ax.texts} == {"Init", "Obs", "Reg1", "Reg2"}
    assert [line.get_xydata().tolist() for line in ax.lines] == [[[0.5, 5]]]


def test_plans_of_different_scenes_are_drawn_apart_or_refused(solved):
    plans = {name: solved(name, "milp") for name in ("paper2", "paper3")}
    figure = stl.plot_plan(plans).figure
    assert [len(ax.patches) for ax in figure.axes] == [4, 2]
    pyplot.close(figure)
    with pytest.raises(stl.StloptError, match="'paper2' and 'paper3' are plans of different"):
        stl.plot_plan(plans, Figure().subplots())


@pytest.mark.parametrize("plot", [stl.plot_plan, stl.plot_history])
def test_a_legend_covers_neither_data_nor_title(solved, plot):
    plans = {f"a plan with a long name {k}": solved("paper3", "milp") for k in range(5)}
    ax = plot(plans, (figure := Figure((4, 4), layout="constrained")).subplots())
    ax.title.set_text("title")
    figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert ax.bbox.y1 <= legend.y0 < legend.y1 <= ax.title.get_window_extent().y0


@pytest.mark.slow
def test_a_gif_and_an_mp4_show_the_robot_move(tmp_path):
    problem = stl.Problem(stl.load("paper3").system, "F[0,1] (x > 1 & y > 2)", [0, 1])
    for name in ("plan.gif", "plan.mp4"):
        save_plans(stl.replay(problem, {"ux": [1.5], "uy": [1.5]}), tmp_path / name)
    with Image.open(tmp_path / "plan.gif") as gif:
        places = []
        for frame in range(gif.n_frames):
            gif.seek(frame)
            red, _, blue = np.asarray(gif.convert("RGB"), dtype=int).T
            places.append((blue - red > 150).nonzero()[0].max())
        colours = {colour for _, colour in gif.convert("RGB").getcolors()}
    assert (255, 255, 255) in colours
    assert len(places) > 5
    assert places == sorted(set(places))  # the blue trail reaches further east in each frame
    assert imageio_ffmpeg.count_frames_and_secs(str(tmp_path / "plan.mp4"))[0] >= len(places)


def test_a_comparison_shows_cost_and_objective_if_there_is_a_cost():
    system = stl.load("paper3").system
    priced = stl.Problem(system, "F[1,1] x >= 1", [0, 1], cost="abs(ux)", weight=0.5)
    [row] = stl.compare(priced, ["milp"]).table().records()
    assert (row["cost"], row["objective"]) == pytest.approx((1.5, 0.5 - 0.75))
    free = stl.Problem(system, "F[1,1] x >= 1", [0, 1])
    assert "cost" not in stl.compare(free, ["milp"]).table().header


def test_a_polytope_casts_its_shadow_on_each_view():
    rows = [[1, 1, 1], [-1, 0, 0], [0, -1, 0], [0, 0, -1]]
    corner = polytope("Corner", ["x", "y", "z"], rows, [7, -1, -1, -1])
    drone = stl.load("drone")
    problem = stl.Problem(drone.system, stl.always(~corner, (0, 2)), drone.start)
    for view in Scene.of(problem).views:
        corners = {tuple(each) for each in np.round(view.patches[0].frames[0], 6).tolist()}
        assert corners == {(1, 1), (5, 1), (1, 5)}


def test_a_disturbed_plan_is_drawn_with_runs_that_lie_in_its_tube(solved):
    ax = stl.plot_plan(solved("paper3_gust", "milp"), Figure().subplots())
    boxes = [patch.get_bbox().padded(1e-9) for patch in ax.patches if isinstance(patch, Rectangle)]
    runs = [line.get_xydata() for line in ax.lines if line.get_lw() < 1 and len(line.get_xdata())]
    assert (len(boxes), len(runs)) == (11, 30)
    assert np.ptp(runs, axis=0).max() > 0.1
    assert all(box.contains(*at) for run in runs for box, at in zip(boxes, run, strict=True))


def test_a_figure_that_cannot_move_says_so(cli):
    Path("log.csv").write_text("x\n1\n2\n")
    assert "still picture" in cli("monitor", "G x > 0", "log.csv", "--plot", "a.gif").err
    assert cli("monitor", "G x > 0", "log.csv", "--plot", "a.mp4").code == 2


def test_no_step_number_overprints_a_regions_name():
    line = stl.single_integrator({"x": (0, 6), "y": (0, 6)}, speed=2)
    goal = stl.box("Goal", x=(2, 4), y=(2, 4))
    problem = stl.Problem(line, "F[0,5] Goal", [0, 5], definitions=[goal])
    plan = stl.replay(problem, {"ux": [0, 0, 0, 1, 1.7], "uy": [0, 0, 0, 0, -1.8]})
    ax = stl.plot_plan(plan)
    ax.figure.canvas.draw()
    boxes = {text.get_text(): text.get_window_extent() for text in ax.texts}
    assert not boxes["Goal"].overlaps(boxes["5"])
