"""Turn dates and durations into numbers with units, by the CF conventions."""

import datetime

import numpy as np

from ..errors import InputError

_SECONDS_PER_UNIT = {"days": 86400, "hours": 3600, "seconds": 1}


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
