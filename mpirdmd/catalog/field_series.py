"""A field's snapshots from all the files, in time order, and the choice of the times that all fields share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..model.fields import Field, Geometry
from ..model.options import named
from ..model.selection import Selection
from ..model.timeline import Clock
from . import clocks
from .grids import on_grid
from .joined_series import JoinedSeries, slice_segments
from .scan import ScannedSegment
from .segments import FileSegment
from .source import Source
from .stamps import InputStamps


@dataclass(frozen=True)
class FieldSeries:
    """Where a field's snapshots are stored, and at which times.

    The snapshots are numbered through all `scanned` segments, one after the other. `numbers` picks the one at each of
    the clock's times. `origin` tells where the times came from.
    """

    name: str
    scanned: list[ScannedSegment]
    numbers: np.ndarray
    clock: Clock
    origin: str

    @property
    def has_times(self) -> bool:
        return self.clock.unit != "snapshot"

    @property
    def first_segment(self) -> FileSegment:
        """The first segment, with a distinct name for every axis."""
        segment = self.scanned[0].segment
        dims = list(segment.variable.dims)
        for i, axis in enumerate([*segment.axes, *(a for a in range(len(dims)) if a not in segment.axes)]):
            if not dims[axis] or dims[axis] in dims[:axis]:
                dims[axis] = f"{dims[axis] or 'axis'}_{i}"
        return replace(segment, variable=replace(segment.variable, dims=tuple(dims)))

    def take(self, positions: np.ndarray) -> "FieldSeries":
        """Keep only the snapshots at these positions."""
        clock = replace(self.clock, times=self.clock.times[positions])
        return replace(self, numbers=self.numbers[positions], clock=clock)

    def reader(self, grid: tuple[int, ...] | None, stamps: InputStamps) -> JoinedSeries:
        """Make the SeriesReader that reads these snapshots. `grid` is the one that the user states, if any."""
        first = self.first_segment
        dims = tuple(first.variable.dims[axis] for axis in first.axes)
        geometry = partial(_load_geometry, self.scanned[0].source, first)
        field = Field(self.name, first.shape or (1,), dims or ("point",), first.variable.units, geometry)
        slices = slice_segments([entry.segment for entry in self.scanned], self.numbers)
        return JoinedSeries(on_grid(field, grid) if grid else field, slices, stamps)


def _load_geometry(source: Source, segment: FileSegment) -> Geometry:
    with source.open() as container:
        return segment.geometry(container)


def choose_snapshots(
    runs_by_field: list[list[FieldSeries]], selection: Selection
) -> tuple[list[FieldSeries], int, list[str]]:
    """In each run, keep the times that all fields have and that the range and the stride choose.

    Returns one series for each field, the number of times that there were to choose from, and notices.
    """
    if len(set(map(len, runs_by_field))) > 1:
        counts = ", ".join(f"'{runs[0].name}' has {len(runs)}" for runs in runs_by_field)
        raise InputError(f"The fields must have the same {named('runs')}, but {counts}.")
    fields_by_run, available, notices = [], 0, []
    for run in zip(*runs_by_field, strict=True):
        fields, run_notices = _at_common_times(run)
        positions = clocks.chosen_positions(fields[0].clock, selection)
        fields_by_run.append([series.take(positions) for series in fields])
        available += len(fields[0].numbers)
        notices += run_notices
    if selection.runs is None:
        return fields_by_run[0], available, notices
    return [_join_runs(runs) for runs in zip(*fields_by_run, strict=True)], available, notices


def _join_runs(runs: Sequence[FieldSeries]) -> FieldSeries:
    numbers = np.concatenate([run.numbers for run in runs])
    return replace(runs[0], numbers=numbers, clock=clocks.join_runs([run.clock for run in runs]))


def _at_common_times(fields: Sequence[FieldSeries]) -> tuple[list[FieldSeries], list[str]]:
    """Keep the times that all fields have, with a notice if some are lost."""
    first = fields[0]
    counts = ", ".join(f"'{f.name}' has {len(f.numbers)}" + (" with times" if f.has_times else "") for f in fields)
    for series in fields:
        if series.has_times != first.has_times or (not first.has_times and len(series.numbers) != len(first.numbers)):
            raise InputError(f"The fields' snapshots cannot be matched: {counts}.")
    common, nearest = np.ones(len(first.numbers), bool), []
    for series in fields:
        clock = clocks.in_units_of(series.clock, first.clock, f"'{series.name}'")
        slack = clocks.tolerance(replace(first.clock, resolution=max(first.clock.resolution, clock.resolution)))
        nearest.append(np.searchsorted(clock.times, first.clock.times - slack).clip(max=len(clock.times) - 1))
        common &= np.abs(clock.times[nearest[-1]] - first.clock.times) <= slack
    if not common.any():
        raise InputError(f"The fields have no time in common: {counts}.")
    notices = []
    if any(len(series.numbers) > common.sum() for series in fields):
        notices.append(f"Only the {common.sum()} times that all fields have are used: {counts}.")
    return [series.take(positions[common]) for series, positions in zip(fields, nearest, strict=True)], notices
