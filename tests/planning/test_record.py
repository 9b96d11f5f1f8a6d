"""A solve shows its work: stages, progress, credit, logs, and the options that steer them."""

import highspy
import pytest
from scenes import line

import stlopt as stl
from stlopt.methods import NAMES, as_method
from stlopt.planning.watching import Watcher, watching


@pytest.mark.parametrize("method", ["milp", "smooth", "agm"])
def test_the_record_ends_at_the_solution_and_survives_saving(method, solved, tmp_path):
    solution = solved("paper3", method)
    assert {each["name"] for each in solution.stages} <= as_method(method).summaries().keys()
    assert solution.stages[-1]["objective"] == pytest.approx(solution.objective)
    assert sum(each["seconds"] for each in solution.stages) <= solution.elapsed
    gains = [each["objective"] for each in solution.progress if each["objective"] is not None]
    assert gains == sorted(gains)
    assert gains[-1] == pytest.approx(solution.objective)
    stl.save(solution, path := tmp_path / "plan.json")
    loaded = stl.load_solution(path)
    assert (loaded.stages, loaded.progress) == (solution.stages, solution.progress)


def test_the_solver_is_the_one_that_found_the_plan(solver):
    problem, others = stl.load("paper3"), ["branch-at-bound", "short-branch", "least-effort"]
    finders = [
        stl.solve(problem, stl.MILP(solver=solver, skip=skip)).solver
        for skip in ([], others, [*others, "dive"])
    ]
    assert finders == ["branch", "dive", solver]
    start = stl.solve(problem, "milp")
    assert stl.solve(problem, stl.MILP(effort="any"), start=start).solver == "start"


@pytest.mark.parametrize("method", ["smooth", "agm"])
def test_without_heuristics_a_nonlinear_method_runs_only_its_own_solver(method):
    solution = stl.solve(line("F[0,4] x > 2"), as_method(method, heuristic=False))
    assert {each["solver"] for each in solution.stages} == {"random", "sqp"}
    assert solution.satisfied


@pytest.mark.parametrize("method", [stl.MILP, stl.PlainMILP])
def test_without_heuristics_highs_keeps_its_defaults(method, monkeypatch):
    changed, run, usual = set(), highspy.Highs.run, highspy.Highs().getOptions()

    def spy(highs):
        options = highs.getOptions()
        names = (name for name in dir(options) if not name.startswith("_"))
        changed.update(name for name in names if getattr(options, name) != getattr(usual, name))
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", spy)
    options = {"solver": "highs", "heuristic": False, "solver_options": {"presolve": "off"}}
    assert len(stl.solve(stl.load("paper3"), method(**options)).stages) == 1
    assert changed - {"threads"} == {"output_flag", "presolve"}


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("milp", {"skip": ["dvie"]}, "unknown stage 'dvie'. Did you mean 'dive'"),
        ("milp", {"solver": "highs", "solver_options": {"presolv": "off"}}, "HiGHS.*presolv"),
        ("milp", {"solver": "branch", "solver_options": {"a": 1}}, "takes none"),
        ("smooth", {"solver_options": {"maxiter": 3}}, "sqp does not take maxiter"),
        ("plain-agm", {"solver_options": {"mu_strategy": "fast"}}, "ipopt.*mu_strategy"),
        ("agm", {"solver_options": ["tol"]}, "must map names"),
    ],
)
def test_an_unknown_stage_or_solver_option_is_refused(method, options, message):
    with pytest.raises(stl.StloptError, match=message):
        stl.solve(line("F[0,2] x > 1"), as_method(method, **options))


def test_the_flags_reach_the_method_and_the_log_goes_to_standard_error(cli):
    flags = "--skip", "dives", "milp-start", "--solver-option", "max_iter=2", "--log", "--json"
    done = cli("solve", "paper3", "--method", "smooth", "--set", "starts=1", *flags)
    assert not {"dives", "milp-start"} & {each["name"] for each in done.json["stages"]}
    assert "Maximum number of iterations reached" in done.err
    assert "] nlp (sqp) took" in done.err
    assert "] plan from sampling" in done.err


def test_methods_lists_every_methods_stages(cli):
    listed = cli("methods", "--json").json
    assert list(listed) == NAMES
    assert all(each["summary"].endswith(".") for stages in listed.values() for each in stages)
    assert [each["name"] for each in listed["plain-smooth"]] == ["sqp"]
    assert cli("methods", "mlp").code == 2


def test_a_watcher_hears_each_plan_and_can_cancel():
    heard = []
    with watching(Watcher(lambda plan, _: heard.append(plan), lambda: len(heard) >= 3)):
        solution = stl.solve(stl.load("paper3"), "plain-agm")
    assert solution.stopped == "interrupt"
    assert 3 <= len(heard) <= 5
