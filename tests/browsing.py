"""A browser for the tests of the page and of the lab: Chromium, or the program in $FIREFOX."""

import itertools
import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import Error, expect, sync_playwright

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
PATIENCE_MS = 120_000  # for any condition, on a machine that is busy
POLL_MS = 50
OWN = ("http://127.0.0.1:", "blob:", "file:")
FIREFOX = os.environ.get("FIREFOX")
NO_PANEL = {"browser.download.alwaysOpenPanel": False}  # it would take the keyboard
VISITS = itertools.count()


def launch(playwright, folder):
    if FIREFOX:  # this channel drives a stock build, by WebDriver BiDi
        program = shutil.which(FIREFOX) or FIREFOX
        return playwright.firefox.launch(
            channel="moz-firefox",
            executable_path=program,
            downloads_path=folder,
            firefox_user_prefs=NO_PANEL,
        )
    return playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    """One page for all tests, since a new one takes longer to open than most of them to run."""
    folder = tmp_path_factory.mktemp("downloads")
    with sync_playwright() as playwright:
        try:
            browser = launch(playwright, folder)
        except Error:
            if os.environ.get("CI") or FIREFOX:
                raise
            pytest.skip("needs Chromium: playwright install chromium")
        page, faults = browser.new_page(), []
        page.downloads = folder
        page.set_default_timeout(PATIENCE_MS)
        expect.set_options(timeout=PATIENCE_MS)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda each: each.url.startswith(OWN) or faults.append(each.url))
        yield page, faults


@pytest.fixture
def tab(chromium):
    """A test fails if a script on its page does, or if the page asks for anything from outside."""
    page, faults = chromium
    faults.clear()
    page.set_viewport_size({"width": 1100, "height": 700})
    yield page
    assert not faults


def visit(page, lab):
    """Open the lab afresh: a tab keeps its work for each address."""
    page.goto(f"{lab.url}&visit={next(VISITS)}")


def downloaded(page, kind="TOML"):
    """The text of the file that a press of this download's button saves."""
    button = page.get_by_role("button", name=f"Download {kind}")
    if not FIREFOX:
        with page.expect_download() as download:
            button.click()
        return download.value.path().read_text("utf-8")
    earlier = set(page.downloads.iterdir())  # Playwright does not hear of Firefox's downloads
    button.click()
    for _ in range(PATIENCE_MS // POLL_MS):
        page.wait_for_timeout(POLL_MS)
        for path in set(page.downloads.iterdir()) - earlier:
            if path.suffix != ".part" and path.stat().st_size:
                return path.read_text("utf-8")
    raise TimeoutError("nothing was downloaded")


def pixels(page, x, y):
    frame = page.evaluate("document.querySelector('.stage .frame').getBoundingClientRect()")
    return frame["x"] + frame["width"] * x / 10, frame["y"] + frame["height"] * (1 - y / 10)


def drag(page, source, target):
    page.mouse.move(*pixels(page, *source))
    page.mouse.down()
    page.mouse.move(*pixels(page, *target), steps=2)
    page.mouse.up()


def drawn(page):
    """The first path on the map, read back from its pixels."""
    read = """(line) => {
        const { x, y, width, height } = line.closest(".plot").querySelector(".frame").getBBox();
        return [...line.points].map((p) => [(p.x - x) / width, 1 - (p.y - y) / height]); }"""
    first = f"() => ({read})(document.querySelector('.stage .path:not(.stale) polyline'))"
    return 10 * np.array(page.evaluate(first))
