"""`plain-agm`: one NLP solve of AGM robustness on the true dynamics, and nothing else.

This is the problem of Mehdipour, Vasile and Belta (ACC 2019), Section IV:

    maximize over u    eta(formula, q, 0) - weight * sum of cost(u[k], q[k+1])
    subject to         q[k+1] = f(q[k], u[k]),  u[k] in U,  q[k] in Q

The arithmetic-geometric mean robustness eta (their Definition 2) lies in [-1, 1], and is positive
only if the formula holds. A predicate scores its level over its range. With [a]+ = max(a, 0) and
[a]- = min(a, 0), an *and* or an *always* of m operands scores

    ((1 + a1) ... (1 + am))^(1/m) - 1      if every operand is positive
    ([a1]- + ... + [am]-) / m              otherwise

and an *or* or an *eventually* scores

    ([a1]+ + ... + [am]+) / m              if some operand is positive
    1 - ((1 - a1) ... (1 - am))^(1/m)      otherwise.

Every operand counts, so eta rewards reaching a goal early and staying there. It is smooth except
where an operand changes sign, and there it jumps. The solver knows nothing of those jumps, and the
problem is not convex: the solve ends near a local optimum, where the formula may fail. The status
is then `not_found`. The paper's own optimizer, a gradient ascent, is `AGM(solver="ascent")`.
"""

from dataclasses import dataclass
from typing import ClassVar

import casadi as ca
import numpy as np

from stlopt.deadline import checked
from stlopt.nlp.one_solve import OneSolve, maximize
from stlopt.nlp.scorer import leaf_levels
from stlopt.nlp.symbolic import Symbol
from stlopt.nlp.transcription import Transcription
from stlopt.planning.flow import Stages
from stlopt.planning.solve import Solve
from stlopt.planning.stage import Stage
from stlopt.spec.expr import Array
from stlopt.spec.intervals import Ranges, width
from stlopt.spec.unrolling.graph import Graph, Leaf
from stlopt.spec.unrolling.unroll import Algebra


def conjunction(operands: Symbol, shares: Array) -> Symbol:
    """`shares` is 1/m for each operand, unless the formula weighs them."""
    # CasADi differentiates both branches, so the logarithm must be finite in the unused one too.
    geometric = ca.exp(ca.dot(shares, ca.log(1 + ca.fmax(operands, 0)))) - 1
    arithmetic = ca.dot(shares, ca.fmin(operands, 0))
    return ca.if_else(ca.mmin(operands) > 0, geometric, arithmetic)


def disjunction(operands: Symbol, shares: Array) -> Symbol:
    arithmetic = ca.dot(shares, ca.fmax(operands, 0))
    geometric = 1 - ca.exp(ca.dot(shares, ca.log(1 - ca.fmin(operands, 0))))
    return ca.if_else(ca.mmax(operands) > 0, arithmetic, geometric)


def agm_robustness(graph: Graph, levels: Symbol, ranges: Ranges) -> Symbol:
    """The score of the unrolled formula, whose nodes each come after their operands.

    A leaf is a predicate l(q[k]) >= 0 at one step, and `levels` holds l(q[k]). A gate is an *and*
    or an *or*: F[6,10] p has become the *or* of p at steps 6 to 10.
    """
    root, scores = graph.roots[0], ca.vertsplit(levels)
    for index, node in checked(enumerate(graph.nodes[: root + 1])):
        if isinstance(node, Leaf):
            scaled = scores[index] / width(node.predicate, ranges)
            scores[index] = ca.fmin(ca.fmax(scaled, -1), 1)
        elif not node.children:  # the constants true and false
            scores[index] = ca.SX(1 if node.conjunctive else -1)
        else:
            operands = ca.vertcat(*(scores[child] for child in node.children))
            weights = np.array(node.weights or np.ones(len(node.children)))
            combine = conjunction if node.conjunctive else disjunction
            scores[index] = combine(operands, weights / weights.sum())
    return scores[root]


@dataclass(frozen=True, kw_only=True)
class Nlp(Stage):
    """Maximize AGM robustness by one NLP solve from a random plan."""

    name = "nlp"
    heuristic = False

    def run(self, solve: Solve) -> str:
        task, problem = solve.task, solve.problem
        with solve.budget.timing("build"):
            # 1. The unknowns are the inputs, and the dynamics are the true, nonlinear ones.
            shooting = Transcription(problem, sparse=False)

            # 2. Unroll the formula just as it is written: a mean of means is not one long mean.
            graph = task.graph(Algebra.LITERAL)
            levels = leaf_levels(graph, shooting.signal)

            # 3. The objective is eta less the cost.
            eta = agm_robustness(graph, levels, problem.system.ranges)
            objective = eta - shooting.cost(problem)

        # 4. Solve once, within the ranges of the inputs and the states.
        return maximize(solve, shooting, objective, graph, levels)


@dataclass(frozen=True, kw_only=True)
class PlainAGM(OneSolve):
    """AGM robustness as published: one solve by IPOPT from a random plan, which `seed` draws."""

    name: ClassVar[str] = "plain-agm"
    score: ClassVar[str] = "agm"
    usual: ClassVar[str] = "ipopt"

    def stages(self, *, closed_loop: bool = False) -> Stages:
        return (Nlp(),)
