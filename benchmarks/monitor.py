"""The monitor against RTAMT, mstlo and pandas."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial

import mstlo_python as mstlo
import numpy as np
import rtamt
from measure import peak_bytes, run, timed

import stlopt as stl
from stlopt.table import Table

RESPONSE = "G[0,1000] (x >= 0 -> F[0,100] y >= 0.5)"
RANGES = {"x": (-1, 1), "y": (-1, 1)}
SEMANTICS = ("boolean", "traditional", "smooth", "agm")


def signals(samples: int, seed: int = 0) -> dict[str, np.ndarray]:
    return dict(zip("xy", np.random.default_rng(seed).uniform(-1, 1, (2, samples)), strict=True))


def ours(text: str, signal: dict, semantics: str = "traditional") -> Callable[[], np.ndarray]:
    return partial(stl.robustness_trace, stl.parse(text), signal, semantics, ranges=RANGES)


def by_rtamt(text: str, signal: dict) -> tuple[float, np.ndarray]:
    spec = rtamt.StlDiscreteTimeOfflineSpecification()
    for name in signal:
        spec.declare_var(name, "float")
    spec.spec = text
    spec.parse()
    data = {"time": list(range(len(signal["x"]))), **{n: v.tolist() for n, v in signal.items()}}
    seconds, trace = timed(partial(spec.evaluate, data))
    return seconds, np.array(trace)[:, 1]


def by_mstlo(signal: dict) -> tuple[float, np.ndarray]:
    formula = mstlo.parse_formula("G[0,1000]((x > 0) -> (F[0,100](y > 0.5)))")
    monitor = mstlo.Monitor(formula, semantics="DelayedQuantitative")
    steps = {
        n: [(value, float(k)) for k, value in enumerate(v.tolist())] for n, v in signal.items()
    }
    seconds, output = timed(partial(monitor.update_batch, steps))
    return seconds, np.array([value for _, value in output.verdicts()])


def difference(mine: np.ndarray, theirs: np.ndarray) -> float:
    """Over the steps that need no padding."""
    return float(abs(mine - theirs[: len(mine)]).max())


def peers() -> Table:
    signal = signals(100_000)
    base, trace = timed(ours(RESPONSE, signal), repeats=21)
    rows = [
        [f"stlopt, {s}", timed(ours(RESPONSE, signal, s), repeats=21)[0], None] for s in SEMANTICS
    ]
    rows[1][1] = base
    theirs = {"RTAMT": by_rtamt("G[0,1000] ((x >= 0) -> (F[0,100] (y >= 0.5)))", signal)}
    theirs["mstlo"] = by_mstlo(signal)
    rows += [
        [name, seconds, difference(trace, values)] for name, (seconds, values) in theirs.items()
    ]
    header = ["monitor", "seconds", "largest difference", "over our traditional"]
    note = (
        f"The whole trace of {RESPONSE}. Parsing and data conversion are outside the peers' times."
    )
    return Table("100,000 samples", header, [[*row, row[1] / base] for row in rows], [note])


def until() -> Table:
    signal, text = signals(2000), "(x >= -0.99) U[0,100] (y >= 0.9)"
    theirs, values = by_rtamt(text, signal)
    rows = [["RTAMT", theirs, difference(ours(text, signal)(), values)]]
    rows += [[f"stlopt, {s}", timed(ours(text, signal, s), repeats=5)[0], None] for s in SEMANTICS]
    header = ["monitor", "seconds", "largest difference", "RTAMT over this"]
    return Table("U[0,100] on 2,000 samples", header, [[*row, theirs / row[1]] for row in rows])


def windows() -> Table:
    signal, lengths = signals(1_000_000), (10, 1000, 100_000)
    rows = [
        [s, *(timed(ours(f"G[0,{n}] x >= 0", signal, s), repeats=5)[0] for n in lengths)]
        for s in SEMANTICS
    ]
    header = ["semantics", *(f"G[0,{n}] s" for n in lengths)]
    return Table("The window's length, on a million samples", header, rows)


def scale() -> Table:
    rows, small, large = [], signals(10**6), signals(10**7)
    for semantics in SEMANTICS:
        short, long = (
            timed(ours(RESPONSE, s, semantics), n)[0] for s, n in ((small, 5), (large, 1))
        )
        extra = peak_bytes(ours(RESPONSE, large, semantics)) / (2 * large["x"].nbytes)
        rows.append([semantics, short, long, long / short, extra])
    header = [
        "semantics",
        "1e6 samples s",
        "1e7 samples s",
        "ratio",
        "peak memory over the signal's",
    ]
    return Table("Ten million samples", header, rows)


def csv_file() -> Table:
    def process(*words: str) -> float:
        def call() -> None:
            if subprocess.run([sys.executable, *words], capture_output=True).returncode > 1:
                raise SystemExit(f"failed: {words}")

        return timed(call, repeats=3)[0]

    table = np.array([np.arange(10**6), *signals(10**6).values()]).T
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := f"{folder}/log.csv", table, "%.6g", ",", header="t,x,y", comments="")
        pandas = process("-c", f"import pandas; pandas.read_csv({path!r})")
        spec = "G (x >= 0 -> F[0,100] y >= 0.5)"
        mine = process("-m", "stlopt", "monitor", spec, path, "--range", "x=-1:1", "y=-1:1")
    rows = [[6, pandas, mine, mine / pandas]]
    note = (
        "Whole processes. pandas starts and reads; stlopt also scores every row in four semantics."
    )
    return Table("A million-row CSV", ["digits", "pandas s", "stlopt s", "ratio"], rows, [note])


def random_text(rng: np.random.Generator, depth: int) -> str:
    """A formula in the syntax that both tools read."""
    if depth == 0 or rng.random() < 0.15:
        left = rng.choice(["x", "y", "x + y", "abs(x) - y", "x * y"])
        return f"({left} {rng.choice(['<', '<=', '>', '>='])} {rng.uniform(0, 1):.2f})"
    first = rng.integers(4)
    window, op = f"[{first},{first + rng.integers(6)}]", rng.integers(7)
    if op < 3:
        prefix = ["not", f"always{window}", f"eventually{window}"][op]
        return f"({prefix} {random_text(rng, depth - 1)})"
    infix = ["and", "or", "->", f"until{window}"][op - 3]
    return f"({random_text(rng, depth - 1)} {infix} {random_text(rng, depth - 1)})"


def agreement() -> Table:
    rng, gaps = np.random.default_rng(0), []
    for seed in range(1000):
        text = random_text(rng, 4)
        signal = signals(stl.parse(text).horizon() + 20, seed)
        gaps.append(difference(ours(text, signal)(), by_rtamt(text, signal)[1]))
    row = [len(gaps), sum(gap <= 1e-12 for gap in gaps), max(gaps)]
    note = "Random formulas up to four operators deep, compared at each step that needs no padding."
    return Table("Agreement with RTAMT", ["formulas", "agree", "largest difference"], [row], [note])


if __name__ == "__main__":
    parts = (peers, until, windows, scale, csv_file, agreement)
    run(__file__, "The monitor", {part.__name__: part for part in parts})
