"""Scan one file for the fields: find their arrays, the times of those, and which axis is time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..formats.container import Container
from ..formats.variable import Variable
from ..model.options import named
from ..model.selection import FIELD, Selection
from . import axes, lookup
from .clocks import clock_of
from .segments import FileSegment
from .source import Source
from .stored_times import GIVEN_TIMES, HOW_TO_IGNORE_TIMES, StoredTimes, TimeFinder
from .unfinished import finished_part


@dataclass(frozen=True)
class ScannedSegment:
    """A segment with what the scan learned about it. `member` numbers the members of an ensemble read as runs."""

    segment: FileSegment
    times: StoredTimes | None
    source: Source
    format: str
    member: int = 0

    @property
    def label(self) -> str:
        """The file's path with the array's, whose numbers or dates tell its place in a series."""
        return f"{self.source.path}/{self.segment.variable.name}"


@dataclass(frozen=True)
class FileScan:
    """What one rank found in a file: for each field its segments, with their times and members; and notices.

    It goes to every rank, so it leaves out the Source. Each has that already, and with it the selection and any given
    times, of which it would otherwise receive a copy from every other rank.
    """

    format: str
    fields: list[list[tuple[FileSegment, StoredTimes | None, int]]]
    notices: list[str]

    def segments(self, field: int, source: Source) -> list[ScannedSegment]:
        return [ScannedSegment(part, times, source, self.format, member) for part, times, member in self.fields[field]]


def scan(source: Source, fields: Sequence[str], selection: Selection, only_file: bool) -> FileScan:
    """List the segments that a file has of each field. `only_file` tells that no other file continues it."""
    with source.open() as container:
        if container.sole_array and len(fields) > 1:
            raise InputError(f"{source.path or 'The input'} is a single array, so {FIELD} takes one name at most.")
        scanner = _Scanner(container, selection, only_file)
        found = [
            [
                (part, times, member)
                for segment, times in scanner.segments(container.sole_array or field)
                for member, part in enumerate(axes.split_members(segment, selection))
            ]
            for field in fields
        ]
        return FileScan(container.format, found, [*container.notices, *scanner.notices] if any(found) else [])


class _Scanner:
    """Makes segments of one open file's arrays. What it learns of the file for one field serves the others too."""

    def __init__(self, container: Container, selection: Selection, only_file: bool) -> None:
        self.container, self.selection, self.only_file = container, selection, only_file
        self.notices: list[str] = []
        self._finder, self._namer = TimeFinder(container, selection, only_file), axes.AxisNamer(container)

    def segments(self, field: str) -> list[tuple[FileSegment, StoredTimes | None]]:
        """Make a segment of each of a field's arrays, and pair it with the times that the file has for it."""
        stored, selection = lookup.find_arrays(self.container, field), self.selection
        if not stored:
            return []
        variables = self._namer.with_names(stored)
        holds_all = self.only_file and len(variables) == 1
        if isinstance(selection.time, np.ndarray):
            # Given times belong to the whole input. Here their number only helps to find the time axis.
            given = StoredTimes(clock_of(selection.time), GIVEN_TIMES) if holds_all else None
            return [(axes.assign_axes(variable, given, selection, holds_all), None) for variable in variables]
        # A later step's times are found by its own coordinates, and not by those that it took from the first.
        found = self._finder.times_of([variables[0], *stored[1:]])
        return [self._timed(variable, times, holds_all) for variable, times in zip(variables, found, strict=True)]

    def _timed(
        self, variable: Variable, times: StoredTimes | None, holds_all: bool
    ) -> tuple[FileSegment, StoredTimes | None]:
        segment, times, notices = finished_part(axes.assign_axes(variable, times, self.selection, holds_all), times)
        self.notices += notices
        if times is None or len(times) == segment.count:
            return segment, times
        if (len(times) > 1 and not times.is_guess) or self._finder.wanted:
            raise InputError(
                f"{variable} has {segment.count} snapshots, but {times.origin} has {len(times)} times. Check "
                f"{named('time')} and {named('time_axis')}; {HOW_TO_IGNORE_TIMES}."
                + (" If a solver is still writing the file, try again." if segment.can_grow else "")
            )
        return segment, None  # a single time beside many snapshots tells when the file was begun or ended
