"""From trees to text that parses back, and to LaTeX."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum, auto

from stlopt.spec.expr import Binary, Call, Const, Neg, Sum, Var
from stlopt.spec.formula import (
    Always,
    And,
    Eventually,
    Flag,
    Implies,
    Named,
    Not,
    Or,
    Predicate,
    Temporal,
    Truth,
    Until,
)
from stlopt.spec.node import Node

RESERVED = re.compile(
    r"(G|F|U|not|and|or|implies|always|eventually|until|pi|dt|(?i:true|false))(\..*)?"
)
PLAIN_NAME = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)*")
GREEK = {"alpha", "beta", "gamma", "delta", "theta", "phi", "psi", "omega", "tau", "rho", "eta"}
TEX_ESCAPES = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " "},
}


class _Binds(IntEnum):
    """How tightly an operator binds, loosest first."""

    IMPLIES = auto()
    OR = auto()
    AND = auto()
    UNTIL = auto()
    PREFIX = auto()
    COMPARE = auto()
    SUM = auto()
    PRODUCT = auto()
    SIGN = auto()
    POWER = auto()
    ATOM = auto()


@dataclass(frozen=True)
class _Notation:
    """Templates by operator; one that is not listed is written as itself."""

    templates: Mapping[str, str]
    name: Callable[[str], str]

    def __call__(self, key: str, *parts: str) -> str:
        return self.templates.get(key, key).format(*parts)


def tex_escape(words: str) -> str:
    """`words` as LaTeX text that means only itself."""
    return "".join(TEX_ESCAPES.get(char, char) for char in words)


def _quote(name: str) -> str:
    if PLAIN_NAME.fullmatch(name) and not RESERVED.fullmatch(name):
        return name
    return '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _tex_name(name: str) -> str:
    if name in GREEK:
        return f"\\{name}"
    return name if len(name) == 1 and name.isalpha() else rf"\text{{{tex_escape(name)}}}"


_TEXT = _Notation({"window": "[{},{}]", "^": "{}^{}", "call": "{}({})"}, _quote)
_LATEX = _Notation(
    {
        **{"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "*": r"\cdot", "pi": r"\pi"},
        **{"!": r"\lnot ", "&": r"\land", "|": r"\lor", "->": r"\rightarrow"},
        **{"G": r"\mathbf{{G}}", "F": r"\mathbf{{F}}", "U": r"\mathbf{{U}}"},
        **{"true": r"\top", "false": r"\bot", "window": "_{{[{},{}]}}", "^": "{{{}}}^{{{}}}"},
        **{"call": r"\{}({})", "abs": r"\left|{}\right|", "sqrt": r"\sqrt{{{}}}"},
        **{"e": r"({} \cdot 10^{{{}}})", "s": r"\,\mathrm{{s}}"},
    },
    _tex_name,
)


def text(node: Node) -> str:
    return _write(node, _TEXT, _Binds.IMPLIES)


def latex(node: Node) -> str:
    return _write(node, _LATEX, _Binds.IMPLIES)


def operator_text(node: Temporal) -> str:
    """The operator and its window alone, such as `G[0,5]`."""
    return _temporal(node, _TEXT)


def _number(value: float, notation: _Notation) -> str:
    if abs(value) == math.pi:
        return "-" * (value < 0) + notation("pi")
    digits = repr(float(value)).removesuffix(".0")
    if "e" in digits and "e" in notation.templates:
        mantissa, exponent = digits.split("e")
        return notation("e", mantissa, str(int(exponent)))
    return digits


def _temporal(node: Temporal, notation: _Notation) -> str:
    letter = notation({Always: "G", Eventually: "F", Until: "U"}[type(node)])
    if (interval := node.interval) is None:
        return letter
    unit = notation("s") if interval.seconds else ""
    bounds = (repr(float(b)).removesuffix(".0") + unit for b in (interval.first, interval.last))
    return letter + notation("window", *bounds)


def _write(node: Node, notation: _Notation, at_least: int) -> str:
    written, binds = _phrase(node, notation)
    return written if binds >= at_least else f"({written})"


def _phrase(node: Node, notation: _Notation) -> tuple[str, _Binds]:
    def below(child: Node, at_least: int) -> str:
        return _write(child, notation, at_least)

    def infix(op: str, left: str, right: str) -> str:
        return f"{left} {op} {right}"

    match node:
        case Const(value):
            return _number(value, notation), _Binds.SIGN if value < 0 else _Binds.ATOM
        case Var(name) | Named(name) | Flag(Var(name)):
            return notation.name(name), _Binds.ATOM
        case Neg(operand):
            return "-" + below(operand, _Binds.POWER), _Binds.SIGN
        case Sum((first, *rest)):
            written = below(first, _Binds.SUM)
            for term in rest:
                if isinstance(term, Neg):
                    written += " - " + below(term.operand, _Binds.PRODUCT)
                elif isinstance(term, Const) and term.value < 0:
                    written += " - " + below(-term, _Binds.PRODUCT)
                else:
                    written += " + " + below(term, _Binds.PRODUCT)
            return written, _Binds.SUM
        case Binary("^", base, power):
            return notation("^", below(base, _Binds.ATOM), below(power, _Binds.SIGN)), _Binds.POWER
        case Binary(op, left, right):
            sides = below(left, _Binds.PRODUCT), below(right, _Binds.SIGN)
            return infix(notation(op), *sides), _Binds.PRODUCT
        case Call(name, operand):
            inner = below(operand, _Binds.SUM)
            special = name in notation.templates
            return notation(name, inner) if special else notation("call", name, inner), _Binds.ATOM
        case Truth(holds):
            return notation("true" if holds else "false"), _Binds.ATOM
        case Predicate(left, op, right):
            sides = below(left, _Binds.SUM), below(right, _Binds.SUM)
            return infix(notation(op), *sides), _Binds.COMPARE
        case Not(inside):
            return notation("!") + _operand(inside, notation), _Binds.PREFIX
        case Always(inside) | Eventually(inside):
            return f"{_temporal(node, notation)} {_operand(inside, notation)}", _Binds.PREFIX
        case Until(holds_first, goal):
            sides = _operand(holds_first, notation), _operand(goal, notation)
            return infix(_temporal(node, notation), *sides), _Binds.UNTIL
        case And(parts):
            return f" {notation('&')} ".join([below(p, _Binds.PREFIX) for p in parts]), _Binds.AND
        case Or(parts):
            return f" {notation('|')} ".join([below(p, _Binds.PREFIX) for p in parts]), _Binds.OR
        case Implies(premise, conclusion):
            sides = below(premise, _Binds.OR), below(conclusion, _Binds.IMPLIES)
            return infix(notation("->"), *sides), _Binds.IMPLIES
    raise TypeError(f"cannot print a {type(node).__name__}")


def _operand(node: Node, notation: _Notation) -> str:
    """The operand of ! G F or U. A comparison needs no brackets there, but reads better in them."""
    written, binds = _phrase(node, notation)
    return written if binds in (_Binds.PREFIX, _Binds.ATOM) else f"({written})"
