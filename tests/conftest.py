import json
from functools import cache
from types import SimpleNamespace

import hypothesis
import matplotlib
import pytest

import stlopt as stl
from stlopt.cli import main

matplotlib.use("Agg")
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def solved():
    """A shipped problem's solution with default options, solved once for all tests."""
    return cache(lambda name, method: stl.solve(stl.load(name), method))


@pytest.fixture(params=["highs", "gurobi"])
def solver(request):
    if request.param == "gurobi":
        try:
            stl.solve(stl.load("paper3"), stl.MILP(solver="gurobi"))
        except stl.StloptError as error:  # the licence that comes with gurobipy expires
            pytest.skip(str(error))
    return request.param


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs the command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    def run(*words):
        code = main([str(word) for word in words])
        out, err = capfd.readouterr()
        value = json.loads(out, parse_constant=refuse) if "--json" in words and code < 2 else None
        return SimpleNamespace(code=code, out=out, err=err, json=value)

    return run
