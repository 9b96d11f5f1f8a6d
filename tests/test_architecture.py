import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import stlopt

PACKAGE = Path(stlopt.__file__).parent
ROWS = [  # a place imports only from the rows above its own
    *(
        "_version",
        "errors",
        "deadline",
        "progress",
        "processes",
        "code_pages",
        "files",
        "spec",
        "table",
    ),
    *("semantics", "model", "logs", "io"),
    *("monitoring planning", "mip nlp", "stages", "milp smooth agm", "maximize uncertainty"),
    *("solving", "methods", "control", "studies", "report", "lab", "cli"),
]
ROW = {place: index for index, row in enumerate(ROWS) for place in row.split()}


def imports():
    """For each module, the modules that it imports when it runs, at its top or in a function."""
    paths = {
        ".".join(p.relative_to(PACKAGE).with_suffix("").parts): p for p in PACKAGE.rglob("*.py")
    }
    found = {}
    for module, path in paths.items():
        tree = ast.parse(path.read_text(encoding="utf-8"))
        tree.body = [
            n for n in tree.body if "TYPE_CHECKING" not in ast.dump(getattr(n, "test", ast.Pass()))
        ]
        named = {
            name.removeprefix("stlopt.")
            for node in ast.walk(tree)
            if isinstance(node, ast.ImportFrom) and node.module.startswith("stlopt")
            for name in (node.module, *(f"{node.module}.{each.name}" for each in node.names))
        }
        found[module] = named & paths.keys()
    return {module: used for module, used in found.items() if not module.startswith("__")}


@pytest.mark.slow
def test_imports_point_only_to_the_rows_above():
    pairs = [(module, each) for module, used in imports().items() for each in used]
    assert len(pairs) > 100
    for module, used in pairs:
        own, other = module.split(".")[0], used.split(".")[0]
        assert own == other or ROW[other] < ROW[own], f"{module} imports {used}"


@pytest.mark.slow
def test_no_two_sibling_packages_import_each_other():
    packages = {
        (module.rpartition(".")[0], each.rpartition(".")[0])
        for module, used in imports().items()
        for each in used
    }
    mutual = {(one, other) for one, other in packages if (other, one) in packages}
    assert [(a, b) for a, b in mutual if not (a.startswith(b) or b.startswith(a))] == []


@pytest.mark.slow
def test_a_class_name_has_one_meaning():
    names = Counter(
        node.name
        for path in PACKAGE.rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    # Benchmark files name stlpy's own MILP by its path.
    assert {name for name, count in names.items() if count > 1} == {"MILP"}


def test_importing_prints_nothing_and_loads_no_solver():
    heavy = ["casadi", "gurobipy", "pyomo", "highspy", "matplotlib", "pyarrow", "distributed"]
    code = f"import sys, stlopt, stlopt.cli; sys.exit(any(n in sys.modules for n in {heavy}))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
