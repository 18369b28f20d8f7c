"""One field through all the files: its snapshots in the order of their times, and its place in space."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..model.fields import Coordinate, Field, Geometry
from ..model.selection import Selection
from ..model.settings import named
from ..model.timeline import Clock
from . import clocks, naming
from .scan import Found, Source
from .segments import FileSegment, JoinedSeries, runs

_MOST_COMPARED = 10**7  # points, whose coordinates one rank loads
_MEMBER_AXIS = re.compile(
    r"(?i)(n_?)?(ens(emble)?(_?members?)?|members?|mem|reali[sz]ations?|number|runs?|trials?|traj(ector(y|ies))?)(_id)?"
)


@dataclass(frozen=True)
class FieldSeries:
    """`numbers` are the snapshots at the clock's times, counted through all that was `found`."""

    name: str
    found: list[Found]
    numbers: np.ndarray
    clock: Clock
    origin: str

    @property
    def timed(self) -> bool:
        return self.clock.unit != "snapshot"

    @property
    def first(self) -> FileSegment:
        """The first stretch, with a name of its own for every axis."""
        segment = self.found[0].segment
        dims = list(segment.variable.dims)
        for i, axis in enumerate([*segment.axes, *(a for a in range(len(dims)) if a not in segment.axes)]):
            if not dims[axis] or dims[axis] in dims[:axis]:
                dims[axis] = f"{dims[axis] or 'axis'}_{i}"
        return replace(segment, variable=replace(segment.variable, dims=tuple(dims)))

    def at(self, positions: np.ndarray) -> "FieldSeries":
        clock = replace(self.clock, times=self.clock.times[positions])
        return replace(self, numbers=self.numbers[positions], clock=clock)

    def series(self) -> JoinedSeries:
        first = self.first
        dims = tuple(first.variable.dims[axis] for axis in first.axes)
        geometry = partial(_geometry, self.found[0].source, first)
        field = Field(self.name, first.shape or (1,), dims or ("point",), first.variable.units, geometry)
        return JoinedSeries(field, runs([found.segment for found in self.found], self.numbers))

    def changes(self) -> list[str]:
        """Notices if the files differ in their units, or the first and the last in their points."""
        units = dict.fromkeys(filter(None, (entry.segment.variable.units for entry in self.found)))
        notices = [f"The units of '{self.name}' change between its arrays, unconverted: {naming.some(units)}."]
        notices, first, last = notices * (len(units) > 1), self.found[0], self.found[-1]
        if first is last or first.segment.variable.size > _MOST_COMPARED * first.segment.count:
            return notices
        with first.source.open() as container:
            if container.one_mesh:
                return notices
        before, after = (_places(entry) for entry in (first, last))
        moved = [
            name
            for name, own in before.items()
            if own.shape != after.get(name, own).shape
            or not np.allclose(own, after.get(name, own), 0, 1e-5 * np.nanmax(np.abs(own), initial=0), equal_nan=True)
        ]
        if moved:
            notices.append(
                f"The {naming.some(moved)} of {last.segment.variable} differ from those of {first.segment.variable}. "
                "DMD follows each stored position through time, so the result is wrong unless those correspond."
            )
        return notices

    def summary(self, series: JoinedSeries) -> list[str]:
        first, field = self.first, series.field
        variable = first.variable
        grid = " x ".join(f"{size} ({dim})" for size, dim in zip(field.shape, field.dims, strict=True))
        arrays = f"'{variable.name}'" + (f" and {len(self.found) - 1} more arrays" if len(self.found) > 1 else "")
        fixed = "".join(f", {variable.dims[axis]} fixed at {i}" for axis, i in first.fixed.items())
        if self.found[-1].member:
            members = [axis for axis, i in first.fixed.items() if i != self.found[-1].segment.fixed[axis]]
            fixed = fixed.replace(
                f"{variable.dims[members[0]]} fixed at 0", f"a run for each {variable.dims[members[0]]}"
            )
        axis = "one array a snapshot" if first.time_axis is None else f"axis {first.time_axis} of {variable.shape}"
        return [
            f"field {self.name}: {grid}, {series.dtype}" + (f", in {field.units}" if field.units else "") + fixed,
            f"  stored as {arrays}: {variable.dtype}, {variable.store.description}",
            f"  time: {axis}; " + (f"times from {self.origin}" if self.timed else "the input has no times"),
        ]


