"""Random small problems, as plain data that both stlopt and the oracle can read.

A formula is a nested tuple such as ("G", 0, 2, ("compare", "x", ">=", 1)). Numbers are multiples of
a power of two, so that plans on a grid meet equalities and boundaries exactly.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np

import stlopt as stl

FEATURES = {  # and the chance of each
    "linear rate": 0.2,
    "nonlinear rate": 0.12,
    "fixed substeps": 0.3,
    "function": 0.15,
    "signal": 0.25,
    "shifts": 0.3,
    "free start": 0.3,
    "discrete inputs": 0.25,
    "saturation": 0.15,
    "constraints": 0.35,
    "cost": 0.4,
    "cost objective": 0.25,
    "heavy cost": 0.2,
    "strict": 0.4,
    "equality": 0.15,
    "past": 0.2,
    "partial": 0.06,
    "plane": 0.15,
    "agents": 0.15,
    "gust": 0.18,
    "bias": 0.12,
    "noise": 0.12,
    "margin": 0.25,
    "between steps": 0.2,
    "closed loop": 0.12,
}
EXCLUSIVE = {  # pairs that one case cannot have
    frozenset(pair)
    for pair in [
        ("nonlinear rate", "linear rate"),
        ("nonlinear rate", "saturation"),
        ("fixed substeps", "linear rate"),
        ("fixed substeps", "saturation"),
        ("agents", "plane"),
        ("agents", "function"),
        ("signal", "function"),
    ]
}
METHODS = [  # each with its weight in the draw
    (8, "milp", {}),
    (3, "milp", {"solver": "highs"}),
    (1, "milp", {"solver": "highs", "encoding": "standard"}),
    (1, "milp", {"solver": "branch"}),
    (2, "plain-milp", {"solver": "highs"}),
    (2, "traditional", {"starts": 1}),
    (1, "smooth", {"starts": 1}),
    (2, "agm", {"starts": 1}),
    (1, "plain-smooth", {"iterations": 20}),
]
NONLINEAR_METHODS = METHODS[5:]
BRAKE = {-1: -0.75}  # what the function looks up by the value of its input


@dataclass
class Case:
    seed: int
    features: frozenset
    horizon: int
    states: dict = field(default_factory=dict)  # ranges
    inputs: dict = field(default_factory=dict)  # ranges, or sets
    start: dict = field(default_factory=dict)  # numbers, ranges or text
    next: dict = field(default_factory=dict)
    rate: dict = field(default_factory=dict)
    signals: dict = field(default_factory=dict)
    disturbances: dict = field(default_factory=dict)
    regions: dict = field(default_factory=dict)  # a box's sides, or a ball's centre and radius
    spec: tuple = ()
    constraints: tuple | None = None
    cost: str | None = None
    final: str | None = None
    weight: float = 1.0
    objective: str = "score"
    substeps: int | None = None
    function: bool = False
    margin: float = 0.0
    between_steps: bool = False
    method: str = "milp"
    options: dict = field(default_factory=dict)
    dt: float = 0.5

    def problem(self):
        more = {} if self.substeps is None else {"substeps": self.substeps}
        equations = {"next": self.next, "rate": self.rate}
        if self.function:
            equations = {"rate" if self.rate else "next": self.as_function()}
        system = stl.System(
            self.states,
            self.inputs,
            dt=self.dt,
            signals=self.signals,
            disturbances=self.disturbances,
            **equations,
            **more,
        )
        regions = [
            stl.ball(name, *shape) if isinstance(shape, tuple) else stl.box(name, **shape)
            for name, shape in self.regions.items()
        ]
        return stl.Problem(
            system,
            text(self.spec),
            self.start,
            horizon=self.horizon,
            constraints=self.constraints and text(self.constraints),
            cost=self.cost,
            final=self.final,
            weight=self.weight,
            objective=self.objective,
            definitions=regions,
        )

    def as_function(self):
        """The equations as Python code on vectors."""
        equations = self.rate or self.next
        lines = ["def dynamics(states, inputs, acting=()):"]
        for vector, names in (
            ("states", self.states),
            ("inputs", self.inputs),
            ("acting", self.disturbances),
        ):
            lines += [f"    {name} = {vector}[{place}]" for place, name in enumerate(names)]
        lines.append(f"    return [{', '.join(equations.values())}]".replace("^", "**"))
        scope = {"sin": np.sin, "brake": lambda u: BRAKE.get(u, 0.0), "__name__": __name__}
        exec("\n".join(lines), scope)
        return scope["dynamics"]

    @property
    def asked(self):
        return {"margin": self.margin, "between_steps": self.between_steps}


def text(formula):
    match formula:
        case "compare", left, op, right:
            return f"({left} {op} {right})"
        case "region", name:
            return name
        case "!" | "prev" as op, operand:
            return f"({op} {text(operand)})"
        case "&" | "|" as op, *operands:
            return "(" + f" {op} ".join(map(text, operands)) + ")"
        case "U", first, last, left, right:
            return f"({text(left)} U[{first},{last}] {text(right)})"
        case op, first, last, operand:
            return f"({op}[{first},{last}] {text(operand)})"
    raise TypeError(formula)


def draw(seed):
    rng = np.random.default_rng([27, seed])
    features = {name for name, chance in FEATURES.items() if rng.random() < chance}
    # Some features exclude others, or need them.
    if "nonlinear rate" in features:
        features -= {"linear rate", "saturation"}
    else:
        features -= {"fixed substeps"}
    if "agents" in features:
        features -= {"plane"}
    if features & {"signal", "agents"}:
        features -= {"function"}
    if features & {"cost objective", "heavy cost"}:
        features |= {"cost"}
    wide = features & {"agents", "plane"}
    case = Case(seed, frozenset(features), horizon=int(rng.integers(2, 4 if wide else 5)))
    _Drawer(case, rng).fill()
    return case


def covering(count):
    """The first `count` seeds, and later ones until each pair of features has been drawn."""
    missing = set(map(frozenset, itertools.combinations(FEATURES, 2))) - EXCLUSIVE
    seeds = []
    for seed in itertools.count():
        pairs = set(map(frozenset, itertools.combinations(draw(seed).features, 2)))
        if seed < count or pairs & missing:
            seeds.append(seed)
        missing -= pairs
        if seed >= count and not missing:
            return seeds


class _Drawer:
    def __init__(self, case, rng):
        self.case, self.rng, self.has = case, rng, case.features.__contains__
        self.agents = ["a.", "b."] if self.has("agents") else [""]
        self.pairs = [(f"{agent}x", f"{agent}u") for agent in self.agents]
        if self.has("plane"):
            self.pairs.append(("y", "v"))

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def number(self, lower, upper):
        return int(self.rng.integers(4 * lower, 4 * upper + 1)) / 4

    def fill(self):
        case, has = self.case, self.has
        if has("signal"):
            case.signals["g"] = [self.number(0, 1) for _ in range(case.horizon + 1)]
        case.function = has("function")
        for place, (state, control) in enumerate(self.pairs):
            self.add_state(state, control, disturbed=place == 0 or self.rng.random() < 0.3)
        if has("fixed substeps"):
            case.substeps = self.pick(1, 2, 4)
        self.add_formulas()
        if has("cost"):
            self.add_cost()
        if has("margin"):
            case.margin = self.pick(0.05, 0.125, 0.25)
        case.between_steps = has("between steps")
        self.add_method()

    def add_state(self, x, u, disturbed):
        case, has, pick = self.case, self.has, self.pick
        case.states[x] = pick((-4, 4), (-4, 4), (-1, 3), (0, 2))
        case.inputs[u] = pick((-1, 1), (-1, 1), (-0.5, 1), (-2, 2))
        if has("discrete inputs") and (u == self.pairs[0][1] or pick(0, 1)):
            case.inputs[u] = pick({-1, 0, 1}, {0, 1}, {-1, 0.25, 1})
        case.start[x] = self.number(0, 1)
        if has("free start") and (x == self.pairs[0][0] or pick(0, 1)):
            case.start[x] = pick((0, 1), (0, 2), (max(case.states[x][0], -1), 1))

        terms = [u]
        if has("shifts") and not case.function:
            terms = pick([f"{u}[t-1]"], [u, f"-0.5 * {x}[t-1]"], [u, f"0.25 * {u}[t-7]"], [u])
        if case.function and isinstance(case.inputs[u], set) and pick(0, 1):
            terms.append(f"brake({u})")
        if has("signal"):
            terms.append(pick("-0.5 * g", f"-2 * g * {x}", "0"))
        if disturbed:
            terms += self.add_disturbances(x)
        push = " + ".join(terms)
        if has("nonlinear rate"):
            gain = pick(1, 4, 12)
            case.rate[x] = pick(
                f"{gain} * ({push} - sin({x}))", f"2 * ({push}) - {gain} * {x} * abs({x})"
            )
        elif has("linear rate"):
            push = f"min({push}, 0.75)" if has("saturation") and x not in push else push
            case.rate[x] = f"2 * ({push}) - {pick(0, 1, 2)} * {x}"
        else:
            after = f"{pick(1, 1, 0.5, 1.25)} * {x} + {push}"
            case.next[x] = (
                pick(f"max({after}, 0)", f"min({after}, 1.5)") if has("saturation") else after
            )

    def add_disturbances(self, x):
        case, terms = self.case, []
        name = x.replace(".", "_")
        if self.has("gust"):
            size = self.pick(0.0625, 0.125, 0.5)
            case.disturbances[f"gust_{name}"] = {"range": (-size, size)}
            terms.append(f"gust_{name}")
        if self.has("bias"):
            case.disturbances[f"bias_{name}"] = {"range": (-0.125, 0.25), "constant": True}
            if isinstance(case.start[x], tuple) or self.pick(0, 1):
                terms.append(f"bias_{name}")
            else:
                case.start[x] = f"{case.start[x]} + bias_{name}"
        if self.has("noise"):
            case.disturbances[f"noise_{name}"] = {"sigma": self.pick(0.01, 0.05, 0.2)}
            terms.append(f"noise_{name}")
        return terms

    def comparison(self):
        """A predicate on states. It reads no step beyond its own."""
        has, pick = self.has, self.pick
        x, _ = pick(*self.pairs)
        lefts = [x, x, f"2 * {x}", f"abs({x} - 1)"]
        if has("shifts"):
            lefts += [f"{x} - {x}[t-1]", f"{x}[t-2]"]
        if has("signal"):
            lefts.append(f"{x} - g")
        if len(self.pairs) > 1:
            lefts.append(f"{self.pairs[0][0]} - {self.pairs[1][0]}")
        if has("partial"):
            lefts += [f"sqrt({x})"] * 2
        ops = [">=", "<=", *([">", "<"] * 2 if has("strict") else [])]
        if has("equality"):
            ops += ["==", "!="]
        op = pick(*ops)
        return "compare", pick(*lefts), op, self.number(0, 2) if "<" in op else self.number(-1, 1)

    def formula(self, depth, steps, above=""):
        """One that reads at most so many `steps` ahead."""
        kinds = ["G", "F", "F", "U"] if steps else []
        kinds += [each for each in ("&", "|", "!") if each != above]
        if self.has("past"):
            kinds += ["H", "O", "prev"]
        kind = self.pick(*kinds) if depth else "compare"
        last = int(self.rng.integers(1, max(steps, 1) + 1))
        first = int(self.rng.integers(0, last + 1))
        match kind:
            case "compare":
                return self.comparison()
            case "&" | "|":
                return kind, *(self.formula(depth - 1, steps, kind) for _ in range(2))
            case "!" | "prev":
                return kind, self.formula(depth - 1, steps, kind)
            case "H" | "O":
                return kind, first, last, self.formula(depth - 1, steps)
            case "U":
                return kind, first, last, *(self.formula(depth - 1, steps - last) for _ in range(2))
        return kind, first, last, self.formula(depth - 1, steps - last)

    def add_formulas(self):
        case, has, pick, horizon = self.case, self.has, self.pick, self.case.horizon
        x, u = self.pairs[0]
        first = int(self.rng.integers(1, horizon + 1))
        parts = [(pick("G", "F", "F"), first, horizon, self.formula(pick(0, 0, 1), 0))]
        if pick(0, 1):
            parts.append(self.formula(pick(1, 2), horizon, "&"))
        if has("between steps") or self.rng.random() < 0.15:
            low = pick(1.125, 1.375, -0.625)
            case.regions["Wall"] = {x: (low, low + 0.25)}
            if has("plane"):
                ball = {x: low, "y": 0.5}, 0.375
                case.regions["Wall"] = pick({x: (low, low + 0.25), "y": (0, 1)}, ball)
            parts.append(("G", 0, horizon, ("!", ("region", "Wall"))))
        case.spec = ("&", *parts) if len(parts) > 1 else parts[0]
        if not has("constraints"):
            return
        choices = [
            ("G", 1, horizon, ("compare", x, "<" if has("strict") else "<=", self.number(1, 2))),
            ("G", 0, horizon - 1, ("compare", f"{u} + {x}", "<=", self.number(1, 2))),
            ("F", 1, horizon, self.comparison()),
        ]
        if has("shifts"):
            choices.append(("G", 0, horizon - 1, ("compare", f"abs({u} - {u}[t-1])", "<=", 1)))
            choices.append(("G", 0, horizon - 1, ("compare", f"{x}[t+1] - {x}", "<=", 0.5)))
        case.constraints = pick(*choices)

    def add_cost(self):
        case, has, pick = self.case, self.has, self.pick
        terms = [pick(f"{u}^2", f"abs({u})", f"({u} - 0.25)^2") for _, u in self.pairs]
        x, u = self.pairs[0]
        if has("signal"):
            terms.append(pick(f"g * {u}", f"({x} - g)", f"({x} - g)^2"))
        if has("shifts"):
            terms.append(pick(f"({u} - {u}[t-1])^2", f"0.25 * {x}[t-1]"))
        case.cost = " + ".join(terms)
        goal = self.number(0, 2)
        if has("heavy cost"):
            case.final = f"{pick(1e3, 1e6)} * {pick(f'({x} - {goal})^2', f'abs({x} - {goal})')}"
        elif pick(0, 1):
            case.final = f"({x} - {goal})^2"
        case.weight = pick(1, 1, 0.125, 1e-3)
        case.objective = "cost" if has("cost objective") else "score"

    def add_method(self):
        case = self.case
        nonlinear = case.features & {"nonlinear rate", "partial"} and self.rng.random() < 0.9
        methods = NONLINEAR_METHODS if nonlinear else METHODS
        weights = np.array([each[0] for each in methods])
        _, case.method, options = methods[self.rng.choice(len(methods), p=weights / weights.sum())]
        case.options = {**options, **case.asked, "seed": case.seed}
        if case.disturbances:
            case.options["feedback"] = self.rng.random() < 0.8
        if self.has("noise") and not case.between_steps and self.rng.random() < 0.3:
            case.method = "probability"
            case.options = {"margin": case.margin, "starts": 1, "runs": 4000, "seed": case.seed}
        integrated = self.has("nonlinear rate") or (case.function and case.rate)
        if case.disturbances and integrated:  # the claims must hold if a limit cuts in
            case.options["time_limit"] = 1.0
