from pathlib import Path

import pytest
from browsing import chromium as chromium
from browsing import tab as tab
from playwright.sync_api import expect

import stlopt as stl
from stlopt.report.page import write_page
from stlopt.report.page.outline import outline
from stlopt.studies.comparison import Comparison

HOSTILE = "</script><s>"


@pytest.fixture(scope="module")
def comparison():
    first = stl.box(HOSTILE, x=(1, 2), y=(3, 4))
    pond = stl.ball("<!--$x", {"x": 5, "y": 5}, 0.5)
    spec = stl.eventually(first, (1, 5)) & stl.always(~pond, (0, 6))
    problem = stl.Problem(stl.load("paper3").system, spec, [0, 1], name="<i>", description="<u>")
    return stl.compare(problem, [stl.MILP(solver="highs"), "smooth", stl.AGM(solver="ascent")])


@pytest.fixture
def show(tab, tmp_path):
    """Opens the page of a comparison, or some HTML."""

    def opened(content, path=tmp_path / "page.html"):
        path.write_text(content, "utf-8") if isinstance(content, str) else write_page(content, path)
        tab.goto(path.as_uri())
        return tab

    return opened


@pytest.fixture
def page(show, comparison):
    return show(comparison)


@pytest.mark.slow
def test_names_stay_text_and_the_page_fits_a_phone(page):
    assert page.locator("s, u, i").count() == 0
    assert page.locator("svg text", has_text=HOSTILE).count() == 1
    assert "milp does not apply" in page.inner_text("main")
    page.set_viewport_size({"width": 340, "height": 700})
    page.locator(".board.column").wait_for()
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


@pytest.mark.slow
def test_the_tree_opens_on_a_click_and_shows_pythons_scores(page, comparison):
    rows = page.locator(".row")
    assert rows.count() == 2
    for place in (1, 0):
        rows.nth(place).get_by_role("button").click()
    page.get_by_label("smooth ρ").check()
    start = page.locator(".robot").first.get_attribute("transform")
    for _ in range(3):
        page.get_by_label("Step", exact=True).press("ArrowRight")
    plan = comparison.solutions["smooth"]
    expected = stl.robustness_trace(plan.problem.definitions[HOSTILE], plan.states, "smooth")[3]
    mark, score = rows.nth(1).locator("td").nth(1).inner_text().split()
    assert (mark, float(score)) == ("✓", pytest.approx(expected, rel=0.01))
    assert page.locator(".robot").first.get_attribute("transform") != start
    assert rows.nth(3).locator("code").inner_text().startswith("!")
    assert rows.nth(3).locator(".holds").count() == 2  # an avoided obstacle is no failure
    assert page.locator(".progress").count() == 1


@pytest.mark.slow
def test_methods_are_overlaid_switched_off_and_set_side_by_side(page):
    def paths():
        return [plot.locator(".path").count() for plot in page.locator(".stage .plot").all()]

    assert paths() == [2]
    page.get_by_role("button", name="Side by side").click()
    assert paths() == [1, 1]
    page.get_by_role("button", name="smooth").click()
    assert paths() == [1]
    page.get_by_label("Step", exact=True).fill("5")
    page.get_by_role("button", name="Play").press("Enter")
    expect(page.locator(".player")).to_have_text("Playstep 6")  # it has stopped at the end


@pytest.mark.slow
def test_a_notebook_gets_the_page_in_a_frame_of_its_height(show, comparison):
    page = show(comparison._repr_html_())
    frame = page.frame_locator("iframe")
    expect(frame.locator(".stage .path")).to_have_count(2)
    heights = [
        each.bounding_box()["height"] for each in (page.locator("iframe"), frame.locator("main"))
    ]
    assert heights[0] == pytest.approx(heights[1], abs=10)


@pytest.mark.slow
def test_agents_have_their_colours_and_a_region_moves_with_the_step(show):
    plan = stl.load_solution(Path(__file__).parents[1] / "data/format2/solution.json")
    page = show(Comparison(plan.problem, {"smooth": plan}))
    assert len({page.locator(".robot").nth(i).get_attribute("fill") for i in range(3)}) == 3
    assert page.locator("polygon").count() == 1
    start = float(page.locator("ellipse").get_attribute("cx"))
    page.get_by_label("Step", exact=True).fill("10")
    assert float(page.locator("ellipse").get_attribute("cx")) < start


def test_the_outline_pushes_negations_down_to_what_should_hold():
    paper = stl.load("paper2")
    regions = list(paper.definitions.values())
    problem = stl.Problem(paper.system, "!F[0,3] (Obs | !Reg1)", paper.start, definitions=regions)
    assert [(row.depth, str(row.formula)) for row in outline(problem)][2:] == [
        (2, "!(Obs | !Reg1)"),
        (3, "!Obs"),
        (3, "Reg1"),
    ]


def test_an_or_of_temporal_operators_has_their_windows():
    paper = stl.load("paper3")
    problem = stl.Problem(paper.system, "F[1,3] x > 1 | G[5,8] y > 2", paper.start)
    assert outline(problem)[1].window == range(1, 9)


def test_a_disturbed_plan_shows_its_tube_runs_and_guarantee(show, solved):
    plan = solved("paper3_gust", "milp")
    page = show(Comparison(plan.problem, {"milp": plan}))
    assert page.locator(".fact", has_text="guaranteed ρ").inner_text().endswith("0.400")
    assert [page.locator(f".stage {kind}").count() for kind in (".tube rect", ".run")] == [11, 30]


@pytest.mark.slow
def test_a_false_part_is_red_only_at_the_steps_where_it_makes_the_formula_fail(show):
    system = stl.load("paper3").system
    problem = stl.Problem(system, "G[0,3] (x > 2 | F[0,1] y < 1.5)", [0, 1])
    plan = stl.replay(problem, {"ux": [0, 0, 0, 0], "uy": [1, -1, 1, 0]})  # y is 1, 2, 1, 2, 2
    page = show(Comparison(problem, {"mine": plan}))
    for place in (0, 1, 3):
        page.locator(".row button").nth(place).click()
    red = {}
    for step in (1, 3, 4):
        page.get_by_label("Step", exact=True).fill(str(step))
        red[step] = page.locator(".row:has(.fails) code").all_inner_texts()[1:]
    assert red == {
        1: [],
        3: ["x > 2 | F[0,1] (y < 1.5)", "x > 2", "F[0,1] (y < 1.5)", "y < 1.5"],
        4: ["y < 1.5"],
    }


def test_every_plan_of_a_comparison_has_its_smooth_score_at_one_beta(show):
    compared = stl.compare(stl.load("paper3"), [stl.MILP(solver="highs"), stl.Smooth(beta=2)])
    page = show(compared)
    assert page.locator(".settings").inner_text().endswith("β = 2")
    shown = page.locator(".smooth td:not(.timeline)").all_inner_texts()
    for plan, cell in zip(compared.solutions.values(), shown, strict=True):
        expected = stl.robustness(plan.problem.spec, plan.states, "smooth", beta=2)
        assert compared.scored(plan)["smooth"] == pytest.approx(expected)
        assert float(cell.split()[1].replace("−", "-")) == pytest.approx(expected, abs=1e-3)


def test_on_a_phone_the_slider_stays_in_sight_of_the_tree(page):
    page.set_viewport_size({"width": 340, "height": 400})
    page.locator(".board.column").wait_for()
    page.locator(".row").last.scroll_into_view_if_needed()
    expect(page.locator(".row").last).to_be_in_viewport()
    expect(page.get_by_label("Step", exact=True)).to_be_in_viewport()
