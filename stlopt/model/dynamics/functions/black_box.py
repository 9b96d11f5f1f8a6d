"""A user's function of vectors, called on numbers."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stlopt.errors import ProblemError
from stlopt.spec.expr import Array

UNDEFINED = (ArithmeticError, ValueError)  # what Python raises where NumPy gives NaN


@dataclass(eq=False)
class BlackBox:
    """`function` takes vectors of these `lengths`, and returns `size` numbers.

    It is `vectorized` if it also takes matrices with a column for each point.
    """

    function: Callable[..., Any]
    lengths: Sequence[int]
    size: int
    reason: str = ""  # why it cannot be traced
    traced: bool = False
    vectorized: bool = False
    seconds: float = 0.0  # that one call takes
    probed: tuple[Array, Array] | None = None  # some points as columns, and its results there
    _last: tuple[Sequence[Any], Any] = field(default=((), None), repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """A system that is traced needs its function only for checks, so it may travel without."""
        if self.traced:
            try:
                pickle.dumps(self.function)
            except (AttributeError, TypeError, pickle.PicklingError):  # a lambda, for one
                return {**vars(self), "function": None}
        return vars(self)

    @property
    def name(self) -> str:
        name = getattr(self.function, "__name__", None) or getattr(self.function, "name", None)
        return str(name() if callable(name) else name or type(self.function).__name__)

    def __call__(self, *operands: Any) -> Array:
        """The results (size, ...) for each entry of each vector in turn, which may be batches.

        Every state's equation asks with the same arrays, so the last answer is kept.
        """
        asked, answer = self._last
        if len(asked) != len(operands) or any(
            a is not b for a, b in zip(asked, operands, strict=True)
        ):
            points = np.array(np.broadcast_arrays(*operands), dtype=float)
            answer = self.columns(points.reshape(len(points), -1))
            self._last = operands, (answer := answer.reshape(-1, *points.shape[1:]))
        return answer

    def columns(self, points: Array) -> Array:
        """The result for each column of `points`, or NaN where it is undefined."""
        if self.vectorized and points.shape[1] > 1:
            return self.at_once(points)
        found, seen = np.full((points.shape[1], self.size), np.nan), dict[bytes, int]()
        rows, defined = np.ascontiguousarray(points.T), np.isfinite(points.sum(axis=0)).tolist()
        vectors = zip(*(each.T for each in self.vectors(points)), strict=True)
        for place, operands in enumerate(vectors):
            # Plans that differ in one input agree up to its step.
            if (first := seen.setdefault(rows[place].tobytes(), place)) != place:
                found[place] = found[first]
            elif defined[place]:
                try:
                    found[place] = self.once(*operands)
                except UNDEFINED as error:
                    if isinstance(error, ProblemError):
                        raise
        return found.T

    def at_once(self, points: Array) -> Array:
        rows = map(np.asarray, self.function(*self.vectors(points)))
        return np.array([np.broadcast_to(row, points.shape[1]) for row in rows], dtype=float)

    def once(self, *operands: Array) -> Any:
        try:
            result = self.function(*operands)
        except UNDEFINED:
            raise
        except Exception as error:  # a user's code can fail in any way
            raise self.failure(error) from error
        if isinstance(result, np.ndarray) and (result.shape, result.dtype) == ((self.size,), float):
            return result
        if (
            isinstance(result, list)
            and len(result) == self.size
            and all(isinstance(e, float) for e in result)
        ):
            return result
        try:
            # An entry may be an array of one number, as u is for a single input.
            parts = result if isinstance(result, list | tuple) else [result]
            # NumPy's other functions make CasADi warn, so its matrices are converted first.
            if any(each is None or np.iscomplexobj(np.asarray(each)) for each in parts):
                raise TypeError
            values = np.concatenate([np.empty(0), *(np.asarray(e, float).ravel() for e in parts)])
        except (TypeError, ValueError):
            raise ProblemError(
                f"{self.name} must return a vector of real numbers, not {result!r:.60}"
            ) from None
        if len(values) != self.size:
            raise ProblemError(
                f"{self.name} returns {len(values)} values, but must return {self.size}, "
                "one for each state"
            )
        return values

    def failure(self, error: Exception) -> ProblemError:
        lengths = " and ".join(map(str, self.lengths))
        return ProblemError(
            f"{self.name} fails on vectors of {lengths} numbers: {type(error).__name__}: {error}"
            + "; it is called as f(x, u)" * ("positional argument" in str(error))
        )

    def vectors(self, points: Array) -> list[Array]:
        """The function's operands. They are copies, which it may change."""
        ends = np.cumsum(self.lengths).tolist()
        return [points[end - n : end].copy("F") for n, end in zip(self.lengths, ends, strict=True)]
