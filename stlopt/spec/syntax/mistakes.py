"""Hints for the mistakes that people make in their first formulas."""

import re
from collections.abc import Callable, Mapping, Set

from stlopt.spec.formula import Formula, Named, Not, Temporal, requirements

NEAR = 60  # characters around an error in which its cause is looked for
LONGEST_LINE = 400  # characters of TOML that are searched
BOUND = r"\s*(\d+(?:\.\d+)?[a-z]*|[^\W\d]\w*)\s*"
SIGNS = {**dict.fromkeys("◇◊⋄♢♦◆⬦", "F"), **dict.fromkeys("□◻☐▢■⬜◽", "G")}
SIGNS |= {r"\Diamond": "F", r"\diamond": "F", r"\lozenge": "F", r"\Box": "G", r"\square": "G"}
CORRECT = re.compile(rf"(\w|[a-z]+)\s*\[{BOUND},{BOUND}\]")
MEANINGS = {"F": "eventually", "G": "always", "U": "until"}

# Each pattern, with the hint for its groups. A pattern counts only if it covers the error.
MISTAKES: Mapping[str, Callable[..., str]] = {
    rf"\b([FG]{{2,4}})\b\s*(\[{BOUND},{BOUND}\]|(?=[\w(!]))": lambda letters, interval, *_: (
        f"Put a space between operators: {' '.join(letters)}{interval}."
    ),
    rf"\b([FGUHOS]|always|eventually|until)\s*[(\[]{BOUND}(?:[,;-]|\.\.+|\sto\s|\s){BOUND}[)\]]": (
        lambda word, first, last: (
            f"An interval has square brackets and a comma: {word}[{first},{last}]."
        )
    ),
    rf"\b([FGU])\s*\[{BOUND}\]": lambda word, step: (
        f"An interval has two ends: {word}[0,{step}] up to {step}, or {word}[{step},{step}] at it."
    ),
    r"\b([fgu])(?:\s*[(\[]|\s+(?=[\w!]))": lambda letter: (
        f"The operator {MEANINGS[letter.upper()]!r} is a capital letter: {letter.upper()}."
    ),
    r"\b(?=[A-Z])((?i:and|or|not|always|eventually|until|implies))\b\s*": lambda word: (
        f"Write {word.lower()} in lower case."
    ),
    f"({'|'.join(map(re.escape, SIGNS))})": lambda sign: (
        f"Write {SIGNS[sign]} for {sign}, {MEANINGS[SIGNS[sign]]!r}, as in {SIGNS[sign]}[0,5] Goal."
    ),
    r",\s*(?=[FG]\s*[\[\w!(])": lambda: "Join requirements with &.",
}


def syntax_hint(text: str, at: int) -> str:
    """Advice for a formula that cannot be read at the index `at`, or nothing."""
    for pattern, advice in MISTAKES.items():
        for found in re.compile(pattern).finditer(text, max(at - NEAR, 0), at + NEAR):
            if found.start() <= at <= found.end() and not CORRECT.fullmatch(found[0]):
                return advice(*found.groups())
    return ""


def bracket_hint(text: str, at: int) -> str:
    """Advice if the error at the index `at` follows a [ that is never closed."""
    opening = text.rfind("[", 0, at)
    if opening < 0 or "]" in text[opening + 1 :].partition("[")[0]:
        return ""
    inside = text[opening:at]
    half_open = inside.count(")") > inside.count("(")  # as in [1,5)
    return "" if half_open else "A ']' is missing."


def quoting_hint(toml: str, error: str) -> str:
    """Advice if the line that TOML's `error` names holds a formula or expression without quotes."""
    place, lines = re.search(r"at line (\d+), column (\d+)", error), toml.rstrip().split("\n")
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1][:LONGEST_LINE]
    value = r"""(?![\s"'\[{]|(?:true|false|inf|[-+\d._e]+)\s*(?:$|[,}#]))"""
    whole = re.match(rf"\s*([\w.]+)\s*=\s*{value}([^#]*[^#\s])", line)
    found = whole or re.search(rf"[{{,]\s*(\w+)\s*=\s*{value}((?:[^,}}(]|\([^)]*\))+)", line)
    return f'; text needs quotes: {found[1]} = "{found[2].strip()}"' if found else ""


def timeless(spec: Formula, chosen: Set[str]) -> list[str]:
    """A note for each requirement that has no temporal operator, and so speaks of step 0 alone.

    `chosen` names the variables whose first value the plan sets: to restrict them can be meant.
    """
    notes = []
    for each in requirements(spec):
        if any(isinstance(node, Temporal) for node in each.walk()) or not each.names - chosen:
            continue
        text = str(each) if isinstance(each, Named | Not) else f"({each})"
        reached = f", or F {text:.80} for some step" * (not isinstance(each, Not))
        notes.append(
            f"{each!s:.80} has no G or F, so it is checked at step 0 only. "
            f"Write G {text:.80} for every step{reached}."
        )
    return notes
