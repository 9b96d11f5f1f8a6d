"""The examples and the code in the docs run as they stand."""

import re
import shlex
from operator import attrgetter
from pathlib import Path

import pytest
from matplotlib import pyplot

import stlopt as stl
from stlopt.cli import parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "examples/README.md"]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pyplot, "show", lambda: None)
    yield
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks_run_and_print_what_they_say(page, capsys):
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(block, namespace)
        printed = capsys.readouterr().out
        for promised in re.findall(r"print\(.*\)  # (.*)", block):
            assert promised in printed


@pytest.mark.slow
def test_commands_in_the_docs_parse_and_links_resolve():
    commands = [
        line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()
    ]
    own = [
        shlex.split(re.sub(r" > [\w.]+$", "", line), comments=True)
        for line in commands
        if line.startswith("stlopt ")
    ]
    assert all(parser().parse_args(words[1:]).run for words in own)
    assert len(own) > 15
    for page in PAGES:
        for target in re.findall(r"\]\((?!https:|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


@pytest.mark.slow
@pytest.mark.parametrize("number", range(len(FILES := blocks(ROOT / "docs/problems.md", "toml"))))
def test_each_problem_file_in_the_docs_is_solved(number):
    Path("mission.toml").write_text(FILES[number])
    assert stl.solve(stl.load("mission.toml"), "milp" if number else "smooth").satisfied


def test_every_name_in_the_docs_exists():
    texts = {
        page.name: page.read_text(encoding="utf-8")
        for page in [*PAGES, *ROOT.glob("examples/*.py")]
    }
    names = {
        name for text in texts.values() for name in re.findall(r"\bstl\.(\w+(?:\.\w+)?)", text)
    }
    for page, header in (("api.md", "Name"), ("semantics.md", "Python")):
        for cell in column(texts[page], header):
            names |= set(re.findall(r"`([A-Za-z_][\w.]+)[(`]", cell))
    names = {name.replace("p.", "Formula.") if name.startswith("p.") else name for name in names}
    assert {"historically", "rise", "Formula.since", "System.from_control", "solve"} <= names
    for name in names:
        attrgetter(name)(stl)


def column(text, header):
    """The cells under `header`, in all tables that have it."""
    for table in re.findall(r"(?m)(?:^\|.*\n)+", text):
        head, _, *rows = (re.split(r"(?<!\\)\|", line) for line in table.splitlines())
        if f" {header} " in head:
            yield from (row[head.index(f" {header} ")] for row in rows)


def test_the_api_reference_has_every_public_name():
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in stl.__all__ if not re.search(rf"`{name}\b", reference)] == []
    assert all(hasattr(stl, name) for name in stl.__all__)


def test_the_example_method_plugs_in():
    solution = stl.solve(stl.load("paper3"), f"{ROOT}/examples/random_search.py:RandomSearch")
    assert (solution.method, solution.status) == ("random search", "feasible")
