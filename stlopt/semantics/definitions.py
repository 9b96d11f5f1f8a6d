"""The built-in semantics, by name."""

from stlopt.errors import OptionError, suggest
from stlopt.semantics import scores
from stlopt.semantics.base import Semantics
from stlopt.semantics.scores import Boolean, Traditional
from stlopt.semantics.scores.smooth import DEFAULT_BETA
from stlopt.spec.intervals import Ranges

__all__ = ["BUILT_IN", "DEFAULT_BETA", "SCORES", "Boolean", "Semantics", "Traditional", "by_name"]

SCORES = ("traditional", "smooth", "agm")  # the paper's three, which every result reports
BUILT_IN: dict[str, type[Semantics]] = {
    kind.name: kind
    for kind in vars(scores).values()
    if isinstance(kind, type) and issubclass(kind, Semantics)
}


def by_name(name: str, ranges: Ranges | None = None, beta: float = DEFAULT_BETA) -> Semantics:
    """That semantics with its default parameters, and with `ranges` or `beta` if it takes them."""
    if not isinstance(name, str) or name not in BUILT_IN:
        hint = suggest(str(name), BUILT_IN, "Semantics")
        raise OptionError(f"unknown semantics {name!r}. {hint}")
    kind, offered = BUILT_IN[name], {"ranges": ranges or {}, "beta": beta}
    taken = offered.keys() & getattr(kind, "__match_args__", ())
    return kind(**{key: offered[key] for key in taken})


def name_of(score: str | Semantics) -> str:
    """A semantics that has no `name` goes by its class."""
    return score if isinstance(score, str) else getattr(score, "name", type(score).__name__)
