"""The released stlopt, taken from this repository's history, to measure against."""

import atexit
import io
import json
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from functools import cache
from pathlib import Path
from typing import Any

COMMIT = "9318a24"
CHECKOUT = Path(__file__).resolve().parents[1]


@cache
def folder() -> Path:
    """The release's package and problems, in a temporary folder that lasts until Python exits."""
    command = ["git", "-C", str(CHECKOUT), "archive", "--format=zip", COMMIT, "stlopt", "problems"]
    done = subprocess.run(command, capture_output=True)
    if done.returncode:
        raise SystemExit(f"cannot get the release, commit {COMMIT}: {done.stderr.decode().strip()}")
    target = Path(tempfile.mkdtemp(prefix="stlopt-released-"))
    atexit.register(shutil.rmtree, target, ignore_errors=True)
    with zipfile.ZipFile(io.BytesIO(done.stdout)) as archive:
        archive.extractall(target)
    return target


def python(*words: str, released: bool = True) -> subprocess.CompletedProcess[str]:
    """Run Python with the release as its `stlopt`, or else this checkout, for a like comparison."""
    environment = os.environ | {"PYTHONPATH": str(folder() if released else CHECKOUT)}
    command = [sys.executable, "-P", *words]  # -P keeps the current folder's stlopt off the path
    return subprocess.run(command, capture_output=True, text=True, env=environment)


def answer(code: str, *arguments: str, released: bool = True) -> Any:
    """Run `code` as `python` does, and return the JSON value on the last line that it prints."""
    done = python("-c", code, *arguments, released=released)
    if done.returncode:
        raise SystemExit(f"the measured code failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])
