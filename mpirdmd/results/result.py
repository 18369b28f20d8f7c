"""The result that every DMD method returns."""

import sys
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, Notice
from ..fit.amplitudes import logarithm
from ..fit.conjugates import partners
from ..fit.dynamics import Dynamics, fit_dynamics
from ..fit.operator import Spectrum
from ..model.reduced import Reduced
from ..model.settings import SIZE, ModeChoice, PathLike, parse, takes_settings, whole
from ..model.timeline import Clock, Timeline
from ..runtime import resources
from ..runtime.budget import chunk_within
from ..runtime.device_choice import as_numbers
from . import writing
from .context import ResultContext
from .decomposition import Decomposition
from .difference import Product, relative_difference

_BAND_TOLERANCE = 1e-7  # in cycles per step: a frequency on the edge of a band is inside, however it was rounded
_COEFFICIENT_COPIES = 8  # room that a memory budget leaves for the small matrix and its temporaries


class Result(Decomposition):
    """The modes, eigenvalues and amplitudes of a DMD, as `rdmd`, `dmd`, `cdmd`, `QB.dmd` and `load` return them.

    The k modes are ordered by their energy over the record. Conjugates stand side by side, the positive frequency
    first. Tall arrays such as `modes` hold this rank's rows, and are formed when they are first asked for. Only `save`,
    `save_reconstruction` and `relative_error` communicate.

    Attributes
    ----------
    eigs : ndarray, shape (k,)
        The eigenvalues of the map that advances the snapshots by `dt`.
    dt : float
        The time step of the eigenvalues.
    frequency : ndarray, shape (k,)
        The frequencies, in cycles per `time_unit`.
    growth_rate : ndarray, shape (k,)
        The exponential growth rates, per `time_unit`. A decaying mode has a negative one.
    amplitudes : ndarray, shape (k,) or (runs, k)
        The amplitudes at the first snapshot. With several runs they are complex, and each run has a row.
    energy : ndarray, shape (k,)
        Each mode's share of the data's energy over the record.
    residuals : ndarray, shape (k,)
        How far the data are from advancing each mode by its eigenvalue. Small ones mark the modes to trust.
    fit_error : float
        The norm of the data less the reconstruction, over that of the data less their mean in time. 0 is perfect, and 1
        is no better than the mean.
    singular_values : ndarray
        The singular values that the method found in the snapshots.
    sketch_error : float
        The Frobenius norm of what the basis leaves out of the snapshots, over that of the snapshots.

    Examples
    --------
    >>> result = mpirdmd.rdmd("wake.h5", 15)
    >>> result.frequency[result.residuals < 0.01]
    """

    def __init__(
        self,
        context: ResultContext,
        dynamics: Dynamics,
        clock: Clock,
        dt: float,
        singular_values: np.ndarray,
        sketch_error: float,
    ) -> None:
        self._context, self._dynamics, self._clock = context, dynamics, clock
        self.dt, self.singular_values, self.sketch_error = dt, singular_values, sketch_error
        self.eigs, self.residuals, self.energy = dynamics.eigs.copy(), dynamics.residuals.copy(), dynamics.energy.copy()
        self.frequency = np.angle(dynamics.eigs) / (2 * np.pi * dt)
        self.growth_rate = logarithm(dynamics.eigs).real / dt
        self.amplitudes = np.exp(self._log_amplitudes)
        self.fit_error = dynamics.fit_error

    @property
    def _log_amplitudes(self) -> np.ndarray:
        """The logarithms of the amplitudes. In a single run they are real, since the modes carry the phases."""
        logarithms = self._dynamics.log_amplitudes
        return logarithms[0].real if len(logarithms) == 1 else logarithms

    @property
    def _typical_amplitudes(self) -> np.ndarray:
        """One number for each mode, for tables and pictures: the root mean square over the runs."""
        return np.hypot.reduce(np.abs(np.atleast_2d(self.amplitudes)), axis=0) / np.sqrt(len(self.runs))

    def __repr__(self) -> str:
        return f"<mpirdmd.Result: {len(self.eigs)} modes of {', '.join(self.fields)}>"

    @cached_property
    def modes(self) -> np.ndarray:
        """This rank's rows of the modes, with shape (rows, k).

        Each mode has unit norm over all ranks, under the weights. Points that were left out are NaN.
        """
        return self._lift(self._dynamics.vectors)

    @cached_property
    def mean(self) -> np.ndarray | None:
        """This rank's rows of the constant field, with shape (rows,), if the fit had `remove_mean`; otherwise None."""
        mean = self._dynamics.mean
        return None if mean is None else self._lift(mean[:, None])[:, 0]

    def grid_modes(self, field: str | None = None) -> np.ndarray:
        """Return the modes of one field on its grid. This rank must have all of that field's rows.

        Parameters
        ----------
        field : str, optional
            The name of the field. It may be left out if there is only one.

        Returns
        -------
        ndarray, shape (k, *grid)

        Examples
        --------
        >>> plt.imshow(result.grid_modes("vorticity")[1].real)
        """
        chosen, rows = self._context.whole_field(field)
        return self._lift(self._dynamics.vectors, rows).T.reshape(len(self.eigs), *chosen.shape)

    def reconstruct(self, times: ArrayLike | None = None, run: int | None = None) -> np.ndarray:
        """Return this rank's rows of the fields at any times, past or future.

        Parameters
        ----------
        times : float or array_like, optional
            The times, in `time_unit`. By default they are those of the snapshots.
        run : int, optional
            With several runs, the number of the one that the times belong to, by default the first. Without either
            argument, the snapshots of all runs stand side by side, as they did in the data.

        Returns
        -------
        ndarray, shape (rows, times), or (rows,) for a single number

        Examples
        --------
        >>> next_snapshot = result.reconstruct(result.times[-1] + result.dt)
        """
        fields = self._lift(self._coefficients_at(times, run))
        return fields[:, 0] if times is not None and np.ndim(times) == 0 else fields

    @takes_settings(ModeChoice)
    def select(
        self,
        indices: ArrayLike | slice | None = None,
        *,
        frequency: tuple[float | None, float | None] | None = None,
        min_energy: float | None = None,
        max_residual: float | None = None,
        count: int | None = None,
    ) -> "Result":
        """Return a result with only the modes that pass every test given.

        A conjugate pair is never split, so for real data the sign of a frequency does not count. The amplitudes stay as
        they are, and `fit_error` becomes that of the chosen modes.

        Parameters
        ----------
        indices : int, slice or array_like, optional
            The modes to choose from, as numbers or as a boolean array. By default they are all of them.
        {settings}

        Returns
        -------
        Result

        Examples
        --------
        >>> slow = result.select(frequency=(0, 0.5), max_residual=0.01)
        """
        tests = dict(frequency=frequency, min_energy=min_energy, max_residual=max_residual, count=count)
        (choice,) = parse(tests, ModeChoice, owner="select")
        keep = self._at_indices(indices)
        if choice.frequency:
            (low, high), slack = choice.frequency, _BAND_TOLERANCE / self.dt
            keep &= (low - slack <= self.frequency) & (self.frequency <= high + slack)
        if choice.min_energy is not None:
            keep &= self.energy >= choice.min_energy
        if choice.max_residual is not None:
            keep &= self.residuals <= choice.max_residual
        partner = partners(self._dynamics.eigs, self._context.real)
        keep |= keep[partner]
        if choice.count:
            keep &= np.cumsum(keep) <= choice.count
            keep |= keep[partner]
        if not keep.any():
            raise InputError(
                f"No mode passes this choice. The frequencies run from {self.frequency.min():.6g} to "
                f"{self.frequency.max():.6g}, the energies up to {self.energy.max():.3g} and the residuals from "
                f"{self.residuals.min():.3g}."
            )
        chosen = self._dynamics.subset(np.flatnonzero(keep))
        return Result(self._context, chosen, self._clock, self.dt, self.singular_values, self.sketch_error)

    def relative_error(self, reference: "Result") -> float:
        """Return the paper's rho, the distance from another result's reconstruction. Collective.

        Both reconstructions are taken at the reference's times, over the points that both have. Neither is formed.

        Parameters
        ----------
        reference : Result
            A result with the same rows on each rank, and the same number of runs.

        Returns
        -------
        float
            The Frobenius norm of the difference, over that of the reference's reconstruction.

        Examples
        --------
        >>> mpirdmd.rdmd(X, 15).relative_error(mpirdmd.dmd(X, 15))
        """
        with self._context.communicator.sharing_errors():
            if not isinstance(reference, Result) or reference.rows != self.rows:
                raise InputError("The reference must be a Result with the same rows on each rank.")
            if len(reference.runs) != len(self.runs):
                raise InputError(f"The reference has {len(reference.runs)} run(s), and this result {len(self.runs)}.")
            product, wanted = self._factors_at(reference._clock), reference._factors_at(reference._clock)
        return relative_difference(self._context.communicator, product, wanted)

    def save(self, path: PathLike) -> None:
        """Write the result to an HDF5 file, which `load` reads on any number of ranks. Collective.

        Parameters
        ----------
        path : str or path-like
            The file to write. It appears whole or not at all.

        Examples
        --------
        >>> result.save("modes.h5")
        """
        self._check_ranks_agree()
        tall = [writing.Tall("modes", self._dynamics.vectors)]
        if self._dynamics.mean is not None:
            tall.append(writing.Tall("mean", self._dynamics.mean))
        writing.write(path, self._context, "modes", self._clock, tall, self._write_small_arrays)

    def save_reconstruction(
        self, path: PathLike, times: ArrayLike | None = None, *, run: int = 0, memory: int | str | None = None
    ) -> None:
        """Write `reconstruct(times, run)` on the fields' grids, a chunk at a time. Collective.

        Parameters
        ----------
        path : str or path-like
            The HDF5 file to write. `open_snapshots` reads it.
        times : float or array_like, optional
            The times, in `time_unit`. By default they are those of the run's snapshots.
        run : int, default 0
            With several runs, the number of the one to write.
        memory : int or str, optional
            The memory budget of each rank, in bytes or such as "2GB".

        Examples
        --------
        >>> result.save_reconstruction("forecast.h5", np.linspace(100, 120, 201))
        """
        context = self._context
        with context.communicator.sharing_errors():
            run, recorded = self._run_and_its_times(run)
            coefficients = self._coefficients_at(times, run)
            if memory is not None:
                chunk_bytes = chunk_within(SIZE.check("memory", memory), _COEFFICIENT_COPIES * coefficients.nbytes)
                context = replace(context, basis=replace(context.basis, chunk_bytes=chunk_bytes))
        clock = replace(self._clock, times=recorded if times is None else np.array(times, float).reshape(-1), runs=())
        self._check_ranks_agree(times=clock.times.tolist(), run=run)
        writing.write(path, context, "snapshots", clock, [writing.Tall("snapshots", coefficients)])

    def _at_indices(self, indices: Any) -> np.ndarray:
        """Return a boolean array that marks the modes at a user's indices."""
        numbers = np.arange(len(self.eigs))
        try:
            return np.isin(numbers, numbers if indices is None else numbers[indices])
        except IndexError:
            raise InputError(f"indices must be modes' numbers from 0 to {numbers[-1]}, not {indices!r}.") from None

    def _run_and_its_times(self, run: int | None) -> tuple[int, np.ndarray]:
        """Check a user's number of a run, and return it with that run's times. None stands for the first run."""
        number = whole(0, len(self.runs) - 1).check("run", 0 if run is None else run)
        return number, self._clock.times[self._clock.run_slices[number]]

    def _coefficients_at(self, times: ArrayLike | None, run: int | None = None) -> np.ndarray:
        """Return the small matrix C, (width, times), for which Q C is `reconstruct(times, run)`."""
        if times is None and run is None and len(self.runs) > 1:
            return self._factors_at(self._clock)[1]
        number, recorded = self._run_and_its_times(run)
        wanted = recorded if times is None else as_numbers(times, "times").astype(float)
        if wanted.ndim > 1 or not np.isfinite(wanted).all():
            raise InputError("times must be a finite number, or a list of them.")
        wanted = wanted.reshape(-1)
        with resources.blas_threads(self._context.basis.device.threads):
            coefficients = self._dynamics.at((wanted - recorded[0]) / self.dt, number)
        overflows = ~(np.abs(coefficients) < np.finfo(self._context.basis.dtype).max).all(axis=0)
        if overflows.any():
            raise InputError(
                f"At t = {wanted[overflows][0]:g} a mode has grown beyond the range of the numbers. Ask for "
                f"times nearer to the record ({recorded[0]:.8g} to {recorded[-1]:.8g} "
                f"{self._clock.origin or self.time_unit or 'units of time'}), or select the modes that persist."
            )
        return coefficients.real if self._context.real else coefficients

    def _factors_at(self, clock: Clock) -> Product:
        """Return Q and C, whose product is the reconstruction at the times of all of a clock's runs."""
        runs = [self._coefficients_at(clock.times[run], number) for number, run in enumerate(clock.run_slices)]
        return self._context.basis, np.hstack(runs)

    def _check_ranks_agree(self, **more: Any) -> None:
        """Refuse to write if the ranks have selected different modes, or differ in these further values."""
        self._context.communicator.check_same(
            lambda: {"the chosen modes' eigenvalues": self._dynamics.eigs.tolist(), **more}
        )

    def _write_small_arrays(self, file: h5py.File) -> None:
        file.attrs.update(dt=self.dt, sketch_error=self.sketch_error, fit_error=self.fit_error)
        for name in ("eigs", "frequency", "growth_rate", "amplitudes", "residuals", "energy", "singular_values"):
            file[name] = getattr(self, name)
        file["log_amplitudes"] = self._log_amplitudes
        if np.isfinite(self.fit_error):
            file["overlaps"] = self._dynamics.overlaps
        for name, units in rate_units(self.time_unit).items():
            file[name].attrs["units"] = units


