"""The result of every method."""

import os
import sys
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from ..errors import InputError, Notice
from ..fit.amplitudes import logarithm
from ..fit.conjugates import partners
from ..fit.dynamics import Dynamics, fit_dynamics
from ..fit.operator import Spectrum
from ..model.reduced import Reduced
from ..model.settings import SIZE, ModeChoice, parse, whole
from ..model.timeline import Clock, Timeline
from ..runtime import resources
from ..runtime.budget import chunk_within
from ..runtime.device_choice import as_numbers
from . import writing
from .context import ResultContext
from .difference import relative_difference


class Described:
    """What results and sketches tell of their data."""

    _context: ResultContext
    _clock: Clock

    @property
    def rows(self) -> range:
        """This rank's rows, among those of all ranks."""
        return self._context.basis.rows

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(field.name for field in self._context.fields)

    @property
    def times(self) -> np.ndarray:
        """The snapshots' times, run after run."""
        return self._clock.times.copy()

    @property
    def runs(self) -> tuple[int, ...]:
        """How many snapshots each run has. A single record is one run."""
        return self._clock.runs or (len(self._clock.times),)

    @property
    def time_unit(self) -> str:
        """Such as "days"; "snapshot" where no times were given, and "" where their unit is not known."""
        return self._clock.unit

    @property
    def notices(self) -> tuple[str, ...]:
        """What the run warned of."""
        return self._context.notices

    @property
    def metadata(self) -> dict[str, Any]:
        """The settings, inputs, run and versions that made this."""
        return self._context.metadata

    def _lift(self, coefficients: np.ndarray, rows: range | None = None) -> np.ndarray:
        with resources.blas_threads(self._context.basis.device.threads):
            return self._context.basis.lift(coefficients, rows)


