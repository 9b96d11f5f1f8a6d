"""The oracle: what a case means, by the definitions in the docs and with no code of stlopt's.

All of it works on a batch of runs at once. A path maps each name to an array (steps, runs).
"""

import functools
import itertools
import re
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from crossing.cases import BRAKE

FUNCTIONS = {
    **{"abs": np.abs, "sqrt": np.sqrt, "sin": np.sin, "min": np.minimum, "max": np.maximum},
    "brake": lambda u: sum(np.where(u == key, push, 0.0) for key, push in BRAKE.items()),
}
VARIABLE = re.compile(r"(?<![\w.])([a-z][\w.]*)(?:\[t([+-]\d+)\])?(?![\w.(])")
ALONG = np.linspace(0, 1, 65)[:, None]  # the points at which a segment is tested


@functools.cache
def compiled(text):
    """`text` as a function of read(name, shift)."""
    code = VARIABLE.sub(lambda found: f"read({found[1]!r}, {found[2] or 0})", text)
    return eval(f"lambda read: {code.replace('^', '**')}", dict(FUNCTIONS))


def at(path, step):
    """Before step 0, a variable holds its first value."""
    return lambda name, shift: path[name][max(step + shift, 0)]


def limits(allowed):
    return min(allowed), max(allowed)


def simulate(case, control, start, acting=None):
    """The path under `control(step, path)`. `start` has the runs' values of each free start."""
    runs = max(np.shape(each)[-1] for each in [[0], *start.values(), *(acting or {}).values()])
    runs = max(runs, getattr(control, "runs", 1))
    path = {name: np.outer(values, np.ones(runs)) for name, values in case.signals.items()}
    for name, entry in case.disturbances.items():
        middle = np.mean(entry.get("range", 0))
        path[name] = np.broadcast_to((acting or {}).get(name, middle), (case.horizon, runs))
    path |= {name: np.zeros((case.horizon, runs)) for name in case.inputs}
    for name, given in case.start.items():
        path[name] = np.zeros((case.horizon + 1, runs))
        if isinstance(given, tuple):
            path[name][0] = start[name]
        else:
            path[name][0] = compiled(str(given))(at(path, 0))
    for step in range(case.horizon):
        for name, values in zip(case.inputs, control(step, path), strict=True):
            path[name][step] = values
        advance(case, path, step)
    return path


def advance(case, path, step):
    for name, equation in case.next.items():
        path[name][step + 1] = compiled(equation)(at(path, step))
    if not case.rate:
        return

    def rates(_, flat):
        moving = dict(zip(case.rate, flat.reshape(len(case.rate), -1), strict=True))

        def read(name, shift):
            return moving[name] if name in moving and not shift else at(path, step)(name, shift)

        return np.concatenate([compiled(each)(read) for each in case.rate.values()])

    first = np.concatenate([path[name][step] for name in case.rate])
    solved = solve_ivp(rates, (0, case.dt), first, "DOP853", rtol=1e-9, atol=1e-10)
    for name, values in zip(case.rate, solved.y[:, -1].reshape(len(case.rate), -1), strict=True):
        path[name][step + 1] = values


class OpenLoop:
    """Inputs (m, steps, runs)."""

    def __init__(self, inputs):
        self.inputs, self.runs = inputs, inputs.shape[-1]

    def __call__(self, step, _):
        return self.inputs[:, step]


class Feedback:
    """A policy, from its JSON."""

    def __init__(self, document):
        self.policy = document

    def __call__(self, step, path):
        policy = self.policy
        inputs = np.array(policy["inputs"][step])[:, None]
        for gain in policy["gains"]:
            if gain["step"] == step:
                measured = np.array([path[name][gain["reads"]] for name in policy["state_names"]])
                error = measured - np.array(policy["states"][gain["reads"]])[:, None]
                inputs = inputs + np.array(gain["matrix"]) @ error
        return inputs.clip(np.c_[policy["lower"]], np.c_[policy["upper"]])


def conjunction(scores, semantics):
    scores = np.array(np.broadcast_arrays(*scores))
    if semantics != "agm":
        return scores.min(axis=0)
    geometric = np.expm1(np.log1p(scores.clip(0)).mean(axis=0))
    return np.where((scores > 0).all(axis=0), geometric, np.minimum(scores, 0).mean(axis=0))


def disjunction(scores, semantics):
    return -conjunction([-each for each in scores], semantics)


def score(case, formula, path, semantics="traditional", step=0):
    """By "traditional", "agm", or "boolean", which is 1 or -1. An undefined score is NaN."""

    def below(operand, later=0):
        return score(case, operand, path, semantics, step + later)

    top = np.inf if semantics == "traditional" else 1.0
    match formula:
        case "compare", left, op, right:
            return compare(case, left, op, right, at(path, step), semantics)
        case "region", name:
            return below(region(case.regions[name]))
        case "!", operand:
            return -below(operand)
        case "&", *operands:
            return conjunction([below(each) for each in operands], semantics)
        case "|", *operands:
            return disjunction([below(each) for each in operands], semantics)
        case "prev", operand:
            return below(("H", 1, 1, operand))
        case "G" | "F" as op, first, last, operand:
            window = [below(operand, delay) for delay in range(first, last + 1)]
            return (conjunction if op == "G" else disjunction)(window, semantics)
        case "H" | "O" as op, first, last, operand:
            window = [below(operand, -delay) for delay in range(first, min(last, step) + 1)]
            if op == "H":
                return conjunction(window, semantics) if window else np.array([top])
            return disjunction(window, semantics) if window else np.array([-top])
        case "U", first, last, left, right:
            ways = []
            for delay in range(first, last + 1):
                parts = [below(right, delay)]
                if delay:
                    parts.append(conjunction([below(left, k) for k in range(delay)], semantics))
                ways.append(conjunction(parts, semantics))
            return disjunction(ways, semantics)
    raise TypeError(formula)


