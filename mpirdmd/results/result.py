"""The result that every DMD method returns."""

from functools import cached_property
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..fit.amplitudes import logarithm
from ..fit.conjugates import partners
from ..fit.dynamics import Dynamics
from ..model.options import parse, takes_settings, whole
from ..model.settings import ModeChoice, PathLike
from ..model.timeline import Clock, find_timeline
from .context import ResultContext
from .difference import Product, relative_difference
from .forecast import started_from
from .modal import ModalDecomposition
from .notices import warn_of_notices
from .reconstruction import Reconstruction, as_times
from .table import rate_units

_BAND_TOLERANCE = 1e-7  # in cycles per step: a frequency on the edge of a band is inside, however it was rounded
_ON_THE_CIRCLE = 2 * np.finfo(float).eps  # an eigenvalue's length is 1 to within this, and its growth rate is 0
_SAVED = (
    "eigs",
    "frequency",
    "growth_rate",
    "frequency_error",
    "growth_rate_error",
    "amplitudes",
    "residuals",
    "energy",
    "singular_values",
    "dynamics",
)


class Result(ModalDecomposition):
    """The modes, eigenvalues and amplitudes of a DMD, as `rdmd`, `dmd`, `cdmd`, `QB.dmd` and `load` return them.

    The k modes are ordered by their energy over the record. Conjugates stand side by side, the positive frequency
    first. Tall arrays such as `modes` hold this rank's rows, and are formed when they are first asked for. Only `save`,
    `save_reconstruction`, `forecast` and `relative_error` communicate.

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
    frequency_error, growth_rate_error : ndarray, shape (k,), or None
        With `num_trials`, one standard deviation of their scatter under the data's noise.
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
    >>> result = mpirdmd.rdmd("mpirdmd/data/wake_small.h5", 15)
    >>> result.frequency[result.residuals < 0.01]
    """

    _content = "modes"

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
        growth = logarithm(dynamics.eigs).real
        self.growth_rate = np.where(np.abs(growth) <= _ON_THE_CIRCLE, 0, growth) / dt
        self.frequency_error = None if dynamics.errors is None else dynamics.errors.imag / (2 * np.pi * dt)
        self.growth_rate_error = None if dynamics.errors is None else dynamics.errors.real / dt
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

    @property
    def _mode_vectors(self) -> np.ndarray:
        """The modes on the basis, (width, k)."""
        return self._dynamics.vectors

    @property
    def _control_vectors(self) -> np.ndarray | None:
        """The control modes on the basis, (width, inputs), if the fit had inputs."""
        if self._dynamics.gains is None:
            return None
        vectors = self._dynamics.vectors @ self._dynamics.gains.T
        return vectors.real if self._context.real else vectors

    @property
    def _mean_vector(self) -> np.ndarray | None:
        return self._dynamics.mean

    def _tall_groups(self) -> dict[str, np.ndarray | None]:
        return {**super()._tall_groups(), "control_modes": self._control_vectors}

    def _identity(self) -> dict[str, Any]:
        return {"the chosen modes' eigenvalues": self._dynamics.eigs.tolist()}

    def _arrays(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        return {"eigs": (("mode",), self.eigs), "dynamics": (("mode", "time"), self.dynamics)}

    def _table(self) -> dict[str, np.ndarray]:
        """Return the columns of the table that has a row for each mode."""
        columns = {
            "frequency": self.frequency,
            "frequency_error": self.frequency_error,
            "growth_rate": self.growth_rate,
            "growth_rate_error": self.growth_rate_error,
            "amplitude": self._typical_amplitudes,
            "energy": self.energy,
            "residual": self.residuals,
        }
        return {name: column for name, column in columns.items() if column is not None}

    @cached_property
    def mean(self) -> np.ndarray | None:
        """This rank's rows of the constant field, with shape (rows,), if the fit had `remove_mean`; otherwise None."""
        mean = self._dynamics.mean
        return None if mean is None else self._lift(mean[:, None])[:, 0]

    @cached_property
    def control_modes(self) -> np.ndarray | None:
        """If the fit had `control`: this rank's rows of what a unit of each input adds in one step, (rows, inputs)."""
        return None if self._control_vectors is None else self._lift(self._control_vectors)

    @cached_property
    def dynamics(self) -> np.ndarray:
        """Each mode's coefficient at each snapshot, with shape (k, snapshots).

        ``modes @ dynamics``, plus any `mean`, is the reconstruction.
        """
        models = map(self._model, range(len(self.runs)))
        return np.hstack([model.series(model.clock.times) for model in models])

    def reconstruct(self, times: ArrayLike | None = None, run: int | None = None) -> np.ndarray:
        """Return this rank's rows of the fields at any times, past or future.

        Parameters
        ----------
        times : float or array_like, optional
            The times, in `time_unit` or as dates. By default they are those of the snapshots.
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
        if times is None and run is None:
            return self._lift(self._factors_at(self._clock)[1])
        model = self._model(run)
        fields = self._lift(model.coefficients(model.clock.times if times is None else as_times(times, model.clock)))
        return fields[:, 0] if times is not None and np.ndim(times) == 0 else fields

    def forecast(self, state: ArrayLike, times: ArrayLike, *, control: ArrayLike | None = None) -> np.ndarray:
        """Advance any snapshot by the modes, and return this rank's rows of the fields. Collective.

        The amplitudes are those that fit the state best, under the weights. What lies outside the modes is lost.

        Parameters
        ----------
        state : array_like, shape (rows,) or (rows, snapshots)
            This rank's rows of a snapshot, with NaN where a value is unknown. If one snapshot does not determine the
            amplitudes, as after a fit with `delays`, give several successive ones; `times` count from the last.
        times : float or array_like
            How much later than the state, in `time_unit`.
        control : array_like, shape (inputs, steps), optional
            If the fit had `control`, the new inputs. The first acts on the step from the state.

        Returns
        -------
        ndarray, shape (rows, times), or (rows,) for a single number

        Examples
        --------
        >>> later = result.forecast(X[:, -1], result.dt * np.arange(1, 11))
        """
        model = self._started_from(state, control)
        with self._context.communicator.sharing_errors():
            fields = self._lift(model.coefficients(as_times(times)))
        return fields[:, 0] if np.ndim(times) == 0 else fields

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

    def save_reconstruction(
        self, path: PathLike, times: ArrayLike | None = None, *, run: int = 0, memory: int | str | None = None
    ) -> None:
        """Write `reconstruct(times, run)` on the fields' grids, a chunk at a time. Collective.

        Parameters
        ----------
        path : str or path-like
            The file to write: a time series for ParaView if it ends in .xdmf or .vtkhdf, netCDF for .nc, and otherwise
            HDF5, which `open_snapshots` reads.
        times : float or array_like, optional
            The times, in `time_unit` or as dates. By default they are those of the run's snapshots.
        run : int, default 0
            With several runs, the number of the one to write.
        memory : int or str, optional
            The memory budget of each rank, in bytes or such as "2GB".

        Examples
        --------
        >>> result.save_reconstruction("forecast.h5", np.linspace(100, 120, 201))
        """
        with self._context.communicator.sharing_errors():
            model = self._model(run)
            wanted = model.clock.times if times is None else as_times(times, model.clock)
        model.save(path, wanted, memory)

    def _model(self, run: int | None) -> Reconstruction:
        """Return the model of the run that a user's number names. None stands for the first."""
        number = whole(0, len(self.runs) - 1).check("run", 0 if run is None else run)
        return Reconstruction(
            self._context, self._dynamics, self._clock.within(self._clock.run_slices[number]), self.dt, number
        )

    def _started_from(self, state: Any, control: Any, start: float = 0.0) -> Reconstruction:
        """Return the model that passes through a state at the time `start`. Collective."""
        if self.metadata["inputs"].get("weights") and self._context.basis.weights is None:
            warn_of_notices(["This result was saved without its weights, so the state is fitted without them."])
        step = find_timeline(self._clock).dt
        return started_from(self._model(0), step, state, control, start)

    def _factors_at(self, clock: Clock) -> Product:
        """Return Q and C, whose product is the reconstruction at the times of all of a clock's runs."""
        runs = [self._model(number).coefficients(clock.times[run]) for number, run in enumerate(clock.run_slices)]
        return self._context.basis, np.hstack(runs)

    def _write_small_arrays(self, group: h5py.Group) -> None:
        group.attrs.update(dt=self.dt, sketch_error=self.sketch_error, fit_error=self.fit_error)
        arrays = {name: getattr(self, name) for name in _SAVED}
        arrays |= {"log_amplitudes": self._log_amplitudes, "control": self._clock.control}
        arrays |= {"control_gains": self._dynamics.gains, "snapshot_errors": self._dynamics.snapshot_errors}
        if np.isfinite(self.fit_error):
            arrays["overlaps"] = self._dynamics.overlaps
        for name, array in arrays.items():
            if array is not None:
                group[name] = array
        for rate, units in rate_units(self.time_unit).items():
            for name in {rate, f"{rate}_error"} & set(group):
                group[name].attrs["units"] = units
