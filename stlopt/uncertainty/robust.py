"""The way into this package for `solve`: which search suits a problem and a method."""

from stlopt.errors import OptionError
from stlopt.model.plans.judge import Planned
from stlopt.model.plans.method import Method
from stlopt.model.plans.replay import Criteria
from stlopt.model.problem import Problem
from stlopt.planning.budget import Budget
from stlopt.spec.expr import Array
from stlopt.uncertainty.linear.tube import Linearization
from stlopt.uncertainty.options import Options
from stlopt.uncertainty.probability import Probability
from stlopt.uncertainty.requirements import RunRequirements
from stlopt.uncertainty.searches import counterexample_stages, tube_stages
from stlopt.uncertainty.searches.counterexamples import CounterexampleSearch
from stlopt.uncertainty.searches.tubes import TubeSearch


def plan_against(
    problem: Problem, method: Method, options: Options, budget: Budget, start: Array | None
) -> Planned:
    """Plan `problem` against its disturbances, and have the policy examined."""
    if not problem.system.inputs:
        raise OptionError("the system has no inputs to plan; use verify, or the option nominal")
    asked = RunRequirements.of(Criteria.of(problem, method), options.risk)
    if isinstance(method, Probability):
        if not asked.plant.noisy:
            method.plan(problem)
        from stlopt.uncertainty.searches.likelihood import Likelihood

        return Likelihood(asked, method).planned(budget, start)
    given = asked, method, options, budget, start
    if linear := Linearization.of_linear(asked.plant):
        return TubeSearch(linear, *given).planned(tube_stages.STAGES)
    return CounterexampleSearch(*given).planned(counterexample_stages.STAGES)
