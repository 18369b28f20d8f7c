"""Turn dates and durations into numbers with units, by the CF conventions."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from ..errors import InputError, require

_SECONDS_PER_UNIT = {"days": 86400, "hours": 3600, "seconds": 1}
# ISO 8601, and the spelling of WRF and MPAS, 2000-01-24_12:00:00.
_STAMP = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[T_ ](\d\d)(?:[:.](\d\d)(?:[:.](\d\d)(\.\d+)?)?)?)?Z?")
_REAL_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian")


def dates_as_numbers(values: np.ndarray) -> tuple[np.ndarray, str, str]:
    """Convert dates or durations to numbers, in the longest unit that their usual step fills.

    Returns the numbers, their CF units, such as "hours since 2000-01-01 00:00:00", and their calendar.
    """
    first = values.flat[0] if values.size else None
    origin, calendar = "", ""
    try:
        if hasattr(first, "calendar"):  # a date of cftime
            origin, calendar = f" since {first}", str(getattr(first, "calendar", ""))
            values = (values - first).astype("m8[us]")
        elif values.dtype.kind == "M" or isinstance(first, datetime.date):
            values = values.astype("M8[us]") if values.dtype.kind == "O" else values
            start = values.flat[0].astype("M8[s]")
            origin, calendar = f" since {start}".replace("T", " "), "proleptic_gregorian"
            values = values - start
        elif values.dtype.kind == "O" and not isinstance(first, datetime.timedelta):
            return values.astype(float), "", ""
        seconds = (values.astype("m8[us]") if values.dtype.kind == "O" else values) / np.timedelta64(1, "s")
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"The times must be all numbers, all dates or all durations ({error}).") from None
    step = np.median(np.abs(np.diff(seconds.ravel()))) if seconds.size > 1 else 0
    unit = next((unit for unit, length in _SECONDS_PER_UNIT.items() if step >= length), "seconds")
    return seconds / _SECONDS_PER_UNIT[unit], unit + origin, calendar


def parse_stamps(texts: Sequence[str], calendar: str = "") -> tuple[np.ndarray, str, str] | None:
    """Convert dates that are stored as text, as `dates_as_numbers` does. An empty text, not yet written, gives NaN.

    Returns None unless all others are dates of this calendar.
    """
    is_written = np.array([bool(text) for text in texts])
    stamps = [_STAMP.fullmatch(text) for text in texts if text]
    if not stamps or not all(stamps):
        return None
    parts = [[*(int(n or 0) for n in s.groups()[:6]), int(1e6 * float(s[7] or 0))] for s in filter(None, stamps)]
    make, options = datetime.datetime, {}
    if calendar.lower() not in _REAL_CALENDARS:
        make, options = require("cftime", "netcdf", "Working with dates").datetime, {"calendar": calendar.lower()}
    try:
        numbers, units, calendar = dates_as_numbers(np.array([make(*entry, **options) for entry in parts]))  # type: ignore[arg-type]
    except ValueError:
        return None
    values = np.full(len(texts), np.nan)
    values[is_written] = numbers
    return values, units, calendar
