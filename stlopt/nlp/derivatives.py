"""A large sparse program's derivatives, block by block and by the chain rule.

On a whole program, CasADi sweeps every expression once for each set of variables that no row
shares. For agents that keep apart, that grows as agents times pairs. A few rows need few sweeps.
"""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from stlopt.deadline import checked, checkpoint
from stlopt.nlp.symbolic import Symbol

BLOCK = 64  # rows that are differentiated together


@dataclass(frozen=True)
class Blocks:
    """The `rows` in blocks, each as a function of just those `variables` that it reads."""

    rows: Symbol
    variables: Symbol

    @property
    def _cuts(self) -> list[int]:
        return [0, *range(BLOCK, self.rows.numel(), BLOCK), self.rows.numel()]

    @cached_property
    def _parts(self) -> tuple[list[tuple[Symbol, Symbol]], ca.DM]:
        """Each block with its variables, and the matrix that picks all of those."""
        pattern = ca.jacobian_sparsity(self.rows, self.variables).T
        starts, read = np.array(pattern.colind()), np.array(pattern.row(), dtype=int)
        cuts = self._cuts
        places = [np.unique(each).tolist() for each in np.split(read, starts[cuts[1:-1]])]
        picked = [place for each in places for place in each]
        shape = len(picked), self.variables.numel()
        picks = ca.DM(ca.Sparsity.triplet(*shape, list(range(len(picked))), picked), 1)
        own = [self.variables[each, 0] for each in places]
        return list(zip(ca.vertsplit(self.rows, cuts), own, strict=True)), picks

    def jacobian(self) -> Symbol:
        blocks, picks = self._parts
        return ca.diagcat(*(ca.jacobian(rows, own) for rows, own in checked(blocks))) @ picks

    def hessian(self, weights: Symbol) -> Symbol:
        """That of the weighted sum of the rows."""
        blocks, picks = self._parts
        sums = zip(ca.vertsplit(weights, self._cuts), blocks, strict=True)
        parts = (ca.hessian(ca.dot(each, rows), own)[0] for each, (rows, own) in checked(sums))
        return picks.T @ ca.diagcat(*parts) @ picks


def entangled(rows: Symbol, variables: Symbol) -> list[int]:
    """The rows that read several variables. A symbol in place of any other saves no sweep."""
    counts = np.diff(ca.jacobian_sparsity(rows, variables).T.colind())
    return [int(row) for row in np.flatnonzero(counts > 1)]


def derivatives(
    nlp: dict[str, Symbol], inner: Symbol, values: Symbol, *, second: bool
) -> dict[str, ca.Function]:
    """IPOPT's options for an `nlp` in which the symbols `inner` stand for `values` of its x."""
    x, p, f, g = (nlp[key] for key in "xpfg")
    below, above = Blocks(values, x), Blocks(g, both := ca.vertcat(x, inner))
    checkpoint()
    at, given = ca.MX.sym("x", x.numel()), ca.MX.sym("p", p.numel())
    level, slope = ca.Function("inner", [x, p], [values, below.jacobian()])(at, given)
    point, chain = ca.vertcat(at, level), ca.vertcat(ca.DM.eye(x.numel()), slope)
    rows, jacobian = ca.Function("outer", [both, p], [g, above.jacobian()])(point, given)
    found = {"jac_g": ca.Function("jac_g", [at, given], [rows, jacobian @ chain])}
    if second:
        checkpoint()
        scale, prices = ca.SX.sym("scale"), ca.SX.sym("prices", g.numel())
        weights = ca.SX.sym("weights", inner.numel())
        curved = above.hessian(prices) + scale * ca.hessian(f, both)[0]
        adjoint = ca.gradient(scale * f + ca.dot(prices, g), inner)
        checkpoint()
        duals = ca.MX.sym("scale"), ca.MX.sym("prices", g.numel())
        outer = ca.Function("outer", [both, p, scale, prices], [curved, adjoint])(
            point, given, *duals
        )
        inner_curvature = ca.Function("inner", [x, p, weights], [below.hessian(weights)])(
            at, given, outer[1]
        )
        whole = ca.triu(chain.T @ outer[0] @ chain + inner_curvature)
        found["hess_lag"] = ca.Function("hess_lag", [at, given, *duals], [whole])
    return found
