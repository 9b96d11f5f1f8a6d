"""The paper's figures beside ours: whether each is matched, exceeded or out of reach, and why."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from stlopt.model.plans.method import SIZES
from stlopt.model.plans.solution import Solution
from stlopt.monitoring.verdict import monitor
from stlopt.semantics.definitions import SCORES
from stlopt.spec.formula import Named
from stlopt.studies.paper import cases
from stlopt.studies.paper.reproduction import ONE_VISIT, SIGMA, Reproduction
from stlopt.table import Cell, Table

Claim = tuple[str, str, str, str, str]  # where, the paper's, ours, the verdict, why

PUBLISHED: dict[tuple[str, str], dict[str, float]] = {  # by problem and method
    ("paper1", "milp"): {"traditional": 1.0},
    ("paper1", "agm"): {"agm": 0.144},
    ("paper2", "smooth"): {"traditional": 0.778, "smooth": 0.731},
    ("paper2", "agm"): {"agm": 0.171},
    ("paper3", "smooth"): {"traditional": 0.5, "smooth": 0.292},
    ("paper3", "agm"): {"agm": 0.173},
}
PUBLISHED_VISITS = {
    ("paper1", "milp"): "Reg1 10; Reg2 15",
    ("paper1", "agm"): "Reg1 9-10",
    ("paper2", "smooth"): "Reg1 4; Reg3 10",
    ("paper2", "agm"): "Reg1 3-4; Reg3 8-10",
    ("paper3", "smooth"): "Reg1 3; Reg2 6",
    ("paper3", "agm"): "Reg1 3-4; Reg2 7-9",
}
PUBLISHED_SIZE = {"continuous": 95, "binary": 70}  # of the MILP on paper1
FIGURES = dict(zip(PUBLISHED, (f"Fig. {number}" for number in (2, 3, 4, 5, 6, 6)), strict=True))
SYMBOLS = {"traditional": "rho", "smooth": "smooth rho", "agm": "eta"}
AGREES = 0.01  # a relative difference that counts as a match
MEANINGS = {  # of each verdict
    "matched": "we find the same",
    "matched in sign": "the same outcome, with other numbers",
    "exceeded": "we find a better plan than the paper's",
    "out of reach": "it is proven that no plan has the paper's score",
    "does not hold": "our best plans behave otherwise",
    "not reached": "we fall short of the paper",
    "differs": "we get another result",
}


def score_of(method: str) -> str:
    return "traditional" if method == "milp" else method


def plans(found: Reproduction) -> Table:
    """For each problem and method: the paper's plan, and those of each way to solve it."""
    header = ["problem", "method", "source", "status", *SCORES, "bound", "steps in regions", *SIZES]
    rows: list[list[Cell]] = []

    def add(source: str, plan: Solution) -> None:
        row = [
            plan.problem.name,
            plan.method.removeprefix("plain-"),
            source,
            plan.status,
            *map(plan.robustness.get, SCORES),
        ]
        rows.append([*row, plan.bound, plan.itinerary, *map(plan.size.get, SIZES)])

    for name, case in found.cases.items():
        for method, ours in case.ours.items():
            if published := PUBLISHED.get(key := (name, method)):
                size = PUBLISHED_SIZE if method == "milp" else {}
                rows.append(
                    [name, method, f"paper, {FIGURES[key]}", None, *map(published.get, SCORES)]
                )
                rows[-1] += [None, PUBLISHED_VISITS[key], *map(size.get, SIZES)]
            plain = case.best_plain(method)
            add(f"plain, {plain.solver}", plain)
            if runs := case.ascents.get(method):
                held = sum(run.satisfied for run in runs)
                add(f"ascent, best of {len(runs)} ({held} satisfy)", case.best_ascent(method))
            add(f"tuned, {ours.solver}", ours)
    notes = [
        "Every plan is replayed on the problem's own dynamics. A bound is on the method's score."
    ]
    panels = [header[:8], header[:3] + header[8:]]
    return Table("Three problems, three methods", header, rows, notes, panels)


def margins(found: Reproduction) -> Table:
    header = ["problem", "margin", "status", "agm", "bound", "gap %", "traditional"]
    rows = [
        [
            *(name, each.options["margin"], each.status, each.robustness["agm"], each.bound),
            *(each.gap and 100 * each.gap, each.robustness["traditional"]),
        ]
        for name, curve in (found.margins | {"paper3": [found.cases["paper3"].ours["agm"]]}).items()
        for each in curve
    ]
    clearance = found.cases["paper3"].ours["agm"].details["clearance"]
    note = f"A bound holds for plans whose positive predicates score at least {clearance:g}."
    return Table("Certified AGM, against the margin required", header, rows, [note])


def claims(found: Reproduction) -> Table:
    rows = [_examples(found), *_scores(found), *_milp(found), *_safety(found), *_noise(found)]
    rows.sort(key=lambda row: row[0])
    return Table("The paper's claims", ["where", "paper", "stlopt", "verdict", "why"], rows)


def tally(table: Table) -> list[str]:
    """For each verdict in the table of `claims`, how many have it and what it means."""
    counts = Counter(row["verdict"] for row in table.records())
    return [
        f"{verdict.capitalize()}, {counts[verdict]} of {len(table.rows)}: {meaning}."
        for verdict, meaning in MEANINGS.items()
        if counts[verdict]
    ]


