"""The paper's worked examples: the signals of Fig. 1, and Properties 2 and 3."""

from dataclasses import dataclass

from stlopt.semantics.scoring import robustness, satisfies
from stlopt.table import Cell, Table

EVENTUALLY, ALWAYS = "F[1,4] s > 0.5", "G[0,4] s > 0.5"
SIGNALS: dict[str, dict[str, list[float]]] = {
    EVENTUALLY: {"S1": [0, 1, 1, 1, 1], "S2": [0, 0.3, 0.3, 1, 1], "S3": [0, 1, 0.3, 0.3, 0.3]},
    ALWAYS: {"S1": [1, 1, 1, 1, 1], "S2": [0.6, 1, 1, 1, 1], "S3": [0.6, 0.6, 0.6, 0.6, 0.6]},
}
PRINTED = {  # (rho, eta) for each signal, as the paper prints them
    EVENTUALLY: [(0.5, 0.5), (0.5, 0.25), (0.5, 0.125)],
    ALWAYS: [(0.5, 0.5), (0.1, 0.41), (0.1, 0.1)],
}
PAIRS = [(1, "|", 1, 1.0), (1, "|", 0.2, 0.6), (0.2, "&", 0.2, 0.2), (0.2, "&", 1, 0.55)]
PRINTING = 0.005  # the paper rounds to two decimals
UNIT = (0.0, 1.0)
PUSH = 0.15  # Property 3 speaks of any disturbance above 0.1


@dataclass(frozen=True)
class Example:
    """A signal's scores, beside those that the paper gives."""

    source: str
    formula: str
    name: str
    satisfied: bool
    traditional: float
    agm: float
    printed: tuple[float | None, float | None]
    printed_satisfied: bool = True

    @property
    def matched(self) -> bool:
        pairs = zip((self.traditional, self.agm), self.printed, strict=True)
        close = all(theirs is None or abs(ours - theirs) <= PRINTING for ours, theirs in pairs)
        return close and self.satisfied == self.printed_satisfied


def examples() -> list[Example]:
    found = []
    for formula, signals in SIGNALS.items():
        for (name, values), printed in zip(signals.items(), PRINTED[formula], strict=True):
            found.append(Example("Fig. 1", formula, name, *_scores(formula, s=values), printed))
    for a, op, b, eta in PAIRS:
        formula = f"a > 0 {op} b > 0"
        scores = _scores(formula, a=[a], b=[b])
        found.append(Example("Property 2", formula, f"a = {a}, b = {b}", *scores, (None, eta)))
    formula = "F[1,4] s > 0.9"
    for name, stated in (("S1", (None, 0.1)), ("S3", (0.1, None))):
        first, second, *rest = values = SIGNALS[EVENTUALLY][name]
        found.append(Example("Property 3", formula, name, *_scores(formula, s=values), stated))
        pushed = _scores(formula, s=[first, second - PUSH, *rest])
        label = f"{name} less {PUSH} at step 1"
        found.append(Example("Property 3", formula, label, *pushed, (None, None), name == "S1"))
    return found


def table(found: list[Example]) -> Table:
    header = [
        "source",
        "formula",
        "signal",
        "satisfied",
        "rho",
        "paper's rho",
        "eta",
        "paper's eta",
    ]
    rows: list[list[Cell]] = [
        [
            *(each.source, each.formula, each.name, "yes" if each.satisfied else "no"),
            *(each.traditional, each.printed[0], each.agm, each.printed[1]),
            "matched" if each.matched else "differs",
        ]
        for each in found
    ]
    note = (
        "rho is the traditional robustness and eta the AGM robustness. Signals range from 0 to 1."
    )
    return Table("The worked examples", [*header, "verdict"], rows, [note])


def _scores(formula: str, **signal: object) -> tuple[bool, float, float]:
    agm = robustness(formula, signal, "agm", ranges=dict.fromkeys(signal, UNIT))
    return satisfies(formula, signal), robustness(formula, signal), agm
