"""A solver that does not stop by itself is killed, and what it sent is kept."""

import math
import os
import signal
import sys
import time

import pytest

import stlopt as stl
from stlopt.errors import OptionError, SolverError
from stlopt.methods import as_method
from stlopt.mip.solvers import highs_adapter
from stlopt.planning.budget import Budget
from stlopt.planning.child_process import in_child
from stlopt.planning.watching import Watcher, watching
from stlopt.processes import CAN_FORK

pytestmark = pytest.mark.skipif(not CAN_FORK, reason="needs fork")
FOREVER = 600


@pytest.fixture(autouse=True)
def _every_model_is_large(monkeypatch):
    monkeypatch.setattr("stlopt.mip.solvers.solver.LARGE", 0)
    monkeypatch.setattr("stlopt.nlp.one_solve.LARGE", 0)


def test_a_child_that_ignores_ctrl_c_is_killed():
    budget, children = Budget(), []

    def work(send):
        send(os.getpid())
        time.sleep(FOREVER)

    def receive(child):
        children.append(child)
        budget.interrupted = True

    in_child(work, receive, budget)
    with pytest.raises(ProcessLookupError):
        os.kill(children[0], 0)


def test_ctrl_c_loses_nothing_of_a_child_that_has_finished():
    budget, results = Budget(), []

    def receive(result):
        if not results:
            time.sleep(0.1)  # lets the child finish
        results.append(result)
        budget.interrupted = True

    in_child(lambda send: [send(k) for k in range(3)], receive, budget)
    assert results == [0, 1, 2]


def test_the_outcome_arrives_though_earlier_results_have_used_up_the_time(monkeypatch):
    monkeypatch.setattr("stlopt.planning.child_process.PATIENCE", 0)
    budget, results = Budget(), []

    def receive(result):
        if not results:
            time.sleep(0.3)  # lets the child finish
        results.append(result)
        budget.interrupted = True

    in_child(lambda send: [send(k) for k in range(20)], receive, budget)
    assert (results[0], results[-1]) == (0, 19)
    assert len(results) < 20


def test_a_childs_log_and_errors_arrive(capsys):
    def work(_):
        print("presolving", file=sys.stderr)
        raise OptionError("no such option")

    with pytest.raises(OptionError, match="no such option"):
        in_child(work, print, Budget())
    assert capsys.readouterr().err == "presolving\n"
    with pytest.raises(SolverError, match="died"):
        in_child(lambda _: os.kill(os.getpid(), signal.SIGKILL), print, Budget())


def test_a_stalled_solver_leaves_its_last_plan_and_no_proof(monkeypatch):
    solve = highs_adapter.solve

    def solve_then_stall(*arguments):
        solve(*arguments)
        time.sleep(FOREVER)

    monkeypatch.setattr(highs_adapter, "solve", solve_then_stall)
    plans = []
    with watching(Watcher(lambda plan, _: plans.append(plan.satisfied), lambda: any(plans))):
        solution = stl.solve(stl.load("paper3"), stl.PlainMILP(solver="highs"))
    assert (solution.status, solution.stopped, solution.bound) == ("feasible", "interrupt", None)


@pytest.mark.parametrize("method", ["plain-milp", "plain-smooth"])
def test_a_child_finds_what_this_process_does(method, monkeypatch):
    method = as_method(method, solver="highs" if method == "plain-milp" else "auto")
    apart = stl.solve(stl.load("paper3"), method)
    monkeypatch.setattr("stlopt.mip.solvers.solver.LARGE", math.inf)
    monkeypatch.setattr("stlopt.nlp.one_solve.LARGE", math.inf)
    here = stl.solve(stl.load("paper3"), method)
    assert (apart.status, apart.objective, apart.details) == (
        here.status,
        here.objective,
        here.details,
    )
