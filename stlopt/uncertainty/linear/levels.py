"""How far the level of a predicate can fall below its nominal value, inside a tube.

A level is split into an affine part g z, weighted norms w |C z + c|, and a rest. Let the error be
G d + H n, for bounded draws d and Gaussian ones n. The level then falls by at most b + s sigma:

- The affine part has b = |g G|_1 and sigma = |g H|_2, and falls further with probability Phi(-s).
- A norm that raises the level lies above its tangent plane, which joins the affine part.
- A norm that lowers it adds |w| times the radius of C G to b, and |w| |C H|_2 to sigma.
- The rest is bounded by interval arithmetic, on the box around the tube.

With either of the last two, the bound holds while the part of n that the level reads is at most s
long, which fails with the probability of a chi distribution's tail.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stlopt.spec.expr import Array, Binary, Call, Const, Expr, total
from stlopt.spec.intervals import bounds, defined
from stlopt.spec.polynomial import affine, summands
from stlopt.uncertainty.linear.tube import Tube

MOST_SIGMAS = 7.0  # no bound is claimed further out, where the Gaussian tail is 1e-12
GRID = np.arange(0.5, MOST_SIGMAS + 0.25, 0.5)  # the sigmas at which a rest is bounded


@dataclass(frozen=True, eq=False)
class WeightedNorm:
    """weight * |matrix z + offset|."""

    weight: float
    matrix: Array
    offset: Array

    def vectors(self, path: Array) -> Array:
        return path @ self.matrix.T + self.offset


@dataclass(frozen=True, eq=False)
class Form:
    """A constant plus `slope` z, the `norms` and the `rest`."""

    slope: Array
    norms: Sequence[WeightedNorm]
    rest: Expr | None

    @classmethod
    def of(cls, expr: Expr, variables: Sequence[str]) -> "Form":
        def row(term: Expr) -> Array:
            form = affine(term)
            assert form
            return np.array([*(form.slopes.get(name, 0.0) for name in variables), form.offset])

        slope, norms, rest = np.zeros(len(variables)), [], []
        for weight, term in [(1.0, expr)] if affine(expr) else summands(expr):
            if affine(term):
                slope += weight * row(term)[:-1]
            elif parts := _vector(term):
                rows = np.array([row(part) for part in parts])
                norms.append(WeightedNorm(weight, rows[:, :-1], rows[:, -1]))
            else:
                rest.append(weight * term)
        return cls(slope, norms, total(rest) if rest else None)

    def tangent(self, path: Array) -> Array:
        """At each point of `path`, the slope of the affine part and of the norms that raise it."""
        slopes = np.tile(self.slope, (len(path), 1))
        for norm in self.norms:
            if norm.weight > 0:
                vectors = norm.vectors(path)
                vectors[~vectors.any(axis=1), 0] = 1  # any unit vector gives a plane below the tip
                slopes += norm.weight * vectors / _lengths(vectors)[:, None] @ norm.matrix
        return slopes


@dataclass(frozen=True, eq=False)
class Backoff:
    """At each step, a level falls by at most `bounded` + s * `sigma`, but for a chance of `tail`.

    That is Phi(-s) where `freedom` is 0, and otherwise the tail of chi with so many degrees.
    """

    bounded: Array
    sigma: Array
    freedom: Array

    def at(self, risk: Array | float) -> Array:
        """The backoff that is exceeded with at most this probability."""
        if not self.sigma.any():
            return self.bounded
        sigmas = quantile(risk, self.freedom)
        return self.bounded + np.where(sigmas > 0, self.sigma, 0) * sigmas  # sigma may be infinite


def tail(sigmas: Array, freedom: Array) -> Array:
    """The chance that a bound at so many `sigmas` fails."""
    from scipy.special import chdtrc, ndtr

    s = np.clip(sigmas, 0, MOST_SIGMAS)
    return np.where(
        sigmas < 0, 1, np.where(freedom, chdtrc(np.maximum(freedom, 1), s**2), ndtr(-s))
    )


def quantile(risk: Array | float, freedom: Array) -> Array:
    """The inverse of `tail`."""
    from scipy.special import chdtri, ndtri

    sigmas = np.where(freedom, np.sqrt(chdtri(np.maximum(freedom, 1), risk)), -ndtri(risk))
    return sigmas.clip(0, MOST_SIGMAS)


class Level:
    """An expression at each of some steps, with what is known in advance written in."""

    def __init__(self, at: Callable[[int], Expr], steps: int, variables: Sequence[str]) -> None:
        self.steps, self.variables = steps, variables
        groups: dict[int, tuple[Expr, list[int]]] = {}
        for step in range(steps):
            groups.setdefault(id(expr := at(step)), (expr, []))[1].append(step)
        self.forms = [(Form.of(e, variables), np.array(ks)) for e, ks in groups.values()]

    @property
    def avoids_ball(self) -> bool:
        return any(n.weight > 0 and len(n.matrix) > 1 for f, _ in self.forms for n in f.norms)

    @property
    def has_rest(self) -> bool:
        return any(form.rest is not None for form, _ in self.forms)

    def backoff(self, tube: Tube, path: Array, *, anywhere: bool = False) -> Backoff:
        """About `path` (steps, n+m). With `anywhere`, that of the norms holds about any path."""
        found = np.zeros((3, self.steps))
        with np.errstate(all="ignore"):
            for form, steps in self.forms:
                which = steps if len(self.forms) > 1 else slice(self.steps)
                errors = tube.bounded[which], tube.noise[which]
                for part in self._parts(form, *errors, path[which], anywhere=anywhere):
                    found[:, which] += part
        bounded, sigma, rows = np.where(np.isnan(found), np.inf, found)
        # Rows are counted in halves for the affine part, whose tail is one-sided if it is alone.
        freedom = np.minimum(np.where(rows < 1, 0, np.ceil(rows)), tube.noise.shape[-1])
        return Backoff(bounded, sigma, freedom)

    def nearest_fall(self, tube: Tube, path: Array, step: int) -> float:
        """For the outside of one ball, b from the tangent plane at the tube's nearest point.

        That is the exact fall, where the tangent at the nominal point overstates it. Any plane is
        sound, so the bound does not rest on how well that point is found.
        """
        from scipy.optimize import lsq_linear

        form = next(form for form, steps in self.forms if step in steps)
        if (
            form.rest is not None
            or form.slope.any()
            or [n.weight > 0 for n in form.norms] != [True]
        ):
            return np.inf
        [norm] = form.norms
        centre, spread = norm.vectors(path[step]), norm.matrix @ tube.bounded[step]
        spread, length = spread[:, spread.any(axis=0)], _lengths(centre)
        if len(centre) == 1 or not (0 < length < np.inf and np.isfinite(spread).all()):
            return np.inf
        draws = lsq_linear(spread / length, -centre / length, (-1, 1), "bvls").x
        if not (distance := _lengths(nearest := centre + spread @ draws)) > 0:
            return np.inf
        normal = nearest / distance
        return float(norm.weight * (length - normal @ centre + abs(normal @ spread).sum()))

    def _parts(
        self, form: Form, bounded: Array, noise: Array, path: Array, *, anywhere: bool
    ) -> Iterator[Sequence[Array]]:
        """For each part: b, sigma, and how many combinations of the Gaussian draws it reads."""
        slope = (
            form.slope[None, None] if anywhere or not form.norms else form.tangent(path)[:, None]
        )
        sigma = _lengths((slope @ noise)[:, 0])
        yield abs(slope @ bounded).sum((1, 2)), sigma, (sigma > 0) / 2
        for norm in form.norms:
            if anywhere or norm.weight < 0:
                spread, random = norm.matrix @ bounded, norm.matrix @ noise
                box, centre = abs(spread).sum(-1), abs(norm.vectors(path))
                # Three bounds on the radius of a zonotope, none of which is always the least.
                radii = [_lengths(box), np.linalg.norm(spread, axis=1).sum(-1)]
                radii.append(_largest_gain(spread) * np.sqrt(spread.any(axis=1).sum(-1)))
                if not anywhere:
                    radii.append(_lengths(centre + box) - _lengths(centre))
                size = abs(norm.weight)
                yield size * np.min(radii, 0), size * _largest_gain(random), random.any(-1).sum(-1)
        if form.rest is not None:
            read = [name in form.rest.names for name in self.variables]
            names = [name for name in self.variables if name in form.rest.names]
            widths, sigmas = abs(bounded[:, read]).sum(-1), _lengths(noise[:, read])
            falls = np.array(
                [
                    [
                        _fall(form.rest, names, *each)
                        for each in zip(path[:, read], box, strict=True)
                    ]
                    for box in (widths + s * sigmas for s in (GRID if sigmas.any() else GRID[:1]))
                ]
            )
            # Between two points of the grid, the line b + s sigma lies above the later one's fall.
            steepest = ((falls[1:] - falls[0]) / GRID[: len(falls) - 1, None]).max(0, initial=0)
            yield falls[0], steepest, (sigmas > 0).sum(-1)


def _fall(expr: Expr, names: Sequence[str], centre: Array, widths: Array) -> float:
    if not widths.any():
        return 0.0
    box = {
        n: (c - w, c + w) for n, c, w in zip(names, centre.tolist(), widths.tolist(), strict=True)
    }
    if not (np.isfinite(centre + widths).all() and defined(expr, box)):
        return np.inf
    return max(0.0, expr.function(dict(zip(names, centre, strict=True))) - bounds(expr, box)[0])


def _vector(term: Expr) -> list[Expr] | None:
    """The affine expressions of which `term` is the Euclidean length, if there are any."""
    match term:
        case Call("abs", inner) if affine(inner):
            return [inner]
        case Call("sqrt", inner) | Binary("^", inner, Const(0.5)):
            parts: list[Expr] = []
            for weight, square in summands(inner):
                match square:
                    case _ if not square.names and weight * square.constant >= 0:
                        parts.append(Const((weight * square.constant) ** 0.5))
                    case Binary("^", base, Const(2)) if weight >= 0 and affine(base):
                        parts.append(weight**0.5 * base)
                    case _:
                        return None
            return parts
    return None


def _lengths(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=-1)


def _largest_gain(matrices: Array) -> Array:
    """The spectral norm of each matrix."""
    gram = matrices @ matrices.swapaxes(1, 2)
    finite = np.isfinite(gram).all((1, 2))
    largest = np.linalg.eigvalsh(np.where(finite[:, None, None], gram, 0))[:, -1]
    return np.where(finite, np.sqrt(largest.clip(0)), np.inf)
