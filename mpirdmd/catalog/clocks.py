"""Stored times as clocks: their units and calendars, their order, and the choice among them."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..model.dates import dates_as_numbers
from ..model.selection import DATE, Selection
from ..model.settings import named
from ..model.timeline import Clock
from .naming import some

_CALENDARS = {"": "standard", "gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}


def clock_of(values: np.ndarray, units: str = "", calendar: str = "", stored: np.dtype | None = None) -> Clock:
    """The clock of numbers, dates or durations, in the order given."""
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
    """CDO's absolute times: 20000131.5 in "day as %Y%m%d.%f", or 200001 in "month as %Y%m.%f"."""
    if "%d" not in units:
        return Clock(values // 100 * 12.0 + values % 100 - 1, "months")
    cftime, origin, calendar = _cftime(), "days since 1970-01-01", calendar.lower() or "standard"
    dates = [cftime.datetime(day // 10000, day // 100 % 100, day % 100, calendar=calendar) for day in map(int, values)]
    return Clock(cftime.date2num(dates, origin, calendar) + values % 1.0, "days", origin, calendar, 1e-8)


def _cftime() -> Any:
    return require("cftime", "netcdf", "Working with dates")


def converted(clock: Clock, model: Clock, what: str) -> Clock:
    """A clock in the units of another: files of one series often count from a date of their own."""
    calendars = {
        _CALENDARS.get(c.calendar, c.calendar).replace("proleptic_gregorian", "standard") for c in (clock, model)
    }
    if len(calendars) == 1 and ((clock.unit, clock.origin) == (model.unit, model.origin) or not len(clock.times)):
        return clock
    cause = ""
    if len(calendars) == 1 and clock.origin and model.origin:
        cftime = _cftime()
        try:
            dates = cftime.num2date([0, 1], clock.origin, model.calendar)
            zero = float(cftime.date2num(dates[0], model.origin, model.calendar))
            ticks = cftime.num2date([0, 1], model.origin, model.calendar)
            ratio = (dates[1] - dates[0]) / (ticks[1] - ticks[0])
            return replace(model, times=zero + ratio * clock.times, resolution=ratio * clock.resolution)
        except (ValueError, TypeError, OverflowError) as error:
            cause = f" ({error})"
    own, other = (f"{c.origin or c.unit or 'no unit'} {c.calendar}".strip() for c in (clock, model))
    raise InputError(f"The times of {what} are in '{own}', and cannot be joined with others in '{other}'{cause}.")


def joined(clocks: Sequence[Clock]) -> Clock:
    """Clocks of the same units, one after the other."""
    times = np.concatenate([clock.times for clock in clocks])
    return replace(clocks[0], times=times, resolution=max(clock.resolution for clock in clocks))


def as_runs(clocks: Sequence[Clock]) -> Clock:
    """Clocks as the runs of one, in the units of the first."""
    parts = [converted(clock, clocks[0], f"run {number}") for number, clock in enumerate(clocks)]
    return replace(joined(parts), runs=tuple(len(part.times) for part in parts))


def tolerance(clock: Clock) -> np.ndarray:
    """How far another time may lie from each of these sorted ones, and still be the same."""
    gaps = np.diff(clock.times)
    usual = np.quantile(gaps[gaps > 0], 0.75) if gaps.any() else np.inf
    rounding = np.maximum(1e-9 * (np.abs(clock.times) + min(usual, np.ptp(clock.times))), clock.resolution)
    return np.minimum(rounding, 0.05 * usual)


def written(times: np.ndarray) -> np.ndarray:
    """Which of one array's times were written: a run that ends early leaves zeros after increasing ones."""
    count = len(np.trim_zeros(times, "b"))
    ended = count > 1 and times[count - 1] > max(times[count - 2], 0)
    return np.arange(len(times)) < (count if ended else len(times))


def ordered(clock: Clock, what: str) -> tuple[np.ndarray, list[str]]:
    """The snapshots in the order of their times, with the last of those that share a time, and notices."""
    order = np.argsort(clock.times, kind="stable")
    times = clock.times[order]
    gaps = np.diff(times)
    fresh = np.concatenate([[True], gaps > tolerance(replace(clock, times=times))[1:]])
    if fresh.all():
        return order, []
    mend = f"Name other times with {named('time')}, or set it to 'none' and give {named('dt')}."
    if not fresh[1:].any():
        raise InputError(f"All {len(times)} snapshots of {what} have the same time, {times[0]:g}. {mend}")
    if np.median(gaps[fresh[1:]]) <= 1.5 * clock.resolution:
        raise InputError(f"The times of {what} are stored too coarsely to tell its snapshots apart. {mend}")
    copies = np.diff(np.flatnonzero(fresh), append=len(times))
    if copies.min() > 1:
        raise InputError(
            f"Every time of {what} comes {copies.min()} times or more, as from pieces of a domain or members of an "
            "ensemble. Give the files of one member, or take the members as separate runs: set "
            f"{named('runs')} to 'files' or to their lengths, when the input is opened. Join pieces in a virtual HDF5 "
            "dataset, or a .pvtu or .pvd file."
        )
    repeated = some((f"{time:.8g}" for time in np.unique(times[~fresh])), 5)
    notice = (
        f"{np.count_nonzero(~fresh)} snapshot(s) of {what} repeat a time, as after a restart (t = {repeated}). "
        f"Each time is used once, with its later snapshot. If these are separate runs, give {named('runs')}."
    )
    return np.maximum.reduceat(order, np.flatnonzero(fresh)), [notice]


def chosen(clock: Clock, selection: Selection) -> np.ndarray:
    """The positions of the sorted times that the range and the stride keep."""
    times, slack = clock.times, tolerance(clock)
    keep = np.ones(len(times), bool)
    for bound, sign in zip(selection.time_range or (), (1, -1), strict=False):
        if isinstance(bound, str):
            value, open_end = _date(bound, clock, end=sign < 0)
            keep &= sign * (times - value) >= (slack if open_end else -slack)
        elif bound is not None:
            keep &= sign * (times - bound) >= -slack
    if not keep.any():
        raise InputError(
            f"No snapshot lies in {named('time_range')} {selection.time_range}: the times run from {times[0]:.8g} to "
            f"{times[-1]:.8g} {clock.origin or clock.unit}".rstrip()
            + "."
        )
    return np.flatnonzero(keep)[:: selection.stride]


def _date(date: str, clock: Clock, end: bool) -> tuple[float, bool]:
    """A date on the clock. As an end, a month or a day lasts until the next begins, which the flag tells."""
    if not clock.origin:
        raise InputError(f"{named('time_range')} has the date {date}, but the times have no calendar. Give numbers.")
    cftime, found = _cftime(), DATE.fullmatch(date)
    assert found
    parts = [int(part) for part in found.groups()[:6] if part is not None]
    year, month = parts[:2]
    if end and len(parts) == 2 and 1 <= month <= 12:
        year, month = year + month // 12, month % 12 + 1
    try:
        moment = cftime.datetime(year, month, *(parts[2:] or [1]), calendar=clock.calendar)
        moment += datetime.timedelta(days=int(end and len(parts) == 3), seconds=float(found[7] or 0))
        return float(cftime.date2num(moment, clock.origin, clock.calendar)), end and len(parts) <= 3
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{named('time_range')} has {date}, which is no time in '{clock.origin}': {error}.") from None
