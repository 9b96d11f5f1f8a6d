"""Feedback as variables of a convex program (Goulart, Kerrigan and Maciejowski, 2006).

A policy sees the innovation i[k] = e[k] - A e[k-1] - B v[k-1], which is D[k] d. Any linear feedback
on past states is a linear response to past innovations, and the errors are linear in those
responses, where they are polynomial in the gains. So the responses are the variables, bound by the
dynamics, and the gains are read from them afterwards.
"""

import numpy as np
from scipy import linalg, sparse

from stlopt.model.plans.policy import Gains
from stlopt.spec.expr import Array
from stlopt.uncertainty.linear.cones import ConeProgram, Rows
from stlopt.uncertainty.linear.tube import Linearization

NEGLIGIBLE = 1e-10  # a coefficient or a gain below this, in natural units, is rounding


def dynamics(linear: Linearization) -> Rows:
    """The matrix that takes a path (x[0], u[0], x[1], ...) to x[k] - A x[k-1] - B u[k-1]."""
    plant = linear.plant
    n, size, steps = plant.n, plant.n + plant.m, plant.steps
    slopes = np.concatenate([linear.a, linear.b], axis=2)
    k, row, column = slopes.nonzero()
    entries = slopes[k, row, column], ((k + 1) * n + row, k * size + column)
    earlier = sparse.csr_array(entries, shape=((steps + 1) * n, (steps + 1) * size))
    return sparse.kron(sparse.eye_array(steps + 1), sparse.eye_array(n, size), "csr") - earlier


class Responses:
    """The response of each state and input, at each step, to each direction of each innovation.

    Parts of the system that share no equation, such as two axes, do not answer for each other.
    """

    def __init__(self, linear: Linearization) -> None:
        self.linear, plant = linear, linear.plant
        units, births, directions, shares = plant.units[: plant.n, None], [], [], []
        for k, effect in enumerate(linear.d / units):
            if not (acting := np.flatnonzero(effect.any(axis=0))).size:
                continue
            sizes = np.linalg.norm(effect[:, acting], axis=0)
            triangle, order = linalg.qr(effect[:, acting] / sizes, mode="r", pivoting=True)
            basis = effect[:, acting[order[: (abs(triangle.diagonal()) > 1e-7).sum()]]]
            share = np.linalg.lstsq(basis, effect)[0]
            births += [k] * basis.shape[1]
            directions.append(basis * units)
            shares.append(share * (abs(share) > NEGLIGIBLE))
        self._births = np.array(births, dtype=int)
        self._directions = np.hstack([np.empty((plant.n, 0)), *directions])  # (n, c)
        self._shares = sparse.csr_array(np.vstack([np.empty((0, plant.size)), *shares]))  # (c, p)

        links = np.zeros((len(plant.variables),) * 2, dtype=bool)
        links[: plant.n] = np.hstack([linear.a.any(0), linear.b.any(0) * plant.steerable])
        _, part = sparse.csgraph.connected_components(links, directed=False)
        moved = (part[:, None] == part[: plant.n]) @ (self._directions != 0)
        self._free = moved & (np.arange(plant.steps + 1)[:, None, None] >= self._births)
        self._free[-1, plant.n :] = False  # (T+1, n+m, c)
        self.count = int(self._free.sum())
        self.entries = int((self._free.sum((0, 1)) * np.diff(self._shares.indptr)).sum())

    def declare(self, program: ConeProgram) -> Rows:
        """Add the responses, and return the tube's errors (T+1, n+m, p) as flat rows."""
        plant, count = self.linear.plant, len(self._births)
        _, variable, column = self._free.nonzero()
        sizes = abs(self._directions / plant.units[: plant.n, None]).max(axis=0)
        self.variables = program.variables(self.count)
        entries = (
            plant.units[variable] * sizes[column],
            (np.flatnonzero(self._free), np.arange(self.count)),
        )
        self._rows = sparse.csr_array(entries, shape=(self._free.size, self.count)) @ self.variables
        born = np.zeros((plant.steps + 1, plant.n, count))
        born[self._births, :, np.arange(count)] = self._directions.T
        flow = sparse.kron(dynamics(self.linear), sparse.eye_array(count), "csr")
        program.zero.append(flow @ self._rows - program.constants(born.ravel()))
        steps = sparse.eye_array(self._free.size // count)
        return sparse.kron(steps, self._shares.T, "csr") @ self._rows

    def gains(self, point: Array, base: Gains) -> Gains:
        """The gains on past states that give the responses at `point`.

        They are the memoryless `base` plus a term M in the innovations, v = K e + M i, so that the
        base still answers an error that no stated disturbance explains.
        """
        linear, plant = self.linear, self.linear.plant
        n, m, steps, units = plant.n, plant.m, plant.steps, plant.units[: plant.n]
        found = (self._rows @ point).reshape(self._free.shape)[:steps]
        own = np.array([base.get((k, k), np.zeros((m, n))) for k in range(steps)])
        beyond = found[:, n:] - own @ found[:, :n]
        extra = np.zeros((steps, m, steps + 1, n))  # M
        for j in np.unique(self._births):
            born = self._births == j
            reading = np.linalg.pinv(self._directions[:, born] / units[:, None]) / units
            extra[:, :, j] = beyond[..., born] @ reading
        gains = extra[:, :, :-1] - np.einsum("kmjn,jnp->kmjp", extra[:, :, 1:], linear.a)
        gains[np.arange(steps), :, np.arange(steps)] += own
        echo = np.einsum("kmjn,jnp->kmjp", extra[:, :, 1:], linear.b).reshape(steps * m, -1)
        gains = linalg.solve_triangular(
            echo, gains.reshape(steps * m, -1), lower=True, unit_diagonal=True, check_finite=False
        ).reshape(gains.shape)
        gains *= abs(gains) * units / plant.units[n:, None, None] > NEGLIGIBLE
        return {(int(k), int(j)): gains[k, :, j] + 0.0 for k, j in np.argwhere(gains.any((1, 3)))}
