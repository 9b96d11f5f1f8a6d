"""The constraint rows that keep chosen predicates positive."""

import itertools
import math
from collections import defaultdict

import casadi as ca
import numpy as np

from stlopt.nlp.symbolic import Symbol, Symbols, sharpened
from stlopt.spec.expr import Array, Call, Const, Expr, total
from stlopt.spec.polynomial import Factor, expand
from stlopt.spec.unrolling.graph import Graph
from stlopt.spec.unrolling.pieces import is_hard

MOST_SPLIT = 3  # abs terms in one predicate that are split into smooth pieces: 2^3 rows


class Faces:
    """A row for each expression at each step. Predicates that differ by a constant share one.

    A pattern switches rows on through their lower limits, so one program serves every pattern.
    Rows and limits are in the expression's unit. An `idle` leaf needs no row.
    """

    def __init__(self, graph: Graph, signal: Symbols, idle: Array | None = None) -> None:
        users = defaultdict(list)
        exprs: dict[object, Expr] = {}
        for predicate, (indices, steps) in graph.predicates.items():
            if idle is not None:
                indices, steps = indices[~idle[indices]], steps[~idle[indices]]
            for piece in _pieces(predicate.level) if len(steps) else ():
                terms = dict(expand(piece))
                offset = terms.pop((), 0.0)
                exprs.setdefault(
                    key := (frozenset(terms.items()), piece.names, is_hard(predicate)),
                    piece - offset,
                )
                users[key].append((indices, steps, np.full(len(steps), offset)))
        rows, links, count, units = [], [np.zeros((3, 0))], 0, []
        for key, found in users.items():
            indices, steps, offsets = np.hstack(found)
            distinct, places = np.unique(steps, return_inverse=True)
            unit = signal.units.of(exprs[key])
            rows.append(signal.at(sharpened(exprs[key]), distinct) / unit)
            units += [unit] * len(distinct)
            links.append(np.array([indices, count + places, offsets]))
            count += len(distinct)
        self.values: Symbol = ca.vertcat(ca.SX(0, 1), *rows)
        self.units = np.array(units)
        leaves, places, self.offsets = np.hstack(links)
        self.leaves, self.rows, self.count = leaves.astype(int), places.astype(int), count

    def limits(self, floors: Array) -> Array:
        """Each row's lower limit, given each node's floor, which is -inf for a free node."""
        limits = np.full(self.count, -math.inf)
        np.maximum.at(limits, self.rows, floors[self.leaves] - self.offsets)
        return limits / self.units


def _pieces(level: Expr) -> list[Expr]:
    """Expressions whose minimum is `level`: c - |a| is the lesser of c - a and c + a."""
    kinks, rest = [], []
    for monomial, coefficient in expand(level).items():
        match monomial:
            case (Factor(_, Call("abs", inner)),) if coefficient < 0:
                kinks.append(inner * coefficient)
            case _:
                rest.append(math.prod((f.expr for f in monomial), start=Const(coefficient)))
    if not 0 < len(kinks) <= MOST_SPLIT:
        return [level]
    return [total([*rest, *signed]) for signed in itertools.product(*((k, -k) for k in kinks))]
