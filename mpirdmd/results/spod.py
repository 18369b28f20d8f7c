"""The result of a spectral proper orthogonal decomposition."""

from collections.abc import Callable
from dataclasses import replace

import h5py
import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..fit.segments import nearest_frequency
from ..fit.spod import SpectralModes, peaks
from ..model.options import named, parse, real, takes_settings
from ..model.pod_settings import SPODChoice
from ..model.timeline import Clock
from .context import ResultContext
from .labelled import Labelled
from .modal import ModalDecomposition
from .table import MOST_ROWS, Table, rate_units

_SPECTRA = ("energy", "energy_lower", "energy_upper")
_OF_FORMED_MODES = ("mode_frequency", "mode_number", "mode_energy")
_TABLED_MODES = 3  # the table has the energies of at least so many leading modes
_BAND_TOLERANCE = 1e-7  # in cycles per step: a frequency on the edge of a band is inside, however it was rounded


class SPOD(ModalDecomposition):
    """The spectrum and the modes of a spectral POD, as `spod`, `QB.spod` and `load` return them.

    It has energies at every frequency, and `modes` at the `frequencies` that the call asked for. Those hold this rank's
    rows, and only `save` communicates.

    Attributes
    ----------
    frequency : ndarray, shape (frequencies,)
        In cycles per `time_unit`, ascending. Only complex data have negative ones.
    energy : ndarray, shape (frequencies, modes)
        The modes' power spectral densities, largest first. They add up to the weighted sum of the points' Welch
        densities, which are one-sided for real data.
    energy_lower, energy_upper : ndarray, shape (frequencies, modes)
        The ends of their confidence intervals.
    lacking_share : ndarray, shape (frequencies,)
        An estimate of the share of the energy that a sketch lacks at each frequency. It is 0 in a result of `spod`.
    degrees_of_freedom : ndarray, shape (frequencies,)
        Those of the chi-squared law behind the intervals.
    confidence : float
        The level of those intervals.
    mode_frequency, mode_number, mode_energy : ndarray, shape (formed,)
        For each column of `modes`: its frequency, its number at that frequency from 0, and its energy.
    segments : int
        How many segments were averaged.
    dt : float
        The time between snapshots.

    Examples
    --------
    >>> result = mpirdmd.spod("jet.h5", segment=256, frequencies=[0.4, 0.6])
    >>> leading = result.modes_at(0.4)[:, 0]
    """

    _content = "spod"
    _row_name = "frequency"

    def __init__(self, context: ResultContext, small: SpectralModes, clock: Clock) -> None:
        self._context, self._small, self._clock = context, small, clock
        self.frequency, self.energy = small.frequency.copy(), small.energy.copy()
        self.energy_lower, self.energy_upper = small.interval()
        self.lacking_share, self.degrees_of_freedom = small.lacking_share.copy(), small.degrees_of_freedom.copy()
        self.confidence, self.segments, self.dt = small.confidence, small.segments, small.dt
        places, self.mode_number = small.formed.T.copy()
        self.mode_frequency, self.mode_energy = small.frequency[places], small.energy[places, self.mode_number]

    @property
    def _mode_vectors(self) -> np.ndarray:
        return self._small.vectors

    def _table(self) -> dict[str, np.ndarray]:
        """Return the spectrum's columns, with a row for each frequency."""
        leading = self.energy[:, : max(_TABLED_MODES, self.mode_number.max(initial=0) + 1)]
        return {
            "frequency": self.frequency,
            "total_energy": self.energy.sum(axis=1),
            **{f"energy_{number}": column for number, column in enumerate(leading.T)},
            "energy_0_lower": self.energy_lower[:, 0],
            "energy_0_upper": self.energy_upper[:, 0],
            "lacking_share": self.lacking_share,
        }

    def _mode_table(self) -> dict[str, np.ndarray]:
        return {"frequency": self.mode_frequency, "mode": self.mode_number, "energy": self.mode_energy}

    def _arrays(self) -> dict[str, Labelled]:
        spectra = {name: (("frequency", "number"), getattr(self, name)) for name in _SPECTRA}
        return {**spectra, **{name: (("mode",), getattr(self, name)) for name in _OF_FORMED_MODES}}

    def _shown_rows(self) -> np.ndarray:
        """The frequencies with modes and the peaks, and then the rest, each by their energy."""
        strongest_first = np.argsort(-self.energy[:, 0], kind="stable")
        with_modes = strongest_first[np.isin(strongest_first, self._small.formed[:, 0])]
        return np.array([*dict.fromkeys([*with_modes, *peaks(self.energy[:, 0], MOST_ROWS), *strongest_first])])

    def _leading_rows(self, rest: str = "to_dataframe() has them all") -> Table:
        """Leave out the rows' numbers and all but the first column of each kind, so that the table fits a terminal."""
        table = super()._leading_rows(rest)
        titles = ["frequency", "period", "total energy", "energy 0", "energy 0 lower", "energy 0 upper", "energy 1"]
        titles += ["lacking share"] * bool(self.lacking_share.any())
        columns = [table.titles.index(title) for title in titles if title in table.titles]
        return replace(
            table,
            titles=[table.titles[column].replace("energy 0 ", "") for column in columns],
            rows=[[row[column] for column in columns] for row in table.rows],
        )

    def _errors(self) -> list[str]:
        return [
            f"The energies are densities from {self.segments} segment(s); lower and upper are the ends of the leading "
            f"mode's {100 * self.confidence:g}% confidence interval.",
            f"The frequencies lie {self.frequency[1] - self.frequency[0]:.5g} apart, and a peak is located no better. "
            f"A longer {named('segment')} resolves more.",
            self._where_modes_are(),
        ]

    def modes_at(self, frequency: float) -> np.ndarray:
        """Return this rank's rows of the leading modes at the spectrum's nearest frequency.

        Parameters
        ----------
        frequency : float
            One of those at which modes were formed, in cycles per `time_unit`.

        Returns
        -------
        ndarray, shape (rows, modes)
            Complex columns, which are orthonormal over all ranks, under the weights.

        Examples
        --------
        >>> at_the_peak = result.modes_at(result.frequency[result.energy[:, 0].argmax()])
        """
        wanted = real("a number").check("frequency", frequency)
        place = nearest_frequency(self._small.frequency, wanted, self._context.real)
        chosen = self._small.formed[:, 0] == place
        if not chosen.any():
            raise InputError(f"There are no modes at {self._small.frequency[place]:.6g}. {self._where_modes_are()}")
        modes = self._lift(self._small.vectors[:, chosen])
        return modes.conj() if self._context.real and wanted < 0 else modes

    @takes_settings(SPODChoice)
    def select(
        self,
        indices: ArrayLike | slice | None = None,
        *,
        frequency: tuple[float | None, float | None] | None = None,
        count: int | None = None,
    ) -> "SPOD":
        """Return a result with the whole spectrum, but only those of the formed modes that pass every test given.

        Parameters
        ----------
        indices : int, slice or array_like, optional
            The columns of `modes` to choose from, as numbers or as a boolean array. By default they are all of them.
        {settings}

        Returns
        -------
        SPOD

        Examples
        --------
        >>> leading = result.select(result.mode_number == 0)
        """
        owner = "The choice of a spectral POD's modes"
        (choice,) = parse({"frequency": frequency, "count": count}, SPODChoice, owner=owner)
        keep = self._at_indices(indices)
        if choice.frequency:
            (low, high), slack = choice.frequency, _BAND_TOLERANCE / self.dt
            keep &= (low - slack <= self.mode_frequency) & (self.mode_frequency <= high + slack)
        if not keep.any() and (len(keep) or choice.frequency):
            raise InputError(f"No mode passes this choice. {self._where_modes_are()}")
        strongest_first = np.argsort(-self.mode_energy, kind="stable")
        chosen = np.sort(strongest_first[keep[strongest_first]][: choice.count])
        return SPOD(self._context, self._small.subset(chosen), self._clock)

    def _where_modes_are(self) -> str:
        formed = [f"{value:.6g}" for value in np.unique(self.mode_frequency)]
        listed = ", ".join(formed[:8]) + (", ..." if len(formed) > 8 else "")
        where = f"Modes were formed at {listed}" if formed else "No modes were formed"
        return f"{where}. For others, run the spectral POD again with {named('frequencies')}."

    def _write_small_arrays(self, file: h5py.File) -> None:
        file.attrs.update(dt=self.dt, segments=self.segments, confidence=self.confidence)
        for name in ("frequency", "lacking_share", "degrees_of_freedom", *_SPECTRA, *_OF_FORMED_MODES):
            file[name] = getattr(self, name)
        for name in ("frequency", "mode_frequency"):
            file[name].attrs["units"] = rate_units(self.time_unit)["frequency"]


