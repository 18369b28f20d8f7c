"""Read times from a table: those that a comment states, and a column of dates."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from ...errors import FileError
from ...model.date_spellings import read_dates
from ...model.dates import dates_as_numbers
from . import cells

_STATED = re.compile(
    r"(?:^|[,;@\"]|\d\s|\bat\s)[\s#%!/\"]*(?:t|(?i:(?:(?:flow|solution|physical|simulation)[ _-]?)?time))"
    r"\s*(?:[\[(](?P<before>\w+)[])])?(?:\s*[=:]|(?<=[eE\])])[\s\",;](?=[\s\",;]*[^\s,;]+(?:\s\w+)?[\s\",;]*$))"
    r"[\s\",;]*(?P<time>[-+]?(?:\d+(?:[.,]\d+|\.)?|\.\d+)(?:[eEdD][-+]?\d+)?)"
    r"\s*(?:[\[(]?(?P<after>[mµu]?s|sec|min|h|days?)[])]?)?(?=\s*(?:$|[,;\"])|\s+[A-Za-z])"
)
_FEWEST_EVEN_STEPS, _EVEN = 4, 0.02  # the steps of rounded times differ by up to this share
_DAY = 86_400  # seconds
_TIME_OF_DAY = re.compile(r"(?i),?[ T]+(?P<hour>\d\d?)(?P<rest>:\d\d[\d:.]*)(?:\s*(?P<half>[ap])m)?")


def stated_time(line: str) -> tuple[float, str] | None:
    """Find a time and its unit in a line such as "# time = 0.25 s". A time of day, as in "Time: 12:30", is none."""
    match = _STATED.search(line)
    return (cells.number(match["time"].replace(",", ".")), match["before"] or match["after"] or "") if match else None


def without_time(line: str) -> str:
    """Put a zero in the place of the time that a line states."""
    match = _STATED.search(line)
    return f"{line[: match.start('time')]}0{line[match.end('time') :]}" if match else line


def rise_evenly(values: Sequence[float] | np.ndarray) -> bool:
    """Tell whether numbers rise in even steps, as times and places do and data hardly ever."""
    steps = np.diff(values)
    return len(steps) >= _FEWEST_EVEN_STEPS and bool(np.ptp(steps) < _EVEN * steps.min())


def time_of_date(text: str) -> tuple[float, str] | None:
    """Convert one date to a number and its units. Only ISO's spelling leaves no doubt without other dates beside it."""
    if (date := _iso_date(text)) is None:
        return None
    values, units, _ = dates_as_numbers(np.array([date], "M8[us]"))
    return values[0], units


def times_of_dates(texts: Sequence[str], path: str) -> tuple[np.ndarray, str]:
    """Convert a column of dates to numbers. Returns those, and their units by the CF conventions."""
    if all(cells.is_time_of_day(text.strip()) for text in texts):
        return _seconds_of_days(texts), "s"
    durations = [match.groups("0") for text in texts if (match := cells.DURATION.fullmatch(text.strip()))]
    if len(durations) == len(texts):
        return np.array(durations, float) @ np.array([_DAY, 3600, 60, 1]), "s"
    iso = list(map(_iso_date, texts))
    readings = [np.array(iso, "M8[us]")]
    if None in iso:
        readings = [reading.dates for reading in read_dates([_TIME_OF_DAY.sub(_in_24_hours, text) for text in texts])]
    if len(readings) != 1:
        odd = next((text for text in texts if not cells.is_date(text.strip())), texts[iso.index(None)])
        cause = (
            "its day and its month cannot be told apart" if readings else "it is no number, and no date like the rest"
        )
        raise FileError(f"Cannot read the time {odd!r} in {path}: {cause}. Write dates as 2024-01-31 18:00:00.")
    values, units, _ = dates_as_numbers(readings[0])
    return values, units


def _seconds_of_days(texts: Sequence[str]) -> np.ndarray:
    """Count the seconds to each time of day from the first midnight. A step back by over half a day passes the next."""
    parts = (zip((3600, 60, 1), text.split(":"), strict=False) for text in texts)
    seconds = np.array([sum(unit * float(part) for unit, part in pairs) for pairs in parts])
    return seconds + _DAY * np.cumsum(np.diff(seconds, prepend=0) < -_DAY / 2)


def _iso_date(text: str) -> datetime | None:
    try:
        date = datetime.fromisoformat(text.strip())
    except ValueError:
        return None
    return date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date


def _in_24_hours(match: re.Match[str]) -> str:
    hour = int(match["hour"]) % 12 + 12 * (match["half"] in "pP") if match["half"] else int(match["hour"])
    return f"T{hour:02}{match['rest']}"
