"""A model as LP or free MPS text, in the part of each format on which readers agree."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, groupby
from typing import Self

from stlopt.mip.model import Linear, Model, combine

WORDS = {">=": "ge", "<=": "le", "==": "eq", "!=": "ne", ">": "gt", "<": "lt", "-": "minus"}
LONGEST_NAME = 80  # CBC takes 100 characters, which must hold a prefix and a count as well
OBJECTIVE = "cost_minus_rho"
# What some reader takes for a number (inflow, nano, e1) or for a keyword of either format.
MISREAD = re.compile(
    r"(\d|inf|nan|e[\de]).*|e?|(min|max)(imi[sz]e|imum)?|st|subject|such|to|that|bounds?|free|end"
    r"|bin|binary|binaries|gen|generals?|int|integers?|semis?|sos[12]?|s[12]|lazy|user|pwlobj"
    r"|name|objsense|objname|rows|columns|rhs|ranges|marker|quadobj|qc?matrix|[qc]section"
    r"|sets|indicators|gencons|endata",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Listing:
    """Minimize `cost` plus the `products` of pairs of columns, subject to the rows of `model`."""

    model: Model
    cost: dict[int, float]
    products: dict[tuple[int, int], float]  # the lower index comes first

    @classmethod
    def of(cls, source: Model) -> Self:
        model = source.copy()
        parts = [(-1.0, model.objective)]
        products: dict[tuple[int, int], float] = defaultdict(float)
        for square in model.squares:
            parts.append((square.constant, square + Linear(square.terms)))
            for (i, a), (j, b) in combinations_with_replacement(sorted(square.terms.items()), 2):
                products[i, j] += a * b * (1 if i == j else 2)
        cost = combine(parts)
        # Readers refuse a constant in the objective, or differ on its sign. Some need a row.
        if cost.constant or not model.rows:
            one = model.variable("constant", 1, 1)
            cost = Linear(cost.terms) + one * cost.constant
            if not model.rows:
                model.require("constant", one - 1, equal=True)

        names = readable(c.name + " scaled" * (c.scaled) for c in model.columns)
        model.columns = [replace(c, name=n) for c, n in zip(model.columns, names, strict=True)]
        names = readable(f"c {'e' if row.equal else 'l'} {row.name}" for row in model.rows)
        model.rows = [replace(r, name=f"{n}_") for r, n in zip(model.rows, names, strict=True)]
        # A column exists only once it has a coefficient, and an objective needs a term.
        idle = set(range(len(model.columns))).difference(*(row.terms for row in model.rows))
        terms = {**dict.fromkeys(sorted(idle), 0.0), **cost.terms} or {0: 0.0}
        return cls(model, terms, {pair: c for pair, c in sorted(products.items()) if c})

    @property
    def legend(self) -> list[str]:
        """What each scaled column stands for."""
        scaled = (column for column in self.model.columns if column.scaled)
        return [f"The value is {c.centre} + {c.unit} * {c.name}" for c in scaled]


def readable(labels: Iterable[str]) -> list[str]:
    """Distinct names in letters, digits and underscores, as every reader of these formats takes."""
    names, used = [], Counter[str]()
    for label in labels:
        words = re.sub("|".join(WORDS), lambda found: f" {WORDS[found[0]]} ", label)
        name = re.sub(r"[^A-Za-z0-9]+", "_", re.sub(r"(?<=\d)\.", "p", words)).strip("_")
        name = (f"v_{name}" if MISREAD.fullmatch(name) else name)[:LONGEST_NAME]
        used[name] += 1
        names.append(name if used[name] == 1 else f"{name}__{used[name]}")
    return names


def lp(listing: Listing) -> Iterator[str]:
    """The lines of an LP file. Each holds one term, since readers limit a line's length."""
    model = listing.model
    names = [column.name for column in model.columns]
    yield from (f"\\ {line}" for line in listing.legend)
    yield from ("min", f"{OBJECTIVE}:")
    yield from (f"{c:+} {names[i]}" for i, c in listing.cost.items())
    if listing.products:
        yield "+ ["
        for (i, j), c in listing.products.items():
            yield f"{2 * c:+} {names[i]} * {names[j]}"
        yield "]/2"
    yield from ("", "s.t.", "")
    for row in model.rows:
        yield f"{row.name}:"
        yield from (f"{c:+} {names[i]}" for i, c in row.terms.items())
        yield from (f"{'=' if row.equal else '>='} {row.bound + 0.0}", "")
    yield "bounds"
    for column in model.columns:
        if not column.binary:
            upper = "+inf" if column.upper == math.inf else column.upper
            yield f" {column.lower} <= {column.name} <= {upper}"
    if binaries := [f" {column.name}" for column in model.columns if column.binary]:
        yield from ("binary", *binaries)
    yield "end"


def mps(listing: Listing) -> Iterator[str]:
    """The lines of a free MPS file. Minimizing is the default, and not all readers take a sense."""
    model = listing.model
    yield from (f"* {line}" for line in listing.legend)
    yield from ("NAME stlopt FREE", "ROWS", f" N {OBJECTIVE}")  # CBC guesses, unless told FREE
    entries = defaultdict(list, {i: [(OBJECTIVE, c)] for i, c in listing.cost.items()})
    for row in model.rows:
        yield f" {'E' if row.equal else 'G'} {row.name}"
        for i, c in row.terms.items():
            entries[i].append((row.name, c))
    yield "COLUMNS"
    for binary, run in groupby(enumerate(model.columns), lambda pair: pair[1].binary):
        lines = [f" {column.name} {row} {c}" for i, column in run for row, c in entries[i]]
        if binary:
            lines = [" MARKER 'MARKER' 'INTORG'", *lines, " MARKER 'MARKER' 'INTEND'"]
        yield from lines
    yield "RHS"
    yield from (f" RHS {row.name} {row.bound + 0.0}" for row in model.rows)
    yield "BOUNDS"
    for column in model.columns:  # both ends, since readers' defaults differ
        name, lower, upper = column.name, column.lower, column.upper
        if column.binary:
            yield f" BV BOUND {name}"
        elif lower == upper:
            yield f" FX BOUND {name} {lower}"
        elif (lower, upper) == (-math.inf, math.inf):
            yield f" FR BOUND {name}"
        else:
            yield f" MI BOUND {name}" if lower == -math.inf else f" LO BOUND {name} {lower}"
            yield f" PL BOUND {name}" if upper == math.inf else f" UP BOUND {name} {upper}"
    if listing.products:
        yield "QUADOBJ"  # one triangle of Q, in x'Qx / 2
        for (i, j), c in listing.products.items():
            yield f" {model.columns[i].name} {model.columns[j].name} {2 * c if i == j else c}"
    yield "ENDATA"
