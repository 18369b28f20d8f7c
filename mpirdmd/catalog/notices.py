"""Notices about input that can be read, but that may not mean what its user thinks."""

import math
import os
import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import cache

import numpy as np

from ..formats.container import Container
from ..formats.store import read_errors
from ..model.date_spellings import read_dates
from ..model.options import named
from . import naming
from .axes import counts_steps
from .field_series import FieldSeries
from .naming import short_list
from .scan import ScannedSegment
from .segments import FileSegment

# Grids are compared only up to this many points, because one rank loads all their coordinates.
_MOST_COMPARED_POINTS = 10**7
# A point has moved if it differs by this share of the largest coordinate, which rounding to 6 digits does not reach.
_MOVED = 1e-5
_MEMBER_AXIS = re.compile(
    r"(?i)(n_?)?(ens(emble)?(_?members?)?|members?|mem|reali[sz]ations?|number|runs?|trials?|traj(ector(y|ies))?)(_id)?"
)


def ensemble_notices(name: str, segment: FileSegment) -> list[str]:
    """Point out an axis that looks like an ensemble's: by its name, or because time lies between it and the grid."""
    variable, time_axis = segment.variable, segment.time_axis
    for axis in segment.axes:
        label, size = variable.dims[axis], variable.shape[axis]
        before_time = time_axis is not None and axis < time_axis < segment.axes[-1]
        if size > 1 and (_MEMBER_AXIS.fullmatch(label) or (before_time and not label)):
            return [
                f"Axis {axis}{f' ({label})' if label else ''} of '{name}' is read as space, so its {size} entries are "
                "stacked into one snapshot. If they are the members of an ensemble, set "
                f"{named('runs')} to '{label or f'axis={axis}'}' to fit them as separate runs of one system."
            ]
    return []


def order_notices(name: str, scanned: list[ScannedSegment]) -> list[str]:
    """Say what had to be assumed to put arrays without times in a row."""
    first, notices = scanned[0].segment, []
    if len(scanned) == 1:
        return []
    is_grid = first.variable.location or (all(first.variable.dims) and not any(map(counts_steps, first.variable.dims)))
    if first.time_axis is None and sum(size > 1 for size in first.shape) > 1 and not is_grid:
        notices.append(
            f"Each of the {len(scanned)} arrays of '{name}' is taken as one snapshot of shape {first.shape}. If each "
            f"holds several, give {named('time_axis')}."
        )
    labels = [entry.label for entry in scanned]
    families = naming.families(labels)
    if families != [labels] and read_dates(labels):  # their dates have put them in order
        return notices
    if len(families) > 1:
        starts = short_list((os.path.relpath(family[0], os.path.commonpath(labels)) for family in families), 4)
        notices.append(f"'{name}' has no times, and its names differ in more than numbers. The order is {starts}.")
    elif first.time_axis is None:
        varying = [column.values for column in naming.varying_numbers(labels)]
        counts = [len(set(values)) for values in varying]
        if len(counts) > 1 and math.prod(counts) == len(labels):
            notices.append(
                f"The names of '{name}' count {' by '.join(map(str, counts))}, and all are taken as steps in time. If "
                "one number tells cameras, planes or pieces apart, fix it in the pattern. If it counts runs, give "
                f"{named('runs')}."
            )
        if len(varying) == 1 and min(varying[0]) > 0 and all(naming.step_number(x).startswith("-") for x in labels):
            notices.append(
                f"The hyphen in the names of '{name}' is taken for a separator. If it is a minus sign, the order is "
                f"the reverse: set {named('time')} to 'name'."
            )
        gaps = np.diff(np.array(varying[0], float)) if len(varying) == 1 else np.zeros(1)
        if (odd := np.flatnonzero(~np.isclose(gaps, np.median(gaps)))).size:
            notices.append(
                f"'{name}' has no times, so its snapshots count as evenly spaced, but the numbers in their names go "
                f"from {varying[0][odd[0]]} to {varying[0][odd[0] + 1]}. Set {named('time')} to 'name' to use those."
            )
    return notices


def change_notices(fields: Sequence[FieldSeries]) -> list[list[str]]:
    """For each field, point out units that differ between its arrays, and points that move."""
    sources = {entry.source.path: entry.source for field in fields for entry in _compared(field)}
    with ExitStack() as stack:

        @cache  # fields mostly share their files, so each is opened once
        def open_once(path: str) -> Container:
            with read_errors(path):
                return stack.enter_context(closing(sources[path].opener()))

        return [_unit_notices(field) + _moved_point_notices(field, open_once) for field in fields]


def _compared(field: FieldSeries) -> list[ScannedSegment]:
    """Choose the arrays whose points are compared with the first one's. A periodic motion may end where it began."""
    count = len(field.scanned)
    return [field.scanned[i] for i in dict.fromkeys([0, count - 1, count // 2, count // 5])]


def _unit_notices(field: FieldSeries) -> list[str]:
    units = dict.fromkeys(filter(None, (entry.segment.variable.units for entry in field.scanned)))
    if len(units) < 2:
        return []
    return [f"The units of '{field.name}' change between its arrays, unconverted: {short_list(units)}."]


def _moved_point_notices(field: FieldSeries, open_once: Callable[[str], Container]) -> list[str]:
    first, *later = _compared(field)
    too_large = first.segment.variable.size > _MOST_COMPARED_POINTS * first.segment.count
    if not later or too_large or open_once(first.source.path).fixed_mesh:
        return []
    before = _positions(first, open_once(first.source.path))
    for entry in later if before else ():
        after = _positions(entry, open_once(entry.source.path))
        if moved := [label for label in before if label in after and _differ(before[label], after[label])]:
            return [
                f"The {short_list(moved)} of {entry.segment.variable} differ from those of {first.segment.variable}. "
                "DMD follows each stored position through time, so the result is wrong unless those correspond."
            ]
    return []


def _positions(entry: ScannedSegment, container: Container) -> dict[str, np.ndarray]:
    """Load the arrays that place a segment's points, by their names in a message."""
    with read_errors(entry.source.path):
        geometry = entry.segment.geometry(container)
    positions = {f"coordinates '{name}'": coordinate.values for name, coordinate in geometry.coordinates.items()}
    return positions | ({"mesh's points": geometry.mesh.arrays["points"]} if geometry.mesh else {})


def _differ(before: np.ndarray, after: np.ndarray) -> bool:
    tolerance = _MOVED * np.nanmax(np.abs(before), initial=0)
    return before.shape != after.shape or not np.allclose(before, after, rtol=0, atol=tolerance, equal_nan=True)
