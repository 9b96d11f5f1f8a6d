"""The plan, or the policy, that is most likely to satisfy."""

from dataclasses import dataclass
from typing import ClassVar

from stlopt.errors import OptionError
from stlopt.model.plans.method import Plan, check_number
from stlopt.model.problem import Problem


@dataclass(frozen=True, kw_only=True)
class Probability:
    """Maximize the chance that the formula holds under the problem's Gaussian noise.

        minimize    log of the mean of sigmoid((margin - rho) / tau) over a fixed set of draws
        over        the inputs and, with `feedback`, a gain for each step
        subject to  the inputs' ranges, and the states' on the nominal path

    Descents begin at plans of the nominal problem, and tau shrinks as the set of draws grows.
    `starts` is their number: by default up to 16, and fewer on a large problem. The optimum is
    local. Its rate is reported from `runs` fresh draws. A cost is ignored.
    """

    name: ClassVar[str] = "probability"

    feedback: bool = True
    margin: float = 0.0
    starts: int | None = None
    runs: int = 100_000
    seed: int = 0
    time_limit: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.feedback, bool):
            raise OptionError(f"feedback must be true or false, not {self.feedback!r}")
        check_number("margin", self.margin, 0)
        if self.starts is not None:
            check_number("starts", self.starts, 1, whole=True)
        check_number("runs", self.runs, 1, whole=True)
        check_number("seed", self.seed, 0, whole=True)
        if self.time_limit is not None:
            check_number("time_limit", self.time_limit, 0, strictly=True)

    def plan(self, problem: Problem, start: object = None) -> Plan:
        """`solve` hands a problem with noise to the search itself, so only others arrive here."""
        raise OptionError(
            "probability needs Gaussian noise, and plans once, not at each step; give a "
            "disturbance a sigma in [disturbances], or use another method"
        )
