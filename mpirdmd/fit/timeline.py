"""The snapshots' times as the fit sees them: a step, and the pairs of neighbours that are one step apart."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..options import named

_LEAST_JITTER = 0.01
_MOST_JITTER = 0.12  # February is 10% shorter than the usual month
_MOST_DRIFT = 0.2  # in steps, from an even grid
_MOST_SEAMS = 0.2  # as a share of the pairs


@dataclass(frozen=True)
class Clock:
    """The times as the input gives them, increasing. Without any, they are the snapshots' numbers.

    `origin` is a CF unit such as "days since 1800-01-01", and `resolution` the rounding of the stored times.
    """

    times: np.ndarray
    unit: str = "snapshot"
    origin: str = ""
    calendar: str = ""
    resolution: float = 0.0

    def with_step(self, dt: float | None) -> tuple["Clock", list[str]]:
        """The clock that a user's dt makes of this one, and a notice if the two disagree."""
        if dt is None:
            return self, []
        if self.unit == "snapshot":
            return Clock(self.times * dt, ""), []
        line = timeline(self)
        steady = self.times[0] + dt * np.arange(len(self.times))
        if not line.linked.all() and _last_digit(self.times) and np.abs(steady - self.times).max() <= dt:
            return replace(self, times=steady), []
        if not line.even:
            notice = f"The input's times are uneven, and are replaced by even steps of dt = {dt:g}."
            return Clock(steady, ""), [notice]
        ratio = dt / line.dt
        if abs(ratio - 1) < 1e-3:
            return replace(self, times=line.start + dt * line.steps), []
        notice = f"dt = {dt:g} replaces the step of the input's times, {line.dt:g}; the times are scaled to match."
        return Clock(self.times * ratio, "", resolution=self.resolution * ratio), [notice]


@dataclass(frozen=True)
class Timeline:
    """Snapshot j lies at start + dt steps[j]. linked[j] tells whether snapshot j + 1 is one step after it."""

    clock: Clock
    dt: float
    steps: np.ndarray
    linked: np.ndarray
    even: bool

    @property
    def start(self) -> float:
        return float(self.clock.times[0])

    def paired(self, delays: int) -> np.ndarray:
        """The snapshots that delays + 1 others follow with no seam. Uneven times have none."""
        breaks = np.concatenate([[0], np.cumsum(~self.linked & self.even)])
        return np.flatnonzero(breaks[delays + 1 :] == breaks[: max(len(breaks) - delays - 1, 0)])

    def check(self, fit: str, delays: int) -> list[str]:
        """Refuse times that the fit cannot use, and tell of the pairs that it leaves out."""
        gaps = np.diff(self.clock.times)
        if not self.even and (fit != "optimized" or delays):
            raise InputError(
                f"The times are uneven throughout: their steps run from {gaps.min():.6g} to {gaps.max():.6g}. Choose "
                f"an even stretch with {named('time_range')}, or set {named('fit')} to 'optimized', without delays. "
                f"If the times are even and only stored too coarsely, give {named('dt')}."
            )
        if self.even and not len(self.paired(delays)):
            raise InputError(
                f"{named('delays')} = {delays} needs {delays + 2} evenly spaced snapshots in a row, and the "
                f"{len(self.steps)} given have no such stretch. Lower it."
            )
        seams = np.flatnonzero(~self.linked)
        if fit == "optimized" or not len(seams):
            return []
        places = ", ".join(f"{self.clock.times[j]:.8g} to {self.clock.times[j + 1]:.8g}" for j in seams[:5])
        notices = [
            f"{len(seams)} pair(s) of snapshots are not one step of {self.dt:.6g} apart, and are left out of the "
            f"fit: t = {places}{', ...' if len(seams) > 5 else ''}."
        ]
        if _last_digit(self.clock.times):
            notices.append(
                "Those gaps come as regularly as if even times had been rounded. If no snapshots are missing, the "
                f"frequencies are wrong: set {named('dt')} to the true step, about {gaps.mean():.4g}."
            )
        elif not self.linked[0]:
            notices.append(
                "The first snapshot stands alone, but counts for the amplitudes. If it is an initial condition, let "
                f"{named('time_range')} start at {self.clock.times[1]:.8g}."
            )
        return notices


def _last_digit(times: np.ndarray) -> float:
    """The power of ten to which these times look like even ones, rounded; else 0."""
    gaps = np.diff(times)
    if np.ptp(gaps) < _LEAST_JITTER * gaps.min():
        return 0
    digit = 10.0 ** np.round(np.log10(np.ptp(gaps)))
    longer = np.count_nonzero(gaps > gaps.min() + digit / 2)
    on_digits = np.abs(times / digit - np.round(times / digit)).max() < 1e-3
    straight = np.abs(times - np.linspace(times[0], times[-1], len(times))).max() <= 1.001 * digit
    return digit if on_digits and straight and np.ptp(gaps) < 1.5 * digit and 4 <= longer <= len(gaps) - 4 else 0


def timeline(clock: Clock) -> Timeline:
    """Find the step. Jitter and calendar months count as even, at their mean step; other steps are seams."""
    times = clock.times
    if len(times) < 2:
        raise InputError(
            f"DMD needs at least 2 snapshots, and there {'is 1' if len(times) else 'are none'}. Give more, or check "
            "which axis is time."
        )
    gaps = np.diff(times)
    if 0 < _last_digit(times) < 0.6 * gaps.min():  # a digit as long as a step could as well be a missing snapshot
        return Timeline(clock, float(gaps.mean()), np.arange(len(times), dtype=float), gaps > 0, even=True)
    usual = np.quantile(gaps, 0.5, method="lower")
    offsets = np.abs(gaps / usual - 1)
    jitter = np.quantile(offsets[offsets <= _MOST_JITTER], 0.8)
    rounding = min(2 * clock.resolution / usual, 0.4)
    linked = offsets <= max(np.clip(4 * jitter, _LEAST_JITTER, _MOST_JITTER), rounding)
    dt = float(gaps[linked].mean())

    exact = (times - times[0]) / dt
    numbers = np.arange(len(times))
    stretch_start = np.maximum.accumulate(np.where(np.concatenate([[True], ~linked]), numbers, 0))
    anchors = np.where(np.abs(exact - exact.round()) < 1e-6 + rounding + jitter, exact.round(), exact)
    steps = anchors[stretch_start] + (numbers - stretch_start)

    seams = np.count_nonzero(~linked)
    missing_only = np.allclose(steps, steps.round()) and seams < len(gaps) / 2
    drifts = jitter > _LEAST_JITTER and np.abs(steps - exact).max() > _MOST_DRIFT + rounding
    if drifts or (seams > max(1, _MOST_SEAMS * len(gaps)) and not missing_only):
        dt = float(gaps.mean())
        return Timeline(clock, dt, (times - times[0]) / dt, np.zeros_like(linked), even=False)
    return Timeline(clock, dt, steps, linked, even=True)
