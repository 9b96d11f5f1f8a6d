"""stljax (Kapoor, Mizuta, Kang and Leung) scores a signal, and JAX differentiates that score.

The package has no planner, so the loop around it is ours: Adam from a random plan, on stljax's
log-sum-exp robustness, with the inputs projected onto their ranges.
"""

import math
import operator
import time
from dataclasses import dataclass
from functools import reduce
from typing import Any, ClassVar

import numpy as np

from stlopt.model.plans.method import Plan, check_number
from stlopt.model.problem import Problem
from stlopt.semantics.definitions import DEFAULT_BETA
from stlopt.spec.expr import FUNCTIONS, Expr, compile_all, compile_expr
from stlopt.spec.formula import (
    Always,
    And,
    Derived,
    Eventually,
    Formula,
    Implies,
    Junction,
    Named,
    Not,
    Predicate,
    Until,
)
from stlopt.studies.peers.base import Peer, Report

MOMENTS = (0.9, 0.999)  # Adam's usual rates of decay
PENALTY = 10.0  # for each unit by which a state leaves its range
REPORT_EVERY = 25  # iterations


@dataclass(frozen=True, kw_only=True)
class Adam(Peer):
    """`rate` is Adam's step, as a share of each input's range. The time includes compiling."""

    name: ClassVar[str] = "stljax"
    modules: ClassVar[tuple[str, ...]] = ("stljax.formula",)

    seed: int = 0
    iterations: int = 1000
    rate: float = 0.01
    temperature: float = DEFAULT_BETA

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("seed", self.seed, 0, whole=True)
        check_number("iterations", self.iterations, 1, whole=True)
        for name in ("rate", "temperature"):
            check_number(name, getattr(self, name), 0, strictly=True)

    def solve(self, problem: Problem, report: Report, deadline: float) -> Plan:
        import jax

        lower, upper = problem.system.input_limits
        if not np.isfinite(upper - lower).all():
            raise self.refusal("an input without a finite range")
        slope = jax.jit(jax.value_and_grad(self.objective(problem)))
        shape = len(lower), problem.horizon
        inputs = lower + (upper - lower) * np.random.default_rng(self.seed).uniform(0.4, 0.6, shape)
        mean, square, (first, second) = np.zeros(shape), np.zeros(shape), MOMENTS
        most, best = -math.inf, inputs
        for k in range(1, self.iterations + 1):
            value, gradient = (np.nan_to_num(np.array(each, float)) for each in slope(inputs))
            if value > most:
                most, best = float(value), inputs
            if time.perf_counter() > deadline:
                return Plan(inputs=best, solver="adam", stopped="time limit")
            if k % REPORT_EVERY == 0:
                report(best)
            mean = first * mean + (1 - first) * gradient
            square = second * square + (1 - second) * gradient**2
            step = mean / (1 - first**k) / (np.sqrt(square / (1 - second**k)) + 1e-8)
            inputs = (inputs + self.rate * (upper - lower) * step).clip(lower, upper)
        return Plan(inputs=best, solver="adam")

    def objective(self, problem: Problem) -> Any:
        """Robustness less the cost and a penalty outside the states' ranges, of the inputs."""
        import jax
        import jax.numpy as jnp

        own, horizon = problem.system, problem.horizon
        operations = {
            **{"*": operator.mul, "/": operator.truediv, "^": _power},
            **{"min": jnp.minimum, "max": jnp.maximum, "atan2": jnp.arctan2},
            **{name: getattr(jnp, name) for name in FUNCTIONS},
        }
        known = {name: jnp.array(values[: horizon + 1]) for name, values in problem.known.items()}
        names = [*own.states, *own.inputs, *known]
        equations = compile_all([*own.next.values()], operations)

        def on_signal(expr: Expr) -> Any:
            function = compile_expr(expr, operations)
            return lambda y: function(dict(zip(names, y.T, strict=True))) + jnp.zeros(len(y))

        def step(state: Any, given: Any) -> tuple[Any, Any]:
            after = jnp.array(equations(dict(zip(names, (*state, *given), strict=True))))
            return after, after

        spec, start = self.formula(problem.spec, on_signal), jnp.array(problem.past.states[:, 0])
        penalty, (lower, upper) = problem.penalty, own.state_limits

        def objective(inputs: Any) -> Any:
            held = jnp.hstack([inputs, inputs[:, -1:]])  # stljax wants a value at the last step too
            given = jnp.vstack([held, *(jnp.resize(v, horizon + 1) for v in known.values())]).T
            states = jax.lax.scan(step, start, given[:-1])[1]
            signal = jnp.hstack([jnp.vstack([start, states]), given])
            value = spec.robustness(
                signal, approx_method="logsumexp", temperature=self.temperature, padding="last"
            )
            if penalty is not None:
                stage = dict(zip(names, jnp.hstack([states, given[:-1]]).T, strict=True))
                value -= compile_expr(penalty, operations)(stage | cost_parameters).sum()
            return value - PENALTY * abs(states - states.clip(lower.T, upper.T)).sum()

        cost_parameters = {
            name: values[:horizon] for name, values in problem.cost_parameters.items()
        }
        return objective

    def formula(self, spec: Formula, on_signal: Any) -> Any:
        from stljax import formula as stl

        def convert(node: Formula) -> Any:
            window = getattr(node, "interval", None)
            steps = list(window.steps) if window else None
            match node:
                case Predicate():
                    return stl.Predicate(str(node), on_signal(node.level)) > 0.0
                case Named(_, body) if not isinstance(node, Derived):
                    return convert(body)
                case Not(operand):
                    return stl.Negation(convert(operand))
                case Junction(parts):
                    return reduce(stl.And if isinstance(node, And) else stl.Or, map(convert, parts))
                case Implies(premise, conclusion):
                    return stl.Implies(convert(premise), convert(conclusion))
                case Always(operand):
                    return stl.Always(convert(operand), steps)
                case Eventually(operand):
                    return stl.Eventually(convert(operand), steps)
                case Until(left, right):
                    return stl.Until(convert(left), convert(right), steps)
            raise self.refusal(f"{node!s:.60}")

        return convert(spec)


def _power(base: Any, power: Any) -> Any:
    """A whole power as a product, whose derivative exists where the base is negative."""
    return base ** (int(power) if isinstance(power, float) and power.is_integer() else power)
