"""The names that a requirements file has defined so far, and text read with them."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from stlopt.errors import FormulaError, OptionError, ProblemError, suggest
from stlopt.spec.expr import Const, Expr
from stlopt.spec.formula import Formula, Named, Predicate
from stlopt.spec.syntax.parser import mentioned, parse, parse_expr, parse_signed


@dataclass(frozen=True)
class Overrides:
    """What the user settles in place of the file."""

    parameters: Mapping[str, Any] = field(default_factory=dict)
    only: Collection[str] = ()
    bounds: str | None = None

    def check(self, parameters: Collection[str], formulas: Collection[str]) -> None:
        """Refuse a name that the file does not have."""
        for kind, given, known in (
            ("parameter", self.parameters, parameters),
            ("requirement", self.only, formulas),
        ):
            if unknown := [name for name in given if name not in known]:
                hint = suggest(unknown[0], known, f"{kind.title()}s")
                raise OptionError(f"there is no {kind} {unknown[0]!r}. {hint}")


@dataclass
class Scope:
    """Any name that is not defined is a signal."""

    bounds: str
    values: dict[str, Expr] = field(default_factory=dict)
    formulas: dict[str, Named] = field(default_factory=dict)
    flags: Collection[str] | None = None  # if given, any other number v as a formula is v > 0

    def formula(self, text: str) -> Formula:
        if self.flags is not None:
            return parse_signed(text, self.formulas, self.values, self.bounds, self.flags)
        return parse(text, self.formulas, constants=self.values, bounds=self.bounds)

    def expr(self, text: str) -> Expr:
        """A shift counts what a bound does, and only the reader of formulas is told that."""
        if self.bounds == "seconds" and re.search(r"\[\s*t\s*[-+−]", text):
            mentioned(text)  # for a fault of syntax, at its own place
            compared = self.formula(f"({text}) > 0")
            assert isinstance(compared, Predicate)
            return compared.left
        return parse_expr(text, constants=self.values)

    def number(self, value: Any) -> Const:
        """A number, or text such as "2 * limit"."""
        if isinstance(value, bool) or not isinstance(value, int | float | str):
            raise ProblemError(f"expected a number, not {value!r:.60}")
        found = Const(value) if isinstance(value, float) else self.expr(str(value))
        if found.names:
            name = min(found.names)
            known = [key for key, each in self.values.items() if not each.names]
            raise FormulaError(f"{name!r} is no parameter. {suggest(name, known, 'Parameters')}")
        return Const(found.constant)
