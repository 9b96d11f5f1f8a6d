"""The ways that operands are grouped along an array.

A semantics states its *and* once, as folds over a group. The group decides whether those folds
run over a stack of operands, a sliding window or every prefix.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stlopt.spec.expr import Array

# NumPy scans one row at a time. With this many rows it is faster to step through all at once.
MANY_ROWS = 384
STACKED = 2**16  # operands laid side by side at once, which keeps memory flat


class Group(Protocol):
    @property
    def size(self) -> int | Array:
        """How many operands each result gathers."""

    def fold(self, operation: np.ufunc, values: Array) -> Array:
        """Combine each result's operands by an associative `operation`."""


@dataclass(frozen=True)
class Stack:
    """All `size` values along one axis."""

    size: int
    axis: int = 0

    def fold(self, operation: np.ufunc, values: Array) -> Array:
        return operation.reduce(values, axis=self.axis)


@dataclass(frozen=True)
class Prefixes:
    """The first value along the last axis, the first two, and so on."""

    length: int

    @property
    def size(self) -> Array:
        return np.arange(1, self.length + 1)

    def fold(self, operation: np.ufunc, values: Array) -> Array:
        return _scan(operation, values)


@dataclass(frozen=True)
class Suffixes:
    """All `length` values along the last axis, all but the first, and so on, `count` times."""

    length: int
    count: int

    @property
    def size(self) -> Array:
        return np.arange(self.length, self.length - self.count, -1)

    def fold(self, operation: np.ufunc, values: Array) -> Array:
        if self.count == 1:
            return operation.reduce(values, axis=-1, keepdims=True)
        return _scan(operation, values[..., ::-1])[..., ::-1][..., : self.count]


@dataclass(frozen=True)
class Windows:
    """Every run of `size` neighbours along the last axis, at a cost that `size` does not change.

    The axis is cut into blocks of `size`, so that a window is one block's suffix and the next
    block's prefix (van Herk; Gil and Werman). Nothing is subtracted, so no precision is lost.
    """

    size: int

    def fold(self, operation: np.ufunc, values: Array) -> Array:
        *batch, length = values.shape
        count = length - self.size + 1
        if count == 1:
            return operation.reduce(values, axis=-1, keepdims=True)
        padded = np.zeros((*batch, length + -length % self.size), dtype=values.dtype)
        padded[..., :length] = values
        blocks = padded.reshape(*batch, -1, self.size)
        prefixes = _scan(operation, blocks).reshape(padded.shape)
        suffixes = _scan(operation, blocks[..., ::-1])[..., ::-1].reshape(padded.shape)
        windows = operation(suffixes[..., :count], prefixes[..., self.size - 1 : length])
        windows[..., :: self.size] = suffixes[..., : count : self.size]  # a whole block, once
        return windows


def stack_by_stack(
    conjunction: Callable[[Array, Group], Array], scores: Array, group: Group
) -> Array:
    """Apply an *and* that compares each operand with a fold, and so needs them along axis 0.

    It must leave out operands of inf, with which prefixes and suffixes are made into windows.
    """
    match group:
        case Stack(size, axis) if axis:
            return conjunction(np.moveaxis(scores, axis, 0), Stack(size))
        case Windows(size):
            padding = 0, 0
        case Prefixes(size):
            padding = size - 1, 0
        case Suffixes(size, count):
            padding = 0, count - 1
        case _:
            return conjunction(scores, group)
    padded = np.pad(scores, [*[(0, 0)] * (scores.ndim - 1), padding], constant_values=np.inf)
    stacks = [np.moveaxis(windows, -1, 0) for windows in window_batches(padded, size)]
    return np.concatenate([conjunction(stack, Stack(size)) for stack in stacks], axis=-1)


def window_batches(values: Array, size: int) -> list[Array]:
    """Views of every window of `size`, a few at a time, each along a new last axis."""
    windows = sliding_window_view(values, size, axis=-1)
    rows = max(1, STACKED // (size * math.prod(values.shape[:-1]) or 1))
    return [windows[..., row : row + rows, :] for row in range(0, windows.shape[-2], rows)]


def _scan(operation: np.ufunc, values: Array) -> Array:
    length = values.shape[-1]
    if values.size < MANY_ROWS * max(length, 1):
        return operation.accumulate(values, axis=-1)
    columns = np.moveaxis(values, -1, 0).copy()
    for index in range(1, length):
        operation(columns[index - 1], columns[index], out=columns[index])
    return np.moveaxis(columns, 0, -1)
