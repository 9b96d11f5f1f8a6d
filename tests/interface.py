"""What programs may rely on: names, signatures, flags, JSON keys and stage names.

`python tests/interface.py > tests/data/interface.json` records them anew, for a release.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
from pathlib import Path

import stlopt as stl
from stlopt.cli import main, parser

LINE = """
format = 3
spec = "F[0,2] x >= 1 & G[0,2] x <= {top}"
[states]
x = {{ range = [-5, 5], start = 0, next = "x + u{gust}" }}
[inputs]
u = {{ range = [-1, 1] }}
{more}
"""
GUST = "[disturbances]\nw = { range = [-0.1, 0.1] }"
FILES = {
    "line.toml": LINE.format(top=3, gust="", more='[cost]\nstage = "abs(u)"\nweight = 0.01'),
    "conflict.toml": LINE.format(top=0.5, gust="", more=""),
    "gust.toml": LINE.format(top=3, gust=" + w", more=GUST),
    "noise.toml": LINE.format(top=3, gust=" + w", more="[disturbances]\nw = { sigma = 0.1 }"),
    "plans/rest.csv": "u\n0\n0\n",
    "log.csv": "time,x\n0,0\n1,1\n2,2\n",
}
COMMANDS = [
    "solve line.toml --method milp --out line.json",
    "solve line.toml --method smooth",
    "solve line.toml --method agm",
    "solve conflict.toml --method milp",
    "solve gust.toml --method milp --out gust.json",
    "solve noise.toml --method probability --set runs=100 --set starts=1",
    "replay line.toml plans/rest.csv",
    "compare line.toml --methods milp",
    "export line.toml --out line.lp",
    "grade line.toml plans",
    "verify gust.toml gust.json",
    "disturb line.json --runs 10",
    "mpc line.toml --method milp",
    "monitor line.toml log.csv",
    "problems paper3",
]


def signature(function):
    """Each parameter's name, kind and default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[each.name, each.kind.name, default(each)] for each in parameters]


def default(parameter):
    if parameter.default is parameter.empty:
        return "required"
    plain = isinstance(parameter.default, str | int | float | tuple | None)
    return repr(parameter.default) if plain else "optional"


def signatures():
    found = {}
    for name in stl.__all__:
        value = getattr(stl, name)
        found[name] = signature(value) if callable(value) else []
    return found


def attributes():
    """The attributes that the reference documents, of each class that a user gets to hold."""
    problem = stl.load("paper3_gust")
    solution = stl.solve(problem, "milp")
    held = [
        *(problem, problem.system, solution, solution.controller(), solution.table()),
        *(stl.verify(problem, solution), stl.disturb(solution, runs=1), stl.Plan(inputs=None)),
        *(stl.compare(problem, ["milp"]), stl.Controller(problem), stl.Monitor("x > 0")),
        *(stl.parse("G x > 0"), stl.monitor("x > 0", {"x": [1]})),
    ]
    pages = Path(stl.__file__).parents[1].glob("docs/*.md")
    words = "".join(page.read_text(encoding="utf-8") for page in pages)
    found = {}
    for each in held:
        fields = dataclasses.fields(each) if dataclasses.is_dataclass(each) else ()
        names = {*dir(each), *(field.name for field in fields)}
        documented = (name for name in names if f"`{name}`" in words or f".{name}" in words)
        found[type(each).__name__] = sorted(name for name in documented if name[0] != "_")
    return found


def flags():
    [commands] = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: sorted(flag for action in command._actions for flag in action.option_strings)
        for name, command in commands.choices.items()
    }


def printed(command):
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        main([*command.split(), "--json"])
    return json.loads(out.getvalue())


def keys(value, path=""):
    """The path of each key, as in `stages.name`."""
    if isinstance(value, list):
        return set().union(*(keys(each, path) for each in value))
    if isinstance(value, dict):
        inner = (keys(each, f"{path}{key}.") for key, each in value.items())
        return {f"{path}{key}" for key in value}.union(*inner)
    return set()


def json_keys():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("plans").mkdir()
        for name, text in FILES.items():
            Path(name).write_text(text)
        return {command: sorted(keys(printed(command))) for command in COMMANDS}


def stages():
    listed = printed("methods")
    return {method: sorted(each["name"] for each in own) for method, own in listed.items()}


PARTS = {each.__name__: each for each in (signatures, attributes, flags, json_keys, stages)}

if __name__ == "__main__":
    sections = []
    for part, record in PARTS.items():
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in record().items()]
        sections.append(f' "{part}": {{\n' + ",\n".join(lines) + "\n }")
    print("{\n" + ",\n".join(sections) + "\n}")
