"""From text to trees. Text is only ever read by the grammar, never by `eval`."""

import itertools
import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial
from importlib.resources import files
from numbers import Real
from typing import Any

from lark import Lark, Token, Tree, UnexpectedInput, UnexpectedToken

from stlopt.errors import FormulaError, OptionError, suggest
from stlopt.spec import derived
from stlopt.spec import expr as ex
from stlopt.spec.agents import qualified
from stlopt.spec.expr import (
    FUNCTIONS,
    Binary,
    Call,
    Const,
    Expr,
    Operand,
    Shifted,
    Var,
    shifted,
    total,
)
from stlopt.spec.formula import (
    ON_SAMPLE,
    WEIGHTS_BELONG,
    Always,
    And,
    Eventually,
    Flag,
    Formula,
    Historically,
    Implies,
    Interval,
    Junction,
    Named,
    Not,
    Once,
    Or,
    Predicate,
    Since,
    Truth,
    Until,
    all_of,
    any_of,
    shifts_in_steps,
)
from stlopt.spec.limits import MAX_DEPTH, MAX_TEXT, MAX_TREE
from stlopt.spec.syntax.mistakes import bracket_hint, syntax_hint

SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
BOUNDS = ("steps", "seconds")
SPELLINGS = {"≤": "<=", "≥": ">=", "≠": "!=", "!==": "!="}
TRUTHS = {"true": True, "false": False}
INFINITY = ("inf", "Inf", "infinity", "oo")
TEMPORAL: dict[str, Callable[..., Formula]] = {
    **dict.fromkeys(("G", "always", "globally", "alw", "[]"), Always),
    **dict.fromkeys(("F", "eventually", "finally", "ev", "<>"), Eventually),
    **dict.fromkeys(("H", "historically", "hist"), Historically),
    **dict.fromkeys(("O", "once"), Once),
    **dict.fromkeys(("U", "until"), Until),
    **dict.fromkeys(("S", "since"), Since),
    **dict.fromkeys(("W", "unless"), derived.unless),
    **dict.fromkeys(("R", "release"), derived.release),
}
SHIFTS = {
    **dict.fromkeys(("prev", "Y"), derived.previously),
    **dict.fromkeys(("next", "X"), derived.next_step),
    **{"rise": derived.rise, "fall": derived.fall},
}
STEPS = {"prev": -1, "next": 1}
# Each function with its number of arguments, or None for any.
CALLS: dict[str, tuple[Callable[..., Expr], int | None]] = {
    **{name: (partial(Call, name), 1) for name in FUNCTIONS},
    **{"pow": (pow, 2), "atan2": (ex.atan2, 2), "clip": (ex.clip, 3)},
    **{"min": (ex.minimum, None), "max": (ex.maximum, None), "norm": (ex.norm, None)},
}
OVER_AGENTS = ("all", "any", "sum", "min", "max")
# The words of a formula. Group 1 is what a logger may call a column: q[0], der(x), /cart/speed.
WORD = re.compile(
    rf"""
    "[^"]*" | '[^']*' | `[^`]*`
    | (?:[GFUHOS]|always|eventually|until|historically|once|since|unless)\b
      (?!\[\w+\]\s*[<>=≤≥≠)*/^]) (?:\s*\[[^][]*\])?
    | (?:not|and|or|implies)\b | (?:{"|".join(CALLS)})(?=\s*\()
    | ( (?: (?<![\w)\]])/[\w/]+ | [\w%$\#@] )
        (?: [\w.:%$\#@°?\\] | \ ?\[[^][]{{0,80}}\] | \{{\w*\}}
          | \ ?\( (?:[^()<>=]|\([^()]{{0,80}}\)){{0,80}} \) )* )
    """,
    re.VERBOSE,
)
AFTER_OPERAND = re.compile(r"\s*([-−+*/^<>=≤≥≠)&|∧∨→]|!=|$|(and|or|implies|until|U)\b)")
# After "a =", a lone name or number is more likely a value of a than the start of a formula.
SLIP = re.compile(r"\s*=[\s!~(]*[-\w.'\"]+[\s)]*($|[;&|∧∨→]|->|=>|(and|or|implies|until|U)\b)")
COMPARED_CALL = re.compile(r"\(([^()]|\([^()]*\))*\)\s*(?!->|=>|<->|<=>|/\\)([-−+*/^<>=≤≥≠]|!=)")
SHOWN = 60  # characters quoted on each side of an error


