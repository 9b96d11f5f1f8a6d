"""Numbers as spreadsheets write them: decimal commas, thousands marks, true and false."""

import math
import re
import unicodedata
from collections.abc import Iterable

TRUTHS = {
    **dict.fromkeys(("true", "yes", "on", "wahr", "vrai", "verdadero", "vero", "waar"), 1.0),
    **dict.fromkeys(("false", "no", "off", "falsch", "faux", "falso", "onwaar"), 0.0),
}
MISSING = re.compile(r"|-+|\?|n/?a|[+-]?(nan|inf|infinity)|null|none|#.*", re.IGNORECASE)
GROUPED = {  # by decimal mark
    ".": re.compile(r"[+-]?[1-9]\d{0,2}((,\d\d)*[,'’ ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.'’ ]\d{3})+(,\d*)?"),
}
PLAIN = {
    mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?") for mark in GROUPED
}
MOMENT = re.compile(
    r"(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d+:\d\d|(\d\d?[ -][A-Z]\w\w+|[A-Z]\w\w+ \d\d?,?)[ -]\d{2,4}"
    r"|\d+ days?,? \d+:\d\d)([ T,:.Z+-].*)?"
)
LONGEST_NUMBER = 400  # characters


def number(cell: str, decimal: str) -> float | None:
    """The finite value of `cell` under this `decimal` mark, if it has one."""
    text = cell.strip()
    if len(text) > LONGEST_NUMBER:
        return None
    if not PLAIN[decimal].fullmatch(text):
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
        if text.casefold() in TRUTHS:
            return TRUTHS[text.casefold()]
        if found := re.fullmatch(r"\((.+)\)|(.+)-", text):  # how accountants write a negative
            text = f"-{found[1] or found[2]}"
        if GROUPED[decimal].fullmatch(text):
            text = re.sub(rf"[^\d{decimal}+-]", "", text)
        elif not PLAIN[decimal].fullmatch(text):
            return None
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def is_value(cell: str) -> bool:
    """Whether `cell` could be a sample, under either decimal mark, or a moment in time."""
    readings = (number(cell, mark) for mark in PLAIN)
    return any(each is not None for each in readings) or bool(MOMENT.fullmatch(cell.strip()))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark shown by the first cell that can be read only one way. "1,234" shows nothing."""
    for cell in cells:
        if "," in cell or "." in cell:
            marks = [mark for mark in PLAIN if number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None
