"""`plain-smooth`: one SQP solve of log-sum-exp robustness, and nothing else.

This is the method of Pant, Abbas and Mangharam ("Smooth Operator", CCTA 2017), as Mehdipour, Vasile
and Belta run it in their Section V-B:

    maximize over u    smooth rho(formula, q, 0) - weight * sum of cost(u[k], q[k+1])
    subject to         q[k+1] = f(q[k], u[k]),  u[k] in U,  q[k] in Q

Traditional robustness rho takes a minimum at each *and* and *always*, and a maximum at each *or*
and *eventually*. It has a kink wherever two operands tie, and its gradient sees only the operand
that is worst or best. Smooth robustness replaces both by log-sum-exp (their equation 3):

    max(a1, ..., am)  ~   ln(exp( beta a1) + ... + exp( beta am)) / beta
    min(a1, ..., am)  ~  -ln(exp(-beta a1) + ... + exp(-beta am)) / beta

Each is off by at most ln(m) / beta. So a positive smooth robustness does not show that the formula
holds, and the replay decides that. The problem is not convex either: the solve ends at a local
optimum near its random start, where the formula may fail. The status is then `not_found`.
"""

from dataclasses import dataclass
from typing import ClassVar

import casadi as ca

from stlopt.deadline import checked
from stlopt.model.plans.method import check_number
from stlopt.nlp.one_solve import OneSolve, maximize
from stlopt.nlp.scorer import leaf_levels
from stlopt.nlp.symbolic import Symbol
from stlopt.nlp.transcription import Transcription
from stlopt.planning.flow import Stages
from stlopt.planning.solve import Solve
from stlopt.planning.stage import Stage
from stlopt.semantics.definitions import DEFAULT_BETA
from stlopt.spec.unrolling.graph import Gate, Graph
from stlopt.spec.unrolling.unroll import Algebra


def soft_max(operands: Symbol, beta: float) -> Symbol:
    # Taking the largest operand out first changes nothing, and keeps exp from overflowing.
    peak = ca.mmax(operands)
    return peak + ca.log(ca.sum1(ca.exp(beta * (operands - peak)))) / beta


def soft_min(operands: Symbol, beta: float) -> Symbol:
    return -soft_max(-operands, beta)


def smooth_robustness(graph: Graph, levels: Symbol, beta: float) -> Symbol:
    """The score of the unrolled formula, whose nodes each come after their operands.

    A leaf is a predicate l(q[k]) >= 0 at one step, and scores its level l(q[k]). A gate is an *and*
    or an *or*: F[6,10] p has become the *or* of p at steps 6 to 10.
    """
    root, scores = graph.roots[0], ca.vertsplit(levels)
    for index, node in checked(enumerate(graph.nodes[: root + 1])):
        if isinstance(node, Gate) and node.children:  # with none, the formula is a constant
            operands = ca.vertcat(*(scores[child] for child in node.children))
            scores[index] = (soft_min if node.conjunctive else soft_max)(operands, beta)
    return scores[root]


@dataclass(frozen=True, kw_only=True)
class Sqp(Stage):
    """Maximize log-sum-exp robustness by one SQP solve from a random plan."""

    name = "sqp"
    heuristic = False

    def run(self, solve: Solve) -> str:
        task, problem = solve.task, solve.problem
        with solve.budget.timing("build"):
            # 1. The unknowns are the inputs. Each state is what the dynamics make of those before.
            shooting = Transcription(problem, sparse=False)

            # 2. Unroll the formula over time, and write each predicate in the unknowns.
            graph = task.graph(Algebra.ASSOCIATIVE)
            levels = leaf_levels(graph, shooting.signal)

            # 3. The objective is the smooth robustness less the cost.
            objective = smooth_robustness(graph, levels, task.beta) - shooting.cost(problem)

        # 4. Solve once, within the ranges of the inputs and the states.
        return maximize(solve, shooting, objective, graph, levels)


@dataclass(frozen=True, kw_only=True)
class PlainSmooth(OneSolve):
    """Smooth robustness as published: one SQP solve from a random plan, which `seed` draws.

    `beta` is the sharpness of log-sum-exp. A larger one is nearer to rho, and harder to optimize.
    """

    name: ClassVar[str] = "plain-smooth"
    score: ClassVar[str] = "smooth"
    usual: ClassVar[str] = "sqp"

    beta: float = DEFAULT_BETA

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("beta", self.beta, 0, strictly=True)

    def stages(self, *, closed_loop: bool = False) -> Stages:
        return (Sqp(),)
