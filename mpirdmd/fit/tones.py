"""The strongest tone in a matrix of time series, by a periodogram that also takes uneven times."""

import numpy as np

from ..model.timeline import Timeline

_PADDING = 4  # frequencies for each one that the record resolves
_REACH = 8  # how many times the Nyquist frequency of the mean step is searched, where the times allow it
_SLOTS = 8  # in half a period of the highest frequency; uneven times are rounded to these
_LONGEST_TRANSFORM = 2**21  # a long record is searched less far, to bound the memory
_ALIASING = 0.6  # a peak of the times' spectral window from which a tone and its alias look alike
_DIRECTIONS = 8  # of the series, that the strongest tone on uneven times is looked for in


class Periodogram:
    """Angular frequencies are per step. Even times carry them up to pi, and random times far beyond."""

    def __init__(self, timeline: Timeline, real: bool) -> None:
        self.steps, self.runs, self.real = timeline.steps, timeline.clock.run_slices, real
        span = int(min(self.steps.max(), 16 * len(self.steps)) + 1)
        whole_steps = np.array_equal(self.steps, self.steps.round())
        reach = 1 if timeline.even else int(np.clip(_LONGEST_TRANSFORM // (_PADDING * _SLOTS * span), 1, _REACH))
        self.slots_a_step = 1 if whole_steps else _SLOTS * reach
        self.size = self.slots_a_step * 2 ** int(np.ceil(np.log2(_PADDING * span)))
        self.angles = 2 * np.pi * self.slots_a_step * np.fft.fftfreq(self.size)
        highest = min(reach * np.pi, self._first_alias() / 2) if reach > 1 else np.pi
        self.allowed = (np.abs(self.angles) < highest) & ((self.angles > 0) | (not real))

    def _power(self, rows: np.ndarray) -> np.ndarray:
        """The energy that a tone of each frequency would explain. Each run has its own phases."""
        slots = np.round(self.steps * self.slots_a_step).astype(int) % self.size
        power = np.zeros(self.size)
        for run in self.runs:
            for row in rows[:, run]:
                series = np.zeros(self.size, complex)
                np.add.at(series, slots[run], row)
                power += np.abs(np.fft.fft(series)) ** 2 / len(row)
        return power

    def _first_alias(self) -> float:
        """The lowest frequency that these times can hardly tell from zero, as those near an even grid cannot."""
        window = np.sqrt(self._power(np.ones((1, len(self.steps)))) / len(self.steps))
        aliases = self.angles[(window > _ALIASING) & (self.angles > 1.5 * np.pi)]
        return float(aliases.min(initial=np.inf))

    def strongest(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The exponent at the highest peak, or for real data the pair; and its amplitudes in the runs."""
        if self.slots_a_step > _SLOTS and len(rows) > _DIRECTIONS:
            rows = np.linalg.eigh(rows @ rows.conj().T)[1][:, -_DIRECTIONS:].conj().T @ rows
        peak = 1j * self.angles[np.argmax(np.where(self.allowed, self._power(rows), -1))]
        wave = np.exp(-peak * self.steps)
        shapes = np.stack([rows[:, run] @ wave[run] / len(wave[run]) for run in self.runs])
        amplitudes = np.linalg.svd(shapes, full_matrices=False)[0][:, :1]
        if self.real:
            return np.array([peak, peak.conjugate()]), np.hstack([amplitudes, amplitudes.conj()])
        return np.array([peak]), amplitudes