def track(name: str, found: list[Found], selection: Selection) -> tuple[list[FieldSeries], list[str]]:
    """Join what the files have of a field into one track for each run, and give notices."""
    found, empty = [entry for entry in found if entry.segment.count], found[0].segment.variable
    if not found or not all(found[0].segment.shape):
        raise InputError(f"{empty} is empty: its shape is {empty.shape}.")
    first = found[0].segment
    for entry in found:
        if entry.segment.shape != first.shape:
            hint = f" If an array holds several snapshots, give {named('time_axis')}." * (first.time_axis is None)
            raise InputError(
                f"The snapshots differ in shape: {first.shape} for {first.variable}, but {entry.segment.shape} for "
                f"{entry.segment.variable}. DMD needs the same points at all times.{hint}"
            )
    counts = [entry.segment.count for entry in found]
    runs = _run_numbers(name, found, selection)
    if isinstance(selection.time, np.ndarray) and len(runs) > 1 and {len(selection.time)} == set(map(len, runs)):
        given = np.empty(sum(counts), selection.time.dtype)  # one run's times serve for all
        given[np.concatenate(runs)] = np.tile(selection.time, len(runs))
        selection = replace(selection, time=given)
    notices = _ensemble_notices(name, first) if selection.runs is None else []
    stored = _stored_times(name, found, selection)
    if stored is None:
        tracks = [FieldSeries(name, found, run, Clock(np.arange(len(run), dtype=float)), "") for run in runs]
        owners = np.repeat(np.arange(len(found)), counts)
        in_first_run = found if isinstance(selection.runs, tuple) else [found[i] for i in np.unique(owners[runs[0]])]
        return tracks, notices + _untimed_notices(name, in_first_run, selection)

    clock, written, origin = stored
    if isinstance(selection.runs, tuple) and any((np.diff(clock.times[run[written[run]]]) < 0).any() for run in runs):
        by_time = np.argsort(clock.times, kind="stable")  # the names' order is not that of the times
        if (np.diff(clock.times[by_time]) > 0).all():
            runs = [by_time[run] for run in runs]
    tracks = []
    for run in (run[written[run]] for run in runs):
        order, remarks = clocks.ordered(replace(clock, times=clock.times[run]), f"'{name}'")
        tracks.append(FieldSeries(name, found, run[order], replace(clock, times=clock.times[run[order]]), origin))
        notices += remarks
    if not written.all():
        notices.append(f"{np.sum(~written)} snapshot(s) at the end of '{name}' have no time yet, and are left out.")
    return tracks, notices


def joined_runs(tracks: Sequence[FieldSeries]) -> FieldSeries:
    """One field's tracks as one, whose clock knows the runs."""
    numbers = np.concatenate([own.numbers for own in tracks])
    return replace(tracks[0], numbers=numbers, clock=clocks.as_runs([own.clock for own in tracks]))


def _run_numbers(name: str, found: list[Found], selection: Selection) -> list[np.ndarray]:
    """The snapshots of each run, counted through all that was found."""
    counts = [entry.segment.count for entry in found]
    numbers = np.arange(sum(counts))
    if isinstance(selection.runs, tuple):
        if sum(selection.runs) != len(numbers):
            raise InputError(
                f"{named('runs')} gives the number of snapshots in each run. These add up to {sum(selection.runs)}, "
                f"but '{name}' has {len(numbers)} snapshots."
            )
        return np.split(numbers, np.cumsum(selection.runs[:-1], dtype=int))
    keys = [entry.source.path if selection.runs == "files" else entry.member for entry in found]
    run_of_key = {key: run for run, key in enumerate(dict.fromkeys(keys))}
    owners = np.repeat([run_of_key[key] for key in keys], counts)
    return np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])


def _ensemble_notices(name: str, segment: FileSegment) -> list[str]:
    """Tell of an axis that looks like an ensemble's: by its name, or by coming before time while the grid follows."""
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


def _stored_times(name: str, found: list[Found], selection: Selection) -> tuple[Clock, np.ndarray, str] | None:
    """The times of all snapshots in their stored order, which of them were written, and where they came from."""
    count = sum(entry.segment.count for entry in found)
    timed = [(entry.times, entry.segment.variable) for entry in found if entry.times is not None]
    if isinstance(selection.time, np.ndarray):
        if len(selection.time) != count:
            raise InputError(f"{named('time')} has {len(selection.time)} times, but '{name}' has {count} snapshots.")
        parts, origin = [(clocks.clock_of(selection.time), "the array given")], "the array given"
    elif not timed:
        return None
    elif len(timed) < len(found):
        lacking = next(entry.segment.variable for entry in found if entry.times is None)
        raise InputError(
            f"{timed[0][1]} has a time, but {lacking} has none. Leave it out, or set {named('time')} to 'none' to "
            "go by the numbers in the names."
        )
    else:
        parts, origin = [(times.clock, str(variable)) for times, variable in timed], timed[0][0].origin
    for part, what in parts:
        if not np.isfinite(part.times).all():
            raise InputError(
                f"Time number {np.argmin(np.isfinite(part.times))} of {what} is missing or not finite. Name other "
                f"times with {named('time')}, or set it to 'none'."
            )
    clock = clocks.joined([clocks.converted(part, parts[0][0], what) for part, what in parts])
    written = np.concatenate([clocks.written(part.times) for part, _ in parts])
    if isinstance(selection.runs, tuple):
        written[np.cumsum([0, *selection.runs[:-1]])] = True  # a run may well begin at the time 0
    return clock, written, origin


