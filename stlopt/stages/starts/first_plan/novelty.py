"""Novelty selection: which states of a beam go on, and how many children each has.

A grid is laid over the states, and one is kept in each cell, for each set of residual formulas
there. The grid is finer for states with less of the formula left. A second, fixed grid counts
visits, and states in its rarely visited cells have the most children. That finds narrow doors.

A state's *lag* says how much more of the formula it has left than the leader, on a logarithmic
scale.
"""

import math

import numpy as np

from stlopt.spec.expr import Array

CHILDREN = 4  # of each state in each step, on average. Each has at least two
LAG_FACTORS = (2.0, 10.0)  # each unit of lag divides a state's cells by a factor between these
UNREAD = 0.5  # a variable that the formula does not read has this power of the others' cells
STATES_PER_CELL = 4  # of a full beam, in the grid that counts visits
SLOTS = 2**15  # in the hash table of those counts
PUNCTUAL = 0.3  # how much a state that satisfied its parts early is preferred within a cell
COARSEST = 16  # the width over the fewest cells, so that many deadlines cannot crowd out places


class NoveltySelection:
    """Keeps about `width` states. The variables have these `sizes`, and the formula reads some."""

    def __init__(self, width: int, sizes: Array, read: Array, rng: np.random.Generator) -> None:
        self.width, self.rng = width, rng
        self.lag_factor = rng.uniform(*LAG_FACTORS)
        self.cells = float(width)  # for the leaders. It adapts, to keep the width
        powers = np.where(read, 1, UNREAD)[:, None]
        self.powers = powers / powers.sum()  # a variable's axis has cells ** power of them

        self.counted_cell = sizes[:, None] / (width / STATES_PER_CELL) ** self.powers
        self.visits = np.zeros(SLOTS)
        self.hash_weights = rng.random(len(sizes) + 1)
        self.leaders_progress = 0.0  # in units of lag, since the start

        # These have an entry for each state that is kept.
        self.novelty = np.ones(1)
        self.lag = np.zeros(1)
        self.delay = np.zeros(1)  # the sum of its lags so far. Being early leaves others more time

    def parents(self) -> Array:
        """The parent of each child."""
        shares = self.novelty / self.novelty.sum()
        extra = self.rng.multinomial(CHILDREN * self.width - 2 * len(shares), shares)
        return np.repeat(np.arange(len(shares)), 2 + extra)

    def select(
        self, states: Array, moves: Array, which: Array, lag: Array, urgency: Array, parents: Array
    ) -> Array:
        """The indices of the children that go on. `which` has their residuals, by requirement."""
        lag = lag - lag.min()
        delay = self.delay[parents] + lag
        cells, behind = self._grid(states, moves, lag)

        order = np.argsort(behind + PUNCTUAL * np.log1p(delay))
        keys = self.rng.random(len(cells) + len(which)) @ np.vstack([cells, which])
        _, first_of_each = np.unique(keys[order], return_index=True)
        kept = order[first_of_each]

        self.cells *= float(np.clip(self.width / len(kept), 0.3, 1.5))
        self.cells = min(max(self.cells, self.width / COARSEST), float(self.width) ** 2)
        most = 3 * self.width // 2
        if len(kept) > most:
            kept = kept[self._by_priority(cells[:, kept], urgency[kept], lag[kept])[:most]]

        # Lags are relative to the leader, so most of them rise when that satisfies an atom.
        self.leaders_progress += np.median(lag[kept] - self.lag[parents[kept]]).round()
        self.lag = lag[kept]
        self.delay = delay[kept] - delay[kept].min()
        self._count_visits(states[:, kept])
        return kept

    def _grid(self, states: Array, moves: Array, lag: Array) -> tuple[Array, Array]:
        """Each state's cell, and how far it is behind the cell's centre along its own move.

        The one farthest along stands for a cell, or the front would fall back at every step.
        """
        spans = np.ptp(states, axis=1, keepdims=True)
        spans = np.where(spans > 0, spans, 1)
        log_cells = math.log(self.cells) - math.log(self.lag_factor) * lag
        across = np.exp(log_cells * self.powers)  # the number of cells along each axis
        shift = self.rng.random(spans.shape)
        points = (states - states.min(1, keepdims=True)) / spans * across + shift
        cells = np.floor(points)
        return cells, ((cells + 0.5 - points) * moves / spans * across).sum(0)

    def _by_priority(self, cells: Array, urgency: Array, lag: Array) -> Array:
        """An order of the states: from each cell first the one whose deadlines are farthest off."""
        places = self.rng.random(len(cells)) @ cells
        order = np.lexsort((urgency, places))
        rank_in_cell = np.arange(len(order)) - np.searchsorted(places[order], places[order])
        ties = self.rng.random(len(order))
        return order[np.argsort((rank_in_cell + ties) * (1 + lag[order]))]

    def _count_visits(self, states: Array) -> None:
        """A cell counts as new again after each atom that is satisfied."""
        progress = self.leaders_progress - self.lag
        cells = np.vstack([np.floor(states / self.counted_cell), progress])
        slots = (self.hash_weights @ cells % 1 * SLOTS).astype(int) % SLOTS
        self.visits += np.bincount(slots, minlength=SLOTS)
        rarity = self.visits[slots] ** -2.0
        self.novelty = rarity * self.lag_factor**-self.lag + np.finfo(float).tiny
