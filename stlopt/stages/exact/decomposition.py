"""Agents that share no equation, requirement or term of the cost are solved one at a time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from stlopt.model import costs
from stlopt.model.plans.method import Plan
from stlopt.model.problem import Problem, Rewritten
from stlopt.model.rewrites.base import Relation, Rewrite
from stlopt.planning.influence import components
from stlopt.planning.sampling import at_rest
from stlopt.planning.solve import WORK_LIMIT, Solve, SubSolve
from stlopt.planning.stage import Stage
from stlopt.planning.task import MOST_DENSE_INPUTS
from stlopt.spec.expr import Const, Expr, total
from stlopt.spec.formula import Always, Formula, all_of, requirements
from stlopt.spec.polynomial import summands

Pieces = dict[str, list[Any]]  # by the argument of `Problem` that they make up


@dataclass(frozen=True, eq=False, kw_only=True)
class OneGroup(Rewrite):
    """The states and inputs in `names`, with the `pieces` of the problem that read them.

    Its plans give only its own inputs, by name.
    """

    relation = Relation.RELAXATION

    names: frozenset[str]
    pieces: Pieces
    maximizes_rho: bool

    @property
    def same_objective(self) -> bool:
        """The whole's rho is at most a group's. A cost lacks the other groups' terms."""
        return self.maximizes_rho and self.original.penalty is None

    def apply(self) -> Problem:
        problem, system, ordered = self.original, self.original.system, sorted(self.names)
        states = {name: system.states[name] for name in ordered if name in system.states}
        inputs = {
            n: system.discrete.get(n, system.inputs[n]) for n in ordered if n in system.inputs
        }
        equations = {name: system.next[name] for name in states}
        joined: dict[str, Any] = {
            key: total(each) if key in ("cost", "final") else all_of(each)
            for key, each in self.pieces.items()
        }
        if problem.penalty is not None:
            joined.setdefault("cost", Const(0))
        return Rewritten(
            system.replace(
                states=states, inputs=inputs, next=equations, rate={}, let={}, agents=()
            ),
            start={name: problem.start[name] for name in states},
            horizon=problem.horizon,
            weight=problem.weight,
            objective=problem.objective,
            **joined,
        )

    def backward(self, plan: Plan) -> Plan:
        assert plan.inputs is not None
        rows = self.simpler.input_array(plan.inputs)
        return replace(plan, inputs=dict(zip(self.simpler.system.inputs, rows, strict=True)))

    def conjuncts(self) -> Iterable[tuple[Formula, Formula]]:
        for stated in requirements(self.original.spec):
            yield from ((part, stated) for part in _conjuncts(stated))


@dataclass(frozen=True, kw_only=True)
class Decomposition(Stage):
    """Solve each independent group of agents apart, by this same method, and join the plans.

    That loses nothing where the objective is a score alone, or a cost alone. A score less a cost
    ties the groups together, so the joined plan is then only a start for the stages that follow.
    """

    name = "decompose"
    inputs: int = MOST_DENSE_INPUTS  # over the horizon. With no more, the whole is quick too
    inputs_as_start: int = 600  # the same, where it gives only a start
    least_seconds: float = 0.5  # for a group, even if the later ones then get no turn

    def applies(self, solve: Solve) -> bool:
        problem = solve.problem
        least = self.inputs if _separable(solve) else max(self.inputs, self.inputs_as_start)
        large = len(problem.system.inputs) * problem.horizon > least
        return solve.open and large and not problem.now and len(solve.shared(_groups)) > 1

    def run(self, solve: Solve) -> str:
        incumbent, groups = solve.incumbent, solve.shared(_groups)
        before = incumbent.best.inputs if incumbent.best else at_rest(solve.problem)
        inputs = dict(zip(solve.problem.system.inputs, before, strict=True))
        parts: list[SubSolve] = []
        solver = ""
        try:
            for group in groups:
                if solve.budget.over:
                    break
                start = None
                if incumbent.satisfied:
                    own = {name: inputs[name] for name in group.simpler.system.inputs}
                    start = Plan(inputs=own, solver=incumbent.solver)
                with solve.budget.portion(self._share(solve, len(groups) - len(parts))):
                    part = solve.sub_solve(group, solve.options.stages(), start=start)
                parts.append(part)
                inputs |= part.plan.inputs or {}
                solve.take_claims(part.plan)
        finally:  # also when time runs out, the groups that are done count
            planned = [part for part in parts if part.plan.inputs is not None]
            if planned:
                solver = min(planned, key=lambda part: part.objective).plan.solver
                incumbent.offer(solve.problem.input_array(inputs), solver)
        self._conclude(solve, parts, complete=len(parts) == len(groups))
        return solver

    def _share(self, solve: Solve, groups_left: int) -> float:
        """Of the time that remains, for the next group. A mere start leaves half to the rest."""
        least = self.least_seconds / max(solve.budget.remaining, self.least_seconds)
        share = max(1 / groups_left, least)
        return share if _separable(solve) else share / 2

    def _conclude(self, solve: Solve, parts: list[SubSolve], *, complete: bool) -> None:
        if solve.infeasible:
            solve.settled = True
            solve.notes += next(part.plan.notes for part in parts if part.plan.infeasible)
        elif _separable(solve):
            if complete and not solve.task.scored:
                bounds = sum(part.bound for part in parts)
                solve.incumbent.tighten(bounds - _cost_of_signals(solve.problem))
            solve.settled = solve.incumbent.satisfied and complete
            solve.exhausted |= any(part.plan.stopped == WORK_LIMIT for part in parts)


