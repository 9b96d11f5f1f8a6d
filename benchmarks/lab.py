"""How soon the lab shows a plan after a drop, in a real browser."""

import shutil
import statistics
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from measure import run
from playwright.sync_api import Page, sync_playwright

from stlopt.io.problem_file import shipped
from stlopt.lab.server import Lab
from stlopt.table import Table

METHODS = {"milp": {"solver": "highs"}, "smooth": {}, "agm": {}}
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
DROPS, SHIFT = 11, 0.05  # a region lands up to this share of the map from where it first was
PATIENCE_MS = 3000  # after which a method counts as having shown no plan

# From the release of the button to the end of the frame that first shows each method's new plan.
STOPWATCH = """(patience) => {
window.shown = new Promise((done) => addEventListener("pointerup", (drop) => {
  const before = new Set(pages[0].plans), times = {};
  const look = () => {
    for (const plan of pages[0].plans) {
      const drawn = document.querySelector(`.path:not(.stale)[data-plan="${plan.label}"]`);
      if (before.has(plan) || !drawn || !(plan.scores?.boolean[0][0] > 0) || lab.frame) continue;
      setTimeout(() => (times[plan.label] ??= performance.now() - drop.timeStamp));
    }
    if (Object.keys(times).length === 3 || performance.now() - drop.timeStamp > patience) {
      observer.disconnect();
      clearInterval(timer);
      done(times);
    }
  };
  const observer = new MutationObserver(look);
  observer.observe(document.querySelector(".stage"), { childList: true });
  const timer = setInterval(look, 50);
}, { once: true, capture: true })); }"""

GRIP = """(name) => {
  const box = document.querySelector(`.stage [data-name="${name}"]`).getBoundingClientRect();
  return [0.5, 0.25, 0.75].flatMap((i) => [0.5, 0.25, 0.75].map((j) =>
    [box.x + i * box.width, box.y + j * box.height]))
    .find((at) => document.elementFromPoint(...at).dataset.name === name);
}"""


@contextmanager
def opened(name: str, width: int, height: int, time_limit: float = 10) -> Iterator[Page]:
    """The lab on a shipped problem, once each method has answered."""
    text = shipped()[name].read_text(encoding="utf-8")
    with (
        Lab(text, name, METHODS, list(METHODS), time_limit=time_limit) as lab,
        sync_playwright() as playwright,
    ):
        threading.Thread(target=lab.serve_forever, daemon=True).start()
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": width, "height": height})
        page.goto(lab.url)
        for method in METHODS:
            page.locator(f'.stage .path[data-plan="{method}"]').wait_for()
        yield page
        lab.shutdown()


def grip(page: Page, name: str) -> np.ndarray:
    """A pixel at which the region is on top."""
    return np.array(page.evaluate(GRIP, name))


def map_width(page: Page) -> float:
    return page.evaluate("() => document.querySelector('.stage .frame').getBBox().width")


def drops(name: str) -> list[dict[str, float]]:
    rng, found = np.random.default_rng(0), []
    with opened(name, 1920, 1080) as page:
        regions = page.locator(".stage .region").evaluate_all(
            "(all) => all.map((r) => r.dataset.name)"
        )
        offsets = dict.fromkeys(regions, np.zeros(2))
        reach = SHIFT * map_width(page)
        for count in range(DROPS):
            region = regions[count % len(regions)]
            offset = offsets[region]
            while np.linalg.norm(offset - offsets[region]) < reach / 3:
                offset = rng.uniform(-reach, reach, 2)
            page.mouse.move(*(at := grip(page, region)))
            page.mouse.down()
            page.mouse.move(*(at + offset - offsets[region]), steps=4)
            page.evaluate(STOPWATCH, PATIENCE_MS)
            page.mouse.up()
            found.append(page.evaluate("() => window.shown"))
            offsets[region] = offset
    return found


def latency() -> Table:
    rows = []
    for name in ("paper1", "paper2", "paper3"):
        found = drops(name)
        first = [min(each.values(), default=np.inf) for each in found]
        each = [statistics.median(times.get(m, np.inf) for times in found) for m in METHODS]
        rows.append([name, *np.round([statistics.median(first), max(first), *each]).tolist()])
    header = [
        "problem",
        "first plan, median",
        "first plan, slowest",
        *(f"{m}, median" for m in METHODS),
    ]
    note = (
        f"Each problem gets {DROPS} drops of its regions in turn, by the mouse in headless "
        "Chromium at 1920 x 1080 on the same cores. The time runs from the release to the end "
        "of the frame that shows a plan which satisfies the new formula. All three methods are "
        "on. The next drag begins once each has shown a plan, so it cancels solves that still "
        "run."
    )
    return Table("Milliseconds from a drop to a new plan", header, rows, [note])


if __name__ == "__main__":
    run(__file__, "The lab", {"latency": latency})
