"""What a sweep consists of, from arguments or a TOML file, and the jobs that it expands to."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from stlopt.errors import OptionError, located, suggest
from stlopt.files import PathLike, digest
from stlopt.io import problem_file
from stlopt.io.document import check_format, expect, read_toml, table
from stlopt.methods import BUILT_IN, accepts, as_method, source_of, takes_solver
from stlopt.model.plans.method import check_choice, check_number
from stlopt.model.problem import Problem
from stlopt.nlp.backend import NonlinearBackend
from stlopt.semantics.definitions import SCORES
from stlopt.studies.bench.families import FAMILIES, SUITES
from stlopt.studies.library import records

Job: TypeAlias = dict[str, Any]  # plain JSON, so that it travels to any worker

FORMAT = 1
MAX_JOBS = 10**6
SHARED = ("seed", "time_limit", "threads")  # passed to each method that has such an option


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """Problems by methods by solvers by seeds.

    A problem is a path, a shipped name, a suite, tags of the library as in "linear+team", or a
    family as in "targets" or "targets:2,4,8".
    A method is a name or import path, or a table of its `name`, a `label` and its options. Each
    runs with those `solvers` that it takes, or else its default. `seeds` is a count or a list.
    `parameters` lists values by name, and a problem runs with each combination of those it has.
    `score` is the one by which the summary judges every method. No run depends on it.
    """

    problems: Sequence[str | Problem] = ("paper",)
    methods: Sequence[str | Mapping[str, Any]] = tuple(BUILT_IN)
    solvers: Sequence[str] = ()
    seeds: int | Sequence[int] = 1
    time_limit: float = 60.0
    threads: int = 1
    parameters: Mapping[str, Any] = field(default_factory=dict)
    score: str = "traditional"

    def __post_init__(self) -> None:
        kinds: dict[str, Any] = {
            "problems": str | Problem,
            "methods": str | Mapping,
            "solvers": str,
        }
        for name, kind in kinds.items():
            items = getattr(self, name)
            listed = isinstance(items, list | tuple) and all(isinstance(i, kind) for i in items)
            if not listed or not (items or name == "solvers"):
                raise OptionError(f"{name}: expected a list of names, not {items!r:.60}")
        if isinstance(self.seeds, list | tuple | range) and self.seeds:
            for seed in self.seeds:
                check_number("each seed", seed, 0, whole=True)
        else:
            check_number("seeds", self.seeds, 1, whole=True)
        check_number("time_limit", self.time_limit, 0, strictly=True)
        check_choice("score", self.score, SCORES)
        check_number("threads", self.threads, 1, whole=True)
        if not isinstance(self.parameters, Mapping) or not all(self._values.values()):
            raise OptionError(f"parameters: expected values by name, not {self.parameters!r:.60}")

    @property
    def _values(self) -> dict[str, list[Any]]:
        return {
            name: list(given) if isinstance(given, list | tuple | range | np.ndarray) else [given]
            for name, given in self.parameters.items()
        }

    @classmethod
    def read(cls, path: PathLike) -> "Sweep":
        """A sweep file. The paths in it are relative to its folder."""
        with located(path):
            document = read_toml(path)
            check_format(document, FORMAT)
            table(document, "", ["problems"], ["format", *(f.name for f in fields(cls)[1:])])
            document.pop("format", None)
            cls(**document)
            for key in document.keys() & {"problems", "methods"}:
                document[key] = [_beside(Path(path).parent, item) for item in document[key]]
            return cls(**document)

    def jobs(self) -> list[Job]:
        """Each distinct run. Its key covers everything that can change its result."""
        seeds = range(self.seeds) if isinstance(self.seeds, int) else self.seeds
        entrants = list(self._entrants())
        choices = math.prod(map(len, self._values.values()))
        if len(seeds) * len(entrants) * len(self.problems) * choices > MAX_JOBS:
            raise OptionError(f"the sweep has more than {MAX_JOBS:,} runs; use fewer seeds")
        jobs, declared, library = {}, set[str](), records.by_hash()
        for seed in seeds:
            for item in self.problems:
                for problem, family, size in _expand(item, seed, self._choices):
                    values = dict(problem.parameters)
                    declared.update(() if isinstance(item, Problem) else values)
                    case = {"problem": problem.name, "hash": problem_file.fingerprint(problem)}
                    swept = [(name, values[name]) for name in sorted(values.keys() & self._values)]
                    rest = {"family": family, "scale": size, "parameters": values}
                    rest["library"] = records.version() if case["hash"] in library else None
                    rest["file"] = problem_file.to_document(problem)
                    for entrant in entrants:
                        key = digest([case, seed, entrant["label"], entrant["setup"], *swept])
                        jobs[key] = {"key": key, **case, **entrant, "seed": seed, **rest}
            if unknown := self.parameters.keys() - declared:
                hint = suggest(min(unknown), declared, "Parameters")
                raise OptionError(f"no problem file has a parameter {min(unknown)!r}. {hint}")
        return list(jobs.values())

    def _choices(self, names: Collection[str]) -> list[dict[str, Any]]:
        own = {name: values for name, values in self._values.items() if name in names}
        return [dict(zip(own, each, strict=True)) for each in itertools.product(*own.values())]

    def _entrants(self) -> Iterator[dict[str, Any]]:
        unused, labels = set(self.solvers), dict[str, object]()
        for entry in self.methods:
            given = {"name": entry} if isinstance(entry, str) else dict(entry)
            name = expect(given.pop("name", None), str, "methods: name")
            label = expect(given.pop("label", ""), str, "methods: label")
            if shared := given.keys() & set(SHARED):
                raise OptionError(f"{name}: set {min(shared)} for the whole sweep")
            solvers = [s for s in self.solvers if "solver" not in given and takes_solver(name, s)]
            unused -= set(solvers)
            for options in [{**given, "solver": solver} for solver in solvers] or [given]:
                with located(name):
                    method = as_method(name, **options)
                words = [v if k == "solver" else f"{k}={v}" for k, v in sorted(options.items())]
                own = [label, options["solver"]] if label and len(solvers) > 1 else [label]
                shown = " ".join(own if label else [method.name, *words])
                if labels.setdefault(shown, (name, options)) != (name, options):
                    raise OptionError(f"two methods are labelled {shown!r}; give each a label")
                if isinstance(method, NonlinearBackend) and options.get("solver") != "ascent":
                    options = {"rounds": 1, **options}  # so the limit is a cap, and not a budget
                yield {"label": shown, **self._setup(name, options)}
        if unused:
            raise OptionError(f"none of the methods takes the solver {min(unused)!r}")

    def _setup(self, method: str, options: dict[str, Any]) -> dict[str, Any]:
        """How a method is run, with a hash that follows a user's code and not its path."""
        setup = {
            "code": source_of(method),
            "options": dict(sorted(options.items())),
            "time_limit": float(self.time_limit),
            "threads": self.threads,
        }
        takes = [option for option in SHARED if accepts(method, option)]
        identity = digest([method.rpartition(":")[2], setup])
        return {"method": method, "setup": identity, "takes": takes, **setup}


def _expand(
    item: str | Problem, seed: int, choices: Any
) -> Iterator[tuple[Problem, str | None, int | None]]:
    if isinstance(item, Problem):
        yield item, None, None
    elif names := SUITES.get(item) or (not Path(item).is_file() and records.tagged(item)):
        shipped = problem_file.shipped()
        for name in names:
            yield from _expand(str(shipped[name]), seed, choices)
    elif (name := item.partition(":")[0]) in FAMILIES:
        family = FAMILIES[name]
        for size in item.partition(":")[2].split(",") if ":" in item else map(str, family.sizes):
            if not (
                size.strip().isdecimal() and len(size) < 9 and 1 <= int(size) <= family.largest
            ):
                raise OptionError(f"{item}: a size runs from 1 to {family.largest}, not {size!r}")
            yield family.problem(int(size), seed), name, int(size)
    else:
        yield from ((each, None, None) for each in problem_file.load_each(item, choices))


def _beside(folder: Path, item: Any) -> Any:
    if isinstance(item, Mapping):
        return {**item, "name": _beside(folder, item.get("name"))}
    is_path = isinstance(item, str) and (item.endswith(".toml") or ".py:" in item)
    return str(folder / item) if is_path else item
