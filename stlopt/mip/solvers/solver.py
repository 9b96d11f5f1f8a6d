"""Choosing a solver, and giving every solver convex quadratic costs."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stlopt.errors import SolverError, suggest
from stlopt.mip.model import ONE, Linear, Model, Outcome, add_up
from stlopt.mip.settings import DEFAULT_GAP, Settings
from stlopt.mip.solvers import gurobi_adapter, highs_adapter
from stlopt.planning.backend import Backend
from stlopt.planning.budget import Budget
from stlopt.planning.child_process import Send, in_child
from stlopt.spec.expr import Array

Adapter = Callable[[Model, Settings, Budget], Outcome]

LARGEST_SEED = 2 * 10**9  # solvers take a 32-bit seed
FIRST_TANGENTS = (0.1, 0.3, 0.6, 1.0)  # as fractions of each end of a square's range
MOST_ROUNDS = 50
MOST_WORK = 30.0  # of one solve without a time limit, and twice that on the solver's defaults
STALLED = 3.0  # seconds for each unit of work, after which a solver is taken to be stuck
LARGE = 5000  # rows and columns. Beyond it, one step of a solver can take over half a second
MOST_SET_UP = 6.0  # seconds, for dense QPs. Beyond it, one call to LAPACK would hold up Ctrl-C


class Solver:
    """A solver by name. "auto" is Gurobi while its licence admits the model, and then HiGHS.

    "branch" is the branching engine, for a model that holds its logic as a graph.
    """

    def __init__(self, name: str, budget: Budget, **fixed: Any) -> None:
        """`fixed` are the `Settings` of every call, such as the seed and the user's options."""
        self.automatic = name == "auto"
        self.name = "gurobi" if self.automatic else name
        self.budget, self.fixed = budget, fixed
        self.seed = fixed.pop("seed", 0) % LARGEST_SEED
        self.notes: list[str] = []
        self.doubt: str | None = None  # why a proof was withheld
        self.stopped = False  # whether a solve has ended at a limit
        self.nodes = 0  # of the branching engine
        if self.name not in ("gurobi", "highs", "branch"):
            _require_installed(name)
        if self.name == "gurobi" or fixed.get("options"):
            # A model of one binary shows now whether the licence and the options are good.
            trial = Model()
            trial.require("trial", ONE - (binary := trial.binary("trial")))
            trial.objective, self.budget = binary, Budget()
            self._linear(
                trial, Settings(gap=DEFAULT_GAP, defaults=True, options=fixed.get("options", {}))
            )
            self.budget = budget

    @classmethod
    def of(cls, options: Backend, budget: Budget, *, defaults: bool) -> "Solver":
        """The solver that a method's options name, with its own `defaults` or with our tuning."""
        fixed = {"seed": options.seed, "options": options.solver_options, "log": options.log}
        threads = getattr(options, "threads", 1)
        return cls(options.solver, budget, defaults=defaults, threads=threads, **fixed)

    @property
    def withheld(self) -> list[str]:
        """A note on why a proof is missing, if one was withheld."""
        advice = (
            "Try the method traditional."
            if self.name == "branch"
            else "Narrow the ranges toward the scene."
        )
        return [f"The solver's proof is withheld: {self.doubt}. {advice}"] if self.doubt else []

    def polish(self, model: Model, point: Array) -> Array:
        """The best point with the same binaries. Held exactly, they leak nothing past a big M."""
        if not model.size["binary"] or model.squares:
            return point
        values = self.solve(model.fixed(point)).values
        return point if values is None else values

    def solve(self, model: Model, settings: Settings | None = None) -> Outcome:
        """The solver's outcome, less any proof that the model's scale puts in doubt."""
        if model.contradictory:
            return Outcome("infeasible", bound=-math.inf)
        usual = Settings(gap=DEFAULT_GAP if self.fixed.get("defaults") else 0.0)
        settings = replace(settings or usual, seed=self.seed, **self.fixed)
        if not self.budget.limited:
            settings = replace(
                settings, work=min(settings.work, MOST_WORK * (1 + settings.defaults))
            )
        settings = replace(settings, cutoff=settings.cutoff / model.unit)
        outcome = self._scaled(model.rescaled(), settings)
        self.stopped |= outcome.status == "stopped"
        self.nodes += outcome.nodes
        if not model.logic and (doubt := model.doubt):
            self.doubt = self.doubt or doubt
            return Outcome("stopped", outcome.values)
        return replace(outcome, bound=outcome.bound * model.unit)

    def _scaled(self, model: Model, settings: Settings) -> Outcome:
        if model.logic:
            from stlopt.mip.branching import tree

            if tree.fits(
                model, 0 if settings.nodes else min(self.budget.remaining / 3, MOST_SET_UP)
            ):
                outcome = tree.solve(model, settings, self.budget)
                doubt = "a QP of the search could not be solved accurately"
            else:
                outcome, doubt = (
                    Outcome("unsettled"),
                    "its dense QPs are too large for the memory or time",
                )
            if outcome.status == "unsettled":
                self.doubt = self.doubt or doubt
            return outcome
        if model.squares and self.name == "gurobi":
            try:
                return gurobi_adapter.solve(model, settings, self.budget)
            except gurobi_adapter.UnusableError:
                pass  # the licence admits far larger linear models than quadratic ones
        return (self._by_tangents if model.squares else self._linear)(model, settings)

    def _linear(self, model: Model, settings: Settings) -> Outcome:
        if self.name == "gurobi":
            try:
                return gurobi_adapter.solve(model, settings, self.budget)
            except gurobi_adapter.UnusableError as error:
                if not self.automatic:
                    raise SolverError(f"{error}; use the solver highs") from None
                self.name = "highs"
                self.notes.append(f"Using HiGHS, since {error}.")
        if not model.columns:
            return Outcome("optimal", np.zeros(0), model.objective.constant)
        if self.budget.over:
            return Outcome("stopped")
        # On a badly scaled model, HiGHS's defaults can cycle without looking at the clock.
        risky = len(model.rows) + len(model.columns) > LARGE or (settings.defaults and model.doubt)
        adapter: Adapter = highs_adapter.solve
        if self.name not in ("highs", "branch"):
            from stlopt.mip.solvers import pyomo_adapter

            adapter = partial(pyomo_adapter.solve_by_name, self.name)
            risky = risky or self.name in pyomo_adapter.OPTION_NAMES  # a program of its own
        if risky:
            return self._killable(adapter, model, settings)
        return adapter(model, settings, self.budget)

    def _killable(self, adapter: Adapter, model: Model, settings: Settings) -> Outcome:
        """Solve in a child process. If that has to be killed, its last point is the outcome."""
        outcomes = [Outcome("stopped")]

        def work(send: Send[Outcome | Array]) -> None:
            send(adapter(model, replace(settings, found=send), self.budget))

        def receive(result: Outcome | Array) -> None:
            if not isinstance(result, Outcome) and settings.found:
                settings.found(result)
            outcomes[0] = result if isinstance(result, Outcome) else Outcome("stopped", result)

        highs_adapter.stop_threads()
        in_child(
            work,
            receive,
            self.budget,
            math.inf if self.budget.limited else STALLED * max(settings.work, MOST_WORK),
        )
        return outcomes[0]

    def _by_tangents(self, model: Model, settings: Settings) -> Outcome:
        """Outer approximation: each square lies above its tangents, so the MILP's bound holds.

        Between MILPs, cheap LPs with the binaries held add the tangents that their choice needs.
        """
        outer = replace(model.copy(), squares=[])
        heights = [outer.variable(f"square {i}", 0, math.inf) for i in range(len(model.squares))]
        outer.objective -= add_up(heights)

        def touch(square: Linear, height: Linear, at: float) -> None:
            outer.require("tangent", height - square * (2 * at) + at**2)

        for square, height in zip(model.squares, heights, strict=True):
            for end in filter(None, np.nan_to_num(model.span(square), posinf=1, neginf=-1)):
                for fraction in FIRST_TANGENTS:
                    touch(square, height, fraction * end)

        best, bound, point, whole = None, math.inf, None, True
        for _ in range(MOST_ROUNDS):
            subproblem = outer if whole or point is None else outer.fixed(point)
            start = settings.start if point is None else point
            start = None if start is None else np.resize(start, len(outer.columns))
            round_ = replace(settings, gap=settings.gap / 2, start=start, work=settings.work / 4)
            outcome = self._linear(subproblem, round_)
            if whole:
                bound = min(bound, outcome.bound)
            if outcome.values is None:
                if best is None:
                    return outcome
                break
            point = outcome.values
            if best is None or model.value(point) > model.value(best):
                best = point
            slack = settings.gap * abs(model.value(best)) + 10 * settings.absolute_gap
            if bound - model.value(best) <= slack:
                return Outcome("optimal", best[: len(model.columns)], bound)
            if outcome.status == "stopped":
                break
            whole = not whole and outer.value(point) - model.value(point) <= slack / 4
            for square, height in zip(model.squares, heights, strict=True):
                if square.at(point) ** 2 - height.at(point) > slack / (8 * len(heights)):
                    touch(square, height, square.at(point))
        return Outcome("stopped", None if best is None else best[: len(model.columns)], bound)


def _require_installed(name: str) -> None:
    from stlopt.mip.solvers import pyomo_adapter

    if not pyomo_adapter.installed(name):
        present = ["branch", "highs", *filter(pyomo_adapter.installed, pyomo_adapter.CANDIDATES)]
        if Solver("auto", Budget()).name == "gurobi":
            present.append("gurobi")
        raise SolverError(
            f"no MILP solver {name!r} is installed. {suggest(name, present, 'Present')}"
        )
