"""Chromium, for the tests of the page and of the lab."""

import os
import shutil

import pytest
from playwright.sync_api import Error, expect, sync_playwright

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
PATIENCE_MS = 120_000  # for any condition, on a machine that is busy
OWN = ("http://127.0.0.1:", "blob:", "file:")


@pytest.fixture(scope="module")
def chromium():
    """One page for all tests, since a new one takes longer to open than most of them to run."""
    with sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(
                executable_path=shutil.which("chromium"), args=QUIET
            )
        except Error:
            if os.environ.get("CI"):
                raise
            pytest.skip("needs Chromium: playwright install chromium")
        page, faults = browser.new_page(), []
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
