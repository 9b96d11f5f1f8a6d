"""From trees to text that parses back, and to LaTeX."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum, auto

from stlopt.spec.derived import arguments
from stlopt.spec.expr import PAIRED, Binary, Call, Const, Integrated, Neg, Output, Shifted, Sum, Var
from stlopt.spec.formula import (
    Always,
    And,
    Backward,
    Derived,
    Eventually,
    Flag,
    Historically,
    Implies,
    Initially,
    Interval,
    Junction,
    Named,
    Not,
    Once,
    Or,
    Predicate,
    Since,
    Temporal,
    Truth,
    Until,
    Weighted,
)
from stlopt.spec.node import Node

RESERVED = re.compile(
    r"(G|F|U|not|and|or|implies|always|eventually|until|pi|dt|(?i:true|false))(\..*)?"
)
# Words that are operators only by their place. Beside another such word, a name needs brackets.
CONTEXTUAL = re.compile(
    r"[HOSWRXY]|historically|hist|once|globally|finally|alw|ev|prev|next|rise|fall"
    r"|(U|S|W|R|until|since|unless|release|iff|xor)_?"
)
LETTERS = {Always: "G", Eventually: "F", Until: "U", Historically: "H", Once: "O", Since: "S"}
PLAIN_NAME = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)*")
GREEK = {"alpha", "beta", "gamma", "delta", "theta", "phi", "psi", "omega", "tau", "rho", "eta"}
TEX_ESCAPES = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " "},
}


class _Binds(IntEnum):
    """How tightly an operator binds, loosest first."""

    IFF = auto()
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


_TEXT = _Notation(
    {
        "window": "[{},{}]",
        "weight": "{{{}}} {}",
        "weights": "{{{}}}",
        "^": "{}^{}",
        "call": "{}({})",
    },
    _quote,
)
_LATEX = _Notation(
    {
        **{"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "*": r"\cdot", "pi": r"\pi"},
        **{"!": r"\lnot ", "&": r"\land", "|": r"\lor", "->": r"\rightarrow"},
        **{letter: r"\mathbf{{" + letter + "}}" for letter in LETTERS.values()},
        **{"prev": r"\mathbf{{Y}}", "next": r"\mathbf{{X}}", "unless": r"\mathbf{{W}}"},
        **{"rise": r"{{\uparrow}}", "fall": r"{{\downarrow}}"},
        **{"weight": "{{{1}}}^{{({0})}}", "weights": "^{{({})}}"},
        **{"<->": r"\leftrightarrow", "xor": r"\oplus"},
        **{"true": r"\top", "false": r"\bot", "window": "_{{[{},{}]}}", "^": "{{{}}}^{{{}}}"},
        **{"call": r"\{}({})", "abs": r"\left|{}\right|", "sqrt": r"\sqrt{{{}}}"},
        **{name: "operatorname{{" + name + "}}" for name in ("atan2", "rk4")},
        **{"e": r"({} \cdot 10^{{{}}})", "s": r"\,\mathrm{{s}}"},
    },
    _tex_name,
)


def text(node: Node) -> str:
    return _write(node, _TEXT, _Binds.IFF)


def latex(node: Node) -> str:
    return _write(node, _LATEX, _Binds.IFF)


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
    return _windowed(notation(LETTERS[type(node)]), node.interval, notation)


def _windowed(letter: str, interval: Interval | None, notation: _Notation) -> str:
    if interval is None:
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
        case Initially(_, body):
            return _phrase(body, notation)
        case Derived():
            return _derived(node, notation)
        case Shifted(name, offset, seconds):
            when = "+-"[offset < 0] + _number(abs(offset), notation) + notation("s") * seconds
            return f"{notation.name(name)}[t{when}]", _Binds.ATOM
        case Flag(signal):
            return _phrase(signal, notation)
        case Var(name) | Named(name):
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
        case Binary(op, left, right) if op in PAIRED:
            inner = f"{below(left, _Binds.SUM)}, {below(right, _Binds.SUM)}"
            return notation("call", notation(op), inner), _Binds.ATOM
        case Output(black_box, row, operands):
            inner = ", ".join(below(operand, _Binds.SUM) for operand in operands)
            return f"{notation.name(black_box.name)}({inner})[{row}]", _Binds.ATOM
        case Integrated(state):
            return notation("call", notation("rk4"), notation.name(state)), _Binds.ATOM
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
        case Temporal():
            guarded = isinstance(node, Backward)
            *before, after = (_operand(each, notation, guarded) for each in node.operands)
            written = " ".join([*before, _temporal(node, notation), after])
            return written, _Binds.UNTIL if before else _Binds.PREFIX
        case Weighted(Junction(parts) as chain, weights):
            op, binds = ("&", _Binds.AND) if isinstance(chain, And) else ("|", _Binds.OR)
            terms = [
                notation("weight", _number(weight, notation), _operand(part, notation))
                for part, weight in zip(parts, weights, strict=True)
            ]
            return f" {notation(op)} ".join(terms), binds
        case Weighted(Temporal(operands=[inside]) as window, weights):
            listed = notation("weights", ",".join(_number(weight, notation) for weight in weights))
            after = _operand(inside, notation, guarded=True)
            return f"{_temporal(window, notation)}{listed} {after}", _Binds.PREFIX
        case And(parts):
            return f" {notation('&')} ".join([below(p, _Binds.PREFIX) for p in parts]), _Binds.AND
        case Or(parts):
            return f" {notation('|')} ".join([below(p, _Binds.PREFIX) for p in parts]), _Binds.OR
        case Implies(premise, conclusion):
            sides = below(premise, _Binds.OR), below(conclusion, _Binds.IMPLIES)
            return infix(notation("->"), *sides), _Binds.IMPLIES
    raise TypeError(f"cannot print a {type(node).__name__}")


def _derived(node: Derived, notation: _Notation) -> tuple[str, _Binds]:
    operands, interval = arguments(node)
    word = _windowed(notation(node.name), interval, notation)
    if node.initially is not None:
        return f"{word}({_write(operands[0], notation, _Binds.IFF)})", _Binds.PREFIX
    *before, after = (_operand(each, notation, guarded=True) for each in operands)
    binds = _Binds.UNTIL if node.name == "unless" else _Binds.IFF
    return " ".join([*before, word, after]), binds if before else _Binds.PREFIX


def _operand(node: Node, notation: _Notation, guarded: bool = False) -> str:
    """The operand of ! G F or U. A comparison needs no brackets there, but reads better in them."""
    written, binds = _phrase(node, notation)
    confusable = guarded and CONTEXTUAL.fullmatch(written)
    return written if binds in (_Binds.PREFIX, _Binds.ATOM) and not confusable else f"({written})"
