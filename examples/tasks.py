"""The checks of the lessons' exercises. Each replays an answer, and returns a hint if it is wrong.

A check's docstring says what an answer looks like. They hold no solutions. Those are in
solutions.py, which a teacher can keep back.
"""

import itertools
from numbers import Real

import numpy as np

import stlopt as stl

TANK = "F[0,4] level > 0.5 & G[0,4] level < 0.9"


def check(task, answer):
    """Say whether `answer` solves the `task`, such as "1a", and if not, give a hint."""
    if task not in TASKS:
        raise ValueError(f"there is no task {task!r}; the tasks are {', '.join(TASKS)}")
    wanted = TASKS[task].__doc__
    try:
        hint = f"{wanted} Put it in place of None." if answer is None else TASKS[task](answer)
    except (stl.StloptError, TypeError, ValueError) as error:
        hint = f"{wanted} Yours cannot be used: {error}"
    print(f"{task}: not yet. {hint}" if hint else f"{task}: correct.")
    return not hint


def replayed(problem, plan, margin=0.0):
    """The plan's replay, and what is wrong with it. A solution's own claims count for nothing."""
    run = stl.replay(problem, plan, margin=margin)
    return run, "" if run.satisfied else run.notes[-1]


def number(answer):
    if not (isinstance(answer, Real) and 0 <= answer < np.inf):
        raise ValueError(f"it is {answer!r:.40}")
    return answer


def settles(formula):
    """Give a formula about level, as text."""
    for level, wanted, why in [
        ([0.2, 0.7, 0.7, 0.7, 0.7], True, "That is the steady run."),
        (
            [0.2, 0.2, 0.7, 0.2, 0.2],
            False,
            "One sample is not enough. Put one operator in another.",
        ),
        ([0.2, 0.2, 0.7, 0.7, 0.7], True, "It may arrive as late as step 2."),
        ([0.7, 0.7, 0.7, 0.2, 0.2], True, "It may begin at step 0, and fall after three samples."),
        ([0.2, 0.501, 0.501, 0.501, 0.2], True, "The threshold is 0.5."),
        ([0.499] * 5, False, "The threshold is 0.5."),
        ([0.7, 0.7, 0.2, 0.7, 0.7], False, "How many samples does an interval [a,b] hold?"),
        ([0.2, 0.2, 0.2, 0.7, 0.7, 0.7], False, "Step 3 is too late to arrive."),
    ]:
        level = level + [0.2] * (10 - len(level))
        if stl.satisfies(formula, {"level": level}) != wanted:
            return f"Yours is {str(not wanted).lower()} on {level[:6]}. {why}"


def safest_level(level):
    """Give a list of five levels."""
    verdict = stl.monitor(TANK, {"level": level})
    if (rho := verdict.robustness["traditional"]) < 0.2 - 1e-9:
        cause = verdict.explanation.cause
        return (
            f"rho is {rho:.3g}, and more is possible. {cause.formula} at step {cause.step} sets it."
        )


def least_big_m(big_m):
    """Give M, a positive number."""
    line = stl.Problem(stl.single_integrator({"x": (-3, 3)}, speed=1), "F[1,2] x >= 0.5", [0])
    big_m, needed = number(big_m), 0
    for moves in itertools.product([1, 0.5, 0, -0.5, -1], repeat=2):
        run = stl.replay(line, moves)
        rho, x = run.robustness["traditional"], run.states["x"][1:]
        needed = max(needed, rho - (x.min() - 0.5))
        if run.satisfied and x.min() - 0.5 < rho - big_m - 1e-9:
            return (
                f"The plan x[1], x[2] = {x[0]:g}, {x[1]:g} has rho = {rho:g}, but the row of step "
                f"{x.argmin() + 1}, switched off, would cap rho at {x.min() - 0.5 + big_m:g}."
            )
    if big_m > needed + 1e-9:
        return (
            "That cuts off no plan, but nor does a smaller M. How far apart can x[1] and x[2] be?"
        )


def plan_by_hand(inputs):
    """Give ten values of each input, as {"ux": [...], "uy": [...]}."""
    return replayed(stl.load("paper3"), inputs, margin=0.4)[1]


def sharp_enough(beta):
    """Give beta, a positive number."""

    def error(beta):
        signals = [np.linspace(0, slope, 20) for slope in (1, 0.01, 0)]
        scores = [stl.robustness("F[0,19] x > 0", {"x": x}, "smooth", beta=beta) for x in signals]
        return max(score - x.max() for score, x in zip(scores, signals, strict=True))

    if error(1.01 * number(beta)) > 0.01:
        return f"The error reaches {error(beta):.4g} on a constant signal. What is the sum there?"
    if error(0.9 * beta) <= 0.01:
        return "That is sharp enough, but so is a beta that is 10% smaller."


