"""Decide what each axis of a stored array is: time, fixed at an index, the members of an ensemble, or space."""

import posixpath
from collections.abc import Sequence
from dataclasses import replace

from ..errors import AmbiguityError, InputError
from ..formats.container import Container, is_time
from ..formats.variable import Variable
from ..model.selection import Selection
from ..model.settings import named
from .lookup import COORDINATE_NAMES
from .segments import FileSegment
from .stored_times import HOW_TO_IGNORE_TIMES, StoredTimes


def with_axis_names(container: Container, variables: list[Variable]) -> list[Variable]:
    """Name the axes of a field's arrays after vectors such as x and y, where a length fits only one of them.

    Only the first array is looked at. The others of its shape take its names and coordinates.
    """
    first = variables[0]
    dims, coordinates = list(first.dims), dict(first.coordinates)
    vectors = {} if all(dims) else _coordinate_vectors(container, first)
    sizes = [vector.size for vector in vectors.values()]
    for name, vector in vectors.items():
        if first.shape.count(vector.size) == sizes.count(vector.size) == 1 and not is_time(name):
            axis = first.shape.index(vector.size)
            if not dims[axis] and name not in dims:
                dims[axis], coordinates[name] = name, (vector.name, (axis,))
    return [replace(v, dims=tuple(dims), coordinates=coordinates) if v.shape == first.shape else v for v in variables]


def _coordinate_vectors(container: Container, variable: Variable) -> dict[str, Variable]:
    """Find the vectors named like coordinates, at the top of the file or, with precedence, beside the array."""
    vectors = {}
    for group in dict.fromkeys(["", posixpath.dirname(variable.name)]):
        for name in container.members(group):
            if name.lower() in COORDINATE_NAMES or is_time(name):
                vector = container.variable(posixpath.join(group, name))
                if vector and vector.name != variable.name and vector.size > 1 and vector.size in vector.shape:
                    vectors[name] = vector
    return vectors


def assign_axes(variable: Variable, times: StoredTimes | None, selection: Selection, holds_all: bool) -> FileSegment:
    """Make a segment of an array. `holds_all` tells that the array has all the snapshots of its field.

    The time axis is the one that the user names, else the one that the file declares, else the only one that fits.
    """
    fixed = {}
    for key, position in (selection.index or {}).items():
        axis = _axis_number(variable, key, "index")
        if not -variable.shape[axis] <= position < variable.shape[axis]:
            raise InputError(f"{named('index')} {key}={position} is outside {variable}: {_describe(variable)}.")
        fixed[axis] = position % variable.shape[axis]

    member_axis = None
    if selection.member_axis is not None:
        member_axis = _axis_number(variable, selection.member_axis, "runs")
        if member_axis in fixed:
            raise InputError(f"{named('index')} fixes the axis that {named('runs')} names. Give only one of them.")
        fixed[member_axis] = 0

    if selection.time_axis is not None:
        time_axis: int | None = _axis_number(variable, selection.time_axis, "time_axis")
    elif times is not None and times.axis is not None:
        time_axis = times.axis
    elif variable.time_axis is not None and (times is None or len(times) == variable.shape[variable.time_axis]):
        time_axis = variable.time_axis
    else:
        time_axis = _infer_time_axis(variable, times, holds_all, fixed)
    if time_axis is not None and time_axis == member_axis:
        raise InputError(f"{named('runs')} names the time axis of {variable}: {_describe(variable)}.")
    if time_axis in fixed:
        raise InputError(f"{named('index')} fixes the time axis of {variable}. Use {named('time_range')}.")
    return FileSegment(variable, time_axis, fixed)


def split_members(segment: FileSegment, selection: Selection) -> list[FileSegment]:
    """Split a segment into the members of an ensemble, if those are to be read as runs."""
    if selection.member_axis is None:
        return [segment]
    axis = _axis_number(segment.variable, selection.member_axis, "runs")
    return [replace(segment, fixed={**segment.fixed, axis: i}) for i in range(segment.variable.shape[axis])]


def _infer_time_axis(
    variable: Variable, times: StoredTimes | None, holds_all: bool, fixed: dict[int, int]
) -> int | None:
    """Find the time axis by the lengths alone. Returns None if the array is one snapshot."""
    free = [axis for axis, size in enumerate(variable.shape) if axis not in fixed and size != 1]
    if times is not None and len(times) != 1:
        free = [axis for axis in free if variable.shape[axis] == len(times)]
        if not free:
            raise InputError(
                f"No axis of {variable} fits the {len(times)} times of {times.origin}: {_describe(variable)}. Name the "
                f"times with {named('time')}; {HOW_TO_IGNORE_TIMES}."
            )
    elif not holds_all or variable.location or not free or (times is not None and len(free) == 1):
        return None
    if len(free) > 1:
        raise AmbiguityError(
            f"It is not clear which axis of {variable} is time: {_describe(variable, free)}. "
            f"Choose with {named('time_axis')}."
        )
    return free[0]


def _axis_number(variable: Variable, key: int | str, setting: str) -> int:
    """Resolve the name or number that a setting gives for an axis."""
    count = len(variable.shape)
    if isinstance(key, str) and key in variable.dims:
        return variable.dims.index(key)
    if isinstance(key, int) and -count <= key < count:
        return key % count
    raise InputError(f"{named(setting)} names the axis {key!r}, which {variable} lacks: {_describe(variable)}.")


def _describe(variable: Variable, axes: Sequence[int] | None = None) -> str:
    labels = [f" ({dim})" if dim else "" for dim in variable.dims]
    chosen = range(len(labels)) if axes is None else axes
    return ", ".join(f"axis {a}{labels[a]} has length {variable.shape[a]}" for a in chosen) or "it has no axes"
