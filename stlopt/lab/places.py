"""Where in a formula or in a problem file an error lies, so that the page can underline it."""

import re
from typing import Any

CARETS = re.compile(
    r"(?P<cause>.*)\n    (?P<excerpt>.*)\n    (?P<indent> *)(?P<carets>\^+)(?P<hint>(?:\n.*)*)"
)


def in_formula(message: str, text: str, start: int = 0) -> dict[str, Any]:
    """The message without its carets, and the span of `text` after `start` that they point at."""
    parts = CARETS.fullmatch(message)
    left = re.sub(r"\s", " ", text).find(parts["excerpt"], start) if parts else -1
    if not parts or left < 0:
        return {"error": message}
    first = left + len(parts["indent"])
    return {"error": parts["cause"] + parts["hint"], "span": [first, first + len(parts["carets"])]}


def in_file(message: str, text: str) -> dict[str, Any]:
    """As `in_formula`. Without carets, the span is the line or the key that the message names."""
    if message.startswith("not valid TOML"):
        return {"error": message, "span": _line(message, text)}
    key = _key(message, text)
    return {"span": key, **in_formula(message, text, key[1] if key else 0)}


def _line(message: str, text: str) -> tuple[int, int]:
    """The line that TOML's error names, or else the last."""
    lines = text.rstrip().split("\n")
    number = re.search(r"at line (\d+)", message)
    *above, line = lines[: int(number[1])] if number else lines
    start = sum(len(each) + 1 for each in above)
    return start, start + len(line)


def _key(message: str, text: str) -> tuple[int, int] | None:
    """The innermost key of a place such as "states.x.range: ..." that the file has."""
    path = re.split(r"[:\s]", message)[0].split(".")
    unknown = re.match(r"(\S+: )?unknown (?:key|name) '(\w+)'", message)
    if unknown and not CARETS.fullmatch(message):
        path = [*path, unknown[2]] if unknown[1] else [unknown[2]]
    span = None
    for name in path:
        key = re.compile(rf"""(?:^|[\[{{,.])[ \t]*["']?({re.escape(name)})["']?\s*[=\].]""", re.M)
        place = key.search(text, span[1] if span else 0)
        if not place:
            break
        span = place.span(1)
    return span
