"""Live signals and uneven logs against RTAMT, reelay and mstlo, and the time for each container."""

import gzip
import json
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import mstlo_python as mstlo
import numpy as np
import pandas as pd
import pyarrow.csv
import reelay
import rtamt
from measure import run, timed
from monitor import signals

import stlopt as stl
from stlopt.table import Table

PAST = "H[0,100] ((x > 0) -> (O[0,20] (y > -0.9)))"
FUTURE = "G[0,100] ((x > 0) -> (F[0,20] (y > 0)))"
ENDLESS = "G (x > 0.9 -> F[0,100] y > 0)"
SAMPLES, ROUNDS = 10_000, 5

Update = Callable[[int, dict[str, float]], float | None]


def rtamt_spec(kind: type, text: str) -> object:
    spec = kind()
    for name in "xy":
        spec.declare_var(name, "float")
    spec.spec = text
    spec.parse()
    return spec


def live_stlopt(text: str) -> Update:
    update = stl.Monitor(text).update
    return lambda _, sample: update(sample).robustness


def live_rtamt(text: str) -> Update:
    spec = rtamt_spec(rtamt.StlDiscreteTimeOnlineSpecification, text)
    spec.pastify()
    return lambda step, sample: spec.update(step, [*sample.items()])


def live_reelay(_: str) -> Update:
    pattern = "historically[0:100]({x > 0} -> once[0:20] {y > -0.9})"
    update = reelay.discrete_timed_monitor(pattern, "robustness", condense=False).update
    return lambda _, sample: update(sample)["value"]


def live_mstlo(text: str) -> Update:
    monitor = mstlo.Monitor(mstlo.parse_formula(text), semantics="DelayedQuantitative")

    def update(step: int, sample: dict[str, float]) -> float | None:
        found = monitor.update("x", sample["x"], step).verdicts()
        found += monitor.update("y", sample["y"], step).verdicts()
        return found[-1][1] if found else None

    return update


def live() -> Table:
    x, y = (values.tolist() for values in signals(SAMPLES).values())
    samples, rows = [{"x": a, "y": b} for a, b in zip(x, y, strict=True)], []
    for text, peer in (
        (
            PAST,
            {"stlopt, under G": lambda inner: live_stlopt(f"G ({inner})"), "reelay": live_reelay},
        ),
        (FUTURE, {"mstlo": live_mstlo}),
    ):
        makers = {"stlopt": live_stlopt, **peer, "RTAMT": live_rtamt}
        seconds, scores = {name: [] for name in makers}, {}
        for _ in range(ROUNDS):
            for name, make in makers.items():
                took, scores[name] = timed(partial(list, map(make(text), range(SAMPLES), samples)))
                seconds[name].append(took)
        cost = {name: 1e6 * statistics.median(each) / SAMPLES for name, each in seconds.items()}
        for name in makers:
            gap = abs(np.subtract(scores[name][200:], scores["stlopt"][200:])).max()
            rows.append([text, name, cost[name], cost["RTAMT"] / cost[name], float(gap)])
    header = [
        "formula",
        "monitor",
        "microseconds a sample",
        "RTAMT over this",
        "largest difference",
    ]
    note = (
        f"One call from Python for each of {SAMPLES:,} samples, reading the score; the median of "
        f"{ROUNDS} alternating rounds. reelay takes only the past, and mstlo the future. Under G, "
        "the verdict stays open throughout. RTAMT's future scores differ because its pastify "
        "delays x twice."
    )
    return Table("Live signals", header, rows, [note])


def uneven() -> Table:
    count, rows = 100_000, []
    times = np.cumsum(np.random.default_rng(1).integers(1, 20, count)) / 1024  # exact in binary
    pairs = {name: np.c_[times - times[0], values] for name, values in signals(count).items()}
    log = {"time": times - times[0], **signals(count)}
    for outer, inner in ((1, 0.125), (10, 1), (100, 10), (500, 100)):
        text = f"G[0,{outer}] ((x >= 0) -> (F[0,{inner}] (y >= 0.5)))"

        def ours(text: str = text) -> tuple[np.ndarray, np.ndarray]:
            verdict = stl.monitor(text, log, bounds="seconds")
            return verdict.times, verdict.traces["traditional"]

        mine, (at, scores) = timed(ours, repeats=11)
        if outer != 10:  # RTAMT takes about a minute for each
            rows.append([f"{outer} s, {inner} s", mine, None, None, None])
            continue
        spec = rtamt_spec(rtamt.StlDenseTimeOfflineSpecification, text)
        theirs, trace = timed(partial(spec.evaluate, *([n, v.tolist()] for n, v in pairs.items())))
        when, values = np.array(trace).T
        gap = abs(scores - values[np.searchsorted(when, at + 1e-9, "right") - 1]).max()
        rows.append([f"{outer} s, {inner} s", mine, theirs, theirs / mine, float(gap)])
    header = ["windows", "stlopt s", "RTAMT s", "RTAMT over stlopt", "largest difference"]
    note = (
        "The whole trace of G[0,a] (x >= 0 -> F[0,b] y >= 0.5) over about 1,000 s. stlopt's time "
        "includes parsing, checking the log and the Boolean trace; RTAMT's is its evaluate alone."
    )
    return Table("100,000 uneven rows", header, rows, [note])


def containers() -> Table:
    frame = pd.DataFrame({"time": np.arange(10**6) / 100, **signals(10**6)}).round(6)
    table = pyarrow.Table.from_pandas(frame)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pyarrow.csv.write_csv(table, folder / "CSV")
        (folder / "gzipped CSV").write_bytes(gzip.compress((folder / "CSV").read_bytes(), 1))
        frame.to_json(folder / "JSON Lines", orient="records", lines=True)
        frame.to_parquet(folder / "Parquet")
        sources = {path.name: path for path in sorted(folder.iterdir())} | {"data frame": frame}
        seconds = {k: timed(partial(stl.monitor, ENDLESS, v), 3)[0] for k, v in sources.items()}
    rows = [[name, took, took / seconds["CSV"]] for name, took in seconds.items()]
    note = f"Reading three columns and judging {ENDLESS}; the median of three calls."
    return Table("A million even rows", ["container", "seconds", "over CSV"], rows, [note])


MEMORY = """
import json, sys
import numpy as np, stlopt as stl
watch, rng, sizes = stl.Monitor(sys.argv[1]), np.random.default_rng(0), []
for block in range(1, 101):
    for x, y in rng.uniform(-1, 1, (10**4, 2)).tolist():
        watch.update({"x": x, "y": y})
    if block in (1, 10, 100):
        status = dict(line.split(":") for line in open("/proc/self/status"))
        sizes.append(int(status["VmHWM"].split()[0]) / 1024)
print(json.dumps([*sizes, str(watch.satisfied)]))
"""


def memory() -> Table:
    rows = [
        [text, *json.loads(subprocess.check_output([sys.executable, "-c", MEMORY, text]))]
        for text in (PAST, ENDLESS)
    ]
    header = ["formula", "MiB at 1e4", "MiB at 1e5", "MiB at 1e6", "satisfied"]
    return Table("A million live samples", header, rows, ["The peak size of the whole process."])


if __name__ == "__main__":
    parts = (live, uneven, containers, memory)
    run(__file__, "Live signals and logs", {part.__name__: part for part in parts})