def _untimed_notices(name: str, found: list[Found], selection: Selection) -> list[str]:
    """What had to be assumed to put arrays without times in a row."""
    first, notices = found[0].segment, []
    if len(found) == 1:
        return []
    if first.time_axis is None and sum(size > 1 for size in first.shape) > 1 and not first.variable.location:
        notices.append(
            f"Each of the {len(found)} arrays of '{name}' is taken as one snapshot of shape {first.shape}. If each "
            f"holds several, give {named('time_axis')}."
        )
    labels = [f"{entry.source.path}/{entry.segment.variable.name}" for entry in found]
    families = naming.families(labels)
    if len(families) > 1:
        starts = naming.some((os.path.relpath(family[0], os.path.commonpath(labels)) for family in families), 4)
        notices.append(f"'{name}' has no times, and its names differ in more than numbers. The order is {starts}.")
    elif first.time_axis is None:
        varying = [column for column in zip(*map(naming.numbers, labels), strict=True) if len(set(column)) > 1]
        gaps = np.diff(np.array(varying[0], float)) if len(varying) == 1 else np.zeros(1)
        if (odd := np.flatnonzero(~np.isclose(gaps, np.median(gaps)))).size:
            notices.append(
                f"'{name}' has no times, so its snapshots count as evenly spaced, but the numbers in their names go "
                f"from {varying[0][odd[0]]} to {varying[0][odd[0] + 1]}. Set {named('time')} to 'name' to use those."
            )
    return notices


def aligned(tracks: list[FieldSeries]) -> tuple[list[FieldSeries], list[str]]:
    """The fields at the times that all of them have, and notices."""
    lead = tracks[0]
    counts = ", ".join(f"'{own.name}' has {len(own.numbers)}{' with times' * own.timed}" for own in tracks)
    if any(own.timed != lead.timed or (not own.timed and len(own.numbers) != len(lead.numbers)) for own in tracks):
        raise InputError(f"The fields' snapshots cannot be matched: {counts}.")
    shared, nearest = np.ones(len(lead.numbers), bool), []
    for own in tracks:
        clock = clocks.converted(own.clock, lead.clock, f"'{own.name}'")
        slack = clocks.tolerance(replace(lead.clock, resolution=max(lead.clock.resolution, clock.resolution)))
        nearest.append(np.searchsorted(clock.times, lead.clock.times - slack).clip(max=len(clock.times) - 1))
        shared &= np.abs(clock.times[nearest[-1]] - lead.clock.times) <= slack
    if not shared.any():
        raise InputError(f"The fields have no time in common: {counts}.")
    lost = any(len(own.numbers) > shared.sum() for own in tracks)
    notices = [f"Only the {shared.sum()} times that all fields have are used: {counts}."] * lost
    return [own.at(positions[shared]) for own, positions in zip(tracks, nearest, strict=True)], notices


def _places(found: Found) -> dict[str, np.ndarray]:
    geometry = _geometry(found.source, found.segment)
    places = {f"coordinates '{name}'": own.values for name, own in geometry.coordinates.items()}
    return places | ({"mesh's points": geometry.mesh.arrays["points"]} if geometry.mesh else {})


def _geometry(source: Source, segment: FileSegment) -> Geometry:
    """The geometry of a stored array, without its time axis and at its fixed indices."""
    variable = segment.variable
    with source.open() as container:
        stored = container.geometry(variable)
    picks = {variable.dims[axis]: i for axis, i in segment.fixed.items()}
    if segment.time_axis is not None:
        picks[variable.dims[segment.time_axis]] = 0
    coordinates = {
        name: Coordinate(dims, own.values[tuple(picks.get(dim, slice(None)) for dim in own.dims)], own.units)
        for name, own in stored.coordinates.items()
        if (dims := tuple(dim for dim in own.dims if dim not in picks))
    }
    return Geometry(coordinates, stored.mesh if 0 in segment.axes else None)
