"""The tight encoding of "the formula scores at least rho".

In negation normal form a node only ever needs to be *required*, never refuted, so implications
replace equivalences. An *and* hands its own indicator to its operands. An *or* picks exactly one
operand, and those picks are the only binaries. Since they exclude each other, their indicators
add, and all the faces that they put on one expression at one step share a single row.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass

from stlopt.mip.dynamics import Dynamics
from stlopt.mip.model import ONE, Linear, add_up, combine
from stlopt.spec.intervals import Range
from stlopt.spec.unrolling.graph import Gate, Graph

MOST_OWN_PICKS = 2  # a node under more *or* gates than this gets one binary for them all
LONGEST_SUM = 12  # an indicator with more terms gets a column, so that chains stay linear in size


@dataclass(frozen=True)
class _Demand:
    """An indicator that a node is required. It sums the `picks` (bits) of the *or* `choice`."""

    indicator: Linear
    choice: int
    picks: int = 1
    integral: bool = True


_CERTAIN = _Demand(ONE, -1)


def encode(dynamics: Dynamics, graph: Graph, rho: Linear, span: Range) -> None:
    """Require the root of a simplified `graph` to score at least `rho`, which lies in `span`."""
    _Encoder(dynamics, graph, rho, span).run()


class _Encoder:
    def __init__(self, dynamics: Dynamics, graph: Graph, rho: Linear, span: Range) -> None:
        self.dynamics, self.model, self.graph = dynamics, dynamics.model, graph
        self.rho, self.span = rho, span
        self.demands: dict[int, list[_Demand]] = defaultdict(list)
        self.picks: dict[int, list[Linear]] = {}
        self.shared: dict[int, Linear] = {}
        ors = [gate for gate in graph.gates.values() if not gate.conjunctive]
        self.choosers = Counter(child for gate in ors for child in gate.children)
        self.certain = set(graph.roots)
        for index, gate in reversed(graph.gates.items()):
            if index in self.certain and gate.conjunctive:
                self.certain.update(gate.children)

    def run(self) -> None:
        for index, gate in reversed(self.graph.gates.items()):
            if not (demands := self.merged(index)):
                continue
            demand = self.single(index, demands)
            if gate.conjunctive:
                for child in gate.children:
                    self.demands[child].append(demand)
            elif self.certain.isdisjoint(gate.children):
                self.choose(index, gate, demand)
        self.faces()

    def merged(self, index: int) -> list[_Demand]:
        """The demands on a node, with those from the same *or* added up."""
        if index in self.certain:
            return [_CERTAIN]
        by_choice: dict[int, _Demand] = {}
        for demand in self.demands.pop(index, []):
            other = by_choice.setdefault(demand.choice, demand)
            if (picks := other.picks | demand.picks) != other.picks:
                if other.picks & demand.picks:
                    options = enumerate(self.picks[demand.choice])
                    indicator = add_up(pick for bit, pick in options if picks >> bit & 1)
                else:
                    indicator = other.indicator + demand.indicator
                by_choice[demand.choice] = _Demand(indicator, demand.choice, picks)
        return list(by_choice.values())

    def single(self, index: int, demands: list[_Demand]) -> _Demand:
        """One indicator that is at least each of the demands."""
        label, first = self.graph.labels[index], demands[0]
        if len(demands) == 1 and len(first.indicator.terms) <= LONGEST_SUM:
            return first
        indicator = self.model.variable(f"need {label}", 0, 1)
        for demand in demands:
            self.model.require(
                f"need {label}", indicator - demand.indicator, equal=len(demands) == 1
            )
        if len(demands) == 1:
            return _Demand(indicator, first.choice, first.picks)
        return _Demand(
            indicator, self.own_choice(index, 1), integral=all(d.integral for d in demands)
        )

    def choose(self, index: int, gate: Gate, demand: _Demand) -> None:
        model, labels = self.model, self.graph.labels
        name = f"pick in {labels[index]}"
        if demand.integral and all(
            self.choosers[c] <= MOST_OWN_PICKS and not self.is_or(c) for c in gate.children
        ):
            if demand is _CERTAIN and len(gate.children) == 2:
                first = model.binary(f"pick {labels[gate.children[0]]}")
                picks = [first, ONE - first]
            else:
                picks = [model.binary(f"pick {labels[child]}") for child in gate.children]
                model.require(name, add_up(picks) - demand.indicator, equal=True)
            self.picks[index] = picks
            for bit, (child, pick) in enumerate(zip(gate.children, picks, strict=True)):
                self.demands[child].append(_Demand(pick, index, 1 << bit))
        else:
            model.require(name, add_up(map(self.own_indicator, gate.children)) - demand.indicator)

    def own_indicator(self, index: int) -> Linear:
        """An indicator that all *or* gates above a node share. An *or* needs no binary itself."""
        if index not in self.shared:
            binary = not self.is_or(index)
            indicator = self.model.variable(f"pick {self.graph.labels[index]}", 0, 1, binary=binary)
            self.shared[index] = indicator
            self.demands[index].append(
                _Demand(indicator, self.own_choice(index, 2), integral=binary)
            )
        return self.shared[index]

    def own_choice(self, index: int, kind: int) -> int:
        """A number that no *or* has, for an indicator that excludes no other."""
        return kind * len(self.graph.nodes) + index

    def is_or(self, index: int) -> bool:
        return index in self.graph.gates and not self.graph.gates[index].conjunctive

    def faces(self) -> None:
        """For each a.x and each *or*: a.x - rho >= its floor, lifted by the picked face."""
        rows: dict[object, list[list[tuple[int, _Demand, Linear]]]] = defaultdict(list)
        used: dict[int, int] = {}
        for index, leaf in self.graph.leaves.items():
            for demand in self.merged(index):
                level = self.dynamics.leaf(leaf)
                bundles = rows[demand.choice, frozenset(level.terms.items())]
                if not bundles or used[id(bundles[-1])] & demand.picks:
                    bundles.append([])
                    used[id(bundles[-1])] = 0
                bundles[-1].append((index, demand, level))
                used[id(bundles[-1])] |= demand.picks
        for bundle in (bundle for bundles in rows.values() for bundle in bundles):
            index, demand, level = bundle[0]
            label, predicate = self.graph.labels[index], self.graph.leaves[index].predicate
            unit = self.dynamics.units.of(predicate)
            if demand is _CERTAIN:
                self.model.require(label, level - self.rho, unit)
                continue
            slope = Linear(level.terms)
            lowest = self.model.span(slope)[0] - self.span[1]
            floor = self.dynamics.big_m(lowest, predicate)
            parts = [(1.0, slope), (-1.0, self.rho), (-floor, ONE)]
            parts += [(each.constant + floor, d.indicator) for _, d, each in bundle]
            self.model.require(label, combine(parts), unit)
