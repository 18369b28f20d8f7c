"""Find the arrays in a file that a field's name or pattern means, and choose the field if the user names none."""

import posixpath
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from typing import NamedTuple
from weakref import WeakKeyDictionary

from ..errors import AmbiguityError, InputError
from ..formats.container import Container, is_time
from ..formats.time_names import may_be_time
from ..formats.variable import Variable
from ..model import limits
from ..model.selection import FIELD
from .naming import STEP_NUMBER, has_wildcard, natural_order, short_list

COORDINATE_NAMES = ("x", "y", "z", "r", "theta", "lat", "lon", "latitude", "longitude")
# Up to this many numbered arrays may be separate fields, such as the components of a tensor, so messages name each.
_MOST_NUMBERED_FIELDS = 8
_MOST_DESCRIBED = 30  # arrays in a message

# A file's names are listed once, and not again for each of its fields.
_PATTERNS: "WeakKeyDictionary[Container, dict[str, list[str]]]" = WeakKeyDictionary()


class Choice(NamedTuple):
    """What can be given as a field, and the shape of one of its arrays."""

    name: str
    shape: tuple[int, ...]


class FieldAmbiguity(AmbiguityError):
    """A file has several fields, and the user has named none. `choices` lists them."""

    choices: list[Choice]


def _matches(container: Container, pattern: str) -> list[Variable]:
    """List the arrays whose whole path matches a pattern, in the order of their numbers."""
    if variable := container.variable(pattern):
        return [variable]
    names = [""]
    for part in pattern.split("/"):
        names = [
            posixpath.join(group, member)
            for group in names
            for member in (container.members(group) if has_wildcard(part) else [part])
            if member == part or fnmatchcase(member, part)
        ]
        limits.ARRAYS.check(len(names), container.path)
    return [variable for name in natural_order(names) if (variable := container.variable(name))]


def _patterns(container: Container) -> dict[str, list[str]]:
    """List every array's name, and gather those that differ only in a number under a pattern such as step_*/u."""
    if container not in _PATTERNS:
        _PATTERNS[container] = _gather(container.names(), container.step_numbers)
    return _PATTERNS[container]


def _gather(arrays: Iterable[str], step_numbers: int) -> dict[str, list[str]]:
    found = defaultdict(list)
    for name in arrays:
        group, leaf = posixpath.split(name)
        found[posixpath.join(STEP_NUMBER.sub("*", group, step_numbers), leaf)].append(name)
    patterns = defaultdict(list)
    for pattern, names in found.items():
        if len(names) > 1:
            patterns[pattern] = names
        else:
            group, leaf = posixpath.split(names[0])
            patterns[posixpath.join(group, STEP_NUMBER.sub("*", leaf))] += names
    return {pattern if len(names) > 1 else names[0]: names for pattern, names in patterns.items()}


def _is_one_field(pattern: str) -> bool:
    """Tell whether a pattern's arrays are surely one field. Those of u_* are not: u_1 and u_2 may be two fields."""
    leaf = posixpath.basename(pattern)
    return "*" not in leaf or leaf == "*"


def find_arrays(container: Container, field: str) -> list[Variable]:
    """Find a field's arrays by its path or pattern, or else by the last part of their path or by their group."""
    # Formats with steps call a field */u, but just u in a file that has a single step.
    if found := _matches(container, field) or (field.startswith("*/") and _matches(container, field[2:])):
        return found
    options = [
        pattern
        for pattern in _patterns(container)
        if _is_one_field(pattern) and f"/{pattern.removesuffix('/*')}".endswith(f"/{field}")
    ]
    if f"*/{field}" in options:  # the others lie deeper, as those of an OpenFOAM case's further regions do
        options = [f"*/{field}"]
    if len(options) > 1:
        raise InputError(f"{container.path} has several '{field}': {short_list(options)}. Choose with {FIELD}.")
    return _matches(container, options[0]) if options else []


def _choices(container: Container, patterns: Iterable[str]) -> Iterator[Choice]:
    """List what these patterns offer as fields. A few numbered arrays are offered one by one."""
    for pattern in patterns:
        names = _patterns(container)[pattern]
        separately = len(names) <= _MOST_NUMBERED_FIELDS and not _is_one_field(pattern)
        for name in names if separately else [pattern]:
            if variable := container.variable(names[0] if name == pattern else name):
                yield Choice(name, variable.shape)


def describe_contents(container: Container) -> str:
    """List what could be given as a field, for a message."""
    entries = [f"'{choice.name}' {choice.shape}" for choice in _choices(container, _patterns(container))]
    return short_list(entries, _MOST_DESCRIBED) or "no array of numbers"


def _is_about_time(name: str, variable: Variable) -> bool:
    """Tell whether an array is the times or their bounds. A temperature may be called t too, but is no vector."""
    if name.lower().endswith(("_bnds", "_bounds")):
        return True
    is_vector = variable.size in (1, *variable.shape) and not variable.location
    return is_vector and (is_time(name) or may_be_time(name))


def only_field(container: Container, only_file: bool) -> str:
    """Choose the one thing in a file that can be snapshots. `only_file` tells that no other file continues it."""
    if container.sole_array:
        return container.sole_array
    found = {
        pattern: variable
        for pattern, names in _patterns(container).items()
        if (variable := container.variable(names[-1])) and not _is_about_time(pattern, variable)
        if variable.size > 1 or variable.location
    }
    # Coordinates, times and the bounds of cells describe other arrays.
    auxiliary = {name for variable in found.values() for name, _ in variable.coordinates.values()}
    auxiliary |= {variable.time for variable in found.values()}
    for variable in found.values():
        attributes = container.attributes(variable.name)
        auxiliary |= {str(attributes[key]) for key in ("bounds", "climatology") if key in attributes}
    options = {pattern: variable for pattern, variable in found.items() if variable.name not in auxiliary}
    # Each preference narrows the choice, unless it would leave nothing. A field is rather no coordinate, has room for
    # several snapshots, is not named like time, is no part of a mesh, and has time among its axes if those have names.
    preferences = [
        lambda pattern, variable: posixpath.basename(pattern).lower() not in COORDINATE_NAMES,
        lambda pattern, variable: not only_file or "*" in pattern or sum(size > 1 for size in variable.shape) > 1,
        lambda pattern, variable: not is_time(pattern) or variable.time_axis is not None or bool(variable.location),
        lambda pattern, variable: not pattern.startswith(("Mesh/", "mesh/", "grid/")),
        lambda pattern, variable: "*" in pattern or not any(variable.dims) or variable.time_axis is not None,
    ]
    for prefer in preferences:
        options = {pattern: variable for pattern, variable in options.items() if prefer(pattern, variable)} or options
    # A name such as rho*u is no pattern.
    if len(options) != 1 or not (_is_one_field(*options) or _patterns(container)[min(options)] == list(options)):
        error = FieldAmbiguity(
            f"It is not clear which field of {container.path} to read. It holds {describe_contents(container)}. "
            f"Name one or more with {FIELD}."
        )
        # The steps of a mesh format are only numbered, so there the field's own name is enough, if nothing else has it.
        leaves = Counter(posixpath.basename(pattern.removesuffix("/*")) for pattern in _patterns(container))
        error.choices = [
            choice._replace(name=choice.name[2:])
            if choice.name[:2] == "*/" and leaves[choice.name[2:]] == 1
            else choice
            for choice in _choices(container, options)
        ]
        raise error
    return next(iter(options))
