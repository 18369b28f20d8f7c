"""A finished fit and its misfit, as the verdict and the check of the rates examine them."""

from dataclasses import dataclass

import numpy as np

from ..model.reduced import Reduced
from ..model.timeline import Timeline
from .amplitudes import Expansion
from .operator import Spectrum

LARGE_ERROR = 0.5  # the fit_error at which a quarter of the data's variation is missed


@dataclass(frozen=True)
class Evidence:
    """A fit and what it left over.

    steady, unsteady: each mode's energy in its exponential, and beside it.
    timing_error: the reconstruction at the stored times less that at even steps, if they differ.
    """

    reduced: Reduced
    timeline: Timeline
    spectrum: Spectrum
    expansion: Expansion
    steady: np.ndarray
    unsteady: np.ndarray
    timing_error: np.ndarray | None
    fit_error: float

    @property
    def shares(self) -> np.ndarray:
        """Each mode's share of the data's variation. That of a constant field is far above 1."""
        return (self.steady + self.unsteady) / max(self.reduced.variation, self.reduced.rounding**2)

    def label(self, mode: int) -> str:
        frequency = self.expansion.exponents[mode].imag / (2 * np.pi * self.timeline.dt)
        return f"the mode of frequency {abs(frequency) if self.expansion.conjugates.real else frequency:.5g}"
