"""What the nonlinear program maximizes, as read from a semantics."""

import math

import casadi as ca
import numpy as np

from stlopt.errors import StloptError
from stlopt.nlp.scorer import Scorer
from stlopt.nlp.symbolic import Symbol
from stlopt.planning.sampling import uniform
from stlopt.planning.task import Task
from stlopt.spec.expr import Array
from stlopt.spec.unrolling.graph import Graph
from stlopt.spec.unrolling.unroll import Algebra

TRIALS = 4  # signals on which a trace is compared with the evaluator
AGREEMENT = 1e-6


class Objective:
    """The task's score. A backend that knows more of its own semantics may override it."""

    gain = 1.0  # on the objective, for a score whose slopes are small

    def __init__(self, task: Task) -> None:
        self.task, self.semantics = task, (semantics := task.semantics)
        # Minima and maxima of the plain levels need no trace: a variable below them all does.
        self.is_rho = task.maximizes_rho
        # A score that is not smooth may jump where a node changes sign, so signs are held.
        self.holds_signs = not (self.is_rho or semantics.smooth)
        # Only then are the partial results of a fold scores too, fit to be variables.
        self.lifts = semantics.associative
        regrouped = Algebra.ASSOCIATIVE if semantics.associative else Algebra.LITERAL
        self.algebra = Algebra.LATTICE if self.is_rho else regrouped

    def score(self, scorer: Scorer, positive: Symbol) -> Symbol:
        """The score, while the nodes marked 1 in `positive` are kept above zero."""
        return scorer.score(self.semantics)

    def untraceable(self, graph: Graph) -> str | None:
        """Why the semantics' code gives no derivatives, if it does not."""
        task, rng = self.task, np.random.default_rng(0)
        if self.is_rho:
            return None
        levels = ca.SX.sym("levels", len(graph.nodes))
        try:
            with np.errstate(all="ignore"):
                score = Scorer(graph, levels).score(self.semantics)
            traced = ca.Function("score", [levels], [score])
        except StloptError:
            raise
        except Exception as error:  # a user's code can fail on symbols in any way
            return str(error).partition("\n")[0] or type(error).__name__
        for _ in range(TRIALS):
            signal = task.simulate(uniform(task.problem, rng))
            values: Array = graph.robustness(signal)
            expected = float(task.value(signal, self.semantics))
            if math.isfinite(expected) and not math.isclose(
                traced(values), expected, rel_tol=AGREEMENT, abs_tol=AGREEMENT * task.unit
            ):
                return "on the unrolled formula it gives another value"
        return None
