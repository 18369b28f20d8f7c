"""Times as users name them, by numbers or by dates, and the snapshots that lie between two of them."""

import datetime
import math
import re
from typing import Any

import numpy as np

from ..errors import InputError, require
from .options import Kind, named, only_if
from .timeline import Clock

# The types of a range in the public signatures, and after its check, where a date is text and an open end is None.
Moment = float | str | datetime.date | np.datetime64
TimeRange = tuple[Moment | None, Moment | None]
Bounds = tuple[float | str | None, float | str | None]

DATE = re.compile(r"(\d{1,4})-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d)(\.\d+)?)?)?Z?)?)?")


def as_date(value: Any) -> str | None:
    """Return a date of Python, NumPy, cftime or text as ISO text; or None, if the value is no date."""
    is_text = isinstance(value, str | np.datetime64) or hasattr(value, "isoformat")
    return str(value) if is_text and DATE.fullmatch(str(value)) else None


def _bound(value: Any) -> float | str | None:
    if value is None or (isinstance(value, str) and value.lower() in ("", "-", "none")):
        return None
    if date := as_date(value):
        return date
    number = float(only_if(value, not isinstance(value, bool | np.datetime64)))
    return None if math.isinf(number) else only_if(number, not math.isnan(number))


def _bounds(value: Any) -> Bounds:
    first, last = only_if(value, not isinstance(value, str | bytes))
    return _bound(first), _bound(last)


TIME_RANGE = Kind("a first and a last time, each a number, an ISO date or None", _bounds, "FIRST LAST")


def within(clock: Clock, bounds: Bounds | None, slack: np.ndarray | float) -> np.ndarray:
    """Mark the clock's times between the bounds, both included. A time that is within `slack` of a bound is on it."""
    keep = np.ones(len(clock.times), bool)
    for bound, sign in zip(bounds or (), (1, -1), strict=False):
        if isinstance(bound, str):
            value, is_outside = time_of_date(bound, clock, "time_range", end=sign < 0)
            keep &= sign * (clock.times - value) >= (slack if is_outside else -slack)
        elif bound is not None:
            keep &= sign * (clock.times - bound) >= -slack
    return keep


def time_of_date(date: str, clock: Clock, setting: str, end: bool = False) -> tuple[float, bool]:
    """Convert a setting's date to the clock's units, and tell whether that moment itself lies outside a range.

    As the `end` of a range, a month or a day lasts until just before the next one begins.
    """
    if not clock.origin:
        raise InputError(f"{named(setting)} has the date {date}, but the times have no calendar. Give numbers.")
    cftime, found = require("cftime", "netcdf", "Working with dates"), DATE.fullmatch(date)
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
        raise InputError(f"{named(setting)} has {date}, which is no time in '{clock.origin}': {error}.") from None
