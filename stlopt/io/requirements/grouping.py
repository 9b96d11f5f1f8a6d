"""Where another tool would group a formula's operators in another way than stlopt does.

Each pattern is matched within one pair of brackets, with … in place of any inner pair.
"""

import re
from collections.abc import Iterator

OPERATORS = "and|or|implies|iff|xor|until|since|unless"
# Within one side of a comparison: what is neither a comparison nor an operator of logic.
SIDE = rf"((?![<>=&|,!]|\b({OPERATORS})\b).)*"

RTAMT = (
    r"((?<!<)->|\bimplies\b).*((?<!<)->|\bimplies\b)",
    r"\b(until|since|unless|[USW](?=\s*\[))\b((?!\b(and|or|implies)\b|[&|]|->).)*"
    r"\b(until|since|unless|[USW](?=\s*\[))\b",
    r"\bxor\b.*(\biff\b|<->)",
    rf"[\w…]\s*-(?!>){SIDE}\+",  # a - b + c is a - (b + c)
    r"/\s*-?\s*[\w.]*\s*…?\s*\*(?!\*)",  # a / b * c is a / (b * c)
)
BREACH = (
    r"\bor\b.*=>",
    r"\buntil_((?!\b(and|or)\b|=>).)*\buntil\b",
    r"\^\s*-?\s*[\w.]*\s*(…|\[\])?\s*\^",  # a^b^c is (a^b)^c
    # In a < b < c, it compares a with the 0 or 1 of b < c.
    rf"(?<![-=<])[<>]=?((?![<>=&|,]|->|\b({OPERATORS}|U)_?\b).)+[<>](?![-=]?>)",
)
STLROM = (  # it has Breach's syntax, but little precedence
    r"\band\b.*(\bor\b|=>)|(\bor\b|=>).*\band\b",
    r"\bnot\b((?!\b(and|or)\b).)*(=>|\buntil)",
    rf"[\w…\]]\s*[-+]{SIDE}\*",  # a + b * c is (a + b) * c
)


def regrouped(text: str, patterns: tuple[str, ...]) -> str | None:
    """The first part of `text` that one of a tool's `patterns` finds."""
    found = (part for part in _levels(text) if any(re.search(each, part) for each in patterns))
    return next((part.replace("[]", "[…]") for part in found), None)


def _levels(text: str) -> Iterator[str]:
    text, count = f"({' '.join(text.split())})", 1
    text = re.sub(r"(?<=[\d.][eE])[-+](?=\d)", "", re.sub(r"\[[^][]*\]", "[]", text))
    while count:
        yield from re.findall(r"\(([^()]*)\)", text)
        text, count = re.subn(r"\([^()]*\)", " … ", text)
