"""Noticing that code which runs on variables wanted a number, where no error would tell us.

`TABLE.get(u, 0)` hashes the variable u, finds no such key, and returns 0 whatever u will be. And
a `try` around a branch hides the error by which a variable refuses to be true or false. Either way
the function returns an expression, which is wrong for some values.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Any

from stlopt.spec.node import Node

SYMBOLIC = ("stlopt", "casadi")  # the packages whose own code may hash a variable
REFUSALS = (TypeError, RuntimeError)  # by which their variables refuse to act as numbers


class ValueNeededError(Exception):
    """The code's result depends on a value in a way that its trace does not show."""


@contextmanager
def without_values() -> Iterator[None]:
    """Raise at the end if the code inside has hashed a variable, or caught one's refusal."""
    reasons: list[str] = []

    def note(what: str, frame: FrameType) -> None:
        file = Path(frame.f_code.co_filename).name
        reasons.append(f"it {what} in line {frame.f_lineno} of {file}")

    def on_call(frame: FrameType, *_: Any) -> Any:
        if _package(frame) not in (*SYMBOLIC, "numpy"):
            frame.f_trace_lines = False
            return on_event
        if frame.f_code.co_name == "__hash__" and (caller := frame.f_back):
            is_variable = _package(frame) == "casadi" or isinstance(frame.f_locals["self"], Node)
            if is_variable and _package(caller) not in SYMBOLIC:
                note("looks up a value", caller)
        return None

    def on_event(frame: FrameType, event: str, argument: Any) -> Any:
        if event == "exception" and issubclass(argument[0], REFUSALS) and _has_variable(frame):
            note("catches an error that a variable causes", frame)
        return on_event

    before = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
    finally:
        sys.settrace(before)
    if reasons:
        raise ValueNeededError(reasons[0])


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def _has_variable(frame: FrameType) -> bool:
    """Whether the frame holds a variable or a vector of them. That of an import holds none."""
    packages = (type(each).__module__.partition(".")[0] for each in frame.f_locals.values())
    return any(package in SYMBOLIC for package in packages)
