"""From text to trees. Text is only ever read by the grammar, never by `eval`."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from numbers import Real
from typing import Any

from lark import Lark, Token, Tree, UnexpectedInput, UnexpectedToken

from stlopt.errors import FormulaError, OptionError, suggest
from stlopt.spec.expr import FUNCTIONS, Binary, Call, Const, Expr, Var, total
from stlopt.spec.formula import (
    ON_SAMPLE,
    Always,
    Eventually,
    Flag,
    Formula,
    Implies,
    Interval,
    Not,
    Predicate,
    Truth,
    Until,
    all_of,
    any_of,
)
from stlopt.spec.limits import MAX_DEPTH, MAX_TEXT

SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
BOUNDS = ("steps", "seconds")
SPELLINGS = {"≤": "<=", "≥": ">=", "≠": "!=", "!==": "!="}
TRUTHS = {"true": True, "false": False}
UNSUPPORTED = re.compile(r"\b(once|historically|since|prev|next|rise|fall|iff|xor)\b|<->")
# The words of a formula. Group 1 is what a logger may call a column: q[0], der(x), /cart/speed.
WORD = re.compile(
    rf"""
    "[^"]*" | '[^']*' | `[^`]*`
    | (?:G|F|U|always|eventually|until)\b (?!\[\w+\]\s*[<>=≤≥≠)*/^]) (?:\s*\[[^][]*\])?
    | (?:not|and|or|implies)\b | (?:{"|".join(FUNCTIONS)})(?=\s*\()
    | ( (?: (?<![\w)\]])/[\w/]+ | [\w%$\#@] )
        (?: [\w.:%$\#@°?\\] | \ ?\[[^][]{{0,80}}\] | \{{\w*\}}
          | \ ?\( (?:[^()<>=]|\([^()]{{0,80}}\)){{0,80}} \) )* )
    """,
    re.VERBOSE,
)
AFTER_OPERAND = re.compile(r"\s*([-−+*/^<>=≤≥≠)&|∧∨→]|!=|$|(and|or|implies|until|U)\b)")
SHOWN = 60  # characters quoted on each side of an error


def parse(
    text: str,
    definitions: Mapping[str, Formula] | None = None,
    *,
    dt: float | None = None,
    variables: Collection[str] | None = None,
    constants: Mapping[str, float] | None = None,
    bounds: str = "steps",
) -> Formula:
    """Read a formula.

    `definitions` holds the regions and named formulas that the text may use. `dt` is the
    sampling period in seconds, for bounds with units. With `variables`, other names are errors.
    `constants` may stand wherever a number does, unless one of `variables` has the same name.
    `bounds` is what a bound without a unit counts: "steps" or "seconds".
    """
    if bounds not in BOUNDS:
        raise OptionError(f"bounds must be 'steps' or 'seconds', not {bounds!r}")
    reader = _Reader(text, definitions or {}, variables, dt, constants or {}, bounds == "seconds")
    return reader.formula(reader.read())


def parse_expr(
    text: str,
    *,
    dt: float | None = None,
    variables: Collection[str] | None = None,
    constants: Mapping[str, float] | None = None,
) -> Expr:
    """Read an arithmetic expression."""
    reader = _Reader(text, {}, variables, dt, constants or {})
    return reader.expr(reader.read())


def mentioned(text: str) -> set[str]:
    """The names that `text` uses, whatever they stand for."""
    tree = _Reader(text, {}, None, None).syntax()
    leaves = [node.children[0] for node in tree.iter_subtrees() if node.data in ("name", "quoted")]
    return {_unquote(token) for token in leaves if isinstance(token, Token)}


@cache
def _grammar() -> Lark:
    source = files("stlopt.spec").joinpath("grammar.lark").read_text(encoding="utf-8")
    return Lark(source, parser="lalr", propagate_positions=True)


def _unquote(token: Token) -> str:
    if token.type != "QUOTED":
        return str(token)
    return re.sub(r"\\([\\\"'`])", r"\1", token[1:-1])


@dataclass(frozen=True)
class _Piece:
    """A parsed stretch of text. A name stays a token until its use shows what it must be."""

    value: Any
    start: int
    end: int


class _PlacedError(FormulaError):
    """An error that already points into the text."""


@dataclass(frozen=True)
class _Reader:
    text: str
    definitions: Mapping[str, Formula]
    variables: Collection[str] | None
    dt: float | None
    constants: Mapping[str, float] = field(default_factory=dict)
    bare_seconds: bool = False

    def syntax(self) -> Tree[Token]:
        if not isinstance(self.text, str):
            raise FormulaError(f"expected text, not {self.text!r}")
        if len(self.text) > MAX_TEXT:
            raise FormulaError(f"the formula is longer than {MAX_TEXT:,} characters")
        depth = 0
        for bracket in re.finditer(r"[()]", self.text):
            depth += 1 if bracket[0] == "(" else -1
            if depth > MAX_DEPTH:
                raise self.error(f"brackets are nested more than {MAX_DEPTH} deep", *bracket.span())
        try:
            return _grammar().parse(self.text)
        except UnexpectedInput as error:
            raise self.unexpected(error, depth) from None

    def read(self) -> _Piece:
        tree = self.syntax()
        built: dict[int, _Piece] = {}
        for node in tree.iter_subtrees():  # bottom-up, without recursion
            start, end = node.meta.start_pos, node.meta.end_pos
            parts = [built.pop(id(c)) if isinstance(c, Tree) else c for c in node.children]
            try:
                built[id(node)] = _Piece(self.build(node.data, parts), start, end)
            except _PlacedError:
                raise
            except FormulaError as error:
                raise self.error(str(error), start, end) from None
        return built[id(tree)]

    def build(self, rule: str, parts: list[Any]) -> Any:
        formula, expr = self.formula, self.expr
        match rule, parts:
            case "number", [token]:
                return Const(float(token))
            case "name" | "quoted", [token]:
                return token
            case "group", [inner]:
                return inner.value
            case "call", [name, operand]:
                if name not in FUNCTIONS:
                    hint = self.unsupported() or " ".join(
                        [suggest(name, FUNCTIONS, "Functions"), self.quoting(name.start_pos)]
                    )
                    raise self.error(
                        f"unknown function '{name}'", name.start_pos, name.end_pos, hint
                    )
                return Call(str(name), expr(operand))
            case "power", [base, power]:
                return expr(base) ** expr(power)
            case "signed", [sign, operand]:
                return expr(operand) if sign == "+" else -expr(operand)
            case "product", [first, *rest]:
                product = expr(first)
                for op, factor in zip(rest[::2], rest[1::2], strict=True):
                    product = Binary(str(op), product, expr(factor))
                return product
            case "sum", _:
                signed = zip(["+", *parts[1::2]], map(expr, parts[::2]), strict=True)
                return total([term if sign == "+" else -term for sign, term in signed])
            case "compare", _:
                sides = [expr(side) for side in parts[::2]]
                ops = [SPELLINGS.get(op, str(op)) for op in parts[1::2]]
                return all_of(map(Predicate, sides, ops, sides[1:]))
            case "not", [operand]:
                return Not(formula(operand))
            case "always", [window, operand]:
                return Always(formula(operand), window and window.value)
            case "eventually", [window, operand]:
                return Eventually(formula(operand), window and window.value)
            case "until", [left, window, right]:
                return Until(formula(left), formula(right), window and window.value)
            case "and", _:
                return all_of(map(formula, parts))
            case "or", _:
                return any_of(map(formula, parts))
            case "implies", [premise, conclusion]:
                return Implies(formula(premise), formula(conclusion))
            case "bound", [amount, unit]:
                return self.bound(amount, unit)
            case "interval", [first, last]:
                return self.interval(first.value, last.value)
        raise AssertionError(f"the grammar has no rule {rule}")

    def bound(self, amount: _Piece, unit: Token | None) -> tuple[float, bool]:
        if (number := self.expr(amount)).names:
            name = min(number.names)
            hint = suggest(name, self.constants, "Constants") if self.constants else ""
            raise self.error(
                f"a bound must be a number, and {name!r} is no constant",
                amount.start,
                amount.end,
                hint or "Leave the interval out to run to the end.",
            )
        if unit is not None and unit not in SECONDS:
            raise FormulaError(f"unknown unit '{unit}'. {suggest(unit, SECONDS, 'Units')}")
        value, timed = number.constant * SECONDS[unit or "s"], unit is not None or self.bare_seconds
        if not timed and number.children and abs(value - round(value)) < ON_SAMPLE:
            value = float(round(value))  # as in [0, 0.3 / dt]
        return value, timed

    def interval(self, first: tuple[float, bool], last: tuple[float, bool]) -> Interval:
        seconds = first[1] or last[1]
        if seconds and any(value and not timed for value, timed in (first, last)):
            raise FormulaError("give both bounds a unit, or neither")
        interval = Interval(first[0], last[0], seconds)
        return interval.in_steps(self.dt) if self.dt else interval

    def formula(self, piece: _Piece) -> Formula:
        value = piece.value
        if isinstance(value, Token):
            name = _unquote(value)
            if value.type == "NAME" and name.lower() in TRUTHS:
                return Truth(TRUTHS[name.lower()])
            if name in self.definitions:
                return self.definitions[name]
            if self.variables is None and name not in self.constants:
                return Flag(Var(name), ">", Const(0.5))
            if self.variables is not None and name not in (*self.variables, *self.constants):
                hint = self.quoting(piece.start) or suggest(name, self.definitions, "Regions")
                raise self.error(f"unknown name {name!r}", piece.start, piece.end, hint)
        if isinstance(value, Formula):
            return value
        hint = "Compare it with something, as in x > 0."
        if path := re.fullmatch(r"(?:[GF]\s+(?=/))?([\w.]*(/[^\W\d][\w.]*)+)", self.source(piece)):
            hint += f" If {path[1]} is one name, quote it: {Var(path[1])}."
        raise self.error(
            "this is a number, where a formula is needed", piece.start, piece.end, hint
        )

    def expr(self, piece: _Piece) -> Expr:
        value = piece.value
        if isinstance(value, Token):
            name = _unquote(value)
            if self.variables is not None and name in self.variables:
                return Var(name)
            if name in self.constants:
                return self.constant(name, piece)
            if value.type == "NAME":
                built_in = {"pi": math.pi, "dt": self.dt}
                constant = built_in.get(name, TRUTHS.get(name.lower()))
                if constant is not None:
                    return Const(constant)
            if name not in self.definitions:
                if self.variables is None:
                    return Var(name)
                known = [*self.variables, *self.constants]
                kind = "Variables and constants" if self.constants else "Variables"
                hint = self.quoting(piece.start) or suggest(name, known, kind)
                hint = "Set dt at the top of the file." if name == "dt" else hint
                raise self.error(f"unknown name {name!r}", piece.start, piece.end, hint)
        if isinstance(value, Expr):
            return value
        hint = "A variable called G or F can be quoted: 'F'."
        raise self.error(
            "this is a formula, where a number is needed", piece.start, piece.end, hint
        )

    def constant(self, name: str, piece: _Piece) -> Const:
        value = self.constants[name]
        if not isinstance(value, Real) or not math.isfinite(value):
            message = f"constant {name!r} must be a finite number, not {value!r}"
            raise self.error(message, piece.start, piece.end)
        return Const(float(value))

    def unsupported(self) -> str:
        found = UNSUPPORTED.search(self.text)
        return f"stlopt has no '{found[0]}'; its operators are ! & | -> G F U." if found else ""

    def source(self, piece: _Piece) -> str:
        return self.text[piece.start : piece.end]

    def quoting(self, at: int) -> str:
        """Advice to quote the name that stands at `at`, if the grammar takes it apart."""
        if self.variables is None:
            word = next((word for word in WORD.finditer(self.text) if word.end() > at), None)
            whole = word and word.start() <= at and AFTER_OPERAND.match(self.text, word.end())
            names = [word[1]] if word and whole and word[1] else []
        else:
            names = [
                name
                for name in (*self.variables, *self.definitions)
                if name in self.text[max(0, at - len(name) + 1) : at + len(name)]
            ]
        name = max((name for name in names if not name.isidentifier()), key=len, default="")
        if not name or str(Var(name)) == name:
            return ""
        return f"If {name} is one name, quote it: {Var(name)}."

    def unexpected(self, error: UnexpectedInput, open_brackets: int) -> FormulaError:
        if not self.text.strip():
            return FormulaError("the formula is empty")
        token = error.token if isinstance(error, UnexpectedToken) else None
        if token is not None and token.type == "$END":
            hint = "A ')' is missing." if open_brackets > 0 else ""
            end = len(self.text.rstrip())
            return self.error("the formula ends too early", end, end + 1, hint)
        start = error.pos_in_stream or 0
        found = str(token) if token is not None else self.text[start]
        hint = self.unsupported()
        if found == "=":
            hint = "Write == for equality."
        elif found.isidentifier() and not hint:
            hint = "An operator is missing, or a name with spaces needs quotes."
        hint = f"{hint} {self.quoting(start)}".strip()
        return self.error(f"unexpected {found!r}", start, start + len(found), hint)

    def error(self, message: str, start: int, end: int, hint: str = "") -> FormulaError:
        end = min(end, start + SHOWN)
        left = max(0, start - SHOWN)
        excerpt = re.sub(r"\s", " ", self.text[left : end + SHOWN])
        carets = " " * (start - left) + "^" * max(1, end - start)
        return _PlacedError(f"{message}\n    {excerpt}\n    {carets}\n{hint}".rstrip())
