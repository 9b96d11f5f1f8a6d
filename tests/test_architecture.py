import ast
import subprocess
import sys
from pathlib import Path

import stlopt

PACKAGE = Path(stlopt.__file__).parent
LAYERS = [
    *("_version", "errors", "progress", "spec", "table", "semantics", "model", "io", "monitoring"),
    *("planning", "nlp", "milp", "local", "smooth", "agm", "methods", "control", "studies"),
    *("report", "cli"),
]


def test_imports_point_one_way():
    checked = 0
    for path in PACKAGE.rglob("*.py"):
        if (own := path.relative_to(PACKAGE).parts[0].removesuffix(".py")).startswith("__"):
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("stlopt"):
                used = f"{node.module}.{node.names[0].name}".split(".")[1]
                assert LAYERS.index(used) <= LAYERS.index(own), f"{path} imports {used}"
                checked += 1
    assert checked > 100


def test_importing_prints_nothing_and_loads_no_solver():
    heavy = ["casadi", "gurobipy", "pyomo", "highspy", "matplotlib", "pyarrow", "distributed"]
    code = f"import sys, stlopt, stlopt.cli; sys.exit(any(n in sys.modules for n in {heavy}))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
