"""The main table: the paper's figure, the plain method and the tuned one, and what it shows."""

from stlopt.model.plans.solution import Solution
from stlopt.studies.paper.claims import AGREES, PUBLISHED, PUBLISHED_SIZE, SYMBOLS, score_of
from stlopt.studies.paper.reproduction import SIGMA, Reproduction
from stlopt.table import Cell, Table

HEADER = [
    *("problem", "method", "score", "paper"),
    *("plain, linearized", "plain, replayed", "plain satisfies", "plain solver"),
    *("tuned, linearized", "tuned, replayed", "tuned solver", "proven bound"),
]


def table(found: Reproduction) -> Table:
    rows: list[list[Cell]] = []
    for name, case in found.cases.items():
        for method, tuned in case.ours.items():
            score, runs, plain = score_of(method), case.plain[method], case.best_plain(method)
            held = f"{sum(run.satisfied for run in runs)} of {len(runs)}"
            rows.append(
                [name, method, SYMBOLS[score], PUBLISHED.get((name, method), {}).get(score)]
            )
            rows[-1] += [*_scores(plain, score), held, plain.solver]
            rows[-1] += [*_scores(tuned, score), tuned.solver, tuned.bound]
    notes = [
        "A plain method is the published one and nothing else: one solve, from one random start "
        "for each seed. Its best seed is shown. A tuned method adds our starts, search and repair.",
        "A MILP plans a unicycle as a linear system. That plan's score is the linearized one, and "
        "the replayed one is what its inputs score on the unicycle. Each solver named is the one "
        "that found the plan.",
    ]
    milps = (case.best_plain("milp") for case in found.cases.values())
    notes += dict.fromkeys(n for each in milps for n in each.notes if n.startswith("Using HiGHS"))
    panels = [HEADER[:8], HEADER[:4] + HEADER[8:]]
    return Table("The paper, the plain methods and the tuned methods", HEADER, rows, notes, panels)


def _scores(plan: Solution, score: str) -> list[Cell]:
    return [plan.details.get("linearized"), plan.robustness[score]]


def findings(found: Reproduction) -> str:
    """A few sentences, each from what was measured."""
    milp = found.cases["paper1"].best_plain("milp")
    same = all(milp.size[kind] == count for kind, count in PUBLISHED_SIZE.items())
    sentences = [
        f"{sum(each.matched for each in found.examples)} of the paper's {len(found.examples)} "
        "worked examples agree with our scores.",
        f"On paper1 the plain MILP has {milp.size['continuous']} continuous and "
        f"{milp.size['binary']} binary variables, {'as in' if same else 'unlike'} the paper. "
        f"It scores rho {milp.details['linearized']:.3g} on the double integrator, and "
        f"{milp.robustness['traditional']:.3g} when the unicycle follows that plan.",
    ]
    for method in ("smooth", "agm"):
        runs = [run for case in found.cases.values() for run in case.plain[method]]
        shares = [
            (case.best_plain(method).objective or 0) / (case.ours[method].objective or 1)
            for case in found.cases.values()
        ]
        sentences.append(
            f"plain-{method} satisfies the formula in {sum(run.satisfied for run in runs)} of "
            f"{len(runs)} solves, and its best seed reaches {min(shares):.0%} to {max(shares):.0%} "
            "of the tuned method's score."
        )
    claimed = {
        name: scores["agm"] for (name, method), scores in PUBLISHED.items() if method == "agm"
    }
    bounds = {name: found.cases[name].ours["agm"].bound or 1 for name in claimed}
    above = sum(claimed[name] > bounds[name] * (1 + AGREES) for name in claimed)
    rates = {each.plan: each.rate for each in found.disturbance.rates if each.sigma == SIGMA}
    sentences += [
        f"{above} of the paper's {len(claimed)} AGM scores lie above a bound that is proven for "
        "its own definition.",
        f"Under input noise of sigma {SIGMA} on paper3, the smooth optimum fails "
        f"{rates['smooth optimum']:.0%} of runs and the AGM optimum {rates['agm optimum']:.0%}.",
    ]
    return " ".join(sentences)