def rate_units(time_unit: str) -> dict[str, str]:
    """Return the units of "frequency" and "growth_rate": for "days", these are "cycles per day" and "per day"."""
    is_plural = len(time_unit) > 3 and time_unit.endswith("s")  # "s" and "ms" are not
    unit = time_unit[:-1] if is_plural else time_unit or "unit time"
    return {"frequency": f"cycles per {unit}", "growth_rate": f"per {unit}"}


def make_result(
    context: ResultContext,
    reduced: Reduced,
    timeline: Timeline,
    spectrum: Spectrum,
    remove_mean: bool,
    singular_values: np.ndarray,
    sketch_error: float,
) -> Result:
    """Make the result of a known spectrum: rank 0 fits the amplitudes, and judges the whole fit. Collective."""
    dynamics, notices = context.communicator.on_root(lambda: fit_dynamics(reduced, timeline, spectrum, remove_mean))
    context = replace(context, notices=(*context.notices, *notices))
    return Result(context, dynamics, timeline.clock, timeline.dt / spectrum.substeps, singular_values, sketch_error)


def warn_of_notices(notices: Iterable[str]) -> None:
    """Warn of each notice, at the line of the user's code that made the call."""
    package, level, caller = __name__.partition(".")[0] + ".", 1, sys._getframe()
    while caller.f_back and caller.f_globals.get("__name__", "").startswith(package):
        level, caller = level + 1, caller.f_back
    for notice in notices:
        warnings.warn(notice, Notice, stacklevel=level)
