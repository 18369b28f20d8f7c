"""Decide what each axis of a stored array is: time, fixed at an index, the members of an ensemble, or space."""

import math
import posixpath
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..errors import AmbiguityError, InputError
from ..formats.container import Container, is_time
from ..formats.growing import GrowingStore
from ..formats.variable import Variable
from ..model import limits
from ..model.options import named
from ..model.selection import Selection
from .grids import fitted
from .lookup import COORDINATE_NAMES
from .segments import FileSegment
from .stored_times import HOW_TO_IGNORE_TIMES, StoredTimes

# An axis of such a name is time in an array that has all the snapshots, if nothing else tells.
_STEP_AXIS = re.compile(r"(?i)(n_?)?(frame|slice|step|snapshot|record|iteration)s?")


def counts_steps(dim: str) -> bool:
    return bool(_STEP_AXIS.fullmatch(dim))


class AxisNamer:
    """Names the axes of one open file's arrays after vectors such as x and y, where a length fits only one of them."""

    def __init__(self, container: Container) -> None:
        self.container = container
        self._found: dict[str, dict[str, Variable]] = {}

    def with_names(self, variables: list[Variable]) -> list[Variable]:
        """Name the axes of a field's first array. The others of its shape take its names and coordinates."""
        first = variables[0]
        if len(variables) == 1 and all(first.dims):
            return variables
        dims, coordinates = list(first.dims), dict(first.coordinates)
        # The vectors beside the array take precedence over those at the top of the file.
        vectors = {} if all(dims) else self._vectors("") | self._vectors(posixpath.dirname(first.name))
        vectors = {name: vector for name, vector in vectors.items() if vector.name != first.name}
        sizes = [vector.size for vector in vectors.values()]
        for name, vector in vectors.items():
            if first.shape.count(vector.size) == sizes.count(vector.size) == 1 and not is_time(name):
                axis = first.shape.index(vector.size)
                if not dims[axis] and name not in dims:
                    dims[axis], coordinates[name] = name, (vector.name, (axis,))
        named_axes: dict[str, Any] = {"dims": tuple(dims), "coordinates": coordinates}
        return [
            replace(variable, **named_axes) if variable.shape == first.shape else variable for variable in variables
        ]

    def _vectors(self, group: str) -> dict[str, Variable]:
        if group not in self._found:
            self._found[group] = self._find_vectors(group)
        return self._found[group]

    def _find_vectors(self, group: str) -> dict[str, Variable]:
        names = [name for name in self.container.members(group) if name.lower() in COORDINATE_NAMES or is_time(name)]
        found = {name: self.container.variable(posixpath.join(group, name)) for name in names}
        return {name: vector for name, vector in found.items() if vector and 1 < vector.size in vector.shape}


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
    elif variable.time_axis is not None and (times is None or variable.time_axis in _fitting(variable, times)):
        time_axis = variable.time_axis
    else:
        time_axis = _infer_time_axis(variable, times, holds_all, fixed, selection.grid)
    if time_axis is not None and time_axis == member_axis:
        raise InputError(f"{named('runs')} names the time axis of {variable}: {_describe(variable)}.")
    if time_axis in fixed:
        raise InputError(f"{named('index')} fixes the time axis of {variable}. Use {named('time_range')}.")
    return _within_limits(FileSegment(variable, time_axis, fixed))


def _within_limits(segment: FileSegment) -> FileSegment:
    limits.SNAPSHOTS.check(segment.count, segment.variable)
    limits.POINTS.check(math.prod(segment.shape), segment.variable)
    return segment


def split_members(segment: FileSegment, selection: Selection) -> list[FileSegment]:
    """Split a segment into the members of an ensemble, if those are to be read as runs."""
    if selection.member_axis is None:
        return [segment]
    axis = _axis_number(segment.variable, selection.member_axis, "runs")
    limits.ARRAYS.check(segment.variable.shape[axis], f"the ensemble {segment.variable}")
    limits.SNAPSHOTS.check(segment.variable.shape[axis] * segment.count, segment.variable)
    return [replace(segment, fixed={**segment.fixed, axis: i}) for i in range(segment.variable.shape[axis])]


def _fitting(variable: Variable, times: StoredTimes) -> list[int]:
    """List the axes that are as long as the times. If none is, the only one that a solver may be lengthening counts."""
    exact = [axis for axis, size in enumerate(variable.shape) if size == len(times)]
    growing = variable.store.growing_axes if isinstance(variable.store, GrowingStore) else ()
    growing = (variable.time_axis,) if variable.time_axis in growing else growing
    nearly = [axis for axis in growing if len(growing) == 1 or abs(variable.shape[axis] - len(times)) == 1]
    return exact or (nearly if len(times) > 1 else [])


def _infer_time_axis(
    variable: Variable, times: StoredTimes | None, holds_all: bool, fixed: dict[int, int], grid: tuple[int, ...] | None
) -> int | None:
    """Find the time axis by the lengths alone. Returns None if the array is one snapshot."""
    free = [axis for axis, size in enumerate(variable.shape) if axis not in fixed and size != 1]
    if times is not None and len(times) != 1:
        free = [axis for axis in free if axis in _fitting(variable, times)]
        if not free:
            raise InputError(
                f"No axis of {variable} fits the {len(times)} times of {times.origin}: {_describe(variable)}. Name the "
                f"times with {named('time')}; {HOW_TO_IGNORE_TIMES}."
            )
    elif not holds_all or variable.location or not free or (times is not None and len(free) == 1):
        return None
    free = [axis for axis in free if counts_steps(variable.dims[axis])] or free
    if grid and len(free) == 2:
        free = [axis for axis in free if not fitted(grid, variable.shape[axis])] or free
    if len(free) > 1:
        _refuse_if_too_large(variable, free, fixed)
        raise AmbiguityError(
            f"It is not clear which axis of {variable} is time: {_describe(variable, free)}. "
            f"Choose with {named('time_axis')}."
        )
    return free[0]


def _refuse_if_too_large(variable: Variable, choices: list[int], fixed: dict[int, int]) -> None:
    """Refuse an array that is past the limits whichever axis is time, and do not first ask which is."""
    refusals = []
    for axis in choices:
        try:
            _within_limits(FileSegment(variable, axis, fixed))
        except InputError as refusal:
            refusals.append(refusal)
    if len(refusals) == len(choices):
        raise refusals[0]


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
