"""Regions on Matplotlib axes, and their names where they cover least."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from matplotlib.text import Text

from stlopt.report.figures import style
from stlopt.report.scene.patches import Patch
from stlopt.spec.expr import Array

Move: TypeAlias = Callable[[float], Sequence[Artist]]  # puts its artists at a step, or between two

MOST_NAMED = 16  # regions; more names would hide the scene
OUTLINES = 5  # of a region that moves, in a still picture
NAME_SIZE = 8  # points
CIRCLE = np.linspace(0, 2 * np.pi, 96, endpoint=False)
TEXT: dict[str, Any] = {"ha": "center", "va": "center", "color": "#333333", "clip_on": True}


def draw_regions(
    ax: Axes, patches: Sequence[Patch], paths: Sequence[Array], *, animated: bool
) -> list[Move]:
    """Draw the patches, with their names clear of the `paths`. The axes' limits must be final."""
    # Shares of the axes, each point of which a name should leave free.
    taken = [np.linspace(each[:-1], each[1:], 8).reshape(-1, 2) for each in paths]
    taken = [_shares(ax, np.concatenate([np.empty((0, 2)), *taken]))]
    moves = []
    for patch in patches:
        label = _name(ax, patch, taken) if len(patches) <= MOST_NAMED else None
        moves += _region(ax, patch, label, animated=animated)
    return moves


def between(samples: Array, step: float) -> Array:
    """Straight from one sample to the next, and at rest after the last."""
    before, after = (samples[min(int(step) + k, len(samples) - 1)] for k in (0, 1))
    return before + step % 1 * (after - before)


def _region(ax: Axes, patch: Patch, label: Text | None, *, animated: bool) -> list[Move]:
    """A patch where it starts. If it moves, its track and its outline at some later steps."""
    frames = np.array(patch.frames)
    fill, edge = (style.OBSTACLE, style.GUIDE) if patch.avoided else (style.GOAL, style.GOAL_EDGE)
    edge = edge if patch.agent is None else style.colour(patch.agent)
    passable = patch.avoided and patch.depth
    look: dict[str, Any] = {"fc": fill, "ec": edge, "lw": 0.8, "ls": "--" if passable else "-"}
    if not patch.used:
        look |= {"fc": "none", "ec": style.GUIDE, "ls": ":"}
    shape = Polygon(_outline(patch, frames[0]), alpha=0.3 if passable else 0.8, **look)
    ax.add_patch(shape)
    if len(frames) == 1:
        return []
    middles = (frames.min(1) + frames.max(1)) / 2
    ax.plot(*middles.T, color=edge, lw=0.8, ls=":")
    if not animated:
        for step in np.unique(np.linspace(0, len(frames) - 1, OUTLINES).round().astype(int))[1:]:
            ax.add_patch(Polygon(_outline(patch, frames[step]), alpha=0.3, **look))
            ax.text(middles[step, 0], middles[step, 1], str(step), size=7, **TEXT)
        return []
    artists: list[Artist] = [shape, label] if label else [shape]
    offset = label.get_position() - middles[0] if label else 0
    for artist in artists:
        artist.set_animated(True)

    def move(step: float) -> list[Artist]:
        shape.set_xy(_outline(patch, between(frames, step)))
        if label:
            label.set_position(tuple(between(middles, step) + offset))
        return artists

    return [move]


def _outline(patch: Patch, corners: Array) -> Array:
    (x0, y0), (x1, y1) = corners.min(0), corners.max(0)
    if patch.kind == "round":
        return corners.mean(0) + np.c_[np.cos(CIRCLE), np.sin(CIRCLE)] * [x1 - x0, y1 - y0] / 2
    return np.array([(x0, y0), (x1, y0), (x1, y1), (x0, y1)]) if patch.kind == "box" else corners


def _shares(ax: Axes, points: Array) -> Array:
    return (points - ax.viewLim.p0) / ax.viewLim.size


def _name(ax: Axes, patch: Patch, taken: list[Array]) -> Text | None:
    """The name, inside the patch or else above or below it. Its place is added to `taken`."""
    corners = _shares(ax, np.array(patch.frames[0]))
    lower, upper = corners.min(0).clip(0, 1), corners.max(0).clip(0, 1)
    if not (size := upper - lower).all():  # it is out of sight
        return None
    lines = [patch.name, patch.depth] if patch.avoided and patch.depth else [patch.name]
    # A letter is about 0.6 em wide, and a line 1.4 em high.
    text = NAME_SIZE * np.array([0.6 * max(map(len, lines)) + 0.5, 1.4 * len(lines)])
    ax.apply_aspect()
    points = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    wide, high = size * points
    upright = text[0] > wide and high > 2 * wide
    half = (text[::-1] if upright else text) / points / 2
    middle, room = (lower + upper) / 2, (size / 2 - half).clip(0)
    if patch.kind == "polygon":
        places = [_shares(ax, np.add(patch.frames[0][0], patch.label))]
    else:
        room /= 1 if patch.kind == "box" else 2
        places = [middle + room * way for way in itertools.product((0, -0.9, 0.9), (0, 1, -1))]
    outside = [middle + (size / 2 + half) * (0, way) for way in (1, -1)]
    cramped = (half > size).any()  # the name would hide the region
    costs = np.r_[[3 * cramped] * len(places), 2, 2]
    candidates = np.clip([*places, *outside], half, 1 - half)
    covered = (abs(np.concatenate(taken) - candidates[:, None]) < half).all(-1).sum(-1)
    best = candidates[np.argmin(costs + covered)]
    taken.append(best + half * [*itertools.product(np.linspace(-1, 1, 7), repeat=2)])
    x, y = ax.viewLim.p0 + best * ax.viewLim.size
    name = style.literal("\n".join(lines))
    return ax.text(x, y, name, size=NAME_SIZE, rotation=90 * upright, **TEXT)