def parse(
    text: str,
    definitions: Mapping[str, Formula] | Sequence[Named] | None = None,
    *,
    dt: float | None = None,
    variables: Collection[str] | None = None,
    constants: Mapping[str, Operand] | None = None,
    bounds: str = "steps",
    flags: Collection[str] = (),
    agents: Sequence[str] = (),
    agent: str | None = None,
) -> Formula:
    """Read a formula.

    `definitions` holds the regions and named formulas that the text may use, by name or as a list.
    `dt` is the period in seconds, for bounds with units. With `variables`, other names are errors.
    `constants`, which are numbers or expressions, may stand wherever a number does, unless one of
    `variables` has the same name. `bounds` is what a bound without a unit counts: "steps" or
    "seconds". The `flags` are those variables that may stand as a formula. `all` and `any` run over
    the `agents`, and a bare name is first looked for among those of `agent`.
    """
    if bounds not in BOUNDS:
        raise OptionError(f"bounds must be 'steps' or 'seconds', not {bounds!r}")
    if not isinstance(definitions, Mapping):
        definitions = {each.name: each for each in definitions or ()}
    reader = _Reader(text, definitions, variables, dt, constants or {}, bounds == "seconds")
    reader = replace(reader, flags=flags, agents=agents, agent=agent)
    return reader.formula(reader.read())


def parse_expr(
    text: str,
    *,
    dt: float | None = None,
    variables: Collection[str] | None = None,
    constants: Mapping[str, Operand] | None = None,
    agents: Sequence[str] = (),
    agent: str | None = None,
) -> Expr:
    """Read an arithmetic expression."""
    reader = _Reader(text, {}, variables, dt, constants or {}, agents=agents, agent=agent)
    return reader.expr(reader.read())


def parse_signed(
    text: str,
    definitions: Mapping[str, Formula],
    constants: Mapping[str, Operand],
    bounds: str,
    flags: Collection[str],
) -> Formula:
    """As `parse`, but as in RTAMT, a number v that is no flag may stand for the formula v > 0."""
    reader = _Reader(text, definitions, None, None, constants, bounds == "seconds", flags)
    reader = replace(reader, signed=True)
    return reader.formula(reader.read())


def mentioned(text: str) -> set[str]:
    """The names that `text` uses, whatever they stand for."""
    tree = _Reader(text, {}, None, None).syntax()
    leaves = [node.children[0] for node in tree.iter_subtrees() if node.data in ("name", "quoted")]
    return {_unquote(token) for token in leaves if isinstance(token, Token)}


@cache
def _grammar() -> Lark:
    source = files("stlopt.spec.syntax").joinpath("grammar.lark").read_text(encoding="utf-8")
    return Lark(source, parser="lalr", propagate_positions=True)


@lru_cache(maxsize=4)  # a text is searched for names, and then read once for each agent
def syntax_tree(text: str) -> Tree[Token]:
    return _grammar().parse(text)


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


@dataclass(frozen=True)
class _Bound:
    """One end of an interval, with the length of its unit in seconds if it has one."""

    amount: float
    unit: float | None


@dataclass(frozen=True)
class _Onward:
    """The interval [a, inf], by its first instant [a, a]."""

    delay: Interval


@dataclass(frozen=True)
class _Weighed:
    """`{weight} formula`, until the chain around it takes the weight."""

    weight: float
    formula: Formula


@dataclass(frozen=True)
class _Stepped:
    """`prev(x)` or `next(x)`, until its use shows whether it is a number or a formula."""

    word: str
    operand: _Piece


class _PlacedError(FormulaError):
    """An error that already points into the text."""


