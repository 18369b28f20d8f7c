"""The snapshots' times as the fit sees them: a step, and the pairs of neighbours that are one step apart.

A seam is a pair of neighbours in one run that are not one step apart, as where a snapshot is missing or a solver was
restarted. Jitter is a small irregularity of steps that still count as even.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from ..errors import InputError
from .options import named
from .time_digits import BELOW_A_STEP, LEAST_JITTER, are_months, decimal_place, rounding_unit

MOST_JITTER = 0.12  # February is 10% shorter than the usual month
_MOST_DRIFT = 0.2  # in steps: times that jitter further than this from an even grid count as uneven
_MOST_SEAMS = 0.2  # as a share of the pairs: with more seams, the times count as uneven
_SAME_STEP = 1e-3  # a user's dt within this share of the input's step only states it more precisely
_LARGEST_TIME = 1e150  # so that the square of a time or of a frequency is finite


@dataclass(frozen=True)
class Clock:
    """The times as the input gives them, increasing within each run. Without any, they are the snapshots' numbers.

    `origin` is a CF unit such as "days since 1800-01-01", and `resolution` the rounding of the stored times.
    `runs` has the number of snapshots in each run, and is empty for a single record.
    `control` has any known inputs to the system, by snapshots. Input j acts on the step from snapshot j.
    """

    times: np.ndarray
    unit: str = "snapshot"
    origin: str = ""
    calendar: str = ""
    resolution: float = 0.0
    runs: tuple[int, ...] = ()
    control: np.ndarray | None = None

    @property
    def run_slices(self) -> list[slice]:
        """The snapshots of each run."""
        return [slice(*ends) for ends in pairwise(accumulate(self.runs or (len(self.times),), initial=0))]

    @cached_property
    def run_numbers(self) -> np.ndarray:
        """The run that each snapshot belongs to."""
        lengths = self.runs or (len(self.times),)
        return np.repeat(np.arange(len(lengths)), lengths)

    @cached_property
    def run_starts(self) -> np.ndarray:
        """For each snapshot, the number of the first one of its run."""
        return np.array([run.start for run in self.run_slices])[self.run_numbers]

    @cached_property
    def same_run(self) -> np.ndarray:
        """For each snapshot but the last, whether the next belongs to the same run."""
        return np.diff(self.run_numbers) == 0

    @property
    def elapsed(self) -> np.ndarray:
        """Each snapshot's time since the start of its run."""
        return self.times - self.times[self.run_starts]

    @property
    def rounding_unit(self) -> float:
        """The power of ten to which even times seem to have been rounded, or 0."""
        return rounding_unit(self.times, self.run_starts)

    def check_order(self) -> None:
        if not (np.isfinite(self.times).all() and (np.diff(self.times)[self.same_run] > 0).all()):
            raise InputError(
                "The times must be finite and increasing. If they start again because the snapshots are separate "
                f"runs, give the runs' lengths as {named('runs')}. Otherwise, open_snapshots(..., time=times) puts "
                "the snapshots in order, and uses a repeated time once."
            )
        gaps = np.diff(self.times)[self.same_run]
        if len(gaps) and (np.abs(self.times).max() > _LARGEST_TIME or gaps.min() < 1 / _LARGEST_TIME):
            raise InputError(
                f"The times reach {np.abs(self.times).max():.3g}, in steps from {gaps.min():.3g}, which is too extreme "
                "for the arithmetic. Give them in another unit."
            )

    def in_runs(self, lengths: Sequence[int], from_zero: bool = False) -> "Clock":
        """Cut the snapshots into separate runs. Where the times only count snapshots, each run's start at 0."""
        if sum(lengths) != len(self.times):
            raise InputError(
                f"{named('runs')} gives the number of snapshots in each run. These add up to {sum(lengths)}, but "
                f"there are {len(self.times)} snapshots."
            )
        clock = replace(self, runs=tuple(lengths))
        return replace(clock, times=clock.elapsed) if from_zero or self.unit == "snapshot" else clock

    def at(self, chosen: np.ndarray) -> "Clock":
        """Keep only some snapshots, by their increasing numbers or a boolean array. Every run must keep some."""
        lengths = np.bincount(self.run_numbers[chosen], minlength=len(self.runs)).tolist() if self.runs else []
        control = None if self.control is None else self.control[:, chosen]
        return replace(self, times=self.times[chosen], runs=tuple(lengths), control=control)

    def within(self, span: slice | range) -> "Clock":
        """Keep a stretch of one run, as a record of its own."""
        part = slice(span.start, span.stop)
        return replace(
            self, times=self.times[part], runs=(), control=None if self.control is None else self.control[:, part]
        )

    def with_step(self, dt: float | None) -> tuple["Clock", list[str]]:
        """Apply a user's dt to these times. Return the new clock, and a notice if the two disagree."""
        if dt is None:
            return self, []
        if self.unit == "snapshot":
            return self._without_unit(self.times * dt), []
        found, starts = find_timeline(self), self.run_starts
        even_times = self.times[starts] + dt * (np.arange(len(self.times)) - starts)
        if len(found.seams) and self.rounding_unit and np.abs(even_times - self.times).max() <= dt:
            return replace(self, times=even_times), []
        if not found.even:
            notice = f"The input's times are uneven, and are replaced by even steps of dt = {dt:g}."
            return self._without_unit(even_times), [notice]
        ratio = dt / found.dt
        if abs(ratio - 1) < _SAME_STEP:
            return replace(self, times=self.times[starts] + dt * found.steps), []
        notice = f"dt = {dt:g} replaces the step of the input's times, {found.dt:g}; the times are scaled to match."
        return self._without_unit(self.times * ratio, self.resolution * ratio), [notice]

    def _without_unit(self, times: np.ndarray, resolution: float = 0.0) -> "Clock":
        return replace(self, times=times, unit="", origin="", calendar="", resolution=resolution)


