"""Film the lab for docs/lab.gif."""

from io import BytesIO
from pathlib import Path

import numpy as np
from lab import grip, map_width, opened
from PIL import Image, ImageDraw

from stlopt.report.figures.animation import write_gif

POINTER = np.array([(0, 0), (0, 22), (6, 17), (10, 26), (14, 24), (10, 16), (17, 16)])
FRAME_MS = 80


def film() -> list[Image.Image]:
    frames = []
    with opened("paper2", 1280, 720, time_limit=60) as page:

        def shoot(at: np.ndarray, count: int = 1) -> None:
            image = Image.open(BytesIO(page.screenshot())).convert("RGB")
            ImageDraw.Draw(image).polygon((POINTER + at).ravel().tolist(), "white", "black", 2)
            frames.extend([image] * count)

        def answers(at: np.ndarray) -> None:
            for _ in range(4):
                page.wait_for_timeout(FRAME_MS)
                shoot(at, 2)
            page.wait_for_function("() => !document.querySelector('.status.solving')")
            shoot(at, 14)

        unit = map_width(page) / 10
        answers(at := grip(page, "Obs"))
        del frames[:-8]
        for region, shift in (("Obs", (3.5, -0.5)), ("Reg3", (-3.5, -1))):
            for place in np.linspace(at, at := grip(page, region), 5):
                shoot(place)
            page.mouse.move(*at)
            page.mouse.down()
            for place in np.linspace(at, at := at + unit * np.array(shift), 9):
                page.mouse.move(*place)
                shoot(place)
            page.mouse.up()
            answers(at)
        for step in range(1, 11):
            page.get_by_label("Step", exact=True).fill(str(step))
            page.evaluate("() => document.activeElement.blur()")
            shoot(at, 3)
    return frames


if __name__ == "__main__":
    write_gif(film(), Path(__file__).parents[1] / "docs/lab.gif", 1000 // FRAME_MS)
