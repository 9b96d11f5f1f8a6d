"""A CasADi function as expressions, one instruction after another."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca

from stlopt.spec.arrays import ELEMENTWISE, NoExpressionError
from stlopt.spec.expr import Expr, as_expr

SAME = ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh", "sinh", "cosh", "fabs", "fmin", "fmax")
NAMES = {
    **{name: name for name in (*SAME, "add", "hypot", "log1p", "expm1")},
    **{"sub": "subtract", "mul": "multiply", "div": "divide", "neg": "negative"},
    **{"pow": "power", "constpow": "power", "sq": "square", "inv": "reciprocal"},
    **{name: f"arc{name[1:]}" for name in ("asin", "acos", "atan", "atan2")},
    "assign": "positive",
}
OPERATIONS = {
    **{getattr(ca, f"OP_{name.upper()}"): ELEMENTWISE[same] for name, same in NAMES.items()},
    ca.OP_TWICE: lambda x: 2 * x,
}


def trace(function: Callable[..., Any], operands: Sequence[Sequence[Expr]]) -> list[Expr]:
    """`function` of these vectors. It is a `Function`, or Python code that calls CasADi."""
    symbols = [ca.SX.sym("operand", len(each)) for each in operands]
    result = function(*symbols)
    result = ca.vertcat(*result) if isinstance(result, list | tuple) else result
    code = ca.Function("traced", symbols, [ca.densify(ca.vec(ca.SX(result)))])
    work: dict[int, Expr] = {}
    found: dict[int, Expr] = {}
    for step in range(code.n_instructions()):
        kind = code.instruction_id(step)
        sources, targets = code.instruction_input(step), code.instruction_output(step)
        if kind == ca.OP_OUTPUT:
            found[targets[1]] = work[sources[0]]
        elif kind == ca.OP_INPUT:
            work[targets[0]] = operands[sources[0]][sources[1]]
        elif kind == ca.OP_CONST:
            work[targets[0]] = as_expr(code.instruction_constant(step))
        elif kind in OPERATIONS:
            work[targets[0]] = OPERATIONS[kind](*(work[each] for each in sources))
        else:
            name = next(n for n in dir(ca) if n.startswith("OP_") and getattr(ca, n) == kind)
            raise NoExpressionError(f"CasADi's {name} has no counterpart among expressions")
    return [found[row] for row in sorted(found)]
