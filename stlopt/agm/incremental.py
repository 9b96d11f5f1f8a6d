"""The incremental formulation of all the faces on one expression, and what speed limits add to it.

With a big M for each face, a relaxation lets a path be in every region at once. Here each
breakpoint b of the expression s has a side z = [s > b] and an excess (s - b)^+, tied to its
neighbours', as in the incremental model of a piecewise-linear function. A relaxed z is then the
share of the path that lies above b, and that share can move only as fast as the system does.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from stlopt.mip.dynamics import Dynamics
from stlopt.mip.model import ONE, Linear, add_up, combine
from stlopt.spec.expr import Array, Const, Var, total
from stlopt.spec.intervals import ANYTHING, Range, bounds
from stlopt.spec.polynomial import affine, expand
from stlopt.spec.unrolling.graph import Leaf

MOST_SHARED = 24  # thresholds that every step gets, so that its breakpoints line up with the others
SAME = 1e-9  # thresholds this many units apart are one

Direction = tuple[tuple[str, float], ...]  # the slopes of s, of which the first is 1
Extent = dict[Direction, Range]


@dataclass(frozen=True)
class Face:
    """A leaf whose level is `slope * (s - threshold)`."""

    direction: Direction
    step: int
    threshold: float
    slope: float

    @classmethod
    def of(cls, leaf: Leaf, dynamics: Dynamics) -> "Face | None":
        form = affine(dynamics.problem.at(leaf.predicate.level, leaf.step))
        if not (form and form.slopes):
            return None
        slope = form.slopes[min(form.slopes)]
        direction = tuple((name, each / slope) for name, each in sorted(form.slopes.items()))
        grain = SAME * dynamics.units[direction[0][0]]
        return cls(direction, leaf.step, round(-form.offset / slope / grain) * grain, slope)


@dataclass(frozen=True)
class Breakpoint:
    side: Linear
    above: Linear
    below: Linear


class Incremental:
    """One expression's breakpoints at each step where the formula reads it."""

    def __init__(self, dynamics: Dynamics, direction: Direction, faces: list[Face]) -> None:
        self.dynamics, self.model, self.direction = dynamics, dynamics.model, direction
        self.unit = dynamics.units[direction[0][0]]
        read = defaultdict(set)
        for face in faces:
            read[face.step].add(face.threshold)
        every = set().union(*read.values())
        shared = every if len(every) <= MOST_SHARED else set()
        self.breakpoints = {
            step: self._breakpoints_at(step, read[step], shared) for step in sorted(read)
        }
        self.drift = self._drift()
        if self.drift is not None and shared:
            self._link(np.array(sorted(shared)))

    def on(self, face: Face) -> Linear:
        side = self.breakpoints[face.step][face.threshold].side
        return side if face.slope > 0 else ONE - side

    def positive_part(self, face: Face) -> Linear:
        point = self.breakpoints[face.step][face.threshold]
        return (point.above if face.slope > 0 else point.below) * abs(face.slope)

    def visit(self, picks: list[Linear], held: list[list[Face]]) -> None:
        """Each of some exclusive picks holds its faces, and so keeps the path near them."""
        if self.drift is None:
            return
        falls, rises = self.drift
        ends = np.tile([[-np.inf], [np.inf]], (len(picks), 1, len(falls)))
        for (least, most), faces in zip(ends, held, strict=True):
            for face in (face for face in faces if face.direction == self.direction):
                moves = face.threshold + np.array(
                    [falls - falls[face.step], rises - rises[face.step]]
                )
                if face.slope > 0:
                    np.maximum(least, moves.min(0), out=least)
                else:
                    np.minimum(most, moves.max(0), out=most)
        close = SAME * self.unit
        for step, breakpoints in self.breakpoints.items():
            thresholds, sides = (
                np.array(list(breakpoints))[:, None],
                [r.side for r in breakpoints.values()],
            )
            higher, lower = (
                ends[:, 0, step] >= thresholds - close,
                ends[:, 1, step] <= thresholds + close,
            )
            self._imply(picks, higher[::-1], sides[::-1])
            self._imply(picks, lower, [ONE - side for side in sides])

    def share(self, step: int, cells: list[tuple[Linear, Extent]]) -> None:
        """Cells that lie apart cannot hold more of the path than the band that they lie in."""
        own = [cell.get(self.direction, ANYTHING) for _, cell in cells]
        lows, highs = (
            {end for end in ends if math.isfinite(end)} for ends in zip(*own, strict=True)
        )
        for low, high in itertools.product(sorted(lows), sorted(highs)):
            inside = [i for i, (a, b) in enumerate(own) if low <= a < b <= high]
            together: list[int] = []
            for index in sorted(inside, key=lambda i: own[i] != (low, high)):
                if all(_apart(cells[index][1], cells[other][1]) for other in together):
                    together.append(index)
            if together and _gapless([own[i] for i in together], low, high):
                band = self.breakpoints[step][low].side - self.breakpoints[step][high].side
                self.model.require("band", band - add_up(cells[i][0] for i in together))

    def _imply(self, picks: list[Linear], implied: Array, sides: list[Linear]) -> None:
        """Each side follows from the one before it, so it needs a row only for further picks."""
        for which in np.flatnonzero(np.diff(implied.sum(1), prepend=0)):
            if sides[which].terms:
                together = add_up(itertools.compress(picks, implied[which]))
                self.model.require("near a visit", sides[which] - together)

    def _breakpoints_at(
        self, step: int, read: set[float], shared: set[float]
    ) -> dict[float, Breakpoint]:
        model, unit = self.model, self.unit
        level = combine((slope, self.dynamics.at(name, step)) for name, slope in self.direction)
        least, most = model.span(level)
        breakpoints, inner = {}, [(least, ONE, level - least)]
        for threshold in sorted(read | shared):
            side, above = (ONE, level - threshold) if threshold <= least else (Linear(), Linear())
            if least < threshold < most:
                side = model.variable(f"side t{step}", 0, 1, binary=threshold in read)
                above = model.variable(f"above t{step}", 0, most - threshold, unit)
                inner.append((threshold, side, above))
            breakpoints[threshold] = Breakpoint(side, above, above - level + threshold)
        steps = itertools.pairwise([*inner, (most, Linear(), Linear())] if inner[1:] else [])
        for (low, entered, over_low), (high, passed, over_high) in steps:
            model.require("breakpoint", entered * (high - low) - over_low + over_high, unit)
            model.require("breakpoint", over_low - over_high - passed * (high - low), unit)
        return breakpoints

    def _drift(self) -> tuple[Array, Array] | None:
        """The least and the most that s can change in each step, summed from step 0."""
        problem, boxes = self.dynamics.problem, self.dynamics.reach.boxes
        if problem.now or any(name not in problem.system.states for name, _ in self.direction):
            return None
        change = total([s * (problem.system.next[n] - Var(n)) for n, s in self.direction])
        terms = [
            (coefficient, [factor.expr for factor in monomial])
            for monomial, coefficient in expand(change).items()
        ]
        # Multiplied out, the state cancels, which interval arithmetic would not see.
        change = total([math.prod(factors, start=Const(c)) for c, factors in terms] or [Const(0)])
        steps = np.array([(0, 0), *(bounds(change, box) for box in boxes[:-1])])
        return tuple(steps.cumsum(0).T) if np.isfinite(steps).all() else None

    def _link(self, thresholds: Array) -> None:
        """What is above one threshold is above a lower one for as long as the way between takes.

        Of the rows that say so, only those are kept that no nearer threshold or later step has.
        """
        assert self.drift is not None
        (falls, rises), steps = self.drift, list(self.breakpoints)
        for place, step in enumerate(steps):
            for others, ends in ((steps[:place][::-1], rises), (steps[place + 1 :], falls)):
                floors = thresholds - (ends[step] - ends[others])[:, None] + SAME * self.unit
                fits = np.searchsorted(thresholds, floors, "right") - 1
                kept = (np.diff(fits, axis=1, prepend=-1) > 0) & (
                    np.diff(fits, axis=0, append=-1) < 0
                )
                for other, high in np.argwhere(kept):
                    premise = self.breakpoints[step][thresholds[high]].side
                    then = self.breakpoints[others[other]][thresholds[fits[other, high]]].side
                    if premise.terms and then.terms:
                        self.model.require("no faster", then - premise)


def along_each(dynamics: Dynamics, faces: Iterable[Face]) -> Mapping[Direction, Incremental]:
    along = defaultdict(list)
    for face in faces:
        along[face.direction].append(face)
    return {direction: Incremental(dynamics, direction, each) for direction, each in along.items()}


def extent(faces: Iterable[Face]) -> Extent:
    found: Extent = {}
    for face in faces:
        low, high = found.get(face.direction, ANYTHING)
        rising = face.slope > 0
        found[face.direction] = (
            (max(low, face.threshold), high) if rising else (low, min(high, face.threshold))
        )
    return found


def _apart(first: Extent, second: Extent) -> bool:
    pairs = ((first[each], second[each]) for each in first.keys() & second.keys())
    return any(min(a[1], b[1]) <= max(a[0], b[0]) for a, b in pairs)


def _gapless(spans: list[Range], low: float, high: float) -> bool:
    """Whether the spans cover a band. If not, its row is the sum of two narrower ones."""
    for start, end in sorted(spans):
        if start > low:
            return False
        low = max(low, end)
    return low >= high
