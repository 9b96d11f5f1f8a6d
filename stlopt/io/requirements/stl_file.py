"""The .stl files of Breach and RTAMT. Each is a list of definitions that may use earlier ones."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from stlopt.errors import FormulaError, ProblemError, StloptError, located
from stlopt.io.requirements import grouping
from stlopt.io.requirements.grouping import OPERATORS, regrouped
from stlopt.io.requirements.scope import Overrides, Scope
from stlopt.model.requirements import Requirements
from stlopt.spec.expr import Expr, Var
from stlopt.spec.formula import Formula, Named, Since, Until, all_of, rebuild

BREACH, RTAMT = "Breach", "RTAMT"
COMMENT = re.compile(r"(?s:/\*.*?(?:\*/|\Z))|(?://|#|%).*")
NAME = r"[^\W\d][\w.]*"
BREACH_HEAD = re.compile(
    rf"^[ \t]*(?:(?P<name>{NAME})[ \t]*:=|(?P<param>param)[ \t]|(?:(?:in|out)put[ \t]+)?signal[ \t]"
    r"(?![ \t]*[-+*/<>=\[]))",
    re.MULTILINE,
)
MATLAB = {
    "~=": "!=",
    r"\.(?=[*/^])": "",
    r"_\[(?!\s*t\s*[-+])\s*([^][,\s]+)\s+([\w.][^][,\s]*)\s*\]": r"_[\1,\2]",  # as in [0 5]
}
SIGNAL = re.compile(rf"(?<![\w.])({NAME})\s*\[\s*t\s*(?:[-+][^],]*)?\]")  # as Breach marks one
PREV = re.compile(r"\b(prev|next)\s*\(")
RTAMT_DECLARATION = re.compile(
    rf"specification\s+\w+|from\s+\S+\s+import\s+\w+|@\s*topic\s*\([^)]*\)"
    rf"|const\s+\w+\s+(?P<name>{NAME})\s*=\s*(?P<value>[-+]?[\w.]+(?:(?<=[eE])[-+]\d+)?)"
    rf"|(?:(?:in|out)put[ \t]+\w+|float|int|long|bool|real|complex|[A-Z]\w*(?:Message|Stamped))"
    rf"[ \t]+(?P<signal>{NAME})(?:[ \t]*=[ \t]*[-+]?[\d.]+(?=[ \t]*(?:;|$)))?(?![\w.]|[ \t]*=)",
    re.MULTILINE,
)
RTAMT_HEAD = re.compile(
    rf"(?:(?:(?:in|out)put\s+)?(?:float|int|long|bool)\s+)?(?P<name>{NAME})\s*=(?![=>])"
)
# A line break ends an RTAMT statement unless an operator stands on either side of it.
UNFINISHED = re.compile(
    rf"([-+*/<>=&|!,\]]|\b({OPERATORS}|not|always|eventually|historically|once|prev|next))\s*$"
)
CONTINUED = re.compile(rf"\s*([-+*/<>=&|)\[]|!==|({OPERATORS})\b|[USW]\s*\[)")
NOT_READ = re.compile(  # of Breach's: a signal at a fixed time, averaged operators, derivatives
    rf"(?<![\w.\"'`])(?!(alw|ev|always|eventually|until|since|hist|historically|once|[GFUHOS])_?\[)"
    rf"{NAME}\[\s*[\d.]+\s*\]|\bav_\w+_(?=\[)|\bddt\s*\{{\w*\}}"
)


@dataclass(frozen=True)
class Statement:
    line: int
    name: str
    text: str
    kind: str = (
        "definition"  # or "parameter", "signal", or "flag" for a signal that is declared bool
    )


@dataclass(frozen=True)
class ToolRequirements(Requirements):
    """Those of another `tool`, by whose rules a log is then read."""

    tool: str | None = None


def tool_of(requirements: Requirements) -> str | None:
    return requirements.tool if isinstance(requirements, ToolRequirements) else None


def handed_over(formula: Formula) -> Formula:
    """`formula` with each p U q as p U (p & q), and likewise since.

    In dense time, Breach and RTAMT also need the left side at the instant where the right holds.
    """
    formula = rebuild(formula, handed_over) if formula.operands else formula
    if isinstance(formula, Until | Since):
        return replace(formula, right=all_of([formula.left, formula.right]))
    return formula


def from_text(text: str, choices: Overrides) -> Requirements:
    """The requirements are the formulas that no other uses. Bare bounds are seconds."""
    text = COMMENT.sub(lambda found: " " + "\n" * found[0].count("\n"), text.replace("\xa0", " "))
    tool = BREACH if ":=" in text else RTAMT
    statements = list(_breach(text) if tool == BREACH else _rtamt(text))
    parameters = {each.name: each for each in reversed(statements) if each.kind == "parameter"}
    defined = [each for each in statements if each.kind == "definition"]
    choices.check(parameters, [each.name for each in defined])
    needed, parts = _needed(defined, set(choices.only))
    flags = {each.name for each in statements if each.kind == "flag"} if tool == RTAMT else None
    scope, formulas = Scope(choices.bounds or "seconds", flags=flags), {}
    given: dict[str, Expr] = {}
    earlier: list[Statement] = []
    stale = False
    # A parameter has its latest value, or its first if that is declared only further down.
    for each in [*(each for each in statements if parameters.get(each.name) is each), *statements]:
        with located(f"line {each.line}, {each.name}"):
            if each.kind == "parameter":
                value = scope.number(choices.parameters.get(each.name, each.text))
                stale |= not value.same(given.get(each.name, value))
                scope.values[each.name] = given[each.name] = value
                continue
            signals = SIGNAL.findall(each.text) if each.text else [each.name]
            both = [name for name in signals if name in parameters]
            if both and (each in needed or not each.text):
                raise ProblemError(f"{both[0]!r} is both a parameter and a signal; rename one")
            if each not in needed:
                continue
            if stale:  # a formula gives its parameters to those that it uses
                scope, stale = Scope(scope.bounds, dict(given), flags=flags), False
                for part in earlier:
                    _define(scope, part)
            earlier.append(each)
            is_output = tool == RTAMT and (each is defined[-1] or each.name in choices.only)
            _check_meaning(each.text, tool)
            if _define(scope, each, is_output):
                if each.name in formulas and each.name not in _words(each.text):
                    raise ProblemError("a formula further up has this name too; rename one")
                formulas[each.name] = scope.formulas[each.name].body
    if numbers := [name for name in choices.only if name not in formulas]:
        raise ProblemError(f"{numbers[0]} is a number, and no formula")
    chosen = choices.only or [name for name in formulas if name not in parts]
    if not chosen:
        raise ProblemError("it defines no formula")
    notes = []
    if rest := [name for name in formulas if name not in chosen and not choices.only]:
        notes.append(f"Read as parts of other formulas: {', '.join(rest)}. --only NAME judges one.")
    found = {n: handed_over(formulas[n]) if tool == BREACH else formulas[n] for n in chosen}
    if tool == BREACH:
        notes += _doubts(statements, needed, choices)
    if tool == RTAMT and PREV.search(text) and any(each.shifts for each in found.values()):
        notes.append(
            "In a comparison, prev(x) is read as x[t-1] and next(x) as x[t+1]. RTAMT 0.4.10 also "
            "shifts what follows them, unless they stand in brackets, and starts prev at infinity."
        )
    return ToolRequirements(found, notes=tuple(notes), tool=tool)


def _breach(text: str) -> Iterator[Statement]:
    """`param a = 1, b = 2` and `signal x` take a line. `phi := ...` runs on to the next of them."""
    heads = list(BREACH_HEAD.finditer(text))
    _refuse_stray(text, 0, heads[0].start() if heads else len(text))
    for head, end in zip(heads, [*(each.start() for each in heads[1:]), len(text)], strict=True):
        line, body = text.count("\n", 0, head.start()) + 1, text[head.end() : end]
        if head["name"]:
            for theirs, ours in MATLAB.items():
                body = re.sub(theirs, ours, body)
            yield Statement(line, head["name"], body.strip())
            continue
        listed = body.partition("\n")[0]
        _refuse_stray(text, head.end() + len(listed), end)
        if not head["param"]:
            yield from (Statement(line, name, "", "signal") for name in re.findall(NAME, listed))
            continue
        for item in re.split(r",(?![^()]*\))", listed.rstrip(",; \t")):
            if not (found := re.fullmatch(rf"\s*({NAME})\s*=(.+)", item)):
                raise ProblemError(f"line {line}: expected name = value, not {item.strip()!r:.60}")
            yield Statement(line, found[1], found[2], "parameter")


def _refuse_stray(text: str, start: int, end: int) -> None:
    if stray := re.compile(r"\S.*").search(text, start, end):
        line = text.count("\n", 0, stray.start()) + 1
        raise ProblemError(f"line {line}: expected name := formula, not {stray[0]!r:.60}")


def _rtamt(text: str) -> Iterator[Statement]:
    """Declarations, then `name = formula`, where the name and the closing `;` are optional."""
    at, line, unnamed = 0, 1, 0
    while start := re.compile(r"[^\s;]").search(text, at):
        line += text.count("\n", at, start.start())
        if declared := RTAMT_DECLARATION.match(text, start.start()):
            at = declared.end()
            if declared["name"]:
                yield Statement(line, declared["name"], declared["value"], "parameter")
            elif declared["signal"]:
                kind = "flag" if "bool" in declared[0].split()[:2] else "signal"
                yield Statement(line, declared["signal"], "", kind)
        else:
            head = RTAMT_HEAD.match(text, start.start())
            at = _statement_end(text, begin := head.end() if head else start.start())
            body = text[begin:at].strip()
            statement = Statement(line, head["name"] if head else "out", body)
            unnamed += not head
            yield (
                replace(statement, name=f"out{unnamed}") if unnamed > 1 and not head else statement
            )
        line += text.count("\n", start.start(), at)


def _statement_end(text: str, begin: int) -> int:
    depth = 0
    for mark in re.compile(r"[()\n;]").finditer(text, begin):
        at = mark.start()
        depth += {"(": 1, ")": -1}.get(mark[0], 0)
        if mark[0] == ";":
            return at
        if mark[0] == "\n" and depth <= 0 and (before := text[begin:at].rstrip()[-20:]):  # noqa: SIM102
            if not UNFINISHED.search(before) and not CONTINUED.match(text, at):
                return at
    return len(text)


def _words(text: str) -> set[str]:
    """The names in `text`, but for those that Breach marks as signals."""
    return set(re.findall(rf"(?<![\w.])(?>{NAME})(?!\s*\[\s*t\s*[-+\]])", text))


def _needed(defined: list[Statement], only: set[str]) -> tuple[set[Statement], set[str]]:
    """The statements that the `only` names rest on, or all, and the names that a later one uses."""
    needed, used, parts, later = set(), set[str](), set(), set()
    for each in reversed(defined):
        if each.name in used and each.name not in later:
            parts.add(each.name)
        later.add(each.name)
        if not only or each.name in only or each.name in used:
            needed.add(each)
            used |= _words(each.text)
    return needed, parts


def _define(scope: Scope, statement: Statement, is_output: bool = False) -> bool:
    """Add a number or a formula, and say whether it is a formula. A lone name may be either.

    So may RTAMT's output, whose value is its score.
    """
    name, text = statement.name, statement.text
    try:
        value = (
            None if scope.formulas.keys() & _words(text) - scope.values.keys() else scope.expr(text)
        )
    except StloptError:
        value = None
    if value is None or isinstance(value, Var) or (is_output and value.names):
        scope.formulas[name] = Named(name, scope.formula(text))
    if value is not None:
        scope.values[name] = value
    elif name in scope.formulas[name].names:  # as in speed := speed[t] < 5
        scope.values[name] = Var(name)
    return name in scope.formulas


def _check_meaning(text: str, tool: str) -> None:
    if tool == BREACH and (found := NOT_READ.search(text)):
        raise FormulaError(f"Breach's {found[0]} is not read; use x[t], x[t+d], alw and ev")
    if part := regrouped(text, grouping.BREACH if tool == BREACH else grouping.RTAMT):
        remedy = "add brackets" + ", and write a < b < c as two comparisons" * (tool == BREACH)
        raise FormulaError(f"{tool} groups {part!r:.80} in another way than stlopt; {remedy}")


def _doubts(
    statements: list[Statement], needed: set[Statement], choices: Overrides
) -> Iterator[str]:
    """Notes on a file in Breach's syntax that STLRom, or some Breach, would read in another way."""
    parts = (regrouped(each.text, grouping.STLROM) for each in statements if each in needed)
    if any(each.kind == "signal" for each in statements) and (
        part := next(filter(None, parts), "")
    ):
        yield f"{part!r:.80} is grouped as in Breach. If the file is STLRom's, add brackets."
    values: dict[str, str] = {}
    last: list[Statement] = []
    for each in statements:
        if each.kind == "definition":
            last = [each] * (each in needed)
        elif each.kind == "parameter" and each.name not in choices.parameters:
            before, values[each.name] = values.get(each.name), each.text.strip()
            if last and before not in (None, values[each.name]):
                used, _ = _needed(statements[: statements.index(last[0]) + 1], {last[0].name})
                if any(each.name in _words(s.text) for s in used if s.kind == "definition"):
                    yield (
                        f"{last[0].name} keeps {each.name} = {before}. Some versions of Breach "
                        f"already give it the value from line {each.line}."
                    )
