"""Find the dates in a list of texts, such as file names, in whichever common spelling fits them all.

One name cannot tell whether 01-02-2020 is in January or in February, but a series of them mostly can: a spelling is
ruled out by any date that does not exist, and of those that remain, one may give even steps.
"""

import datetime
import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTH_NUMBERS = {name[:length]: i for i, name in enumerate(_MONTHS, 1) for length in (3, 4, None)}
_CENTURY_BEGINS = 69  # a year of two digits is 1969 to 2068, as in POSIX
_STEP_TOLERANCE = 0.12  # February is 10% shorter than the usual month
MOSTLY_EVEN = 0.8  # the share of usual steps at which a series counts as even but for gaps

# The patterns of strptime's codes, and of these: %L a year of a model's calendar, %n and %e a month and a day that may
# lack their leading zero, %s the seconds of the day, ~ any separator, and ^ one that may be left out.
_CODES = {
    "%Y": r"(?P<Y>(?:1[89]|2[0-2])\d\d)",
    "%L": r"(?P<Y>\d{4})",
    "%y": r"(?P<y>\d\d)",
    "%m": r"(?P<m>\d\d)",
    "%n": r"(?P<m>\d\d?)",
    "%d": r"(?P<d>\d\d)",
    "%e": r"(?P<d>\d\d?)",
    "%b": rf"(?<![a-z])(?P<b>{'|'.join(sorted(_MONTH_NUMBERS, key=len, reverse=True))})",
    "%j": r"(?P<j>\d{3})",
    "%H": r"(?P<H>\d\d)",
    "%M": r"(?P<M>\d\d)",
    "%S": r"(?P<S>\d\d)",
    "%s": r"(?P<s>\d{5})",
    "%f": r"(?P<f>\d+)",
    "~": r"[-_./ ]",
    "^": r"(?:[-_./ ]|, )?",
}
# The spellings in tiers. The first tier that fits decides, so that 2020-01-05 is not also read as the month 2020-01.
_SURE = (
    ("%L-%m-%d", "%Y~%n~%e", "%Y%m%d", "%e~%n~%Y", "%n~%e~%Y", "%e^%b^%Y", "%b^%e^%Y", "%Y^%b^%e"),
    ("%e^%b^%y",),
    ("%Y-%m", "%b^%Y", "%Y^%b"),
)
# These could as well be counters, and are dates only if that makes the steps more even.
_POSSIBLE = (
    *("%d%m%Y", "%m%d%Y", "%Y^%j", "%Y^%m", "%m^%Y"),
    *("%y~%m~%d", "%d~%m~%y", "%m~%d~%y", "%y%m%d", "%d%m%y", "%m%d%y"),
)
_TIMES_OF_DAY = (r"^T?%H(?:[-:_.h]?%M(?:[-:_.m]?%S(?:[._]%f)?)?)?".replace("[-:_.", r"[-:_\."), "~%s")


class Reading(NamedTuple):
    """The date of each text, as datetime64, and their spelling in the codes of strptime."""

    dates: np.ndarray
    format: str


def evenness(values: Sequence[float] | np.ndarray) -> float:
    """Compute the share of the steps between the sorted values that are the usual one. It is 0 if a value repeats."""
    steps = np.diff(np.sort(np.asarray(values, float)))
    if not len(steps) or not steps.all():
        return 0.0
    return float(np.mean(np.abs(steps / np.quantile(steps, 0.5, method="lower") - 1) <= _STEP_TOLERANCE))


def read_dates(texts: Sequence[str], as_counters: float = 0.0) -> list[Reading]:
    """List the ways to read the texts as dates that are not all the same. More than one means that there is doubt.

    `as_counters` is the `evenness` of the texts' numbers if they are no dates.
    """

    def beats_counters(reading: Reading) -> bool:
        return (share := evenness(reading.dates.view("i8"))) >= MOSTLY_EVEN and share > as_counters

    def is_plausible(reading: Reading) -> bool:  # piv_2020-01-01_0017 is frame 17 of that day, and not 00:17
        one_day = len(np.unique(reading.dates.astype("M8[D]"))) == 1
        return not one_day or bool(re.search(r"T%H|%H[^%]%M|%S", reading.format)) or beats_counters(reading)

    for tier in _SURE:
        if readings := [reading for spelling in tier for reading in _with_time_of_day(texts, spelling)]:
            return _most_even(list(filter(is_plausible, readings)))
    readings = [reading for spelling in _POSSIBLE for reading in _with_time_of_day(texts, spelling)]
    return _most_even(list(filter(beats_counters, readings)))


