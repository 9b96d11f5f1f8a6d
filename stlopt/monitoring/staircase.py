"""Piecewise-constant functions of a whole-numbered time, and min and max over them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stlopt.spec.expr import Array


@dataclass(frozen=True, eq=False)
class Staircase:
    """`values[0]` up to the first of the `edges`, and each later value from its edge on."""

    edges: Array
    values: Array

    @classmethod
    def flat(cls, value: float) -> Staircase:
        return cls(np.zeros(0, dtype=np.int64), np.array([value]))

    @classmethod
    def of(cls, edges: Array, values: Array) -> Staircase:
        """Without the edges at which nothing changes."""
        if (changes := values[1:] != values[:-1]).all():
            return cls(edges, values)
        kept = np.flatnonzero(changes)
        return cls(edges[kept], np.concatenate([values[:1], values[1:][kept]]))

    def __neg__(self) -> Staircase:
        return Staircase(self.edges, -self.values)

    def __mul__(self, factors: Array | float) -> Staircase:
        return Staircase(self.edges, self.values * factors)

    def at(self, keys: Array | int) -> Array:
        return self.values[np.searchsorted(self.edges, keys, "right")]

    def mirrored(self) -> Staircase:
        """With time reversed: key k becomes -1 - k."""
        return Staircase(-self.edges[::-1], self.values[::-1])

    def shifted(self, delay: int) -> Staircase:
        return Staircase(self.edges + delay, self.values)

    def within(self, steps: range) -> Staircase:
        """The same on `steps`, without the edges outside them."""
        first, last = np.searchsorted(self.edges, [steps.start, steps.stop - 1], "right")
        return Staircase(self.edges[first:last], self.values[first : max(first, last) + 1])

    def before(self, stop: int, beyond: float) -> Staircase:
        """The same up to `stop`, and `beyond` from there on."""
        count = np.searchsorted(self.edges, stop)
        return Staircase(
            np.append(self.edges[:count], stop), np.append(self.values[: count + 1], beyond)
        )

    def peak(self, steps: range) -> tuple[int, float]:
        """The first of `steps` that has the highest value, and that value."""
        part = self.within(steps)
        best = int(part.values.argmax())
        return int(part.edges[best - 1]) if best else steps.start, float(part.values[best])

    def stretches(self, steps: range) -> list[range]:
        """The runs of `steps` on which the value is positive."""
        if not steps:
            return []
        part = self.within(steps)
        changes = np.diff(part.values > 0, prepend=False, append=False)
        keys = np.concatenate([[steps.start], part.edges, [steps.stop]])[changes].tolist()
        return list(map(range, keys[::2], keys[1::2]))

    def highest_ahead(self) -> Staircase:
        return Staircase.of(self.edges, np.maximum.accumulate(self.values[::-1])[::-1])

    def highest(self, first: int, last: int, rows: int) -> Staircase:
        """The maximum from `first` to `last` ticks ahead, where a tick has `rows` keys.

        Time is cut into blocks as long as the window, which is then one block's suffix and the next
        one's prefix. So the cost does not depend on the window (van Herk; Gil and Werman).
        """
        if not len(self.edges):
            return self
        ticks, width = self.edges // rows, last - first + 1
        enter = (ticks - last) * rows
        leave = _ticks_earlier(self.edges, first, rows)
        keys, newest, oldest = _merged(enter, leave)
        blocks, here = ticks // width, (keys // rows + first) // width
        prefixes = _running_max(blocks, self.values[1:])
        suffixes = _running_max(-blocks[::-1], self.values[:0:-1])[::-1]
        # The piece that the window starts in stands apart, since it may have begun long before.
        second, latest = np.minimum(oldest, len(ticks) - 1), np.maximum(newest - 1, 0)
        several = newest > oldest
        best = self.values[oldest]
        np.maximum(best, suffixes[second], out=best, where=several & (blocks[second] == here))
        np.maximum(best, prefixes[latest], out=best, where=several & (blocks[latest] > here))
        return Staircase.of(keys, np.concatenate([self.values[:1], best]))

    def ahead(self, ticks: int, rows: int) -> Staircase:
        """The value at the first key of a later tick."""
        edges = np.unique(_ticks_earlier(self.edges, ticks, rows))
        return Staircase(edges, np.append(self.values[0], self.at(edges + ticks * rows)))


def combined(operation: Callable[..., Array], one: Staircase, other: Staircase) -> Staircase:
    edges, *values = _aligned(one, other)
    return Staircase.of(edges, operation(*values))


def until(held: Staircase, goal: Staircase) -> Staircase:
    """`held U goal` without a bound: u = max(goal, min(held, next u)), solved by doubling."""
    edges, kept, scores = _aligned(held, goal)
    kept, scores, shift = kept.copy(), scores.copy(), 1
    while shift < len(scores) and (kept[:-shift] > scores[:-shift]).any():
        np.maximum(scores[:-shift], np.minimum(kept[:-shift], scores[shift:]), out=scores[:-shift])
        kept[:-shift] = np.minimum(kept[:-shift], kept[shift:])
        shift *= 2
    return Staircase.of(edges, scores)


def _aligned(one: Staircase, other: Staircase) -> tuple[Array, Array, Array]:
    if np.array_equal(one.edges, other.edges):
        return one.edges, one.values, other.values
    edges, mine, theirs = _merged(one.edges, other.edges)
    return edges, one.values[np.append(0, mine)], other.values[np.append(0, theirs)]


def _merged(one: Array, other: Array) -> tuple[Array, Array, Array]:
    """The distinct keys of two sorted arrays, and how many of each array are at most that key."""
    both = np.concatenate([one, other])
    order = both.argsort(kind="stable")  # which finds the two runs, and merges them in one pass
    keys = both[order]
    last = np.flatnonzero(np.append(keys[1:] != keys[:-1], True))
    mine = np.cumsum(order < len(one))[last]
    return keys[last], mine, last + 1 - mine


def _ticks_earlier(edges: Array, ticks: int, rows: int) -> Array:
    """The first keys from which a window that opens `ticks` ahead misses what ends at `edges`."""
    return (-(-edges // rows) - ticks) * rows if ticks else edges


def _running_max(blocks: Array, values: Array) -> Array:
    """The maximum so far in each block. NumPy orders complex numbers by their real part first."""
    pairs = np.empty(len(values), dtype=complex)
    pairs.real, pairs.imag = blocks, values
    return np.maximum.accumulate(pairs).imag
