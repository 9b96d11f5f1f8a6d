"""Named formulas that logs should satisfy."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from stlopt.spec.formula import Formula
from stlopt.spec.intervals import Ranges


@dataclass(frozen=True)
class Requirements:
    """The `formulas` by name, with the `ranges` that AGM needs. `notes` tell how they were read."""

    formulas: Mapping[str, Formula]
    ranges: Ranges = field(default_factory=dict)
    descriptions: Mapping[str, str] = field(default_factory=dict)
    name: str = "requirements"
    notes: tuple[str, ...] = ()

    @property
    def names(self) -> frozenset[str]:
        """The signals that any of them reads."""
        return frozenset().union(*(formula.names for formula in self.formulas.values()))