def read_dates_as(texts: Sequence[str], format: str) -> np.ndarray | None:
    """Read the dates by a format such as "%d-%m-%Y". Returns None unless every text holds one."""
    parts = [part if part[:1] == "%" else re.escape(part).replace("~", "[~]") for part in re.split("(%.)", format)]
    loose = {"%Y": "%L", "%m": "%n", "%d": "%e", "%B": "%b"}
    for pattern in (parts, [loose.get(part, part) for part in parts]):
        try:
            compiled = _compiled("".join(_CODES.get(part, part) for part in pattern))
        except re.error:  # a code that comes twice
            return None
        if reading := _read(texts, compiled):
            return reading.dates
    return None


def _most_even(readings: list[Reading]) -> list[Reading]:
    different = list({reading.dates.tobytes(): reading for reading in reversed(readings)}.values())[::-1]
    return [reading for reading in different if evenness(reading.dates.view("i8")) == 1] or different


def _with_time_of_day(texts: Sequence[str], spelling: str) -> Iterator[Reading]:
    """Read the texts by a spelling, with the time of day that follows it, unless that is rather a counter."""
    day, *timed = (_read(texts, _compiled(_expanded(spelling + tail))) for tail in ("", *_TIMES_OF_DAY))
    reading = next(filter(None, timed), None)
    if day and reading and evenness(day.dates.view("i8")) == 1 and np.ptp(reading.dates - day.dates):
        reading = reading if re.search("T%H|%H:", reading.format) else None
    yield from filter(None, [reading or day])


def _expanded(spelling: str) -> str:
    return re.sub(r"%.|[~^]", lambda code: _CODES[code[0]], spelling)


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<!\d){pattern}(?!\d)", re.IGNORECASE)


def _read(texts: Sequence[str], pattern: re.Pattern[str]) -> Reading | None:
    """Take the first date that changes from text to text. Another may be that of the experiment, or of a folder."""
    samples = [list(pattern.finditer(texts[i])) for i in (0, len(texts) // 3, len(texts) // 2, -1)]
    for place in range(min(map(len, samples))):
        if len({matches[place][0] for matches in samples}) > 1:
            try:
                dates = [_date(list(pattern.finditer(text))[place]) for text in texts]
            except (ValueError, IndexError):
                continue
            return Reading(np.array(dates, "M8[us]"), _format(samples[0][place]))
    return None


def _date(match: re.Match[str]) -> datetime.datetime:
    """Make the date of a match, or raise ValueError if there is no such day."""
    parts = {code: text for code, text in match.groupdict().items() if text is not None}
    number = {code: int(text) for code, text in parts.items() if code != "b"}.get
    short_year = number("y", 70)
    year = number("Y", short_year + (1900 if short_year >= _CENTURY_BEGINS else 2000))
    month = _MONTH_NUMBERS[parts["b"].lower()] if "b" in parts else number("m", 1)
    moment = datetime.datetime(year, month, number("d", 1), number("H", 0), number("M", 0), number("S", 0))
    later = datetime.timedelta(days=number("j", 1) - 1, seconds=number("s", 0) + float("0." + parts.get("f", "")))
    if (moment + later).year != year or number("s", 0) >= 86400:
        raise ValueError
    return moment + later


def _format(match: re.Match[str]) -> str:
    """Write the spelling of a match in the codes of strptime."""
    text = match[0]
    for code in sorted((code for code, part in match.groupdict().items() if part), key=match.start, reverse=True):
        start, end = (position - match.start() for position in match.span(code))
        text = f"{text[:start]}%{code}{text[end:]}"
    return text
