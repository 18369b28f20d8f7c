"""The CF conventions, which netCDF and Zarr share: a variable's coordinates, its times, and times that are dates."""

import math
import posixpath
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..model import limits
from ..model.dates import dates_as_numbers, parse_stamps
from .array import ArrayStore
from .container import is_time, marks_time, text
from .time_names import may_be_time
from .variable import Variable

FROM_TEXT = "mpirdmd_from_text"  # the attribute that marks times which were stored as text
INTERVAL = "mpirdmd_interval"  # the attribute with the step of times that count from the start of their own file
_LONGEST_STAMP_BYTES = 1024  # MPAS pads its dates to 64 letters, and NumPy takes 4 bytes for each


class Labelled(NamedTuple):
    """What the conventions need to know of an array."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    attributes: Mapping[str, Any]


def find_coordinates(name: str, array: Labelled, find: Callable[[str], Labelled | None]) -> dict[str, Any]:
    """Find an array's coordinates, the one among them that is time, and the axis of time, as a Variable takes them.

    `find` describes the array of a path, if there is one.
    """
    dims, coordinates, times = array.dims, {}, []
    for label in dict.fromkeys(filter(None, [*dims, *text(array.attributes.get("coordinates")).split()])):
        path, coordinate = _nearest(posixpath.dirname(name), label, find)
        if coordinate is not None and path != name and set(coordinate.dims) <= set(dims) - {""}:
            axes = tuple(dims.index(dim) for dim in coordinate.dims)
            coordinates[posixpath.basename(label)] = path, axes
            if len(axes) <= 1 and marks_time(label, coordinate.attributes):
                # A forecast also has the time at which it began, as a single value.
                merit = math.prod(coordinate.shape) > 1, label in dims, is_time(label)
                times.append((merit, path, axes[0] if axes else None))
    best = [(path, axis) for merit, path, axis in times if merit == max(entry[0] for entry in times)]
    best = best or [("", axis) for axis, dim in enumerate(dims) if is_time(dim)]
    best = best or [("", axis) for axis, dim in enumerate(dims) if may_be_time(dim)]
    time, time_axis = best[0] if len(best) == 1 else ("", None)
    return {"coordinates": coordinates, "time": time, "time_axis": time_axis}


def _nearest(group: str, label: str, find: Callable[[str], Labelled | None]) -> tuple[str, Labelled | None]:
    """Find an array by the CF rule: in a group, or else in the groups around it."""
    path = posixpath.normpath(posixpath.join(group, label)).lstrip("/")
    if (found := find(path)) is not None:
        return path, found
    return _nearest(posixpath.dirname(group), label, find) if group else ("", None)


def may_hold_dates(name: str, dtype: np.dtype, shape: Sequence[int]) -> bool:
    """Tell whether an array is worth reading as times: a vector of dates or durations, or of text named like time."""
    is_text = dtype.kind in "SUTO" and dtype.itemsize <= _LONGEST_STAMP_BYTES and (is_time(name) or may_be_time(name))
    return (is_text or dtype.kind in "Mm") and len(shape) <= 1 and 0 < math.prod(shape) <= limits.SNAPSHOTS.most


def dates_variable(
    path: str, name: str, values: np.ndarray, calendar: str = "", dims: tuple[str, ...] = ()
) -> tuple[Variable, dict[str, str]] | None:
    """Present dates, durations or the text of dates as numbers, with the attributes that go with them.

    Returns None for text that is something else.
    """
    if values.dtype.kind in "Mm":
        numbers, units, calendar = dates_as_numbers(values)
    elif parsed := parse_stamps([text(entry) for entry in values.ravel()], calendar):
        numbers, units, calendar = parsed
    else:
        return None
    numbers = np.reshape(numbers, values.shape)
    variable = Variable(path, name, values.shape, numbers.dtype, ArrayStore(numbers), dims, units)
    return variable, {"units": units, "calendar": calendar} | ({} if values.dtype.kind in "Mm" else {FROM_TEXT: "yes"})
