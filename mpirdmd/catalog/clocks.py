"""Work with stored times: convert their units and calendars, sort them, and choose a range of them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..model.dates import dates_as_numbers
from ..model.options import named
from ..model.selection import Selection
from ..model.time_range import within
from ..model.timeline import Clock
from .naming import short_list

# Two times are the same if they differ by this share of their size, which allows for sums of many steps, but never if
# they differ by more than a small share of the usual step.
_ROUNDING = 1e-9
_SHARE_OF_STEP = 0.05
# Steps of at most this many roundings of the stored type cannot be told from repeated times.
_COARSEST_STEP = 1.5
# The CF conventions have two names for each of these calendars.
_CALENDARS = {"": "standard", "gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}


def clock_of(values: np.ndarray, units: str = "", calendar: str = "", stored: np.dtype | None = None) -> Clock:
    """Make a clock of numbers, dates or durations, in the order given. `stored` is their type in the file."""
    if values.dtype.kind in "MmO":
        values, units, calendar = dates_as_numbers(values)
    elif " as %Y%m" in units:
        return _from_digits(values, units, calendar)
    stored = values.dtype if stored is None else stored
    times = values.astype(float)
    largest = np.abs(times[np.isfinite(times)]).max(initial=0)
    resolution = float(np.spacing(largest.astype(stored) if stored.kind == "f" else largest))
    unit, *since = re.split(r"\s+since\s+", units, maxsplit=1, flags=re.IGNORECASE)
    if not since:
        return Clock(times, unit, resolution=resolution)
    return Clock(times, unit, units, calendar.lower() or "standard", resolution)


def _from_digits(values: np.ndarray, units: str, calendar: str) -> Clock:
    """Decode CDO's absolute times: 20000131.5 in "day as %Y%m%d.%f", or 200001 in "month as %Y%m.%f"."""
    if "%d" not in units:
        return Clock(values // 100 * 12.0 + values % 100 - 1, "months")
    cftime, origin, calendar = _cftime(), "days since 1970-01-01", calendar.lower() or "standard"
    dates = [cftime.datetime(day // 10000, day // 100 % 100, day % 100, calendar=calendar) for day in map(int, values)]
    return Clock(cftime.date2num(dates, origin, calendar) + values % 1.0, "days", origin, calendar, 1e-8)


def _cftime() -> Any:
    return require("cftime", "netcdf", "Working with dates")


def in_units_of(clock: Clock, target: Clock, what: str) -> Clock:
    """Convert a clock to the units of another, since the files of one series often count from different dates."""
    calendars = {
        _CALENDARS.get(c.calendar, c.calendar).replace("proleptic_gregorian", "standard") for c in (clock, target)
    }
    if len(calendars) == 1 and ((clock.unit, clock.origin) == (target.unit, target.origin) or not len(clock.times)):
        return clock
    cause = ""
    if len(calendars) == 1 and clock.origin and target.origin:
        cftime = _cftime()
        try:
            dates = cftime.num2date([0, 1], clock.origin, target.calendar)
            zero = float(cftime.date2num(dates[0], target.origin, target.calendar))
            ticks = cftime.num2date([0, 1], target.origin, target.calendar)
            ratio = (dates[1] - dates[0]) / (ticks[1] - ticks[0])
            return replace(target, times=zero + ratio * clock.times, resolution=ratio * clock.resolution)
        except (ValueError, TypeError, OverflowError) as error:
            cause = f" ({error})"
    units, others = (f"{c.origin or c.unit or 'no unit'} {c.calendar}".strip() for c in (clock, target))
    raise InputError(f"The times of {what} are in '{units}', and cannot be joined with others in '{others}'{cause}.")


def concatenate(clocks: Sequence[Clock]) -> Clock:
    """Join clocks of the same units, one after the other."""
    times = np.concatenate([clock.times for clock in clocks])
    return replace(clocks[0], times=times, resolution=max(clock.resolution for clock in clocks))


def join_runs(clocks: Sequence[Clock]) -> Clock:
    """Join clocks as the runs of one, in the units of the first."""
    parts = [in_units_of(clock, clocks[0], f"run {number}") for number, clock in enumerate(clocks)]
    return replace(concatenate(parts), runs=tuple(len(part.times) for part in parts))


def tolerance(clock: Clock) -> np.ndarray:
    """Compute how far another time may lie from each of these sorted ones, and still be the same."""
    gaps = np.diff(clock.times)
    usual = np.quantile(gaps[gaps > 0], 0.75) if gaps.any() else np.inf
    rounding = np.maximum(_ROUNDING * (np.abs(clock.times) + min(usual, np.ptp(clock.times))), clock.resolution)
    return np.minimum(rounding, _SHARE_OF_STEP * usual)


def were_written(times: np.ndarray) -> np.ndarray:
    """Tell which of one array's times were written. A run that ends early leaves zeros or fill values at the end."""
    if len(times) and abs(times[-1]) > 0:
        return np.ones(len(times), bool)
    filled = len(np.trim_zeros(~np.isnan(times), "b")) or len(times)
    count = len(np.trim_zeros(times[:filled], "b"))
    ended = count > 1 and times[count - 1] > max(times[count - 2], 0)
    return np.arange(len(times)) < (count if ended else filled)


def time_order(clock: Clock, what: str) -> tuple[np.ndarray, list[str]]:
    """Sort the snapshots by time, keeping the last of those that share one. Returns their positions, and notices."""
    order = np.argsort(clock.times, kind="stable")
    times = clock.times[order]
    gaps = np.diff(times)
    is_new = np.concatenate([[True], gaps > tolerance(replace(clock, times=times))[1:]])
    if is_new.all():
        return order, []
    remedy = f"Name other times with {named('time')}, or set it to 'none' and give {named('dt')}."
    if not is_new[1:].any():
        raise InputError(f"All {len(times)} snapshots of {what} have the same time, {times[0]:g}. {remedy}")
    if np.median(gaps[is_new[1:]]) <= _COARSEST_STEP * clock.resolution:
        raise InputError(f"The times of {what} are stored too coarsely to tell its snapshots apart. {remedy}")
    copies = np.diff(np.flatnonzero(is_new), append=len(times))
    if copies.min() > 1:
        raise InputError(
            f"Every time of {what} comes {copies.min()} times or more, as from pieces of a domain or members of an "
            "ensemble. Give the files of one member, or take the members as separate runs: set "
            f"{named('runs')} to 'files' or to their lengths, when the input is opened. Join pieces in a virtual HDF5 "
            "dataset, or a .pvtu or .pvd file. In a table that lists one probe after the other, number the probes in a "
            f"column called probe. If the times are only rounded too coarsely: {remedy}"
        )
    repeated = short_list((f"{time:.8g}" for time in np.unique(times[~is_new])), 5)
    notice = (
        f"{np.count_nonzero(~is_new)} snapshot(s) of {what} repeat a time, as after a restart (t = {repeated}). "
        f"Each time is used once, with its later snapshot. If these are separate runs, give {named('runs')}."
    )
    return np.maximum.reduceat(order, np.flatnonzero(is_new)), [notice]


def chosen_positions(clock: Clock, selection: Selection) -> np.ndarray:
    """Find the positions of the sorted times that the range and the stride keep."""
    times, keep = clock.times, within(clock, selection.time_range, tolerance(clock))
    if not keep.any():
        raise InputError(
            f"No snapshot lies in {named('time_range')} {selection.time_range}: the times run from {times[0]:.8g} to "
            f"{times[-1]:.8g} {clock.origin or clock.unit}".rstrip()
            + "."
        )
    return np.flatnonzero(keep)[:: selection.stride]
