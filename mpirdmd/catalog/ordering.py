"""Divide the segments that the files have of a field into runs, and put each run's snapshots in time order."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..model import limits
from ..model.options import named
from ..model.selection import Selection
from ..model.timeline import Clock
from . import clocks
from .field_series import FieldSeries
from .name_times import by_names
from .notices import ensemble_notices, order_notices
from .scan import ScannedSegment
from .stored_times import GIVEN_TIMES


def order_snapshots(
    name: str, scanned: list[ScannedSegment], selection: Selection
) -> tuple[list[FieldSeries], list[str]]:
    """Join a field's segments into one series for each run. Returns those, and notices."""
    scanned = _without_wrong_guesses(_usable_segments(scanned))
    notices: list[str] = []
    limits.SNAPSHOTS.check(sum(entry.segment.count for entry in scanned), f"'{name}'")
    if all(entry.times is None for entry in scanned):
        scanned, notices = by_names(scanned, selection)
    elif selection.runs != "files":
        scanned = _continued(scanned)
    counts = [entry.segment.count for entry in scanned]
    runs = _split_into_runs(name, scanned, selection)
    if isinstance(selection.time, np.ndarray) and len(runs) > 1 and {len(selection.time)} == set(map(len, runs)):
        given = np.empty(sum(counts), selection.time.dtype)  # the times of one run serve for all
        given[np.concatenate(runs)] = np.tile(selection.time, len(runs))
        selection = replace(selection, time=given)
    notices += ensemble_notices(name, scanned[0].segment) if selection.runs is None else []

    stored = _stored_times(name, scanned, selection)
    if stored is None:
        series = [FieldSeries(name, scanned, run, Clock(np.arange(len(run), dtype=float)), "") for run in runs]
        if not isinstance(selection.runs, tuple):  # the first run's names stand for those of the others
            owners = np.repeat(np.arange(len(scanned)), counts)
            scanned = [scanned[i] for i in np.unique(owners[runs[0]])]
        return series, notices + order_notices(name, scanned)

    clock, written, origin = stored
    if isinstance(selection.runs, tuple) and any((np.diff(clock.times[run[written[run]]]) < 0).any() for run in runs):
        # The files' names are not in time order. If no time repeats, the runs' lengths count in time order instead.
        by_time = np.argsort(clock.times, kind="stable")
        if (np.diff(clock.times[by_time]) > 0).all():
            runs = [by_time[run] for run in runs]
    everything, series = FieldSeries(name, scanned, np.arange(sum(counts)), clock, origin), []
    for run in runs:
        unsorted = everything.take(run[written[run]])
        order, run_notices = clocks.time_order(unsorted.clock, f"'{name}'")
        series.append(unsorted.take(order))
        notices += run_notices
    if not written.all():
        notices.append(
            f"{np.sum(~written)} snapshot(s) at the end of '{name}' have no time yet, and are left out. The solver may "
            "still be writing them."
        )
    return series, notices


def _usable_segments(scanned: list[ScannedSegment]) -> list[ScannedSegment]:
    """Drop the segments without snapshots, and check that the rest have snapshots of one shape."""
    usable = [entry for entry in scanned if entry.segment.count]
    if not usable or not all(usable[0].segment.shape):
        empty = scanned[0].segment.variable
        raise InputError(f"{empty} is empty: its shape is {empty.shape}.")
    first = usable[0].segment
    for entry in usable:
        if entry.segment.shape != first.shape:
            hint = f" If an array holds several snapshots, give {named('time_axis')}."
            raise InputError(
                f"The snapshots differ in shape: {first.shape} for {first.variable}, but {entry.segment.shape} for "
                f"{entry.segment.variable}. DMD needs the same points at all times."
                + (hint if first.time_axis is None else "")
            )
    return usable


