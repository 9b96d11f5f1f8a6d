"""The paper's question: does the optimum of any score survive noise as well as a plan can?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from stlopt.io.problem_file import load, shipped
from stlopt.methods import solve
from stlopt.model.plans.solution import Solution
from stlopt.studies.disturbance import Rate, disturb
from stlopt.table import Cell, Table
from stlopt.uncertainty.probability import Probability

LIKELIEST, POLICY = "likeliest open loop", "likeliest policy"
RUNS = 100_000


@dataclass(frozen=True)
class Survival:
    """The `plans` of one problem with noise on its inputs, and their failure `rates`, by label."""

    name: str
    plans: Mapping[str, Solution]
    rates: Mapping[str, Rate]


def survival(name: str, optima: Mapping[str, Solution]) -> Survival:
    """Each score's optimum of the problem `name`, beside the likeliest plan and policy."""
    noisy = load(shipped()[f"{name}_noise"])
    plans = {f"{method} optimum": replace(plan, problem=noisy) for method, plan in optima.items()}
    for label, feedback in ((LIKELIEST, False), (POLICY, True)):
        plans[label] = solve(noisy, Probability(feedback=feedback)).uninterrupted()
    return Survival(name, plans, {rate.plan: rate for rate in disturb(plans, runs=RUNS).rates})


def table(found: Sequence[Survival]) -> Table:
    rows: list[list[Cell]] = []
    for each in found:
        sigma = max(
            noise.sigma or 0 for noise in each.plans[POLICY].problem.system.disturbances.values()
        )
        for label, rate in each.rates.items():
            percent = (round(100 * value, 3) for value in (rate.rate, *rate.interval))
            rows.append(
                [each.name, sigma, label, each.plans[label].robustness["traditional"], *percent]
            )
    header = ["problem", "sigma", "plan", "rho without noise", "failure %", "95% from", "95% to"]
    note = (
        f"Gaussian noise acts on each input. All plans of a problem meet the same {RUNS:,} runs, "
        "which none was planned on."
    )
    return Table("Each score's optimum against the likeliest plan", header, rows, [note])


def answer(found: Sequence[Survival]) -> str:
    """The table in one paragraph."""

    def listed(rates: Sequence[float]) -> str:
        return ", ".join(f"{100 * rate:.3g}%" for rate in rates)

    scores = [
        min(r.rate for r in each.rates.values() if r.plan not in (LIKELIEST, POLICY))
        for each in found
    ]
    fixed, fed_back = ([each.rates[label].rate for each in found] for label in (LIKELIEST, POLICY))
    return (
        f"Under noise on {', '.join(each.name for each in found)}, the best of the scores' optima "
        f"fails in {listed(scores)} of the runs. The open-loop plan that maximizes the chance of "
        f"success fails in {listed(fixed)}, and with feedback in {listed(fed_back)}."
    )
