"""Premises that never hold: a log that satisfies a requirement this way has not tested it."""

from stlopt.monitoring.sampled import Log
from stlopt.semantics.definitions import Boolean
from stlopt.spec.formula import (
    Always,
    And,
    Derived,
    Formula,
    Historically,
    Implies,
    Named,
    Not,
    Or,
    Weighted,
    all_of,
)


def idle_premises(formula: Formula, log: Log) -> tuple[tuple[Formula, ...], bool]:
    """The premises that hold at no step where they are read, and whether that satisfies it all."""
    idle: dict[Formula, None] = {}

    def never(premise: Formula, steps: range) -> bool:
        # A premise that the log ends too soon to decide has not held.
        if steps and log.values(premise, steps, Boolean(), False, lenient=True).stretches(steps):
            return False
        idle[premise] = None
        return True

    def vacuous(node: Formula, steps: range) -> bool:
        match node:
            case Implies(premise, Implies(second, conclusion)):
                return vacuous(Implies(all_of([premise, second]), conclusion), steps)
            case Implies(premise, conclusion):
                return never(premise, steps) or vacuous(conclusion, steps)
            case Or((Not(premise), *_)):
                return never(premise, steps)
            case And(parts):
                return all([vacuous(part, steps) for part in parts])  # noqa: C419, to find them all
            case Derived(name) if name not in ("prev", "next"):
                return False
            case Named(_, operand) | Weighted(operand) | Always(operand) | Historically(operand):
                [read] = log.windows(node, steps)
                return bool(read) and vacuous(operand, read)
        return False

    wholly = vacuous(formula, range(1))
    return tuple(idle), wholly
