"""The figure of some plans, in motion, as a GIF or an MP4."""

import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from stlopt.errors import FileError
from stlopt.files import PathLike, replacing
from stlopt.report.figures.drawing import Drawing, Plans
from stlopt.report.figures.style import check_figure_path
from stlopt.report.scene import duration

DPI, RATE = 100, 20  # frames a second
FLAT = 0.002  # a colour that fills this share of a picture need be only half as distinct
DISTINCT = 16  # levels of 255 in some channel; Pillow matches a colour only to within 4
STEP_SECONDS, MOST_SECONDS, REST_SECONDS = 0.4, 6.0, 1.0  # the rest is on the last step


def save_animation(plans: Plans, path: PathLike) -> None:
    """Each robot draws its path, regions move, and a line runs through the signals."""
    write = write_gif if check_figure_path(path, animated=True) == "gif" else _mp4
    with replacing(path) as temporary, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of a missing glyph
        write(frames(plans), temporary)


def frames(plans: Plans) -> Iterator[Image.Image]:
    """All that is still is drawn once, and each frame adds what moves."""
    drawing = Drawing.of(plans, animated=True)
    figure, horizon, dt = drawing.figure(), drawing.problem.horizon, drawing.problem.system.dt
    figure.set_dpi(DPI)
    clock = figure.text(0.99, 0.01, "", ha="right", va="bottom", animated=True)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    still = canvas.copy_from_bbox(figure.bbox)
    each = min(STEP_SECONDS, MOST_SECONDS / horizon) * RATE  # frames for one step
    count = horizon * int(each) if each >= 1 else round(horizon * each)
    for step in [
        *np.linspace(0, horizon, count + 1).round(9),
        *[horizon] * int(REST_SECONDS * RATE),
    ]:
        canvas.restore_region(still)
        clock.set_text(f"step {int(step)}" + (f", {duration(int(step) * dt)}" if dt else ""))
        for artist in (clock, *(artist for move in drawing.moves for artist in move(step))):
            figure.draw_artist(artist)
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def write_gif(images: Iterable[Image.Image], path: Path, rate: int = RATE) -> None:
    *earlier, last = images
    palette = _palette(last)  # one for all, so nothing flickers
    first, *rest = (i.quantize(palette=palette, dither=Image.Dither.NONE) for i in (*earlier, last))
    first.save(path, "GIF", save_all=True, append_images=rest, duration=1000 // rate, loop=0)


def _palette(image: Image.Image) -> Image.Image:
    """The commonest colours that are `DISTINCT`. Pillow's own palettes tint large flat areas."""
    pixels = np.asarray(image, dtype=np.int32).reshape(-1, 3)
    _, first, counts = np.unique(pixels @ [65536, 256, 1], return_index=True, return_counts=True)
    order = np.argsort(-counts)
    colours = pixels[first[order]]
    apart = np.where(counts[order] > FLAT * len(pixels), DISTINCT // 2, DISTINCT)
    wanted, kept = np.ones(len(colours), bool), bytearray()
    while wanted.any() and len(kept) < 3 * 256:
        kept.extend(colours[best := wanted.argmax()].tolist())
        wanted &= abs(colours - colours[best]).max(1) >= apart
    palette = Image.new("P", (1, 1))
    palette.putpalette(kept)
    return palette


def _mp4(images: Iterator[Image.Image], path: Path) -> None:
    import imageio_ffmpeg

    first = next(images)
    try:
        video = imageio_ffmpeg.write_frames(
            str(path), first.size, fps=RATE, quality=7, macro_block_size=2, ffmpeg_log_level="error"
        )
        video.send(None)
    except RuntimeError:  # there is none for this platform
        raise FileError("an .mp4 needs FFmpeg: install it, or write a .gif") from None
    try:
        video.send(first.tobytes())
        for image in images:
            video.send(image.tobytes())
    finally:
        video.close()