def _without_wrong_guesses(scanned: list[ScannedSegment]) -> list[ScannedSegment]:
    """Drop times that were only guessed from their name, if some array lacks them or all have the same."""
    guessed = [entry.times for entry in scanned if entry.times is not None and entry.times.is_guess]
    different = {(times.clock.origin, time) for times in guessed for time in times.clock.times[:2]}
    if not guessed or (len(different) > 1 and all(entry.times is not None for entry in scanned)):
        return scanned
    return [replace(entry, times=None) if entry.times and entry.times.is_guess else entry for entry in scanned]


def _continued(scanned: list[ScannedSegment]) -> list[ScannedSegment]:
    """Let files that know only the interval between their frames follow each other, as a camera splits a recording."""
    if len(scanned) == 1 or not all(entry.times and entry.times.interval for entry in scanned):
        return scanned
    start, continued = 0.0, []
    for entry in scanned:
        assert entry.times
        clock = replace(entry.times.clock, times=start + entry.times.clock.times)
        continued.append(replace(entry, times=replace(entry.times, clock=clock)))
        start += len(entry.times) * entry.times.interval
    return continued


def _split_into_runs(name: str, scanned: list[ScannedSegment], selection: Selection) -> list[np.ndarray]:
    """List the snapshots of each run, by their numbers through all the segments."""
    counts = [entry.segment.count for entry in scanned]
    if isinstance(selection.runs, tuple):
        if sum(selection.runs) != sum(counts):
            raise InputError(
                f"{named('runs')} gives the number of snapshots in each run. These add up to {sum(selection.runs)}, "
                f"but '{name}' has {sum(counts)} snapshots."
            )
        return np.split(np.arange(sum(counts)), np.cumsum(selection.runs[:-1], dtype=int))
    keys = [entry.source.path if selection.runs == "files" else entry.member for entry in scanned]
    run_of_key = {key: run for run, key in enumerate(dict.fromkeys(keys))}
    run_of_snapshot = np.repeat([run_of_key[key] for key in keys], counts)
    return np.split(np.argsort(run_of_snapshot, kind="stable"), np.cumsum(np.bincount(run_of_snapshot))[:-1])


def _stored_times(
    name: str, scanned: list[ScannedSegment], selection: Selection
) -> tuple[Clock, np.ndarray, str] | None:
    """Join the times of all snapshots in their stored order. Returns None if there are none.

    With the clock come a mask of the times that were written, and the words for where they came from.
    """
    count = sum(entry.segment.count for entry in scanned)
    timed = [(entry.times, entry.segment.variable) for entry in scanned if entry.times is not None]
    if isinstance(selection.time, np.ndarray):
        if len(selection.time) != count:
            raise InputError(f"{named('time')} has {len(selection.time)} times, but '{name}' has {count} snapshots.")
        parts, origin = [(clocks.clock_of(selection.time), GIVEN_TIMES)], GIVEN_TIMES
    elif not timed:
        return None
    elif len(timed) < len(scanned):
        lacking = next(entry.segment.variable for entry in scanned if entry.times is None)
        raise InputError(
            f"{timed[0][1]} has a time, but {lacking} has none. Leave it out, or set {named('time')} to 'none' to "
            "go by the numbers in the names."
        )
    else:
        parts, origin = [(times.clock, str(variable)) for times, variable in timed], timed[0][0].origin
    written_by_part = [clocks.were_written(part.times) for part, _ in parts]
    for (part, what), written in zip(parts, written_by_part, strict=True):
        if not (np.isfinite(part.times) | (~written & (origin != GIVEN_TIMES))).all():
            raise InputError(
                f"Time number {np.argmin(np.isfinite(part.times))} of {what} is missing or not finite. Name other "
                f"times with {named('time')}, or set it to 'none'."
            )
    clock = clocks.concatenate([clocks.in_units_of(part, parts[0][0], what) for part, what in parts])
    written = np.concatenate(written_by_part)
    if isinstance(selection.runs, tuple):
        written[np.cumsum([0, *selection.runs[:-1]])] = True  # a run may well begin at the time 0
    return clock, written, origin
