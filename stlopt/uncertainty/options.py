"""The options that say how a problem's disturbances are met, whatever the method."""

from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Self

from stlopt.errors import OptionError
from stlopt.model.plans.method import check_choice


@dataclass(frozen=True)
class Options:
    nominal: bool = False
    feedback: bool = True
    risk: float = 0.05

    def __post_init__(self) -> None:
        check_choice("nominal", self.nominal, (True, False))
        check_choice("feedback", self.feedback, (True, False))
        if not (isinstance(self.risk, Real) and 0 < self.risk < 1):
            raise OptionError(f"risk must lie between 0 and 1, both excluded, not {self.risk!r}")

    @classmethod
    def of(cls, method: object, **given: Any) -> Self:
        """Those `given`, and else the method's own. It need not have any."""
        own = {f.name: getattr(method, f.name) for f in fields(cls) if hasattr(method, f.name)}
        return cls(**own | given)
