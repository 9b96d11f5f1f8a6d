"""Checked access to the tables of a TOML or JSON document."""

import tomllib
from collections.abc import Collection
from typing import Any

from stlopt.errors import ProblemError, suggest
from stlopt.files import PathLike, check_code_page, decode, read_bytes
from stlopt.spec.syntax.mistakes import quoting_hint

MAX_TOML_BYTES = 4 * 2**20
KINDS = {str: "text in quotes", dict: "a table", list: "a list", int: "a whole number"}


def read_toml(path: PathLike) -> dict[str, Any]:
    data = read_bytes(path, MAX_TOML_BYTES)
    text = decode(data)
    if not _plain_but_for_comments(text):
        check_code_page(data)
    return parse_toml(text)


def read_text(path: PathLike) -> str:
    """A small file whose names are ASCII, so that a code page can garble only its comments."""
    return decode(read_bytes(path, MAX_TOML_BYTES))


def _plain_but_for_comments(text: str) -> bool:
    """Whether the code page cannot matter, since all but the comments is ASCII."""
    if text.isascii():
        return True
    try:
        return repr(parse_toml(text)) == repr(parse_toml(text.encode("ascii", "replace").decode()))
    except ProblemError:
        return False


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ProblemError("not valid TOML: its tables or lists are nested too deeply") from None
    except ValueError as error:
        odd = next((char for char in "“”‘’\u00a0" if char in text), None)
        hint = f"; the file holds {odd!r}, where TOML needs plain quotes and spaces" if odd else ""
        hint = hint or quoting_hint(text, str(error))
        raise ProblemError(f"not valid TOML: {error}{hint}") from None


def expect(value: Any, kind: type, place: str) -> Any:
    if not isinstance(value, kind) or isinstance(value, bool):
        raise ProblemError(f"{place}: expected {KINDS[kind]}, not {value!r:.60}")
    return value


def table(
    value: Any, place: str, required: Collection[str], optional: Collection[str] = ()
) -> dict[str, Any]:
    """`value` as a table that has the `required` keys and no unknown one."""
    prefix = f"{place}: " if place else ""
    for key in expect(value, dict, place or "the file"):
        if key not in required and key not in optional:
            hint = suggest(key, [*required, *optional], "Keys")
            raise ProblemError(f"{prefix}unknown key {key!r}. {hint}")
    for key in required:
        if key not in value:
            raise ProblemError(f"{prefix}the key {key!r} is missing")
    return value


def check_format(document: dict[str, Any], newest: int) -> None:
    """Refuse a file from a later release before anything in it is misread."""
    version = expect(document.get("format", 1), int, "format")
    if not 1 <= version <= newest:
        hint = "; upgrade stlopt" if version > newest else ""
        raise ProblemError(f"format {version} is unknown: this stlopt reads format {newest}{hint}")
