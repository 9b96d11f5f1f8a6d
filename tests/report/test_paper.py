import csv
from functools import partial

import pytest

from stlopt import Probability
from stlopt.studies.paper import likeliest, reproduction


@pytest.mark.slow
def test_reproduce_writes_each_table_and_figure_with_its_verdict(cli, tmp_path, monkeypatch):
    small = reproduction.Effort(
        seeds=1, margins=[0.5], closed_loop_runs=3, closed_loop_sigmas=[0.2], noisy=["paper3"]
    )
    monkeypatch.setattr(reproduction, "Effort", lambda: small)
    monkeypatch.setattr(likeliest, "Probability", partial(Probability, starts=1))
    document = cli("reproduce", "--json").json
    claims, [milp, smooth, *_] = document["claims"], document["methods"]
    assert (milp["paper"], milp["plain, linearized"]) == (1, pytest.approx(1))
    assert milp["plain solver"] in ("gurobi", "highs")
    assert smooth["plain, replayed"] < smooth["tuned, replayed"] + 1e-3
    verdicts = {claim["paper"]: claim["verdict"] for claim in claims}
    assert (
        verdicts["14 examples"] == verdicts["rho 1"] == verdicts["two optimal plans"] == "matched"
    )
    assert verdicts["smooth rho 0.731"] == verdicts["smooth rho 0.292"] == "exceeded"
    assert {verdicts[f"eta {eta}"] for eta in (0.144, 0.171, 0.173)} == {"out of reach"}
    assert verdicts["70 binaries"] == "matched"
    *optima, fixed, policy = (row["failure %"] for row in document["likeliest"])
    # The best known rate is 18.3%, and single descents end at up to 21%. Sampling adds 0.13%.
    # benchmarks/uncertain.py measures how near the whole search gets.
    assert policy < 0.1
    assert 17 < fixed < 25 < 30 < min(optima)
    folder = tmp_path / "out/paper"
    counts = {kind: len(list(folder.glob(f"*.{kind}"))) for kind in ("csv", "tex", "png", "pdf")}
    assert counts == {"csv": 7, "tex": 7, "png": 11, "pdf": 11}
    rates = csv.DictReader((folder / "disturbance.csv").read_text().splitlines())
    assert "agm closed loop" in {row["plan"] for row in rates}
    page = (folder / "index.html").read_text()
    assert page.count('class="comparison"') == 3
    opening, first_table, *_ = page.split("<table")
    assert f"Out of reach, 3 of {len(claims)}" in opening
    assert "70 binaries" in first_table
