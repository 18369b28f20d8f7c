"""Order arrays that have no stored times by their names, and take times from those where they hold any."""

import os
import re
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..model.date_spellings import Reading, evenness, read_dates, read_dates_as
from ..model.options import named
from ..model.selection import Selection
from ..model.timeline import Clock
from . import naming
from .clocks import clock_of
from .naming import short_list
from .scan import ScannedSegment
from .stored_times import StoredTimes

# As OpenFOAM names a time's folder. A number with a leading zero, such as 0012, is a counter.
_TIME_FOLDER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?")


def by_names(scanned: list[ScannedSegment], selection: Selection) -> tuple[list[ScannedSegment], list[str]]:
    """Put a field's segments in the order of their names, with the times that those give. Returns notices too."""
    labels = [entry.label for entry in scanned]
    names = list(dict.fromkeys(labels))
    wanted = "given" if isinstance(selection.time, np.ndarray) else selection.time or ""
    if len(names) == 1 and not selection.times_in_names:
        return scanned, []
    values, origin, notices = _read_names(names, wanted)
    if values is None:
        return scanned, notices
    place = {name: i for i, name in enumerate(names)}
    order = np.argsort(values[[place[label] for label in labels]], kind="stable")
    scanned = [scanned[i] for i in order]

    several = next((entry.segment for entry in scanned if entry.segment.count > 1), None)
    if several and selection.times_in_names:
        raise InputError(
            f"{several.variable} has {several.count} snapshots, but its name gives one time. Check {named('time')} and "
            f"{named('time_axis')}."
        )
    is_usable = selection.time is None and not several and selection.runs != "files"
    is_usable = is_usable and (selection.runs is not None or len(np.unique(values)) == len(names))
    if not origin or not (selection.times_in_names or is_usable):
        return scanned, notices
    clock = clock_of(np.sort(values))
    times = clock.times[np.searchsorted(np.sort(values), values)]
    return [_at(entry, replace(clock, times=times[[place[entry.label]]]), origin) for entry in scanned], notices


def _at(entry: ScannedSegment, clock: Clock, origin: str) -> ScannedSegment:
    return replace(entry, times=StoredTimes(clock, origin))


def _read_names(names: list[str], wanted: str) -> tuple[np.ndarray | None, str, list[str]]:
    """Find a value for each name to sort by, if their present order will not do.

    With the values come the words for where they are from, which are empty unless they are times, and notices.
    """
    if "%" in wanted:
        if (dates := read_dates_as(names, wanted)) is None:
            raise InputError(
                f"{named('time')} is '{wanted}', but not all of {_shortened(names)} hold a date of that spelling. It "
                "may use %Y, %y, %m, %b, %d, %j, %H, %M, %S and %f."
            )
        return dates, "the dates in the names", []
    columns = naming.varying_numbers(names)
    if readings := read_dates(names, evenness(columns[0].values) if len(columns) == 1 else 0.0):
        return _settle_dates(readings, names, wanted)
    if wanted == "name":
        return naming.step_numbers(names), "the names", []
    if (times := _folder_times(names)) is not None:
        return times, "the names of the folders", []
    for column in columns:
        if column.as_counters and wanted == "none":
            return np.array(column.as_counters), "", []
        if column.as_counters and not wanted:
            raise InputError(
                f"It is not clear whether the numbers in {_shortened(names)} are decimals or have a counter after the "
                f"point: the order differs, and neither makes the steps even. Set {named('time')} to 'name' if they "
                "are times, and to 'none' if they count."
            )
    return None, "", []


def _settle_dates(readings: list[Reading], names: list[str], wanted: str) -> tuple[np.ndarray, str, list[str]]:
    """Take the only reading of the dates. Where several agree on the order, that order is still of use."""
    first = readings[0]
    if len(readings) == 1:
        return first.dates, f"the dates in the names ({first.format})", []
    formats = " or ".join(repr(reading.format) for reading in readings)
    doubt = f"The day and the month cannot be told apart in {_shortened(names)}"
    if wanted == "name" or any((np.argsort(first.dates) != np.argsort(other.dates)).any() for other in readings):
        raise InputError(f"{doubt}. Set {named('time')} to their spelling: {formats}.")
    notice = f"{doubt}, so the snapshots count as evenly spaced. To use the dates, set {named('time')} to {formats}."
    return first.dates, "", [] if wanted else [notice]


def _folder_times(names: list[str]) -> np.ndarray | None:
    """Read the times of names like surf/0.05/plane.vtp, which differ only in a folder that is a number."""
    top = os.path.commonpath(names)
    folders, _, rests = zip(*(name[len(top) :].lstrip("/").partition("/") for name in names), strict=True)
    if len(set(rests)) > 1 or not os.path.isdir(os.path.join(top, folders[0])) or not rests[0].count("/"):
        return None
    if not all(map(_TIME_FOLDER.fullmatch, folders)):
        return None
    times = np.array(folders, float)
    only_count = all(map(str.isdigit, folders)) and np.median(np.diff(np.sort(times))) == 1
    return None if only_count else times


def _shortened(names: list[str]) -> str:
    """List a few names for a message, without the folder and the array that they share."""
    top = os.path.commonpath(names) if len(names) > 1 else ""
    short = [name[len(top) :].lstrip("/") if top else name for name in names]
    first_parts = [name.partition("/")[0] for name in short]
    return short_list(first_parts if top and len(set(first_parts)) == len(names) else short, 3)
