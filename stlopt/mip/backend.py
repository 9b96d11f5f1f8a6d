"""The options of a method whose own solver is a mixed-integer one."""

from dataclasses import dataclass

from stlopt.mip.encoding import ENCODINGS
from stlopt.model.plans.method import check_choice, check_number
from stlopt.planning.backend import Backend


@dataclass(frozen=True, kw_only=True)
class LinearBackend(Backend):
    encoding: str = "tight"
    gap: float = 1e-4
    threads: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("encoding", self.encoding, ENCODINGS)
        check_number("gap", self.gap, 0)
        check_number("threads", self.threads, 1, whole=True)

    @property
    def with_heuristics(self) -> bool:
        """The standard encoding is for teaching and for checks, so it too gets no help."""
        return self.heuristic and self.encoding == "tight"
