import json
import subprocess
import sys
import threading
import time
from pathlib import Path

import distributed
import numpy as np
import pytest

import stlopt as stl
from stlopt.io.problem_file import fingerprint, shipped
from stlopt.io.row_file import appending, read_rows
from stlopt.report.studies.sweeps import sweep_table
from stlopt.studies.bench.families import FAMILIES
from stlopt.studies.bench.isolation import run_job
from stlopt.studies.bench.runner import bench
from stlopt.studies.bench.summary import entries, profiles
from stlopt.studies.bench.sweep import Sweep

METHODS = """
import os, time
import numpy as np
import stlopt as stl

class Crashes:
    name = "crashes"
    def plan(self, problem):
        os.abort()

class Hangs:
    name = "hangs"
    def plan(self, problem):
        time.sleep(1000)

class Boasts:
    name = "boasts"
    def plan(self, problem):
        print("noise")
        return stl.Plan(inputs=np.zeros((2, 10)), bound=1, solver=os.environ["OMP_NUM_THREADS"])
"""
QUICK = Sweep(problems=["paper3"], methods=["smooth"], seeds=4)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    return bench(QUICK, tmp_path_factory.mktemp("local") / "rows.jsonl")


def results(rows):
    return [(row["key"], row["robustness"], row["inputs"]) for row in rows]


def wait_for_a_row(path):
    for _ in range(6000):
        if path.exists() and path.read_text().count("\n"):
            return
        time.sleep(0.01)
    raise AssertionError("no row was written")


@pytest.mark.slow
def test_every_failure_is_a_row_and_every_plan_is_replayed(tmp_path):
    (source := tmp_path / "mine.py").write_text(METHODS)
    methods = [f"{source}:{name}" for name in ("Crashes", "Hangs", "Boasts")]
    methods.append({"name": "milp", "solver": "no_such_solver"})
    rows = bench(
        Sweep(problems=["paper3"], methods=methods, time_limit=0.5, threads=3),
        tmp_path / "r",
        workers=2,
    )
    assert [row["status"] for row in rows] == ["crash", "timeout", "not_found", "refused"]
    assert (rows[2]["robustness"]["traditional"], rows[2]["solver"]) == (-3, "3")
    counts = [
        [line[key] for key in ("runs", "timed out", "crashed", "refused")]
        for line in sweep_table(rows).records()
    ]
    assert counts == [[1, 0, 0, 1], [1, 0, 0, 0], [1, 0, 1, 0], [1, 1, 0, 0]]  # milp, then by name


@pytest.mark.slow
def test_a_job_carries_its_problem_and_its_method_with_it(tmp_path):
    (source := tmp_path / "mine.py").write_text(METHODS)
    (problem := tmp_path / "mine.toml").write_text(shipped()["paper3"].read_text())
    (job,) = Sweep(problems=[str(problem)], methods=[f"{source}:Boasts"]).jobs()
    source.unlink()
    problem.unlink()
    assert run_job(json.loads(json.dumps(job)))["status"] == "not_found"


@pytest.mark.slow
def test_a_killed_sweep_resumes_without_losing_or_repeating_a_row(local, tmp_path):
    path = tmp_path / "rows.jsonl"
    flags = ["--problems", "paper3", "--methods", "smooth", "--seeds", "4", "--out", str(tmp_path)]
    with subprocess.Popen([sys.executable, "-m", "stlopt", "bench", *flags]) as process:
        wait_for_a_row(path)
        process.kill()
    before = path.read_text()
    path.write_text(before + before[:50])
    assert results(bench(QUICK, path)) == results(local)
    assert path.read_text().startswith(before)
    assert len(path.read_text().splitlines()) == QUICK.seeds


def test_a_changed_problem_method_or_limit_is_a_new_run(tmp_path):
    text, keys = shipped()["paper3"].read_text(), set()
    changes = [("", "", 1), ("1.5", "", 1), ("", "# edited", 1), ("", "", 2)]
    for speed, comment, limit in changes:
        (problem := tmp_path / "p.toml").write_text(text.replace(speed or "\0", "1.4"))
        (source := tmp_path / "mine.py").write_text(METHODS + comment)
        sweep = Sweep(problems=[str(problem)], methods=[f"{source}:Boasts"], time_limit=limit)
        keys |= {job["key"] for job in sweep.jobs()}
    assert len(keys) == len(changes)


@pytest.mark.parametrize("content", ["my notes", '{"format": 1, "key": 3,}\n', '{"format": 2}\n'])
def test_a_file_that_holds_something_else_is_left_alone(content, tmp_path):
    (path := tmp_path / "rows.jsonl").write_text(content)
    with pytest.raises(stl.StloptError, match="rows.jsonl: line 1"):
        bench(QUICK, path)
    assert path.read_text() == content


def test_two_sweeps_cannot_share_a_file(tmp_path):
    with appending(tmp_path / "r"), pytest.raises(stl.StloptError, match="another sweep"):
        bench(QUICK, tmp_path / "r")


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_dask_gives_the_local_scores_although_a_worker_is_killed(local, tmp_path):
    path = tmp_path / "rows.jsonl"
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--host", "127.0.0.1"]
        workers = [subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) for _ in "ab"]
        try:
            cluster.wait_for_workers(2, timeout=60)
            killer = threading.Thread(target=lambda: (wait_for_a_row(path), workers[0].kill()))
            killer.start()
            rows = bench(QUICK, path, scheduler=cluster.scheduler_address)
            killer.join()
            assert workers[0].poll() is not None
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert results(rows) == results(local)
    assert len(path.read_text().splitlines()) == QUICK.seeds


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_is_seeded_solvable_and_grows(name):
    family = FAMILIES[name]
    small, large = family.sizes[:2]
    cases = [(small, 0), (small, 0), (small, 1), (large, 0)]
    first, same, *others = (fingerprint(family.problem(*case)) for case in cases)
    assert first == same not in others
    assert stl.solve(family.problem(small, 0), stl.MILP(gap=0.5)).satisfied


def test_a_sweep_file_pairs_methods_with_their_solvers(tmp_path):
    text = 'problems = ["paper", "targets:1,2"]\nsolvers = ["highs", "ipopt", "sqp"]\nseeds = [4]\n'
    (path := tmp_path / "s.toml").write_text(
        text + 'methods = ["milp", {name = "agm", margin = 0.1}]'
    )
    jobs = Sweep.read(path).jobs()
    assert len(jobs) == 5 * 3
    assert {job["label"] for job in jobs} == {
        "milp highs",
        "agm margin=0.1 ipopt",
        "agm margin=0.1 sqp",
    }


def test_a_profile_counts_failures_and_gurobi_gets_its_line():
    row = read_rows(Path(__file__).parents[1] / "data/format1/rows.jsonl")[0]
    runs = [("a", 0, 1, True), ("b", 0, 3, True), ("a", 1, 9, False), ("b", 1, 2, True)]
    rows = [
        row | dict(zip(("label", "seed", "seconds", "satisfied"), run, strict=True)) for run in runs
    ]
    ratios = profiles(entries(rows))
    assert (ratios["a"].tolist(), ratios["b"].tolist()) == ([1, np.inf], [1, 3])
    assert "licence" not in sweep_table(rows).markdown()
    assert "licence" in sweep_table([row | {"solver": "gurobi"}]).latex()
