import errno
import os
import shutil
import time

import distributed
import pytest

import stlopt as stl
from stlopt import processes
from stlopt.io.row_file import appending, read_rows
from stlopt.studies.bench import cluster, machine
from stlopt.studies.bench.runner import bench
from stlopt.studies.bench.sweep import Sweep
from stlopt.studies.paper import reproduction
from stlopt.studies.paper.background import in_background

pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
SWEEP = Sweep(problems=["paper3"], methods=["smooth"], seeds=3)
ROW = read_rows(os.path.join(os.path.dirname(__file__), "../data/format1/rows.jsonl"))[0]


@pytest.fixture
def local_cluster():
    """In this process, so that its worker sees what a test patches."""
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as started:
        yield started


def row_of(job, **versions):
    return ROW | {"key": job["key"], "versions": machine.versions() | versions}


def test_reproduce_stops_with_an_error_when_its_worker_dies(monkeypatch):
    def kill_the_worker(*_):
        for child in processes._children - others:
            child.kill()
            while not child.has_sent:
                time.sleep(0.01)

    others = set(processes._children)
    monkeypatch.setattr(reproduction.cases, "case", kill_the_worker)
    with pytest.raises(stl.StloptError, match="worker process for the closed loop died"):
        reproduction.reproduce(reproduction.Effort())


def test_a_background_call_hands_over_its_error_and_ends_with_its_block():
    with in_background("sleep", time.sleep, 1000) as slow, in_background("int", int, "x") as bad:
        with pytest.raises(ValueError, match="invalid literal"):
            _ = bad.result
        os.kill(slow.child.pid, 0)
    with pytest.raises(ProcessLookupError):
        os.kill(slow.child.pid, 0)


def test_a_lost_scheduler_is_an_error_that_keeps_the_rows(local_cluster, tmp_path, monkeypatch):
    def first_only(client, function, job, **options):
        nowhere = {"resources": {"absent": 1}} if job["seed"] else {}
        return submit(client, dict, row_of(job), **options, **nowhere)

    def then_close(rows, *_):
        yield next(rows)
        local_cluster.sync(local_cluster.scheduler.close)
        local_cluster.shutdown_scheduler = False  # or its closing waits 30 s for an answer
        yield from rows

    submit = distributed.Client.submit
    monkeypatch.setattr(distributed.Client, "submit", first_only)
    monkeypatch.setattr("stlopt.studies.bench.runner.progress", then_close)
    with pytest.raises(stl.StloptError, match="lost the Dask scheduler at tcp://127.0.0.1"):
        bench(SWEEP, tmp_path / "r", scheduler=local_cluster.scheduler_address)
    assert [row["key"] for row in read_rows(tmp_path / "r")] == [SWEEP.jobs()[0]["key"]]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ({"stlopt": stl.__version__}, "an older copy"),
        ({"stlopt": stl.__version__, "stlopt_source": "abc"}, "source abc"),
        (ModuleNotFoundError("No module named 'stlopt'"), "no usable stlopt"),
    ],
)
def test_a_worker_with_another_stlopt_is_named(answer, words, local_cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(distributed.Client, "run", lambda *_, **__: {"tcp://odd": answer})
    with pytest.raises(stl.StloptError, match=f"worker tcp://odd has .*{words}"):
        bench(SWEEP, tmp_path / "r", scheduler=local_cluster.scheduler_address)
    assert not read_rows(tmp_path / "r")


def test_the_row_of_a_late_worker_with_another_stlopt_is_not_kept(
    local_cluster, tmp_path, monkeypatch
):
    rows = {job["seed"]: row_of(job, stlopt_source="abc") for job in SWEEP.jobs()}
    monkeypatch.setattr(cluster, "run_job", lambda job: rows[job["seed"]])
    with pytest.raises(stl.StloptError, match="joined later has stlopt .*source abc"):
        bench(SWEEP, tmp_path / "r", scheduler=local_cluster.scheduler_address)
    assert not read_rows(tmp_path / "r")


def test_the_source_hash_follows_the_code_and_not_its_place_or_line_endings(tmp_path):
    (tmp_path / "a/sub").mkdir(parents=True)
    (tmp_path / "a/sub/m.py").write_bytes(b"x = 1\n")
    for name, code in {"b": b"x = 1\r\n", "c": b"x = 2\n"}.items():
        (shutil.copytree(tmp_path / "a", tmp_path / name) / "sub/m.py").write_bytes(code)
    a, b, c = (machine.source_hash(tmp_path / name) for name in "abc")
    assert a == b != c


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_without_flock_a_sweep_goes_on_and_says_it_is_unlocked(code, tmp_path, monkeypatch, caplog):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    with appending(tmp_path / "r") as (_, append):
        append(ROW)
    assert read_rows(tmp_path / "r") == [ROW]
    assert "the sweep runs unlocked" in caplog.text
