"""The library versions and the hardware that a measurement comes from."""

import contextlib
import os
import platform
import re
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from stlopt._version import __version__
from stlopt.files import digest

PACKAGE = Path(__file__).parents[2]
LIBRARIES = ("numpy", "casadi", "highspy", "pyomo", "gurobipy", "stlpy", "stljax", "pyscipopt")


@cache
def versions() -> dict[str, str]:
    found = {"stlopt": __version__, "stlopt_source": source_hash(PACKAGE)}
    found["python"] = platform.python_version()
    for name in LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def source_hash(package: Path) -> str:
    """Tells apart two copies with one version number, wherever they lie and however lines end."""
    modules = (path for path in package.rglob("*.py") if path.stem.isidentifier())
    texts = {p.relative_to(package).as_posix(): p.read_text("utf-8") for p in modules}
    return digest(sorted(texts.items()))


@cache
def hardware() -> dict[str, Any]:
    processor, memory = platform.machine(), None
    with contextlib.suppress(OSError):
        if named := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            processor = named[1]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        memory = round(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30)
    return {"cpu": processor, "cores": cores(), "memory_gib": memory, "system": platform.system()}


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
