"""What names tell: the order of files and steps, which arrays a field's pattern means, and which could be fields."""

import glob
import itertools
import os
import posixpath
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from ..errors import AmbiguityError, FileError, InputError
from ..formats.container import Container, is_time
from ..formats.variable import Variable
from ..model.selection import FIELD

COORDINATE_NAMES = ("x", "y", "z", "r", "theta", "lat", "lon", "latitude", "longitude")
_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:[eE][-+]\d+)?")
_STEP = re.compile(r"(?:(?<![^/_=])-)?\d+(?:[._]\d+)?(?:[eE][-+]?\d+)?")
_WILDCARD = re.compile(r"[*?]|\[.+?\]")


def some(names: Iterable[object], most: int = 12) -> str:
    listed = list(map(str, names))
    return ", ".join(listed[:most]) + (f" and {len(listed) - most} more" if len(listed) > most else "")


def numbers(name: str) -> list[float]:
    return [int(number) if number.isdigit() else float(number) for number in _NUMBER.findall(name)]


def families(names: Iterable[str]) -> list[list[str]]:
    """The names that differ only in their numbers, each family in the order of those."""
    found = defaultdict(list)
    for name in names:
        found[_NUMBER.sub("*", name)].append(name)
    return [sorted(family, key=numbers) for family in found.values()]


def in_order(names: Iterable[str]) -> list[str]:
    return list(itertools.chain.from_iterable(families(names)))


def expand(patterns: Sequence[str]) -> list[str]:
    """The absolute paths that the patterns mean, each once, in the order of their numbers."""
    paths: list[str] = []
    for pattern in map(os.path.expanduser, patterns):
        found = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True))
        if not found:
            cause = "no file matches this pattern" if _WILDCARD.search(pattern) else "there is no such file"
            raise FileError(f"Cannot read {pattern}: {cause}.")
        paths += map(os.path.abspath, found)
    return in_order(dict.fromkeys(paths))


def step_number(name: str) -> str:
    """The last number in a name, with "_" read as the decimal point; "" if there is none."""
    found = _STEP.findall(name)
    return found[-1].replace("_", ".") if found else ""


def field_name(pattern: str) -> str:
    """The last part of a path that is neither a pattern nor the number of a step."""
    parts = pattern.split("/")
    plain = [part for part in parts if not _WILDCARD.search(part) and not _STEP.fullmatch(part)]
    return plain[-1] if plain else _WILDCARD.sub("", parts[-1]).strip("_-=. ") or "data"


def field_names(patterns: Sequence[str]) -> list[str]:
    """A name for each field; those that would be equal are told apart by their paths."""
    names = [field_name(pattern) for pattern in patterns]
    longer = [re.sub(r"[/*?\[\]_]+", "_", pattern).strip("_") for pattern in patterns]
    names = [long if names.count(name) > 1 else name for name, long in zip(names, longer, strict=True)]
    return [f"{name}_{i}" if names.count(name) > 1 else name for i, name in enumerate(names)]


def _matches(container: Container, pattern: str) -> list[Variable]:
    if variable := container.variable(pattern):
        return [variable]
    names = [""]
    for part in pattern.split("/"):
        names = [
            posixpath.join(group, member)
            for group in names
            for member in container.members(group)
            if fnmatchcase(member, part) or member == part
        ]
    return [variable for name in in_order(names) if (variable := container.variable(name))]


def _patterns(container: Container) -> dict[str, list[str]]:
    """Every array's name, with those that differ only in a number gathered under a pattern."""
    found = defaultdict(list)
    for name in container.names():
        group, leaf = posixpath.split(name)
        found[posixpath.join(_STEP.sub("*", group), leaf)].append(name)
    patterns = defaultdict(list)
    for pattern, names in found.items():
        if len(names) > 1:
            patterns[pattern] = names
        else:
            group, leaf = posixpath.split(names[0])
            patterns[posixpath.join(group, _STEP.sub("*", leaf))] += names
    return {pattern if len(names) > 1 else names[0]: names for pattern, names in patterns.items()}


def _certain(pattern: str) -> bool:
    """Whether a pattern's arrays can only be steps: u_1 and u_2 may as well be two fields."""
    leaf = posixpath.basename(pattern)
    return "*" not in leaf or leaf == "*"


def find(container: Container, field: str) -> list[Variable]:
    """The arrays that a field means: by its path or pattern, else by its name alone or by its group."""
    if found := _matches(container, field):
        return found
    options = [
        pattern
        for pattern in _patterns(container)
        if _certain(pattern) and f"/{pattern.removesuffix('/*')}".endswith(f"/{field}")
    ]
    if len(options) > 1:
        raise InputError(f"{container.path} has several '{field}': {some(options)}. Choose with {FIELD}.")
    return _matches(container, options[0]) if options else []


def contents(container: Container) -> str:
    """What could be given as a field, for a message."""
    entries = []
    for pattern, names in _patterns(container).items():
        for name in names if len(names) <= 8 and not _certain(pattern) else [pattern]:
            if variable := container.variable(names[0] if name == pattern else name):
                entries.append(f"'{name}' {variable.shape}")
    return some(entries, 30) or "no array of numbers"


def only_field(container: Container, alone: bool) -> str:
    """The one thing in a file that can be snapshots. `alone` tells that there are no other files."""
    if container.only:
        return container.only
    found = {
        pattern: variable
        for pattern, names in _patterns(container).items()
        if (variable := container.variable(names[-1])) and not is_time(pattern)
        if variable.size > 1 or variable.location
    }
    auxiliary = {name for variable in found.values() for name, _ in variable.coordinates.values()}
    auxiliary |= {variable.time for variable in found.values()}
    for variable in found.values():
        attributes = container.attributes(variable.name)
        auxiliary |= {str(attributes[key]) for key in ("bounds", "climatology") if key in attributes}
    options = {pattern: variable for pattern, variable in found.items() if variable.name not in auxiliary}
    preferences = [
        lambda pattern, variable: posixpath.basename(pattern).lower() not in COORDINATE_NAMES,
        lambda pattern, variable: not alone or "*" in pattern or sum(size > 1 for size in variable.shape) > 1,
        lambda pattern, variable: not pattern.startswith(("Mesh/", "mesh/", "grid/")),
        lambda pattern, variable: "*" in pattern or not any(variable.dims) or variable.time_axis is not None,
    ]
    for prefer in preferences:
        options = {pattern: variable for pattern, variable in options.items() if prefer(pattern, variable)} or options
    if len(options) != 1 or not _certain(*options):
        raise AmbiguityError(
            f"It is not clear which field of {container.path} to read. It holds {contents(container)}. "
            f"Name one or more with {FIELD}."
        )
    return next(iter(options))
