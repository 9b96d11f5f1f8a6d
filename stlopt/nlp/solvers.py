"""CasADi's two NLP solvers behind one call: their options, their log, and the time limit."""

from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from stlopt.deadline import checkpoint
from stlopt.errors import OptionError
from stlopt.nlp.symbolic import Symbol
from stlopt.planning.backend import Backend
from stlopt.planning.budget import Budget
from stlopt.progress import diverted
from stlopt.spec.expr import Array

PLUGINS = {"sqp": "sqpmethod", "ipopt": "ipopt"}
ALWAYS: dict[str, dict[str, Any]] = {
    # A score's Hessian is indefinite, so SQP needs BFGS's positive one for its QPs to be convex.
    "sqp": {
        "hessian_approximation": "limited-memory",
        "qpsol": "daqp",
        "qpsol_options.error_on_fail": False,
    },
    "ipopt": {},
}
QUIET: dict[str, dict[str, Any]] = {
    "sqp": dict.fromkeys(("print_header", "print_iteration", "print_status"), False),
    "ipopt": {"ipopt.print_level": 0, "ipopt.sb": "yes"},
}
SECONDS_PER_NODE = 3e-6  # of the program's expressions: about what CasADi takes to set a solver up
NO_EXTRAS = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}


class NlpSolver:
    """Minimizes `nlp["f"]` over `nlp["x"]` by the solver `name`, "sqp" or "ipopt".

    The user's `solver_options` override the caller's `settings`. `iterate` is told each iterate.
    """

    def __init__(
        self,
        name: str,
        nlp: Mapping[str, Symbol],
        options: Backend,
        settings: Mapping[str, Any],
        iterate: Callable[[Array], object] | None = None,
    ) -> None:
        self.log, self._watch = options.log, _IterationCallback(nlp["x"].numel(), iterate)
        prefix = "ipopt." * (name == "ipopt")
        chosen = NO_EXTRAS | ALWAYS[name] | ({} if self.log else QUIET[name]) | dict(settings)
        chosen |= {prefix + key: value for key, value in options.solver_options.items()}
        nlp = {**nlp, "f": ca.densify(nlp["f"]), "g": ca.densify(nlp["g"])}
        checkpoint(SECONDS_PER_NODE * ca.n_nodes(ca.vertcat(nlp["f"], nlp["g"])))
        self.function = ca.nlpsol(
            "plan", PLUGINS[name], nlp, chosen | {"iteration_callback": self._watch}
        )

    def __call__(self, budget: Budget, **arguments: Any) -> Array:
        """The last iterate, from CasADi's `x0`, `p`, `lbx`, `ubx`, `lbg` and `ubg`."""
        self._watch.budget = budget
        with diverted(self.log):
            return self.function(**arguments)["x"].full().ravel()

    @property
    def stats(self) -> dict[str, Any]:
        return self.function.stats()


def check_options(name: str, options: Backend) -> None:
    """Refuse the first of the `solver_options` that the solver does not take."""
    x, prefix = ca.SX.sym("x"), "ipopt." * (name == "ipopt")
    for key, value in options.solver_options.items():
        chosen = NO_EXTRAS | ALWAYS[name] | QUIET[name] | {prefix + key: value}
        try:
            with diverted(False):
                ca.nlpsol("check", PLUGINS[name], {"x": x, "f": x**2}, chosen)(x0=1)
        except (RuntimeError, NotImplementedError):
            raise OptionError(f"solver_options: {name} does not take {key}={value!r}") from None


class _IterationCallback(ca.Callback):  # type: ignore[misc]
    """Called after each iteration. It stops the solver when the budget is over."""

    def __init__(self, size: int, iterate: Callable[[Array], object] | None) -> None:
        super().__init__()
        self.budget, self.size, self.iterate = Budget(), size if iterate else 0, iterate
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> Symbol:
        wanted = self.size and ca.nlpsol_out(index) == "x"
        return ca.Sparsity.dense(self.size) if wanted else ca.Sparsity(0, 0)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        """On buffers, since CasADi's conversion to arrays takes longer than a small iteration."""
        if self.iterate:
            self.iterate(np.frombuffer(arguments[0]).copy())
        np.frombuffer(results[0])[0] = self.budget.over
        return 0
