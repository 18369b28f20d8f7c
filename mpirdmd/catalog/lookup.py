"""Find the arrays in a file that a field's name or pattern means, and choose the field if the user names none."""

import posixpath
from collections import defaultdict
from fnmatch import fnmatchcase

from ..errors import AmbiguityError, InputError
from ..formats.container import Container, is_time
from ..formats.variable import Variable
from ..model.selection import FIELD
from .naming import STEP_NUMBER, natural_order, short_list

COORDINATE_NAMES = ("x", "y", "z", "r", "theta", "lat", "lon", "latitude", "longitude")
# Up to this many numbered arrays may be separate fields, such as the components of a tensor, so messages name each.
_MOST_NUMBERED_FIELDS = 8


def _matches(container: Container, pattern: str) -> list[Variable]:
    """List the arrays whose whole path matches a pattern, in the order of their numbers."""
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
    return [variable for name in natural_order(names) if (variable := container.variable(name))]


def _patterns(container: Container) -> dict[str, list[str]]:
    """List every array's name, and gather those that differ only in a number under a pattern such as step_*/u."""
    found = defaultdict(list)
    for name in container.names():
        group, leaf = posixpath.split(name)
        found[posixpath.join(STEP_NUMBER.sub("*", group), leaf)].append(name)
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
    if found := _matches(container, field):
        return found
    options = [
        pattern
        for pattern in _patterns(container)
        if _is_one_field(pattern) and f"/{pattern.removesuffix('/*')}".endswith(f"/{field}")
    ]
    if len(options) > 1:
        raise InputError(f"{container.path} has several '{field}': {short_list(options)}. Choose with {FIELD}.")
    return _matches(container, options[0]) if options else []


def describe_contents(container: Container) -> str:
    """List what could be given as a field, for a message."""
    entries = []
    for pattern, names in _patterns(container).items():
        separately = len(names) <= _MOST_NUMBERED_FIELDS and not _is_one_field(pattern)
        for name in names if separately else [pattern]:
            if variable := container.variable(names[0] if name == pattern else name):
                entries.append(f"'{name}' {variable.shape}")
    return short_list(entries, 30) or "no array of numbers"


def only_field(container: Container, only_file: bool) -> str:
    """Choose the one thing in a file that can be snapshots. `only_file` tells that no other file continues it."""
    if container.sole_array:
        return container.sole_array
    found = {
        pattern: variable
        for pattern, names in _patterns(container).items()
        if (variable := container.variable(names[-1])) and not is_time(pattern)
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
    # several snapshots, is no part of a mesh, and has time among its axes if those have names.
    preferences = [
        lambda pattern, variable: posixpath.basename(pattern).lower() not in COORDINATE_NAMES,
        lambda pattern, variable: not only_file or "*" in pattern or sum(size > 1 for size in variable.shape) > 1,
        lambda pattern, variable: not pattern.startswith(("Mesh/", "mesh/", "grid/")),
        lambda pattern, variable: "*" in pattern or not any(variable.dims) or variable.time_axis is not None,
    ]
    for prefer in preferences:
        options = {pattern: variable for pattern, variable in options.items() if prefer(pattern, variable)} or options
    if len(options) != 1 or not _is_one_field(*options):
        raise AmbiguityError(
            f"It is not clear which field of {container.path} to read. It holds {describe_contents(container)}. "
            f"Name one or more with {FIELD}."
        )
    return next(iter(options))
