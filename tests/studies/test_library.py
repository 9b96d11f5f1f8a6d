import json
import shutil
from pathlib import Path

import highspy
import pytest

import stlopt as stl
from stlopt.io.problem_file import fingerprint, shipped
from stlopt.io.row_file import read_rows
from stlopt.mip.structure import is_linear
from stlopt.model.rewrites import REWRITES
from stlopt.model.rewrites.base import Chain
from stlopt.studies.bench.sweep import Sweep
from stlopt.studies.library import records

PACKAGE = Path(stl.__file__).parent


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped())
def test_each_record_replays_and_each_tag_fits(name):
    problem, own = records.problem(name), records.load(name)
    assert records.by_hash()[fingerprint(problem)] == own
    assert own["traditional"].objective is not None
    for score, record in own.items():
        found = stl.replay(problem, record.plan, score=score)
        assert found.satisfied
        assert found.objective == pytest.approx(record.objective, rel=1e-7, abs=1e-9)
        assert record.source
        assert record.bound is None or (record.bound >= record.objective and record.bound_source)
    tags = set(records.tags()[name])
    assert ("general" not in tags) == is_linear(Chain.of(problem, REWRITES).simplest, curved=True)
    facts = {
        "costed": problem.cost is not None,
        "long": problem.horizon >= 100,
        "discrete": problem.system.discrete,
        "free-start": problem.free_start,
        "uncertain": stl.load(name).system.disturbances,
    }
    assert tags & facts.keys() == {tag for tag, holds in facts.items() if holds}


def test_no_solver_reads_the_records():
    readers = {
        path.relative_to(PACKAGE).parts[0]
        for path in PACKAGE.rglob("*.py")
        if any(word in path.read_text("utf-8") for word in ("studies.library", "library.json"))
    }
    assert readers == {"studies", "report", "cli"}


def test_tags_choose_problems():
    assert {job["problem"] for job in Sweep(problems=["linear+team"]).jobs()} == {"rover2", "wall2"}
    assert "paper3" in records.tagged("solved+certain")
    with pytest.raises(stl.StloptError, match="Did you mean 'team'"):
        records.tagged("linear+teem")


@pytest.fixture
def empty(tmp_path, monkeypatch):
    """A library that has no records yet."""
    (tmp_path / "records").mkdir()
    shutil.copy(records.folder() / "library.json", tmp_path)
    monkeypatch.setattr(records, "folder", lambda: tmp_path)


@pytest.mark.usefixtures("empty")
def test_only_a_better_plan_that_satisfies_changes_a_record(cli, solved):
    def submit(solution, source):
        stl.save(solution, "plan.json")
        return cli("library", "paper3", "--submit", "plan.json", "--source", source).code

    assert submit(solved("paper3", "agm"), "first") == 0
    assert submit(solved("paper3", "milp"), "second") == 0
    assert submit(solved("paper3", "milp"), "a tie") == 1
    Path("plan.csv").write_text("0,0\n" * 10)
    done = cli("library", "paper3", "--submit", "plan.csv", "--source", "at rest")
    assert (done.code, "does not satisfy" in done.out) == (1, True)
    best = cli("problems", "--best", "--json").json["paper3"]
    assert (best["agm"]["source"], best["traditional"]["source"]) == ("first", "second")
    assert best["traditional"]["objective"] == pytest.approx(0.5)
    assert (best["traditional"]["bound"], best["traditional"]["status"]) == (None, "open")


@pytest.mark.usefixtures("empty")
def test_rows_give_a_bound_only_if_it_is_a_built_in_proof_of_the_whole_problem(solved):
    plan = solved("paper3", "milp")
    row = read_rows(Path(__file__).parents[1] / "data/format1/rows.jsonl")[0]
    row |= {"problem": "paper3", "hash": fingerprint(plan.problem), "satisfied": True}
    row |= {"inputs": plan.inputs, "objective": 99, "score": "traditional", "bound": 0.5}
    row |= {"method": "milp", "options": {}}
    doubtful = [
        {"method": "mine.py:Mine"},
        {"options": {"margin": 0.1}},
        {"hash": "0"},
        {"bound": 0.4},
    ]
    records.update([row | change for change in doubtful])
    record = records.load("paper3")["traditional"]
    assert (record.objective, record.bound) == (pytest.approx(0.5), None)
    records.update([row, row | {"bound": 0.7}])
    assert records.load("paper3")["traditional"].status("traditional") == "solved"


def test_exported_models_have_their_stated_optima(cli):
    lines = cli("library", "paper3", "pendulum", "--export", "models", "--json").json
    assert [line["file"] for line in lines] == ["paper3.tight.mps", "paper3.standard.mps"]
    for line, known in zip(
        lines, Path("models/library.solu").read_text().splitlines(), strict=True
    ):
        (highs := highspy.Highs()).silent()
        highs.readModel(f"models/{line['file']}")
        highs.run()
        assert known.startswith("=opt= paper3.")
        stated = [line["best known"], json.loads(known.split()[-1])]
        assert stated == pytest.approx([highs.getObjectiveValue()] * 2, abs=1e-4)
