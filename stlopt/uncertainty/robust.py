"""The way into this package for `solve`: which search suits a problem and a method."""

from stlopt.errors import OptionError
from stlopt.model.plans.method import Method
from stlopt.model.problem import Problem
from stlopt.spec.expr import Array
from stlopt.uncertainty.counterexamples import CounterexampleSearch
from stlopt.uncertainty.linear.tube import Linearization
from stlopt.uncertainty.linear.tubes import TubeSearch
from stlopt.uncertainty.memory import plant_of
from stlopt.uncertainty.options import Options
from stlopt.uncertainty.probability import Probability
from stlopt.uncertainty.search import Outcome
from stlopt.uncertainty.tightening import Planner


def plan_against(
    problem: Problem, method: Method, options: Options, planner: Planner, start: Array | None
) -> Outcome:
    """Plan `problem` against its disturbances. The `planner` solves the certain problems."""
    if not problem.system.inputs:
        raise OptionError("the system has no inputs to plan; use verify, or --nominal")
    plant = plant_of(problem)
    if isinstance(method, Probability):
        if not plant.noisy:
            method.plan(problem)
        from stlopt.uncertainty.likelihood import Likelihood

        return Likelihood(problem, plant, method, planner).outcome(start)
    if linear := Linearization.of_linear(plant):
        return TubeSearch(problem, linear, method, options, planner).outcome(start)
    return CounterexampleSearch(problem, plant, method, options, planner).outcome(start)