def _separable(solve: Solve) -> bool:
    return solve.problem.penalty is None or not solve.task.scored


def _conjuncts(formula: Formula) -> Iterator[Formula]:
    """The requirements, with G (p & q) taken as G p & G q."""
    for each in requirements(formula):
        if isinstance(each, Always) and len(inner := list(_conjuncts(each.operand))) > 1:
            yield from (replace(each, operand=part) for part in inner)
        else:
            yield each


def _cost_of_signals(problem: Problem) -> float:
    """The weighted sum of those terms of the stage cost that no plan can change.

    No group gets them, since the step at which such a term is read depends on its neighbours.
    """
    assert problem.cost is not None
    own = {*problem.system.states, *problem.system.inputs}
    signal = problem.simulate(at_rest(problem))
    terms = summands(costs.of_any_step(problem.system, problem.cost, None))
    fixed = [weight * term for weight, term in terms if own.isdisjoint(term.names)]
    return problem.weight * float(problem.total(total(fixed), signal))


def _groups(solve: Solve) -> list[OneGroup]:
    """The independent groups. Each has inputs and a requirement."""
    problem, system = solve.problem, solve.problem.system
    if system.opaque:
        return []
    whole: list[tuple[str, Formula | Expr]] = [("spec", each) for each in _conjuncts(problem.spec)]
    if problem.constraints is not None:
        whole += [("constraints", each) for each in _conjuncts(problem.constraints)]
    own = frozenset([*system.states, *system.inputs])
    if problem.cost is not None and problem.weight:
        stage = [weight * term for weight, term in summands(problem.cost)]
        whole += [("cost", term) for term in stage if not own.isdisjoint(term.names)]
        if problem.final is not None:
            whole += [("final", weight * term) for weight, term in summands(problem.final)]
    links = [*({state} | each.names for state, each in system.next.items()), *([n] for n in own)]
    found = components(own.intersection(each) for each in (*links, *(p.names for _, p in whole)))
    asked = problem.spec.names
    proper = [
        g
        for g in found
        if g & asked and any(n in system.inputs for n in g) and any(n in system.states for n in g)
    ]
    if len(proper) < 2:
        return []
    proper.sort(key=min)
    proper[0] |= own.difference(*proper)
    place = {name: index for index, group in enumerate(proper) for name in group}
    pieces: list[Pieces] = [defaultdict(list) for _ in proper]
    for key, piece in whole:
        pieces[next((place[name] for name in piece.names if name in place), 0)][key].append(piece)
    return [
        OneGroup(problem, names=names, pieces=own, maximizes_rho=solve.task.maximizes_rho)
        for names, own in zip(proper, pieces, strict=True)
    ]
