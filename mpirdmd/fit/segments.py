"""Welch's segments: where they lie in the record, their window, and the Fourier coefficients of rows on them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ..errors import InputError
from ..model.options import named
from ..model.pod_settings import SPODOptions
from ..model.timeline import Timeline

_DEFAULT_SHARE, _SHORTEST_DEFAULT = 1 / 10, 16  # the default segment leaves 19 to 39 of them, if the record allows
_FEWEST_SEGMENTS = 3  # with fewer, the 95% interval of an energy spans more than a factor of 20
_VALUES_AT_ONCE = 1 << 15  # that are transformed together, so that they stay in a core's cache
# NumPy's own windows spare the second that scipy.signal takes to load.
_WINDOWS: dict[str, Callable[[int], np.ndarray]] = {
    "hamming": np.hamming,
    "hann": np.hanning,
    "hanning": np.hanning,
    "boxcar": np.ones,
}


@dataclass(frozen=True)
class Segments:
    """Segment j is the snapshots from starts[j] on, as many as the window has values. `real` is said of the data."""

    starts: np.ndarray
    window: np.ndarray
    dt: float
    real: bool

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def cycles(self) -> np.ndarray:
        """The cycles in a segment of each frequency, ascending. For real data there are no negative ones."""
        length = len(self.window)
        return np.arange(length // 2 + 1) if self.real else np.arange(length) - length // 2

    @property
    def frequency(self) -> np.ndarray:
        return self.cycles / (len(self.window) * self.dt)

    @cached_property
    def _unpaired(self) -> np.ndarray:
        """The frequencies at which real data have real coefficients: zero and Nyquist's."""
        return self.real & (2 * self.cycles % len(self.window) == 0)

    @cached_property
    def density(self) -> np.ndarray:
        """For each frequency, the factor from the sum of the squared coefficients to the power spectral density."""
        sides = np.where(self._unpaired | (not self.real), 1, 2)
        return sides * self.dt / (len(self) * float(self.window @ self.window))

    @cached_property
    def degrees_of_freedom(self) -> np.ndarray:
        """For each frequency, those of the chi-squared law of an energy.

        Each segment has two, less what it shares with those that it overlaps (Welch 1967).
        """
        window, shared = self.window, 0.0
        for later in range(1, len(self)):
            lags, counts = np.unique(self.starts[later:] - self.starts[:-later], return_counts=True)
            if lags[0] >= len(window):
                break
            for lag, count in zip(lags[lags < len(window)], counts, strict=False):
                shared += count * (window[lag:] @ window[:-lag] / (window @ window)) ** 2
        return np.where(self._unpaired, 1, 2) * len(self) ** 2 / (len(self) + 2 * shared)

    @property
    def working_bytes(self) -> int:
        """The memory that `coefficients` takes for a single row, and at most besides its outcome."""
        return 16 * (3 * max(_VALUES_AT_ONCE, len(self.window)) + len(self) * len(self.cycles))

    def coefficients(self, rows: np.ndarray, band: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Transform (rows, snapshots) to (frequencies, rows, segments), for some of the frequencies."""
        length, cycles = len(self.window), self.cycles[band]
        stretches = np.lib.stride_tricks.sliding_window_view(rows, length, axis=1)
        out = np.empty((len(cycles), len(rows), len(self)), complex)
        at_once = int(np.clip(_VALUES_AT_ONCE // length, 1, len(self)))
        height = max(1, _VALUES_AT_ONCE // (length * at_once))
        for row, first in product(range(0, len(rows), height), range(0, len(self), at_once)):
            pieces = stretches[row : row + height, self.starts[first : first + at_once]]
            pieces *= self.window
            spectra = np.fft.rfft(pieces)[..., band] if self.real else np.fft.fft(pieces)[..., cycles]
            out[:, row : row + height, first : first + at_once] = spectra.transpose(2, 0, 1)
        return out

    def nearest(self, frequencies: tuple[float, ...]) -> np.ndarray:
        """Find the numbers of the frequencies that are nearest to a user's."""
        return np.unique([nearest_frequency(self.frequency, value, self.real) for value in frequencies]).astype(int)


def nearest_frequency(frequency: np.ndarray, wanted: float, real: bool) -> int:
    """Find the number of the nearest of evenly spaced frequencies. For real data the sign does not count."""
    distances = np.abs(frequency - (abs(wanted) if real else wanted))
    if distances.min() > 1.001 * (frequency[1] - frequency[0]):
        raise InputError(
            f"The frequency {wanted:g} is outside the spectrum, which runs from {frequency[0]:.6g} to "
            f"{frequency[-1]:.6g}. Frequencies are in cycles per unit of the times, or per snapshot if there are none."
        )
    return int(distances.argmin())


def cut_into_segments(timeline: Timeline, options: SPODOptions, real: bool) -> tuple[Segments, list[str]]:
    """Lay the segments out, so that none crosses a gap in time or the end of a run. Also return any notices."""
    if not timeline.even:
        gaps = np.diff(timeline.clock.times)[timeline.clock.same_run]
        raise InputError(
            f"A spectral POD needs even times, and these steps run from {gaps.min():.6g} to {gaps.max():.6g}. Choose "
            f"an even stretch with {named('time_range')}. If the times are even and only stored too coarsely, give "
            f"{named('dt')}."
        )
    stretches = timeline.cut_at_seams().clock.run_slices
    lengths = np.array([stretch.stop - stretch.start for stretch in stretches])
    length = options.segment or (_default_length(lengths) if isinstance(options.window, str) else len(options.window))
    if length > lengths.max():
        longest = "the record has" if len(lengths) == 1 else "the longest stretch within a run and with no gap has"
        raise InputError(f"{named('segment')} is {length}, but {longest} only {lengths.max()} snapshots. Lower it.")
    step = max(length - int(options.overlap * length + 1e-9), 1)
    starts = np.concatenate([np.arange(stretch.start, stretch.stop - length + 1, step) for stretch in stretches])
    segments = Segments(starts, _window(options.window, length), timeline.dt, real)
    return segments, _notices(timeline, segments, int(lengths[lengths < length].sum()))


def _default_length(stretches: np.ndarray) -> int:
    """A power of two near a tenth of the record, which the stretch of a typical snapshot can hold."""
    total = int(stretches.sum())
    typical = max(int(np.median(np.repeat(stretches, stretches))), 2)
    wished = min(max(_DEFAULT_SHARE * total, min(_SHORTEST_DEFAULT, total / 2), 2), typical)
    return 1 << int(np.log2(wished))


def _window(window: str | tuple[float, ...], length: int) -> np.ndarray:
    """The window's values. One that is named is periodic, like those of scipy.signal.welch."""
    if not isinstance(window, str):
        if len(window) != length or length < 2:
            raise InputError(
                f"{named('window')} has {len(window)} value(s), and needs one for each of the {max(length, 2)} "
                "snapshots of a segment."
            )
        return np.array(window) / np.abs(window).max()
    if window in _WINDOWS:
        return _WINDOWS[window](length + 1)[:-1]
    from scipy.signal import get_window

    try:
        return get_window(window, length)
    except ValueError:
        raise InputError(
            f"{named('window')} must be a name that scipy.signal.get_window takes with no parameter, such as "
            f"'hamming', 'hann', 'blackman' or 'boxcar', or else the window's values; not {window!r}."
        ) from None


def _notices(timeline: Timeline, segments: Segments, in_short_stretches: int) -> list[str]:
    notices, times, seams = [], timeline.clock.times, timeline.seams
    if len(seams):
        places = ", ".join(f"{times[j]:.8g} to {times[j + 1]:.8g}" for j in seams[:5])
        notices.append(
            f"{len(seams)} pair(s) of snapshots are not one step of {timeline.dt:.6g} apart, and no segment crosses "
            f"such a gap: t = {places}{', ...' if len(seams) > 5 else ''}."
        )
    if in_short_stretches:
        notices.append(
            f"{in_short_stretches} of the {len(times)} snapshots lie in runs or stretches that are shorter than a "
            f"segment, and count only for the mean. To use them, lower {named('segment')}."
        )
    if len(segments) < _FEWEST_SEGMENTS:
        notices.append(
            f"The record holds only {len(segments)} segment(s) of {len(segments.window)} snapshots, so the energies "
            f"and modes of anything but a pure tone are mostly chance. Lower {named('segment')}."
        )
    return notices
