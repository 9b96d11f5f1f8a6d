"""Numbers as spreadsheets write them: decimal commas, thousands marks, true and false."""

import re
import unicodedata
from collections.abc import Iterable

TRUTHS = {
    **dict.fromkeys(("true", "yes", "on", "wahr", "vrai", "verdadero", "vero", "waar"), 1.0),
    **dict.fromkeys(("false", "no", "off", "falsch", "faux", "falso", "onwaar"), 0.0),
}
GAP = re.compile(r"|[+-]?nan|#?n/?a|null", re.IGNORECASE)
INFINITY = re.compile(r"([+-]?)(inf|infinity|∞|1\.#inf0*)", re.IGNORECASE)
MISSING = re.compile(r"|-+|\?|n/?a|[+-]?nan|null|none|#.*", re.IGNORECASE)
GROUPED = {  # by decimal mark
    ".": re.compile(r"[+-]?[1-9]\d{0,2}((,\d\d)*[,'’ ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.'’ ]\d{3})+(,\d*)?"),
}
PLAIN = {
    mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?") for mark in GROUPED
}
MOMENT = re.compile(
    r"(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d+:\d\d|(\d\d?[ -][A-Z]\w\w+|[A-Z]\w\w+ \d\d?,?)[ -]\d{2,4}"
    r"|\d{8}[T_-]\d{6}"
    r"|(\d\d?[-/.]\d\d?\.?|[A-Z]\w\w +\d\d?) +\d\d?:\d\d|\d+ days?,? \d+:\d\d)([ T,:.Z+-].*)?"
)
HEXADECIMAL = re.compile(r"(0x)?[0-9a-f]{1,16}", re.IGNORECASE)
UNCALCULATED = "#UNCALCULATED!"  # stands for a workbook's formula that has no result
LONGEST_NUMBER = 400  # characters


def number(cell: str, decimal: str) -> float | None:
    """The value of `cell` under this `decimal` mark, if it has one."""
    text = cell.strip()
    if len(text) > LONGEST_NUMBER:
        return None
    if not PLAIN[decimal].fullmatch(text):
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
        if text.casefold() in TRUTHS:
            return TRUTHS[text.casefold()]
        if text.casefold().startswith("0x"):
            return hexadecimal_number(text)
        if endless := INFINITY.fullmatch(text):
            return float(f"{endless[1]}inf")
        if found := re.fullmatch(r"\((.+)\)|(.+)-", text):  # how accountants write a negative
            text = f"-{found[1] or found[2]}"
        if GROUPED[decimal].fullmatch(text):
            text = re.sub(rf"[^\d{decimal}+-]", "", text)
        elif not PLAIN[decimal].fullmatch(text):
            return None
    return float(text.replace(",", "."))


def hexadecimal_number(cell: str) -> float | None:
    return float(int(cell, 16)) if HEXADECIMAL.fullmatch(cell.strip()) else None


def is_gap(cell: str) -> bool:
    return bool(GAP.fullmatch(cell.strip()))


def is_plain(cell: str) -> bool:
    """Whether `cell` is a number as any program writes it."""
    return any(form.fullmatch(cell) for form in (*PLAIN.values(), INFINITY))


def is_text(cell: str) -> bool:
    """Whether `cell` holds a word, and neither a value nor a gap."""
    return not is_value(cell) and not is_gap(cell)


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
