"""What VTK's EnSight reader lacks: each variable's own times in full precision, and a check for damaged files."""

import os
import re
import shlex
import subprocess
import sys
from collections.abc import Iterator
from functools import lru_cache

from ...errors import FileError
from ...model import limits
from ..markup import read_text

Steps = list[tuple[float | None, str]]  # each with its time, if any, and its file
_TRIAL = """
import sys
from vtkmodules.vtkIOEnSight import vtkGenericEnSightReader
reader = vtkGenericEnSightReader()
reader.SetCaseFileName(sys.argv[1])
reader.Update()
"""


def _entries(path: str) -> Iterator[tuple[str, list[str]]]:
    """Yield each line's key and words. The lines without a key that follow it, other than headings, continue it."""
    text = re.sub(r"(?m)#.*$|^\s*[A-Z_]+\s*$", "", read_text(path))
    for key, value in re.findall(r"(?m)^([^:\n]+):(.*(?:\n(?![^:\n]+:).*)*)", text):
        yield " ".join(key.lower().split()), shlex.split(value.replace("\\", "/").replace("'", "\\'"))


def _time_sets(path: str, entries: list[tuple[str, list[str]]]) -> dict[str, list[tuple[float, int]]]:
    """List the times of each time set, with the numbers of their files."""
    sets: dict[str, dict[str, list[str]]] = {}
    current: dict[str, list[str]] = {}
    for key, words in entries:
        if key == "time set":
            current = sets.setdefault(words[0], {})
        elif key in ("time values file", "filename numbers file"):
            current[key.removesuffix(" file")] = read_text(os.path.join(os.path.dirname(path), words[0])).split()
        else:
            current.setdefault(key, words)
    found = {}
    for name, told in sets.items():
        times = list(map(float, told.get("time values", [])))[: int(told.get("number of steps", [0])[0]) or None]
        limits.SNAPSHOTS.check(len(times), path)
        start, step = int(told.get("filename start number", [0])[0]), int(told.get("filename increment", [1])[0])
        numbers = list(map(int, told.get("filename numbers", []))) or [start + step * i for i in range(len(times))]
        found[name] = list(zip(times, numbers, strict=False))
    return found


def variable_steps(path: str) -> dict[str, Steps]:
    """List the steps of each variable on nodes or elements. Those of the geometry are under the name ""."""
    entries = list(_entries(path))
    sets, found = _time_sets(path, entries), {}
    for key, words in entries:
        if key == "model":
            name, words = "", words[: next((i for i, word in enumerate(words) if not word.isdigit()), 0) + 1]
        elif re.fullmatch(r"(scalar|vector|tensor( a?symm)?) per (node|element)", key) and len(words) > 1:
            name = words.pop(-2)
        else:
            continue
        file = os.path.join(os.path.dirname(path), words[-1])
        is_timed = "*" in words[-1] or list(map(len, sets.values())) == [1]  # a case for each step has one time
        time_set = words[0] if len(words) > 1 else next(iter(sets), "") if is_timed else ""
        steps: Steps = [(time, _numbered(file, number)) for time, number in sets.get(time_set, [])]
        found[name] = steps or [(None, file)]
    return found


def _numbered(file: str, number: int) -> str:
    return re.sub(r"\*+(?=[^*]*$)", lambda stars: str(number).zfill(len(stars[0])), file)


def try_in_another_process(path: str) -> None:
    """Let VTK read a case's first step where it can do no harm, since a damaged case or geometry makes it crash."""
    files = [steps[0][1] for steps in variable_steps(path).values()]
    states = tuple((state.st_size, state.st_mtime_ns) for state in map(os.stat, filter(os.path.exists, [path, *files])))
    if _crashes(path, states):
        raise FileError(
            f"Cannot read {path}: VTK fails on it. It, or {' or '.join(files[:3])}, is truncated or damaged."
        )


@lru_cache(maxsize=16)  # a case is opened several times, and `states` tells whether it has changed in between
def _crashes(path: str, states: tuple[tuple[int, int], ...]) -> bool:
    quiet = subprocess.DEVNULL
    return (
        subprocess.run([sys.executable, "-P", "-c", _TRIAL, path], stdin=quiet, stdout=quiet, stderr=quiet).returncode
        < 0
    )