def read_spod(file: h5py.File, clock: Clock, context_on: Callable[[list[str], int, int], ResultContext]) -> SPOD:
    """Read a spectral POD, whose basis is the stored modes. `context_on` is that of `load_rows`."""
    attrs, frequency, count = file.attrs, file["frequency"][()], len(file["mode_number"])
    vectors = stored_vectors(count, real_data=np.dtype(attrs["dtype"]).kind != "c")
    small = SpectralModes(
        frequency=frequency,
        energy=file["energy"][()].reshape(len(frequency), -1),
        degrees_of_freedom=file["degrees_of_freedom"][()].reshape(len(frequency)),
        lacking_share=file["lacking_share"][()].reshape(len(frequency)),
        formed=np.column_stack([np.searchsorted(frequency, file["mode_frequency"][()]), file["mode_number"][()]]),
        vectors=vectors,
        segments=int(attrs["segments"]),
        dt=float(attrs["dt"]),
        confidence=float(attrs["confidence"]),
    )
    return SPOD(context_on(["modes"] if count else [], count, len(vectors)), small, clock)


def stored_vectors(count: int, real_data: bool) -> np.ndarray:
    """The modes on a basis of the modes themselves; for real data, of their real and imaginary parts side by side."""
    return np.kron(np.eye(count), [[1], [1j]]) if real_data else np.eye(count, dtype=complex)