@dataclass(frozen=True)
class Timeline:
    """A clock with its step dt.

    Snapshot j lies dt steps[j] after the start of its run, if jitter is ignored where the times count as even.

    linked[j] tells whether snapshot j + 1 is one step after snapshot j, in the same run.
    """

    clock: Clock
    dt: float
    steps: np.ndarray
    linked: np.ndarray
    even: bool

    @property
    def seams(self) -> np.ndarray:
        """The snapshots whose successor in the same run is not one step later."""
        return np.flatnonzero(~self.linked & self.clock.same_run)

    @cached_property
    def stamped_steps(self) -> np.ndarray:
        """The steps as the stored times have them, with their jitter and their rounding."""
        return self.clock.elapsed / self.dt

    @cached_property
    def jittered(self) -> bool:
        """Whether the stored times leave the even steps by more than their own rounding explains."""
        if not self.even:
            return False  # the steps are then the stored ones
        offsets = (self.stamped_steps - self.steps) * self.dt
        largest = np.abs(offsets).max()
        if largest <= 1e-9 * self.dt or np.abs(np.diff(offsets)[self.clock.same_run]).max() <= self.clock.resolution:
            return False
        # Even times that were rounded stay within their last digit, and have only two lengths of step.
        spread = np.ptp(np.diff(offsets)[self.linked])
        return bool(max(largest, spread) > max(1.001 * decimal_place(self.clock.times), 2 * self.clock.resolution))

    @property
    def monthly(self) -> bool:
        """Whether the snapshots are calendar months, stamped at their beginnings, middles or ends."""
        return self.even and are_months(np.diff(self.clock.times)[self.linked], self.dt)

    def with_true_steps(self) -> "Timeline":
        """Return the timeline for a fit that needs no even steps, with any jitter restored."""
        return replace(self, steps=self.stamped_steps) if self.jittered else self

    def subdivided(self, parts: int) -> "Timeline":
        """Count the same times in shorter steps."""
        return self if parts == 1 else replace(self, dt=self.dt / parts, steps=self.steps * parts)

    def cut_at_seams(self) -> "Timeline":
        """Make every stretch between seams a run of its own."""
        ends = [*(np.flatnonzero(~self.linked) + 1).tolist(), len(self.steps)]
        clock = replace(self.clock, runs=tuple(np.diff(ends, prepend=0).tolist()))
        return replace(self, clock=clock, steps=self.steps - self.steps[clock.run_starts])

    def paired(self, delays: int) -> np.ndarray:
        """List the snapshots that delays + 1 others follow with no seam. Uneven times have none within a run."""
        breaks = np.concatenate([[0], np.cumsum(~(self.linked if self.even else self.clock.same_run))])
        return np.flatnonzero(breaks[delays + 1 :] == breaks[: max(len(breaks) - delays - 1, 0)])

    def check(self, fit: str, delays: int) -> list[str]:
        """Refuse times that the fit cannot use, and tell of the pairs that it leaves out."""
        gaps = np.diff(self.clock.times)[self.clock.same_run]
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
        seams = self.seams
        if fit == "optimized" or not len(seams):
            return []
        places = ", ".join(f"{self.clock.times[j]:.8g} to {self.clock.times[j + 1]:.8g}" for j in seams[:5])
        notices = [
            f"{len(seams)} pair(s) of snapshots are not one step of {self.dt:.6g} apart, and are left out of the "
            f"fit: t = {places}{', ...' if len(seams) > 5 else ''}."
        ]
        if self.clock.rounding_unit:
            notices.append(
                "Those gaps come as regularly as if even times had been rounded. If no snapshots are missing, the "
                f"frequencies are wrong: set {named('dt')} to the true step, about {gaps.mean():.4g}."
            )
        elif seams[0] == 0:
            notices.append(
                "The first snapshot stands alone, but counts for the amplitudes. If it is an initial condition, let "
                f"{named('time_range')} start at {self.clock.times[1]:.8g}."
            )
        return notices


