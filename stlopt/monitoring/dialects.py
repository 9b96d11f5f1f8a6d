"""Formulas whose meaning depends on the log: text in a comparison, and time between samples."""

from collections.abc import Callable

from stlopt.errors import FormulaError
from stlopt.io.requirements.stl_file import BREACH, RTAMT, handed_over
from stlopt.logs.recording import Recording
from stlopt.monitoring.bounds import SHIFTS, durations, uses
from stlopt.spec.expr import Const, Var, reading
from stlopt.spec.formula import ON_SAMPLE, Flag, Formula, Not, Predicate, in_steps, rebuild


def with_text(formula: Formula, compared: Callable[[str, str], str | None]) -> Formula:
    """`formula` with a true/false signal in place of each comparison of text, as in mode == "RUN".

    The parser takes "RUN" for a name, since only the log shows that `mode` holds text.
    """
    if not isinstance(formula, Predicate):
        return rebuild(formula, lambda operand: with_text(operand, compared))
    left, right = formula.left, formula.right
    if formula.op in ("==", "!=") and isinstance(left, Var) and isinstance(right, Var):
        for [one], [other] in ((left.reads, right.reads), (right.reads, left.reads)):
            name = compared(one.name, other.name)
            if name and (other.offset == one.offset or (name.endswith("'") and not other.offset)):
                flag = Flag(reading(one._replace(name=name)), ">", Const(0.5))
                return flag if formula.op == "==" else Not(flag)
    return formula


def in_dense_time(formula: Formula, tool: str | None) -> Formula:
    """What `tool` makes of `formula` in continuous time. Only RTAMT's until has two meanings."""
    return handed_over(formula) if tool == RTAMT else formula


def between_samples(formula: Formula, dt: float) -> bool:
    """Whether a window ends, or a shift lands, between samples that are `dt` apart."""
    return any(abs((each / dt + 0.5) % 1 - 0.5) > ON_SAMPLE for each in durations(formula))


def why_continuous(formula: Formula, log: Recording, tool: str | None) -> str | None:
    """The reason, if any, to judge even samples as values that are held in continuous time."""
    if log.continuous:
        return "The option continuous is given"
    if not log.dt or not between_samples(formula, log.dt):
        return None
    if (log.dense or tool == BREACH) and not uses(formula, SHIFTS):
        source = "the log is (time, value) pairs" if log.dense else "the formula is Breach's"
        return f"A window or shift ends between samples, and {source}"
    try:
        in_steps(formula, log.dt)
    except FormulaError:
        return "A window or shift falls between two samples"
    return None


def continuous_note(reason: str) -> str:
    return (
        f"{reason}, so the log is judged in continuous time, with each value held until the next."
    )
