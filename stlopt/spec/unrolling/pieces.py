"""A predicate on a `min` or `max`, as the *and* or *or* of its linear pieces.

`max(abs(x), abs(y)) >= 1` has the traditional robustness of an *or* of four half-planes. As logic,
it is a choice that every search can make, where the expression would hide it in kinks.
"""

from dataclasses import dataclass
from functools import cached_property

from stlopt.errors import FormulaError
from stlopt.spec.expr import Binary, Call, Const, Expr, total
from stlopt.spec.formula import OPPOSITE, And, Formula, Or, Predicate
from stlopt.spec.node import distinct
from stlopt.spec.polynomial import affine, summands


@dataclass(frozen=True)
class Whole:
    """A predicate that is not a child of its pieces, so that it adds nothing to their size."""

    predicate: Predicate
    hard: bool = False  # whether it belongs to a problem's constraints, which have no margin


@dataclass(frozen=True, eq=False, repr=False)
class Piece(Predicate):
    """A part or a case of a predicate. It has the unit and the width of the `whole`."""

    whole: Whole

    @cached_property
    def opposite(self) -> Predicate:
        whole = Whole(self.whole.predicate.opposite, self.whole.hard)
        return Piece(self.left, OPPOSITE[self.op], self.right, whole)


def is_hard(predicate: Predicate) -> bool:
    return isinstance(predicate, Piece) and predicate.whole.hard


def in_pieces(predicate: Predicate) -> Formula | None:
    """The predicate as logic over pieces, if it has a min or max and no sum of two kinks."""
    if "_pieces" not in vars(predicate):
        extreme = has_extreme(predicate.level)
        whole = predicate.whole if isinstance(predicate, Piece) else Whole(predicate)
        try:
            pieces = _split(predicate.level, whole) if extreme else None
        except FormulaError:  # too many to write out
            pieces = None
        vars(predicate)["_pieces"] = pieces
    return vars(predicate)["_pieces"]


def has_extreme(expr: Expr) -> bool:
    if (known := vars(expr).get("_extreme")) is None:
        known = vars(expr)["_extreme"] = any(
            isinstance(n, Binary) and n.op in ("min", "max") and n.names for n in distinct([expr])
        )
    return known


def _split(level: Expr, whole: Whole) -> Formula | None:
    terms = list(summands(level))
    linear = [weight * term for weight, term in terms if affine(term)]
    match [(weight, term) for weight, term in terms if not affine(term)]:
        case []:
            return Piece(total(linear), ">" if whole.predicate.strict else ">=", Const(0), whole)
        case [(weight, Binary("min" | "max" as op, left, right))]:
            sides, greatest = (left, right), op == "max"
        case [(weight, Call("abs", inner))]:
            sides, greatest = (inner, -inner), True
        case _:
            return None
    parts = []
    for side in sides:
        if (part := _split(total([*linear, weight * side]), whole)) is None:
            return None
        parts.append(part)
    return (Or if greatest == (weight > 0) else And).of(parts)
