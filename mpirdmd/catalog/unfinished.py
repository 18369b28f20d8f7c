"""Leave out what a solver has not finished writing: the end of a growing array, or the newest file of a series."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from ..errors import FileError
from ..formats.growing import GrowingStore
from .clocks import were_written
from .segments import FileSegment
from .stamps import stamp_of
from .stored_times import StoredTimes

T = TypeVar("T")

# A solver writes a step's time and its values one after the other. If they are further apart, the times are not theirs.
_MOST_STEPS_AHEAD = 1
# A file that cannot be read, and was written this recently, is watched for a moment to see whether it still changes.
_RECENT_SECONDS = 600
_WATCHED_SECONDS = 0.5
_LOOKS = 10


def finished_part(segment: FileSegment, times: StoredTimes | None) -> tuple[FileSegment, StoredTimes | None, list[str]]:
    """Cut a growing array and its times to the snapshots that have both, with a notice if that is not all."""
    variable, axis = segment.variable, segment.time_axis
    if axis is None or not segment.can_grow or not segment.count:
        return segment, times, []
    assert isinstance(variable.store, GrowingStore)
    count = variable.store.finished(axis)
    if times is not None and len(times) != segment.count:
        timed = int(were_written(times.clock.times).sum())
        least = count - (variable.store.chunks[axis] - 1 if variable.store.chunks else 0)  # a chunk fills step by step
        ahead = min(max(timed - count, least - timed), abs(len(times) - segment.count))
        if ahead > _MOST_STEPS_AHEAD:
            return segment, times, []
        count = min(count, len(times))
    notices = list(variable.store.notices())
    longest = max(segment.count, len(times) if times else 0)
    if count == longest or not count:
        return segment, times, notices
    shape = (*variable.shape[:axis], count, *variable.shape[axis + 1 :])
    notices.append(
        f"Only the first {count} of the {longest} snapshots of {variable} are finished, and the rest are left out. A "
        "solver may still be writing the file, or may have been stopped."
    )
    times = times and replace(times, clock=replace(times.clock, times=times.clock.times[:count]))
    return replace(segment, variable=replace(variable, shape=shape)), times, notices


def unless_being_written(path: str, read: Callable[[], T]) -> T | None:
    """Read the last file of a series. Returns None if that fails while the file is seen to change.

    Age alone proves nothing, since a copy that broke off is young too. A file that rests is therefore an error.
    """
    before = stamp_of(path)
    try:
        return read()
    except FileError as error:
        if before is None or (age := time.time() - before.written / 1e9) > _RECENT_SECONDS:
            raise
        for _ in range(_LOOKS):
            if stamp_of(path) != before:
                return None
            time.sleep(_WATCHED_SECONDS / _LOOKS)
        raise FileError(
            f"{error} It is the last of its series, and was changed {max(age, 0):.0f} s ago, so a solver may still be "
            "writing it. Try again, or give a pattern that leaves it out."
        ) from error
