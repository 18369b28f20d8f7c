"""Scan one file for the fields: find their arrays, the times of those, and which axis is time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..model.selection import FIELD, Selection
from ..model.settings import named
from . import axes, lookup
from .clocks import clock_of
from .segments import FileSegment
from .source import Source
from .stored_times import GIVEN_TIMES, HOW_TO_IGNORE_TIMES, StoredTimes, TimeFinder


@dataclass(frozen=True)
class ScannedSegment:
    """A segment with what the scan learned about it. `member` numbers the members of an ensemble read as runs."""

    segment: FileSegment
    times: StoredTimes | None
    source: Source
    format: str
    member: int = 0


def scan(source: Source, fields: Sequence[str], selection: Selection, only_file: bool) -> list[list[ScannedSegment]]:
    """List the segments that a file has of each field. `only_file` tells that no other file continues it."""
    with source.open() as container:
        if container.sole_array and len(fields) > 1:
            raise InputError(f"{source.path or 'The input'} is a single array, so {FIELD} takes one name at most.")
        finder = TimeFinder(container, selection, only_file)
        return [
            [
                ScannedSegment(part, times, source, container.format, member)
                for segment, times in _segments(container.sole_array or field, finder, selection)
                for member, part in enumerate(axes.split_members(segment, selection))
            ]
            for field in fields
        ]


def _segments(field: str, finder: TimeFinder, selection: Selection) -> list[tuple[FileSegment, StoredTimes | None]]:
    """Make a segment of each of a field's arrays, and pair it with the times that the file has for it."""
    stored = lookup.find_arrays(finder.container, field)
    if not stored:
        return []
    variables = axes.with_axis_names(finder.container, stored)
    holds_all = finder.only_file and len(variables) == 1
    if isinstance(selection.time, np.ndarray):
        # Given times belong to the whole input. Here their number only helps to find the time axis.
        given = StoredTimes(clock_of(selection.time), GIVEN_TIMES) if holds_all else None
        return [(axes.assign_axes(variable, given, selection, holds_all), None) for variable in variables]
    pairs = []
    # A later step's times are found by its own coordinates, and not by those that it took from the first.
    for variable, times in zip(variables, finder.times_of([variables[0], *stored[1:]]), strict=True):
        segment = axes.assign_axes(variable, times, selection, holds_all)
        if times is not None and len(times) != segment.count:
            if len(times) > 1 or finder.wanted:
                raise InputError(
                    f"{variable} has {segment.count} snapshots, but {times.origin} has {len(times)} times. Check "
                    f"{named('time')} and {named('time_axis')}; {HOW_TO_IGNORE_TIMES}."
                )
            times = None  # a single time beside many snapshots tells when the file was begun or ended
        pairs.append((segment, times))
    return pairs
