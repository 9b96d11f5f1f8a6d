"""What `plain-smooth` and `plain-agm` share: their options, and the call of the solver."""

from dataclasses import dataclass
from typing import ClassVar

import casadi as ca
import numpy as np

from stlopt.errors import OptionError
from stlopt.model.plans.method import check_choice, check_number, model_size
from stlopt.nlp.scorer import traditional
from stlopt.nlp.solvers import PLUGINS, NlpSolver, check_options
from stlopt.nlp.symbolic import Symbol
from stlopt.nlp.transcription import Transcription
from stlopt.planning.backend import Backend
from stlopt.planning.child_process import Send, in_child
from stlopt.planning.sampling import uniform
from stlopt.planning.solve import Solve
from stlopt.planning.task import CLEARANCE
from stlopt.spec.expr import Array
from stlopt.spec.unrolling.graph import Graph

MOST_INPUTS = 1000  # every state depends on all earlier inputs, so the work grows as their cube
LARGE = 1e6  # operations times inputs. Beyond it, setting up the Jacobian can take half a second


@dataclass(frozen=True, kw_only=True)
class OneSolve(Backend):
    """`solver` is "sqp" or "ipopt". It stops after `iterations`, by default the paper's 300."""

    usual: ClassVar[str]  # the solver that "auto" stands for

    iterations: int = 300

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("solver", self.solver, ("auto", *PLUGINS))
        check_number("iterations", self.iterations, 1, whole=True)

    @property
    def chosen(self) -> str:
        return self.usual if self.solver == "auto" else self.solver

    def prepare(self, solve: Solve) -> None:
        check_options(self.chosen, self)
        if (count := len(solve.problem.system.inputs) * solve.problem.horizon) > MOST_INPUTS:
            raise OptionError(
                f"the plan has {count:,} input values, and one dense solve takes at most "
                f"{MOST_INPUTS:,}; use the method smooth or agm"
            )


def maximize(
    solve: Solve, shooting: Transcription, objective: Symbol, graph: Graph, levels: Symbol
) -> str:
    """Maximize `objective` over the inputs, within all ranges. Returns the solver's name.

    It starts from the solve's warm start, or else from inputs drawn uniformly from their ranges.
    Every iterate is replayed, and the best is the result.
    """
    task, problem, options = solve.task, solve.problem, solve.options
    assert isinstance(options, OneSolve)
    name, unit = options.chosen, problem.units.levels[0]
    # A margin and the hard constraints are stated on the traditional robustness.
    formula, *hard = traditional(graph, levels)
    required = [
        each - floor for each, floor in zip(hard, task.floors(CLEARANCE * unit), strict=True)
    ]
    required += [formula - task.margin] * bool(task.margin)
    if not task.scored:  # as the paper states its problem: the least cost, with a positive score
        cost = shooting.cost(problem)
        required, objective = [*required, objective + cost - CLEARANCE * unit], -cost
    required = ca.vertcat(*(each / unit for each in required if not each.is_constant()))
    nlp = {
        "x": shooting.variables,
        "p": shooting.parameters,
        "f": -objective / task.unit,
        "g": ca.vertcat(shooting.constraints, required),
    }
    settings: dict[str, dict[str, object]] = {
        "sqp": {"max_iter": options.iterations},
        "ipopt": {
            "ipopt.max_iter": options.iterations,
            "ipopt.hessian_approximation": "limited-memory",
        },
    }
    history: list[float] = []

    def receive(result: Array | str) -> None:
        """Each iterate, and at last the solver's status."""
        if isinstance(result, str):
            solve.details["solver_status"] = result
        else:
            history.append(solve.incumbent.offer(shooting.inputs(problem, result), name).objective)

    solve.size = model_size(nlp["x"].numel(), 0, nlp["g"].numel())
    start = uniform(problem, solve.rng) if solve.start is None else solve.start
    inputs, states = shooting.limits(problem)
    arguments = {
        "x0": shooting.point(problem, start),
        "p": shooting.given(problem),
        "lbx": inputs[0],
        "ubx": inputs[1],
        "lbg": np.r_[states[0], np.zeros(required.numel())],
        "ubg": np.r_[states[1], np.full(required.numel(), np.inf)],
    }

    def work(send: Send[Array | str]) -> None:
        with solve.budget.timing("build"):
            solver = NlpSolver(name, nlp, options, settings[name], send)
        send(solver(solve.budget, **arguments))
        send(solver.stats["return_status"])

    if ca.n_nodes(ca.vertcat(nlp["f"], nlp["g"])) * nlp["x"].numel() > LARGE:
        in_child(work, receive, solve.budget)
    else:
        work(receive)
    solve.incumbent.history = history
    return name