def _examples(found: Reproduction) -> Claim:
    matched, count = sum(each.matched for each in found.examples), len(found.examples)
    verdict = "matched" if matched == count else "differs"
    why = "They follow from the definitions, with each predicate divided by its range."
    return "Fig. 1, Properties 2 and 3", f"{count} examples", f"{matched} agree", verdict, why


def _scores(found: Reproduction) -> Iterator[Claim]:
    for (name, method), published in PUBLISHED.items():
        plan, score = found.cases[name].ours[method], score_of(method)
        theirs, ours = published[score], plan.robustness[score] or 0.0
        if plan.bound is not None and theirs > plan.bound * (1 + AGREES):
            verdict = "out of reach"
            why = (
                f"Under the paper's own definition no plan scores above {plan.bound:.4f}, which "
                f"is proven. Its figure is {theirs / plan.bound:.1f} times that."
            )
        elif abs(ours - theirs) <= AGREES * theirs:
            verdict, why = "matched", f"The replayed plan is {plan.status}."
        else:
            verdict = "exceeded" if ours > theirs else "not reached"
            best = found.cases[name].best_ascent(method).objective if method != "milp" else None
            why = f"An ascent stops short of the optimum: here its best seed reaches {best:.3f}."
            if (name, method) == ("paper3", "smooth"):
                why = (
                    f"The paper's figure is a local optimum: {ONE_VISIT} scores "
                    f"{found.one_visit.objective:.3f}. Log-sum-exp rewards staying too."
                )
        symbol = SYMBOLS[score]
        yield (
            f"{FIGURES[name, method]}, {name}",
            f"{symbol} {theirs:g}",
            f"{ours:.4f}",
            verdict,
            why,
        )


def _milp(found: Reproduction) -> Iterator[Claim]:
    first, where = found.cases["paper1"].ours["milp"], "Fig. 2, paper1"
    apart = cases.distance(first, found.second_milp)
    verdict = "matched" if apart > cases.DISTINCT else "not reached"
    why = "The traditional score sees only the worst moment, so it leaves the rest of a plan free."
    yield where, "two optimal plans", f"two, up to {apart:.1f} apart", verdict, why
    ours, theirs = found.cases["paper1"].best_plain("milp").size["binary"], PUBLISHED_SIZE["binary"]
    why = (
        f"That is the plain MILP. The tuned one has {first.size['binary']}, as it spends none on a "
        "choice that the reachable states decide."
    )
    yield where, f"{theirs} binaries", str(ours), "matched" if ours == theirs else "differs", why


def _safety(found: Reproduction) -> Iterator[Claim]:
    free, *_, safe = found.margins["paper2"]
    rho, eta = (free.robustness[name] or 0.0 for name in ("traditional", "agm"))
    deciding = (n.formula for _, n in monitor(free.problem, free).explanation.walk() if n.decisive)
    grazed = next(each.name for each in deciding if isinstance(each, Named))
    why = (
        f"AGM averages, so it is no safety margin: the optimum only touches the edge of {grazed}. "
        f"A margin of {safe.options['margin']:g} costs {1 - (safe.objective or 0) / eta:.1%}."
    )
    ours, verdict = f"eta {eta:.3f}, rho {rho:.1g}", "matched" if rho >= eta else "does not hold"
    yield "Fig. 5, paper2", "AGM draws the plan to each region's centre", ours, verdict, why
    smooth, agm = (found.cases["paper3"].ours[method] for method in cases.NONLINEAR)
    stays = any(len(steps) > 1 for steps in smooth.visits.values())
    why = f"Each further visit raises a smooth maximum. The AGM optimum's are {agm.itinerary}."
    paper = "the smooth optimum visits each region once"
    yield "Fig. 6, paper3", paper, smooth.itinerary, "does not hold" if stays else "matched", why


def _noise(found: Reproduction) -> Iterator[Claim]:
    at = {each.plan: each for each in found.disturbance.rates if each.sigma == SIGMA}
    smooth, agm, once = at["smooth optimum"], at["agm optimum"], at[ONE_VISIT]
    paper = "smooth fails 58%, AGM 41%; sigma is not stated"
    ours = f"optima at sigma {SIGMA}: smooth {smooth.rate:.1%}, AGM {agm.rate:.1%}"
    why = f"The paper's advantage is over its local optimum: {ONE_VISIT} fails {once.rate:.1%}."
    for method in cases.NONLINEAR:
        if rates := [each.rate for plan, each in at.items() if plan.startswith(f"{method} ascent")]:
            why += f" The {method} ascent's plans fail {np.mean(rates):.0%} on average."
    clear = agm.interval[1] < smooth.interval[0]
    yield "Section V-C, paper3", paper, ours, "matched" if clear else "does not hold", why
    (_, broken), (_, kept) = found.disturbed.values()
    ours = f"rho {broken.robustness['traditional']:.3f}, and eta {kept.robustness['agm']:.3f}"
    verdict = "matched in sign" if kept.satisfied and not broken.satisfied else "not reached"
    why = "As there, the draw is picked to show this. The paper's eta lies above the proven bound."
    yield (
        "Fig. 7, paper3",
        "one run fails with rho -0.083, one holds with eta 0.166",
        ours,
        verdict,
        why,
    )