def too_modest(x):
    """Give a list of samples."""
    rho, smooth = (stl.robustness("G x > 0", {"x": x}, kind) for kind in ("traditional", "smooth"))
    if rho < 0.3:
        return f"The traditional robustness is {rho:.3g}: it is the lowest sample."
    if smooth >= 0:
        return f"The smooth score is {smooth:.3g}. Its error grows with the number of samples."


def told_apart(signals):
    """Give a list of two lists, each of five samples."""
    rho, eta = (
        [stl.robustness("F[1,4] s > 0.5", {"s": s}, kind, ranges={"s": (0, 1)}) for s in signals]
        for kind in ("traditional", "agm")
    )
    if len(rho) != 2 or not all(0 <= sample <= 1 for s in signals for sample in s):
        return "Give two signals that stay within [0, 1]."
    if min(rho) <= 0 or abs(rho[0] - rho[1]) > 1e-9:
        return f"rho is {rho[0]:.3g} and {rho[1]:.3g}. Both need the same peak, above 0.5."
    if max(eta) < 3 * min(eta):
        return f"AGM is {eta[0]:.3g} and {eta[1]:.3g}. It averages over every step of the window."


def agm_with_room(plan):
    """Give a solution of paper2."""
    run, fault = replayed(stl.load("paper2"), plan, margin=0.5)
    if fault:
        return f"{fault} Every method has an option for this."
    if run.robustness["agm"] < 0.07:
        return (
            f"It has the margin, but AGM is only {run.robustness['agm']:.3f}. Try the tuned method."
        )


def survives_gusts(inputs):
    """Give ten values of each input, as {"ux": [...], "uy": [...]}."""
    gusty = stl.load("paper3_gust", gust=0.08)
    if fault := replayed(gusty, inputs)[1]:
        return fault
    if (worst := stl.verify(gusty, inputs).worst) < 0:
        return f"Some gusts bring rho down to {worst:.3g}. They add up: when is each visit safest?"


def largest_gust(gust):
    """Give the largest gust, a positive number."""

    def survived(gust):
        return stl.solve(stl.load("paper3_gust", gust=gust), "milp").satisfied

    if not survived(0.95 * number(gust)):
        return "No policy is found for that much. Which gust comes too late to be cancelled?"
    if survived(1.06 * gust):
        return "A policy survives more than that. How many gusts does feedback leave?"


def unsound(answer):
    """Give a semantics and a signal, as (Mean(), [...])."""
    semantics, x = answer
    score = stl.robustness("G x > 0", {"x": x}, semantics)
    if not np.isclose(score, np.mean(x)):
        return f"G x > 0 scores {score:.3g}, but the mean is {np.mean(x):.3g}. Use group.size."
    if score <= 0 or stl.satisfies("G x > 0", {"x": x}):
        return "Find a signal that breaks the formula, and yet has a positive score."


def sound_and_strict(semantics):
    """Give an instance of your semantics, as in Mine()."""

    def score(x):
        return stl.robustness("G x > 0", {"x": x}, semantics)

    for x in itertools.product([-2, -0.01, 0.01, 1, 50], repeat=3):
        if (score(x) > 0) != (min(x) > 0):
            return f"{list(x)} scores {score(x):.3g}, which has the wrong sign. Use two branches."
        for k in range(3):
            better = [value / 2 if i == k else value for i, value in enumerate(x)]
            if x[k] < 0 and score(better) <= score(x):
                return f"{better} is nearer to holding than {list(x)}, and scores no more."


def in_the_wind(plan):
    """Give a solution for the crane."""
    swing = "(-9.81 * sin(theta) - (a - 0.4 * sin(1.8 * t)) * cos(theta)) / 3"
    crane = stl.System(
        states={"x": (-1, 6), "v": (-2, 2), "theta": (-1, 1), "omega": (-2, 2)},
        inputs={"a": (-1.5, 1.5)},
        rate={"x": "v", "v": "a", "theta": "omega", "omega": swing},
        dt=0.4,
    )
    still = "3.8 <= x + 3 * sin(theta) <= 4.2 & abs(v) <= 0.2 & abs(omega) <= 0.2"
    spec = f"F[0s,6s] G[0s,2s] ({still}) & G abs(theta) <= 0.25"
    fault = replayed(stl.Problem(crane, spec, [0, 0, 0, 0]), plan)[1]
    return fault and f"{fault} A signal that is known in advance can be part of the model."


TASKS = {
    **{"1a": settles, "1b": safest_level, "2a": least_big_m, "2b": plan_by_hand},
    **{"3a": sharp_enough, "3b": too_modest, "4a": told_apart, "4b": agm_with_room},
    **{"5a": survives_gusts, "5b": largest_gust, "6a": unsound, "6b": sound_and_strict},
    "7a": in_the_wind,
}
