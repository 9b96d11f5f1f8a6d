import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import Error, sync_playwright

import stlopt as stl
from stlopt.report.page import write_page
from stlopt.studies.comparison import Comparison

HOSTILE = "</script><b>"


@pytest.fixture(scope="module")
def comparison():
    first = stl.box(HOSTILE, x=(1, 2), y=(3, 4))
    pond = stl.ball("<!--$x", {"x": 5, "y": 5}, 0.5)
    spec = stl.eventually(first, (1, 5)) & stl.always(~pond, (0, 6))
    problem = stl.Problem(stl.load("paper3").system, spec, [0, 1], name="<i>", description="<u>")
    return stl.compare(problem, [stl.MILP(solver="highs"), "smooth", stl.AGM(solver="ascent")])


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        try:
            yield playwright.chromium.launch(executable_path=shutil.which("chromium"))
        except Error:
            if os.environ.get("CI"):
                raise
            pytest.skip("needs Chromium: playwright install chromium")


@pytest.fixture
def page(browser, comparison, tmp_path):
    write_page(comparison, path := tmp_path / "page.html")
    page, faults = browser.new_context(offline=True).new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))
    page.goto(path.as_uri())
    yield page
    assert not faults


def test_names_stay_text(page):
    assert page.locator("b, u, h2 i").count() == 0
    assert page.locator("svg text", has_text=HOSTILE).count() == 2
    assert "milp does not apply" in page.inner_text("main")


def test_the_keyboard_moves_the_robot_and_shows_pythons_scores(page, comparison):
    robot, card = page.locator(".robot").first, page.locator(".card").first
    start, region = robot.get_attribute("cy"), card.locator("li").nth(2)
    assert region.get_attribute("class") == "idle"
    for key in ["Tab", "Tab", "ArrowRight", "ArrowRight", "ArrowRight", "Tab", "ArrowDown"]:
        page.keyboard.press(key)
    plan = comparison.solutions["smooth"]
    expected = stl.robustness_trace(plan.problem.definitions[HOSTILE], plan.states, "smooth")[3]
    mark, score = region.locator(".score").inner_text().split()
    assert (page.inner_text("output"), region.get_attribute("class")) == ("step 3", "active")
    assert (mark, float(score)) == ("✓", pytest.approx(expected, rel=0.01))
    assert robot.get_attribute("cy") != start
    assert page.locator(".progress").count() == 1


def test_play_runs_to_the_end(page):
    page.clock.install()
    page.get_by_role("button").press("Enter")
    page.clock.run_for(10_000)
    assert (page.inner_text("output"), page.inner_text("button")) == ("step 6", "Play")


def test_it_fits_a_phone(page):
    page.set_viewport_size({"width": 340, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


def test_agents_have_their_colours_and_a_region_moves_with_the_step(browser, tmp_path):
    plan = stl.load_solution(Path(__file__).parents[1] / "data/format2/solution.json")
    write_page(Comparison(plan.problem, {"smooth": plan}, {}), path := tmp_path / "team.html")
    page = browser.new_page()
    page.goto(path.as_uri())
    assert len({page.locator(".robot").nth(i).get_attribute("fill") for i in range(3)}) == 3
    assert page.locator("polygon").count() == 1
    start = float(page.locator("ellipse").get_attribute("cx"))
    page.get_by_label("Step", exact=True).fill("10")
    assert float(page.locator("ellipse").get_attribute("cx")) < start