def find_timeline(clock: Clock) -> Timeline:
    """Find the step. Jitter and calendar months count as even, at their mean step; other steps are seams."""
    times = clock.times
    if len(times) < 2:
        raise InputError(
            f"A decomposition needs at least 2 snapshots, and there {'is 1' if len(times) else 'are none'}. Give "
            "more, or check which axis is time."
        )
    same_run, numbers = clock.same_run, np.arange(len(times))
    gaps = np.diff(times)[same_run]
    if not len(gaps):
        raise InputError(
            f"Each of the {len(times)} runs has a single snapshot, so there is no step to fit. Check {named('runs')}, "
            "and which axis is time."
        )
    clock.check_order()
    if np.ptp(gaps) <= 1e-9 * gaps[0] or 0 < clock.rounding_unit < BELOW_A_STEP * gaps.min():
        return Timeline(clock, float(gaps.mean()), (numbers - clock.run_starts).astype(float), same_run, even=True)
    regular, jitter, rounding = _regular_gaps(gaps, clock.resolution)
    dt = float(gaps[regular].mean())
    linked = same_run.copy()
    linked[same_run] = regular

    # Between seams the steps count up by one. Each stretch starts at its true time, or at a whole step if that is near.
    exact = clock.elapsed / dt
    stretch_start = np.maximum.accumulate(np.where(np.concatenate([[True], ~linked]), numbers, 0))
    anchors = np.where(np.abs(exact - exact.round()) < 1e-6 + rounding + jitter, exact.round(), exact)
    steps = anchors[stretch_start] + (numbers - stretch_start)

    seams = np.count_nonzero(~regular)
    missing_only = seams < len(gaps) / 2 and np.allclose(steps, steps.round())
    drifts = jitter > LEAST_JITTER and np.abs(steps - exact).max() > _MOST_DRIFT + rounding
    if drifts or (seams > max(1, _MOST_SEAMS * len(gaps)) and not missing_only):
        dt = float(gaps.mean())
        return Timeline(clock, dt, clock.elapsed / dt, np.zeros_like(linked), even=False)
    return Timeline(clock, dt, steps, linked, even=True)


def _regular_gaps(gaps: np.ndarray, resolution: float) -> tuple[np.ndarray, float, float]:
    """Mark the gaps that count as one step. Also return their jitter and rounding, as shares of the usual gap."""
    usual = np.quantile(gaps, 0.5, method="lower")
    offsets = np.abs(gaps / usual - 1)
    jitter = np.quantile(offsets[offsets <= MOST_JITTER], 0.8)
    rounding = min(2 * resolution / usual, 0.4)  # below half a step, or a missing snapshot could pass for rounding
    return offsets <= max(np.clip(4 * jitter, LEAST_JITTER, MOST_JITTER), rounding), jitter, rounding
