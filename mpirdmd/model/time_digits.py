"""What the digits of stored times tell: whether they are calendar months, or even times that were rounded."""

import numpy as np

LEAST_JITTER = 0.01  # steps that differ from the usual one by less than this share always count as even
BELOW_A_STEP = 0.6  # a last digit that is more of a step than this could as well be a missing snapshot
_DAY_LENGTHS = (1, 24, 1440, 86400, 86400e3, 86400e6, 86400e9, 1 / 365.25)  # in the units that times come in
_SHORTEST_MONTH, _LEAST_MEAN_MONTH, _LONGEST_MONTH = 27.9, 29, 31.1  # in days, with room for single precision
_OFF_HALF_DAYS = 0.1  # in days: the middles of months lie whole or half days apart
_MOST_DIGITS = 11  # times that were written with more have all that matter
_ON_A_DIGIT, _ON_A_ROUNDED_DIGIT = 1e-4, 1e-3  # how near a multiple of a digit a time must lie, in digits
_FEWEST_ROUNDED = 4  # steps of each of two lengths; fewer are gaps, and no pattern of rounding


def are_months(gaps: np.ndarray, dt: float) -> bool:
    """Tell whether these gaps, of mean dt, lie between the beginnings, middles or ends of calendar months."""
    for days in (gaps / length for length in _DAY_LENGTHS if _LEAST_MEAN_MONTH < dt / length < _LONGEST_MONTH):
        if (
            days.min() > _SHORTEST_MONTH
            and days.max() < _LONGEST_MONTH
            and _off_multiples(days, 0.5) < 2 * _OFF_HALF_DAYS
        ):
            return True
    return False


def decimal_place(times: np.ndarray) -> float:
    """Find the last decimal place that the largest times were written with, or 0 if they have all their digits."""
    sizes = np.abs(times)
    decade = 10.0 ** np.floor(np.log10(sizes.max()))
    largest = sizes[sizes >= min(decade, np.median(sizes))]
    for place in decade * 10.0 ** -np.arange(_MOST_DIGITS):
        if _off_multiples(largest, place) < _ON_A_DIGIT:
            return float(place) if place < BELOW_A_STEP * np.median(np.abs(np.diff(times))) else 0.0
    return 0.0


def rounding_unit(times: np.ndarray, run_starts: np.ndarray) -> float:
    """If these times look like even ones that were rounded to a power of ten, return that power; otherwise 0.

    `run_starts` has, for each snapshot, the number of the first one of its run.
    """
    gaps = np.diff(times)[np.diff(run_starts) == 0]
    if np.ptp(gaps) < LEAST_JITTER * gaps.min():
        return 0
    digit = 10.0 ** np.round(np.log10(np.ptp(gaps)))
    longer = np.count_nonzero(gaps > gaps.min() + digit / 2)
    two_lengths = np.ptp(gaps) < 1.5 * digit and _FEWEST_ROUNDED <= longer <= len(gaps) - _FEWEST_ROUNDED
    off_line = np.abs(times - times[run_starts] - gaps.mean() * (np.arange(len(times)) - run_starts)).max()
    straight = off_line <= (1 + _ON_A_ROUNDED_DIGIT) * digit
    return digit if two_lengths and straight and _off_multiples(times, digit) < _ON_A_ROUNDED_DIGIT else 0


def _off_multiples(values: np.ndarray, unit: float) -> float:
    """Return the largest distance of a value from a multiple of the unit, in units."""
    return float(np.abs(values / unit - np.round(values / unit)).max())
