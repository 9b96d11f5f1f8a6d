"""Requirements that hold norms: linear + sum of weight * |w|^power >= 0, with each w affine.

A negative weight, as inside a ball, is convex, and a tangent cuts off any point that breaks it.
A positive one, as outside a ball, is a disjunction over the directions of w. On a cone of
directions, |w| lies below a chord, and a cone is split where a plan passes between chord and arc.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stlopt.mip.branching.convex import Convex
from stlopt.mip.model import Linear
from stlopt.spec.expr import Array

MET = 4e-7  # what a curved requirement may miss by
MOST_ORTHANTS = 3  # in more dimensions, the first cones are a simplex's


@dataclass(frozen=True, eq=False)
class Sector:
    """The w that lie in the cone of the unit `rays`, with a length from `near` to `far`."""

    rays: Array
    near: float
    far: float

    @property
    def chord(self) -> Array:
        """In the cone, |w| <= chord @ w."""
        return np.linalg.solve(self.rays, np.ones(len(self.rays)))

    def halves(self, w: Array) -> list["Sector"]:
        """Split the widest edge, near `w`."""
        cosines = self.rays @ self.rays.T
        edge = list(np.unravel_index(cosines.argmin(), cosines.shape))
        shares = np.linalg.solve(self.rays.T, w)[edge].clip(1e-300)
        middle = (shares / shares.sum()).clip(0.2, 0.8) @ self.rays[edge]
        halves = [self.rays.copy(), self.rays.copy()]
        halves[0][edge[0]] = halves[1][edge[1]] = middle / np.linalg.norm(middle)
        return [replace(self, rays=rays) for rays in halves]


Pieces = Mapping[tuple[int, int], Sector]  # by requirement and term


class Curves:
    """Arrays run over requirements, their terms and each term's parts, padded with zeros."""

    def __init__(self, convex: Convex, slacks: Sequence[Linear]) -> None:
        norms, columns = convex.model.norms, convex.model.columns
        self.terms = [[column for column in each.terms if column in norms] for each in slacks]
        most_parts = max(len(norm.parts) for norm in norms.values())
        shape = len(slacks), max(map(len, self.terms))
        self.weights, self.far = np.zeros(shape), np.zeros(shape)
        self.powers, self.sizes = np.ones(shape), np.zeros(shape, int)
        self.parts = np.zeros((*shape, most_parts), int)
        exprs = [Linear()]
        for curve, slack in enumerate(slacks):
            for term, column in enumerate(self.terms[curve]):
                norm, at = norms[column], (curve, term)
                self.weights[at], self.powers[at] = slack.terms[column], norm.power
                self.sizes[at] = len(norm.parts)
                self.far[at] = columns[column].upper ** (1 / norm.power)
                self.parts[at][: len(norm.parts)] = range(len(exprs), len(exprs) + len(norm.parts))
                exprs += norm.parts
        self.linear, self.constants = convex.rows(slacks)
        self.matrix, self.offsets = convex.rows(exprs)
        self.convex: Array = ~(self.weights > 0).any(axis=1).ravel()
        self.flat = ((self.sizes <= 1) & (self.powers == 1)).all(1)  # only `abs`, with two pieces

    def vectors(self, y: Array) -> Array:
        return (self.matrix @ y + self.offsets)[self.parts]

    def slacks(self, y: Array) -> Array:
        sizes = np.square(self.vectors(y)).sum(-1) ** (self.powers / 2)
        return self.linear @ y + self.constants + (self.weights * sizes).sum(1)

    def tangents(self, y: Array, which: Array, nudge: Array | None = None) -> tuple[Array, Array]:
        """Rows and floors. A convex requirement implies its row, and any other follows from it.

        A `nudge` turns the outward ones aside, by as much as they miss, so that two paths that
        meet head-on choose a side.
        """
        slopes, constants = self._tangent_slopes(y, which, nudge)
        return self._rows(which, slopes, constants)

    def refine(self, y: Array, curve: int, pieces: Pieces) -> list[tuple[Pieces, Array, Array]]:
        """Ways to narrow the pieces of a requirement that `y` breaks, each with its rows."""
        miss, vectors = -self.slacks(y)[curve], self.vectors(y)[curve]
        rows, floors = self._within(y, curve, pieces)
        if len(rows) and (floors - rows @ y).max() > miss / 2:  # a fresh tangent is enough
            return [(pieces, rows, floors)]
        errors = []
        for term in np.flatnonzero(self.weights[curve] > 0).tolist():
            w, weight = vectors[term, : self.sizes[curve, term]], self.weights[curve, term]
            if (piece := pieces.get((curve, term))) is None:
                options = [Sector(rays, 0.0, self.far[curve, term]) for rays in _cones(w)]
                errors.append((np.inf, term, options))
                continue
            length = float(np.linalg.norm(w))
            sideways = weight * (piece.chord @ w - length)
            if self.powers[curve, term] == 2:
                reach = piece.chord @ w
                sideways *= reach + length
                enough = np.sqrt(length**2 + miss / weight)
                split = enough if piece.near < enough < piece.far else (piece.near + piece.far) / 2
                options = [replace(piece, near=split), replace(piece, far=split)]
                errors.append((weight * (piece.far - reach) * (reach - piece.near), term, options))
            if len(w) > 1:
                errors.append((sideways, term, piece.halves(w)))
        if not errors:
            return [(pieces, rows, floors)]
        _, term, options = max(errors, key=lambda each: each[0])
        narrowed = [{**pieces, (curve, term): option} for option in options]
        return [(each, *self._within(y, curve, each)) for each in narrowed]

    def _within(self, y: Array, curve: int, pieces: Pieces) -> tuple[Array, Array]:
        """Rows that hold wherever a requirement does within its pieces."""
        which = np.array([curve])
        slopes, constants = self._tangent_slopes(y, which, None)
        rows, floors, bounded = [np.zeros((0, len(y)))], [np.zeros(0)], True
        for term in np.flatnonzero(self.weights[curve] > 0).tolist():
            if (piece := pieces.get((curve, term))) is None:
                bounded = False
                continue
            parts, chord = self.parts[curve, term, : len(piece.rays)], piece.chord
            walls = np.linalg.inv(piece.rays.T)
            walls = np.vstack([walls / np.linalg.norm(walls, axis=1)[:, None], chord])
            least = np.append(np.zeros(len(chord)), piece.near)
            kept = slice(len(chord) + bool(piece.near))
            rows.append(walls[kept] @ self.matrix[parts])
            floors.append(least[kept] - walls[kept] @ self.offsets[parts])
            if self.powers[curve, term] == 1:
                slopes[0, term, : len(chord)] = chord
            elif piece.far < np.inf:
                slopes[0, term, : len(chord)] = (piece.near + piece.far) * chord
                constants[0, term] = -piece.near * piece.far
            else:
                bounded = False
        if bounded:
            row, floor = self._rows(which, slopes, constants)
            rows, floors = [*rows, row], [*floors, floor]
        return np.vstack(rows), np.concatenate(floors)

    def _tangent_slopes(self, y: Array, which: Array, nudge: Array | None) -> tuple[Array, Array]:
        """For each term, a plane `slope @ w + constant` that lies below |w|^power."""
        w, weights = self.vectors(y)[which], self.weights[which]
        squared, real = self.powers[which] == 2, self.parts[which] > 0
        radii = np.linalg.norm(w, axis=-1)
        lacking = (-self.slacks(y)[which, None]).clip(0) / np.where(weights > 0, weights, np.inf)
        enough = np.where(squared, np.sqrt(radii**2 + lacking), radii + lacking)
        if nudge is not None:
            w = w + (enough - radii)[..., None] * nudge[: w.shape[-1]] * real
        w[..., 0] += ~w.any(-1)
        directions = w / np.linalg.norm(w, axis=-1, keepdims=True)
        scale = np.where(squared, 2 * enough, 1)
        return directions * scale[..., None], np.where(squared, -(enough**2), 0)

    def _rows(self, which: Array, slopes: Array, constants: Array) -> tuple[Array, Array]:
        weights, parts = self.weights[which], self.parts[which]
        slopes = slopes * weights[..., None]
        rows = self.linear[which] + np.einsum("ctp,ctpy->cy", slopes, self.matrix[parts])
        offsets = (slopes * self.offsets[parts]).sum((1, 2)) + (weights * constants).sum(1)
        return rows, -offsets - self.constants[which]


def _cones(w: Array) -> list[Array]:
    """Cones that cover all directions, with a ray along `w`, so that they estimate it exactly."""
    size = len(w)
    axes = np.linalg.qr(np.column_stack([w, np.eye(size)]))[0].T
    axes[0] *= -1 if axes[0] @ w < 0 else 1
    if size <= MOST_ORTHANTS:
        return [
            axes * np.array(signs)[:, None] for signs in itertools.product((1, -1), repeat=size)
        ]
    rays = np.vstack([axes, -axes.sum(0) / np.sqrt(size)])
    return [np.delete(rays, index, 0) for index in range(size + 1)]
