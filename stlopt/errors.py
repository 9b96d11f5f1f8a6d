"""The errors that stlopt raises for bad input. Each names the place, the cause and a remedy."""

import difflib
from collections.abc import Collection, Iterator
from contextlib import contextmanager

MOST_NAMES_LISTED = 20


class StloptError(Exception):
    """Base of every error that stlopt raises on purpose."""


class FormulaError(StloptError, ValueError):
    """A formula or expression is malformed or past a limit."""


class SignalError(StloptError, ValueError):
    """A signal cannot be read, or does not fit the formula."""


class MissingSignalError(SignalError):
    """No signal has the name asked for."""


class ProblemError(StloptError, ValueError):
    """A system or problem is inconsistent."""


class FileError(StloptError, OSError):
    """A file cannot be read or written."""


class OptionError(StloptError, ValueError):
    """An option is out of range, or the method cannot honour it on this problem."""


class ArgumentError(StloptError, TypeError, ValueError):
    """An argument is of the wrong kind."""


class SolverError(StloptError, RuntimeError):
    """A solver is missing, unlicensed or broken."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of any stlopt error raised inside."""
    try:
        yield
    except StloptError as error:
        raise type(error)(f"{place}: {error}") from error.__cause__


def suggest(name: str, known: Collection[str], kind: str) -> str:
    """The nearest of the `known` names, and a list of them headed by `kind`."""
    folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold()[:100], folded, n=1)
    guess = f"Did you mean {folded[nearest[0]]!r}? " if nearest else ""
    names = sorted(known)
    more = ", ..." if len(names) > MOST_NAMES_LISTED else ""
    return f"{guess}{kind}: {', '.join(names[:MOST_NAMES_LISTED]) or 'none'}{more}."