def compare(case, left, op, right, read, semantics):
    def level(value):
        difference = value - right
        signs = {"<": -difference, "<=": -difference, "==": -abs(difference), "!=": abs(difference)}
        return signs.get(op, difference)

    here = level(compiled(left)(read))
    if semantics == "boolean":
        return np.where(here > 0 if op in ("<", ">", "!=") else here >= 0, 1.0, -1.0) + 0 * here
    if semantics == "traditional":
        return here
    return (here / np.ptp(level(values_over_ranges(case, left)))).clip(-1, 1)


def values_over_ranges(case, text):
    """Those on a grid that holds every kink of the cases' predicates."""
    ranges = case.states | case.inputs | case.signals
    reads = list(dict.fromkeys((name, int(shift or 0)) for name, shift in VARIABLE.findall(text)))
    axes = [np.arange(min(ranges[n]), max(ranges[n]) + 1 / 32, 1 / 16) for n, _ in reads]
    grid = dict(zip(reads, np.meshgrid(*axes), strict=True))
    return compiled(text)(lambda *read: grid[read])


def region(shape):
    if isinstance(shape, tuple):
        centre, radius = shape
        squares = " + ".join(f"({name} - {value})^2" for name, value in centre.items())
        return "compare", f"sqrt({squares})", "<=", radius
    sides = [
        ("compare", name, op, end)
        for name, ends in shape.items()
        for op, end in zip((">=", "<="), ends, strict=True)
    ]
    return "&", *sides


def cost(case, path):
    """A stage reads u[k] and q[k+1]. The cases' signal is read at k only beside an input."""
    total = 0.0
    for term in re.split(r" \+ ", case.cost):
        names = {name for name, _ in VARIABLE.findall(term)}
        ahead = {*case.states, *(() if names & case.inputs.keys() else case.signals)}
        for step in range(case.horizon):
            total += compiled(term)(functools.partial(read_ahead, path, ahead, step))
    if case.final:
        total += compiled(case.final)(at(path, case.horizon))
    return total


def read_ahead(path, ahead, step, name, shift):
    return at(path, step + (name in ahead))(name, shift)


@dataclass
class Judged:
    """For each run: its robustness, its Boolean verdict, and the room within each condition."""

    rho: np.ndarray
    true: np.ndarray
    rooms: dict

    def room(self, ranges=True):
        kept = [each for name, each in self.rooms.items() if ranges or name != "states"]
        return np.min(np.broadcast_arrays(*kept), axis=0)


def judged(case, path):
    with np.errstate(all="ignore"):
        runs = next(iter(path.values())).shape[1]
        rho = np.broadcast_to(score(case, case.spec, path), runs)
        true = np.broadcast_to(score(case, case.spec, path, "boolean") > 0, runs)
        rooms = {
            "states": within({name: path[name][1:] for name in case.states}, case.states),
            "inputs": within(path, case.inputs),
        }
        for name, allowed in case.inputs.items():
            if isinstance(allowed, set):
                off = np.min([abs(path[name] - value) for value in allowed], axis=0).max(axis=0)
                rooms[f"values of {name}"] = np.where(off > 0, -off, np.inf)
        if free := {name: each for name, each in case.start.items() if isinstance(each, tuple)}:
            rooms["start"] = within({name: path[name][:1] for name in free}, free)
        if case.constraints:
            rooms["constraints"] = score(case, case.constraints, path)
        if case.between_steps:
            rooms["between steps"] = -depth_between_steps(case, path)
    rooms = {name: np.where(np.isnan(each), -np.inf, each) for name, each in rooms.items()}
    return Judged(np.where(np.isnan(rho), -np.inf, rho), true, rooms)


def within(path, ranges):
    rooms = [np.minimum(path[n] - min(each), max(each) - path[n]) for n, each in ranges.items()]
    return np.vstack(rooms).min(axis=0)


def depth_between_steps(case, path):
    depths = []
    for step in range(case.horizon):
        points = {n: [path[n][step] * (1 - ALONG) + path[n][step + 1] * ALONG] for n in case.states}
        depths.append(score(case, ("region", "Wall"), points).max(axis=0))
    return np.max(depths, axis=0)


def corners(case, rng, inside=0, most=64):
    """Each bounded disturbance as (steps, runs): at corners of their box, and at points inside."""
    bounded = {name: entry for name, entry in case.disturbances.items() if "range" in entry}
    counts = [1 if entry.get("constant") else case.horizon for entry in bounded.values()]
    if 2 ** sum(counts) <= most:
        shares = np.array(list(itertools.product((0.0, 1.0), repeat=sum(counts)))).T
    else:
        shares = rng.integers(0, 2, (sum(counts), most))
    shares = np.hstack([shares, rng.random((sum(counts), inside))])
    acting = {}
    for (name, entry), rows in zip(
        bounded.items(), np.split(shares, np.cumsum(counts)), strict=False
    ):
        lower, upper = entry["range"]
        acting[name] = np.broadcast_to(
            lower + (upper - lower) * rows, (case.horizon, rows.shape[1])
        )
    return acting