@dataclass(frozen=True)
class _Reader:
    text: str
    definitions: Mapping[str, Formula]
    variables: Collection[str] | None
    dt: float | None
    constants: Mapping[str, Operand] = field(default_factory=dict)
    bare_seconds: bool = False
    flags: Collection[str] = ()
    agents: Sequence[str] = ()
    agent: str | None = None
    indices: Mapping[str, str] = field(default_factory=dict)  # the agent that each stands for
    copies: int = 1  # how often the text at hand is read
    signed: bool = False  # a number may stand as a formula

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
            return syntax_tree(self.text)
        except UnexpectedInput as error:
            raise self.unexpected(error, depth) from None

    def read(self) -> _Piece:
        tree = self.syntax()
        name = tree.children[0]  # as in out = ..., where the name only labels the formula
        if isinstance(name, Token) and name != "out" and SLIP.match(self.text, name.end_pos or 0):
            raise self.equality()
        return self.piece(tree).value

    def piece(self, tree: Tree[Token]) -> _Piece:
        """`tree`, built from the bottom up without recursion. `over_agents` reads its own body."""
        order, pending = [], [tree]
        while pending:
            order.append(node := pending.pop())
            if node.data != "over_agents":
                pending += [child for child in node.children if isinstance(child, Tree)]
        built: dict[int, _Piece] = {}
        for node in reversed(order):
            start, end = node.meta.start_pos, node.meta.end_pos
            parts = [built.pop(id(c), c) if isinstance(c, Tree) else c for c in node.children]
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
            case "shifted", [name, bound]:
                return self.shifted(name, bound.value)
            case "group", [inner]:
                return inner.value
            case "start", [*name, whole]:
                if name and isinstance(whole.value, Expr):
                    raise self.equality()
                return whole
            case "call", [name, operand] if name in STEPS:
                return _Stepped(name, operand)
            case "call", [name, *operands]:
                return self.call(name, operands)
            case "over_agents", [word, *indices, body]:
                return self.over_agents(word, indices, body)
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
            case "temporal", [word, window, weights, operand]:
                if weights and window and isinstance(window.value, _Onward):
                    raise FormulaError(WEIGHTS_BELONG)
                operator = self.temporal(word, window, [operand])
                return operator.weighted(weights.value) if weights else operator
            case "weights", _:
                return [self.number(part, "weight").constant for part in parts]
            case "weighed", [weights, operand]:
                if len(weights.value) > 1:
                    raise FormulaError("an operand takes one weight, as in {2} p & {3} q")
                return _Weighed(weights.value[0], formula(operand))
            case "infix", [left, word, window, right]:
                return self.temporal(word, window, [left, right])
            case "shift", [word, operand]:
                return self.shift(word, operand)
            case "iff", [left, word, right]:
                connect = derived.xor if word == "xor" else derived.iff
                return connect(formula(left), formula(right))
            case "and", _:
                return self.chain(And, parts)
            case "or", _:
                return self.chain(Or, parts)
            case "implies", [premise, conclusion]:
                return Implies(formula(premise), formula(conclusion))
            case "bound", [amount, unit]:
                return self.bound(amount, unit)
            case "interval", [_, first, _, last, bracket]:
                start = first.value if first else _Bound(0, None)
                end = last.value if last else _Bound(math.inf, None)
                return self.interval(start, end, closed=bracket == "]")
        raise AssertionError(f"the grammar has no rule {rule}")

    def chain(self, kind: type[Junction], parts: list[_Piece]) -> Formula:
        if not any(isinstance(part.value, _Weighed) for part in parts):
            return kind.of(map(self.formula, parts))
        weighed = [
            part.value if isinstance(part.value, _Weighed) else _Weighed(1, self.formula(part))
            for part in parts
        ]
        return kind(tuple(each.formula for each in weighed)).weighted(w.weight for w in weighed)

    def call(self, name: Token, operands: list[_Piece]) -> Expr:
        function = "log" if name == "ln" else str(name)
        if function not in CALLS:
            hint = syntax_hint(self.text, name.start_pos or 0) or suggest(name, CALLS, "Functions")
            if name in OVER_AGENTS:
                hint = f"{name} runs over agents, as in {name}(i: ...)."
            if name in SHIFTS:
                hint = (
                    f"{name} applies to a formula, as in {name}(x > 0). For a number, write x[t-1]."
                )
            start, end = name.start_pos or 0, name.end_pos or 0
            raise self.error(
                f"unknown function '{name}'", start, end, f"{hint} {self.quoting(start)}"
            )
        build, count = CALLS[function]
        if count not in (None, len(operands)):
            wanted = {1: "one argument", 2: "two arguments", 3: "three arguments"}[count or 1]
            raise FormulaError(f"{name} takes {wanted}, not {len(operands)}")
        return build(*map(self.expr, operands))

    def over_agents(self, word: Token, given: list[Tree[Token]], body: Tree[Token]) -> Any:
        """`all(i: ...)` and its like. Several indices run over the sets of so many agents."""
        indices = [str(each.children[0]) for each in given if each.data == "name"]
        if word not in OVER_AGENTS:
            raise FormulaError(f"only {', '.join(OVER_AGENTS)} run over agents, not {word}")
        if not self.agents:
            raise FormulaError(f"{word} runs over agents, and there are none")
        if len(set(filter(str.isidentifier, indices)) - self.indices.keys()) < len(given):
            raise FormulaError(f"each index needs a plain name of its own, as in {word}(i, j: ...)")
        copies = self.copies * math.comb(len(self.agents), len(indices))
        if copies * sum(1 for _ in body.iter_subtrees()) > MAX_TREE:
            raise FormulaError(
                f"written out for {len(self.agents)} agents, this has more than {MAX_TREE:,} parts"
            )
        parts: list[Any] = []
        for group in itertools.combinations(self.agents, len(indices)):
            chosen = {**self.indices, **dict(zip(indices, group, strict=True))}
            reader = replace(self, indices=chosen, copies=copies)
            parts.append(
                (reader.formula if word in ("all", "any") else reader.expr)(reader.piece(body))
            )
        if word in ("min", "max"):
            if not parts:
                raise FormulaError(f"{word} needs at least {len(indices)} agents here")
            return CALLS[word][0](*parts)
        return (all_of if word == "all" else any_of if word == "any" else total)(parts)

    def known(self, name: str) -> bool:
        return name in (self.variables or ()) or name in self.constants or name in self.definitions

    def name(self, token: Token) -> str:
        """What a name stands for. An agent's own comes first, and then one that all share."""
        name = _unquote(token)
        if not self.agents:
            return name
        head, _, rest = name.partition(".")
        if rest and (head in self.indices or head in self.agents):
            options = [qualified(self.indices.get(head, head), rest), rest]
        else:
            options = [qualified(self.agent, name)] if self.agent else []
        open_ended = self.variables is None and rest and head in self.indices
        return next(filter(self.known, options), options[0] if open_ended else name)

    def unknown(self, name: str, piece: _Piece, known: Collection[str], kind: str) -> FormulaError:
        head, _, rest = name.partition(".")
        if self.agents and self.known(own := qualified(self.agents[0], name)):
            hint = f"Each agent has its own: write {Var(own)}, or i.{name} within all(i: ...)."
        elif rest and head in self.indices:
            hint = suggest(qualified(self.indices[head], rest), known, kind)
        elif name == "dt":
            hint = "Set dt at the top of the file."
        else:
            hint = self.quoting(piece.start) or suggest(name, known, kind)
        return self.error(f"unknown name {name!r}", piece.start, piece.end, hint)

    def temporal(self, word: Token, window: _Piece | None, operands: list[_Piece]) -> Formula:
        operator, formulas = TEMPORAL[word.removesuffix("_")], map(self.formula, operands)
        if window and isinstance(window.value, _Onward):
            return derived.delayed(operator(*formulas, None), window.value.delay)
        return operator(*formulas, window and window.value)

    def shift(self, word: Token, operand: _Piece) -> Formula | _Stepped:
        if word in STEPS and not isinstance(operand.value, Formula):
            return _Stepped(word, operand)
        # Whoever writes Y(x) < y means to shift x alone, but both would be shifted.
        if COMPARED_CALL.match(self.text, word.end_pos or 0):
            hint = self.quoting(word.start_pos or 0)
            raise FormulaError(
                f"{word} applies to a whole formula, as in {word}(x > 0), and not to a number; "
                f"shift that as in x[t-1]. {hint}".strip()
            )
        return SHIFTS[word](self.formula(operand))

    def shifted(self, name: _Piece, by: _Bound) -> Expr:
        if self.name(name.value) in self.definitions:
            raise FormulaError("only a number can be shifted; put prev or next before a formula")
        unit = by.unit or (1.0 if self.bare_seconds else None)
        offset, expr = by.amount * (unit or 1), self.expr(name)
        if unit and self.dt:
            [read] = shifts_in_steps(Shifted(self.source(name), offset, True), self.dt).reads
            return shifted(expr, read.offset)
        return shifted(expr, offset, seconds=bool(unit))

    def bound(self, amount: _Piece, unit: Token | None) -> _Bound:
        if unit is not None and unit not in SECONDS:
            raise FormulaError(f"unknown unit '{unit}'. {suggest(unit, SECONDS, 'Units')}")
        length = None if unit is None else SECONDS[unit]
        if (word := self.source(amount)) in INFINITY and word not in self.constants:
            return _Bound(math.inf, length)
        number = self.number(amount, "bound", "Leave the interval out to run to the end.")
        value = number.constant
        whole = round(value)
        if number.children and whole and abs(value - whole) < ON_SAMPLE:
            value = float(whole)  # as in [0, 0.3 / dt]
        return _Bound(value, length)

    def number(self, piece: _Piece, role: str, hint: str = "") -> Expr:
        if (number := self.expr(piece)).names:
            name = min(number.names)
            hint = suggest(name, self.constants, "Constants") if self.constants else hint
            message = f"a {role} must be a number, and {name!r} is no constant"
            raise self.error(message, piece.start, piece.end, hint)
        return number

    def interval(self, first: _Bound, last: _Bound, *, closed: bool) -> Interval | _Onward:
        bare = 1.0 if self.bare_seconds else None
        # As in RTAMT, a unit after the last bound serves both.
        units = first.unit or last.unit or bare, last.unit or bare
        start, end = first.amount * (units[0] or 1), last.amount * (units[1] or 1)
        if end == math.inf:
            delay = Interval(start, start, seconds=any(units))
            return _Onward(delay.next_sample(self.dt) if self.dt else delay)
        if not closed:
            raise FormulaError("an interval includes both its ends; close it with ]")
        if units[0] and not units[1] and end:
            raise FormulaError("give both bounds a unit, or neither")
        interval = Interval(start, end, seconds=any(units))
        return interval.in_steps(self.dt) if self.dt else interval

    def formula(self, piece: _Piece) -> Formula:
        value = piece.value
        if isinstance(value, Token):
            name = self.name(value)
            if value.type == "NAME" and name.lower() in TRUTHS:
                return Truth(TRUTHS[name.lower()])
            if name in self.definitions:
                return self.definitions[name]
            if self.is_flag(name):
                return Flag(Var(name), ">", Const(0.5))
            if not self.known(name) and not self.signed:
                raise self.unknown(name, piece, self.definitions, "Regions")
        if isinstance(value, Formula):
            return value
        if isinstance(value, _Stepped):
            return SHIFTS[value.word](self.formula(value.operand))
        if isinstance(value, Shifted) and self.is_flag(value.variable):
            return Flag(value, ">", Const(0.5))
        if self.signed and isinstance(value, Token | Expr):
            return self.expr(piece) > 0
        if isinstance(value, _Weighed):
            raise self.error(WEIGHTS_BELONG, piece.start, piece.end)
        hint = "Compare it with something, as in x > 0."
        if path := re.fullmatch(r"(?:[GF]\s+(?=/))?([\w.]*(/[^\W\d][\w.]*)+)", self.source(piece)):
            hint += f" If {path[1]} is one name, quote it: {Var(path[1])}."
        raise self.error(
            "this is a number, where a formula is needed", piece.start, piece.end, hint
        )

    def is_flag(self, name: str) -> bool:
        any_name = self.variables is None and not self.signed
        return name in self.flags or (any_name and name not in self.constants)

    def expr(self, piece: _Piece) -> Expr:
        value = piece.value
        if isinstance(value, Token):
            name = self.name(value)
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
                raise self.unknown(name, piece, known, kind)
        if isinstance(value, _Stepped):
            return shifted(self.expr(value.operand), STEPS[value.word])
        if isinstance(value, Expr):
            return value
        hint = "A variable called G or F can be quoted: 'F'."
        raise self.error(
            "this is a formula, where a number is needed", piece.start, piece.end, hint
        )

    def constant(self, name: str, piece: _Piece) -> Expr:
        if isinstance(value := self.constants[name], Expr):
            return value
        if not isinstance(value, Real) or not math.isfinite(value):
            message = f"constant {name!r} must be a finite number, not {value!r}"
            raise self.error(message, piece.start, piece.end)
        return Const(float(value))

    def equality(self) -> FormulaError:
        at = self.text.index("=")
        return self.error("unexpected '='", at, at + 1, "Write == for equality.")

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
            hint = bracket_hint(self.text, end) or hint
            return self.error("the formula ends too early", end, end + 1, hint)
        start = error.pos_in_stream or 0
        found = str(token) if token is not None else self.text[start]
        hint = ""
        if found == "=":
            hint = "Write == for equality."
        elif re.match(r"\[\s*t\s*[-+]", self.text[start:]):
            hint = "Only a name can be shifted, as in x[t-1] + y[t-1]."
        elif found.isidentifier():
            hint = "An operator is missing, or a name with spaces needs quotes."
        hint = syntax_hint(self.text, start) or bracket_hint(self.text, start) or hint
        hint = f"{hint} {self.quoting(start)}".strip()
        return self.error(f"unexpected {found!r}", start, start + len(found), hint)

    def error(self, message: str, start: int, end: int, hint: str = "") -> FormulaError:
        end = min(end, start + SHOWN)
        left = max(0, start - SHOWN)
        excerpt = re.sub(r"\s", " ", self.text[left : end + SHOWN])
        carets = " " * (start - left) + "^" * max(1, end - start)
        return _PlacedError(f"{message}\n    {excerpt}\n    {carets}\n{hint}".rstrip())
