"""Make sense of the numbers in names: order files and steps by them, and name a field after its pattern."""

import glob
import itertools
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from ..errors import FileError

_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:[eE][-+]\d+)?")
# A step's number may have "_" for its decimal point. A "-" is its sign only at the start or after "/", "_" or "=".
STEP_NUMBER = re.compile(r"(?:(?<![^/_=])-)?\d+(?:[._]\d+)?(?:[eE][-+]?\d+)?")
_WILDCARD = re.compile(r"[*?]|\[.+?\]")


def short_list(names: Iterable[object], most: int = 12) -> str:
    """Join the first few names for a message, and count the rest."""
    listed = list(map(str, names))
    return ", ".join(listed[:most]) + (f" and {len(listed) - most} more" if len(listed) > most else "")


def numbers(name: str) -> list[float]:
    """List the numbers that occur in a name."""
    return [int(number) if number.isdigit() else float(number) for number in _NUMBER.findall(name)]


def families(names: Iterable[str]) -> list[list[str]]:
    """Group the names that differ only in their numbers, and sort each group by those."""
    found = defaultdict(list)
    for name in names:
        found[_NUMBER.sub("*", name)].append(name)
    return [sorted(family, key=numbers) for family in found.values()]


def natural_order(names: Iterable[str]) -> list[str]:
    """Sort names so that step_9 comes before step_10."""
    return list(itertools.chain.from_iterable(families(names)))


def expand_paths(patterns: Sequence[str]) -> list[str]:
    """List the absolute paths that the patterns match, each once, in the order of their numbers."""
    paths: list[str] = []
    for pattern in map(os.path.expanduser, patterns):
        found = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True))
        if not found:
            cause = "no file matches this pattern" if _WILDCARD.search(pattern) else "there is no such file"
            raise FileError(f"Cannot read {pattern}: {cause}.")
        paths += map(os.path.abspath, found)
    return natural_order(dict.fromkeys(paths))


def step_number(name: str) -> str:
    """Return the last number in a name, with "_" read as the decimal point, or "" if there is none."""
    found = STEP_NUMBER.findall(name)
    return found[-1].replace("_", ".") if found else ""


def field_name(pattern: str) -> str:
    """Name a field after the last part of its path that is neither a pattern nor the number of a step."""
    parts = pattern.split("/")
    plain = [part for part in parts if not _WILDCARD.search(part) and not STEP_NUMBER.fullmatch(part)]
    return plain[-1] if plain else _WILDCARD.sub("", parts[-1]).strip("_-=. ") or "data"


def field_names(patterns: Sequence[str]) -> list[str]:
    """Name each field. Names that would be equal are told apart by their paths, or else by a number."""
    names = [field_name(pattern) for pattern in patterns]
    longer = [re.sub(r"[/*?\[\]_]+", "_", pattern).strip("_") for pattern in patterns]
    names = [long if names.count(name) > 1 else name for name, long in zip(names, longer, strict=True)]
    return [f"{name}_{i}" if names.count(name) > 1 else name for i, name in enumerate(names)]