class Result(Described):
    """Modes, ordered by their energy over the record; conjugates stand side by side, the positive frequency first.

    Tall arrays hold this rank's rows, and are formed when first asked for. Only `save`, `save_reconstruction` and
    `relative_error` communicate.

    `fit_error` is the norm of the data less the reconstruction, over that of the data less their mean in time: 0 is
    perfect, and 1 is no better than the mean. With several runs, `amplitudes` is complex, with a row for each run.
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
        """In a single run the modes carry the phases, so the amplitudes are real."""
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
        """(rows, k), of unit norm over all ranks under the weights; NaN at the points that were left out."""
        return self._lift(self._dynamics.vectors)

    @cached_property
    def mean(self) -> np.ndarray | None:
        """(rows), the constant field of a fit with remove_mean; else None."""
        mean = self._dynamics.mean
        return None if mean is None else self._lift(mean[:, None])[:, 0]

    def grid_modes(self, field: str | None = None) -> np.ndarray:
        """(k, *grid), the modes of one field on its grid. This rank must have all of that field's rows."""
        own, rows = self._context.whole_field(field)
        return self._lift(self._dynamics.vectors, rows).T.reshape(len(self.eigs), *own.shape)

    def _run_times(self, run: Any) -> tuple[int, np.ndarray]:
        """A user's number of a run, checked, and that run's times. None stands for the first run."""
        number = whole(0, len(self.runs) - 1).check("run", 0 if run is None else run)
        return number, self._clock.times[self._clock.run_slices[number]]

    def _states(self, times: Any, run: Any = None) -> np.ndarray:
        """The snapshots at these times of a run on the basis, (width, times). Without either, those of all runs."""
        if times is None and run is None and len(self.runs) > 1:
            return np.hstack([self._states(None, number) for number in range(len(self.runs))])
        number, recorded = self._run_times(run)
        values = recorded if times is None else as_numbers(times, "times").astype(float)
        if values.ndim > 1 or not np.isfinite(values).all():
            raise InputError("times must be a finite number, or a list of them.")
        with resources.blas_threads(self._context.basis.device.threads):
            states = self._dynamics.at((values.reshape(-1) - recorded[0]) / self.dt, number)
        beyond = ~(np.abs(states) < np.finfo(self._context.basis.dtype).max).all(axis=0)
        if beyond.any():
            raise InputError(
                f"At t = {values.reshape(-1)[beyond][0]:g} a mode has grown beyond the range of the numbers. Ask for "
                f"times nearer to the record ({recorded[0]:.8g} to {recorded[-1]:.8g} "
                f"{self._clock.origin or self.time_unit or 'units of time'}), or select the modes that persist."
            )
        return states.real if self._context.real else states

    def reconstruct(self, times: Any = None, run: int | None = None) -> np.ndarray:
        """(rows, times), the fields at any times, by default the snapshots'; (rows) for one number.

        With several runs, the times are those of run number `run`, by default the first. Without either argument, the
        result has the snapshots of all runs side by side, as the data had them.
        """
        fields = self._lift(self._states(times, run))
        return fields[:, 0] if times is not None and np.ndim(times) == 0 else fields

    def select(self, indices: Any = None, **choice: Any) -> "Result":
        """The result with only some modes: those at `indices` that pass every test given. A pair is never split.

        frequency=(low, high), where for real data the sign does not count; min_energy; max_residual; and count.
        The amplitudes stay as they are, and `fit_error` becomes that of the chosen modes.
        """
        (wanted,) = parse(choice, ModeChoice, owner="select")
        try:
            keep = np.isin(
                np.arange(len(self.eigs)), np.arange(len(self.eigs))[slice(None) if indices is None else indices]
            )
        except IndexError:
            raise InputError(
                f"indices must be modes' numbers from 0 to {len(self.eigs) - 1}, not {indices!r}."
            ) from None
        if wanted.frequency:
            slack = 1e-7 / self.dt  # a frequency on an edge is in the band, however it was rounded
            keep &= (wanted.frequency[0] - slack <= self.frequency) & (self.frequency <= wanted.frequency[1] + slack)
        if wanted.min_energy is not None:
            keep &= self.energy >= wanted.min_energy
        if wanted.max_residual is not None:
            keep &= self.residuals <= wanted.max_residual
        partner = partners(self._dynamics.eigs, self._context.real)
        keep |= keep[partner]
        if wanted.count:
            keep &= np.cumsum(keep) <= wanted.count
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
        """The paper's rho: the Frobenius norm of the two reconstructions' difference over that of the reference's.

        They are taken at the reference's times, over the points that both have, and neither is formed.
        """
        with self._context.communicator.sharing_errors():
            if not isinstance(reference, Result) or reference.rows != self.rows:
                raise InputError("The reference must be a Result with the same rows on each rank.")
            if len(reference.runs) != len(self.runs):
                raise InputError(f"The reference has {len(reference.runs)} run(s), and this result {len(self.runs)}.")
            times = [reference.times[run] for run in reference._clock.run_slices]
            pair = [
                (result._context.basis, np.hstack([result._states(own, run) for run, own in enumerate(times)]))
                for result in (self, reference)
            ]
        return relative_difference(self._context.communicator, *pair)

    def _agree(self, **more: Any) -> None:
        self._context.communicator.check_same(
            lambda: {"the chosen modes' eigenvalues": self._dynamics.eigs.tolist(), **more}
        )

    def save(self, path: str | os.PathLike) -> None:
        """Write the result file, which `load` reads. It appears whole or not at all."""
        dynamics = self._dynamics
        self._agree()

        def header(file: h5py.File) -> None:
            file.attrs.update(dt=self.dt, sketch_error=self.sketch_error, fit_error=self.fit_error)
            for name in ("eigs", "frequency", "growth_rate", "amplitudes", "residuals", "energy", "singular_values"):
                file[name] = getattr(self, name)
            file["log_amplitudes"] = self._log_amplitudes
            if np.isfinite(self.fit_error):
                file["overlaps"] = dynamics.overlaps
            unit = self.time_unit or "unit time"
            file["frequency"].attrs["units"] = f"cycles per {singular(unit)}"
            file["growth_rate"].attrs["units"] = f"per {singular(unit)}"

        talls = [writing.Tall("modes", dynamics.vectors)]
        talls += [] if dynamics.mean is None else [writing.Tall("mean", dynamics.mean)]
        writing.write(path, self._context, "modes", self._clock, header, talls)

    def save_reconstruction(
        self, path: str | os.PathLike, times: Any = None, *, run: int = 0, memory: Any = None
    ) -> None:
        """Write `reconstruct(times, run)` on the grids, a chunk at a time, as HDF5 that `open_snapshots` reads."""
        with self._context.communicator.sharing_errors():
            number, recorded = self._run_times(run)
            states, context = self._states(times, number), self._context
            if memory is not None:
                context = replace(
                    context,
                    basis=replace(
                        context.basis, chunk_bytes=chunk_within(SIZE.check("memory", memory), 8 * states.nbytes)
                    ),
                )
        clock = replace(self._clock, times=recorded if times is None else np.array(times, float).reshape(-1), runs=())
        self._agree(times=clock.times.tolist(), run=number)
        writing.write(path, context, "snapshots", clock, lambda file: None, [writing.Tall("snapshots", states)])


def singular(unit: str) -> str:
    return unit[:-1] if len(unit) > 3 and unit.endswith("s") else unit


def make_result(
    context: ResultContext,
    reduced: Reduced,
    timeline: Timeline,
    spectrum: Spectrum,
    remove_mean: bool,
    values: np.ndarray,
    error: float,
) -> Result:
    """Fit the amplitudes on rank 0, and judge the whole fit. Collective."""
    dynamics, notices = context.communicator.on_root(lambda: fit_dynamics(reduced, timeline, spectrum, remove_mean))
    context = replace(context, notices=(*context.notices, *notices))
    return Result(context, dynamics, timeline.clock, timeline.dt / spectrum.substeps, values, error)


def announce(notices: Iterable[str]) -> None:
    """Warn of each notice, at the line of the user's code that made the call."""
    package, level, caller = __name__.partition(".")[0] + ".", 1, sys._getframe()
    while caller.f_back and caller.f_globals.get("__name__", "").startswith(package):
        level, caller = level + 1, caller.f_back
    for notice in notices:
        warnings.warn(notice, Notice, stacklevel=level)
