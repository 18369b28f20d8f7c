"""A result's fields at any times, as coefficients of its basis, and the files that hold them."""

import os
import zlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..fit.amplitudes import logarithm
from ..fit.control import advance, forced_response
from ..fit.dynamics import Dynamics
from ..model.options import named
from ..model.settings import PATH, SIZE, PathLike
from ..model.timeline import Clock, find_timeline
from ..runtime import resources
from ..runtime.budget import chunk_within
from ..runtime.device_choice import as_numbers
from . import writing
from .context import ResultContext

_TIME_COPIES = 6  # room that a memory budget leaves for the times, while they are checked and written
_STEP_TOLERANCE = 1e-6  # a time this close to a snapshot's, in steps, is that snapshot's


def as_times(times: ArrayLike) -> np.ndarray:
    """Check a user's time or times, and return them as a flat array."""
    wanted = as_numbers(times, "times")
    if wanted.ndim > 1 or not np.isfinite(wanted).all():
        raise InputError("times must be a finite number, or a list of them.")
    return wanted.astype(float).reshape(-1)


@dataclass(frozen=True)
class Reconstruction:
    """One run of a fitted model. `clock` has that run's times and control inputs, and `dt` is the eigenvalues' step."""

    context: ResultContext
    dynamics: Dynamics
    clock: Clock
    dt: float
    run: int = 0

    @cached_property
    def _drive(self) -> np.ndarray:
        assert self.dynamics.gains is not None
        return self.dynamics.gains.T @ self.clock.control

    @cached_property
    def forced(self) -> np.ndarray:
        """With control, the inputs' part of each mode's coefficient at each snapshot."""
        steps = find_timeline(self.clock).steps if len(self.clock.times) > 1 else np.zeros(1)
        return forced_response(logarithm(self.dynamics.eigs), self._drive, steps)

    def series(self, times: np.ndarray) -> np.ndarray:
        """Return each mode's coefficient at these times, (k, times)."""
        recorded = self.clock.times
        with np.errstate(over="ignore", invalid="ignore"):
            series = self.dynamics.free_response((times - recorded[0]) / self.dt, self.run)
        if self.clock.control is None:
            return series
        slack = _STEP_TOLERANCE * self.dt + self.clock.resolution
        if len(times) and (times.min() < recorded[0] - slack or times.max() > recorded[-1] + slack):
            raise InputError(
                f"The inputs of {named('control')} are known only from t = {recorded[0]:.8g} to {recorded[-1]:.8g}. "
                "For other times, give forecast a state and inputs that last until then."
            )
        last = np.maximum(np.searchsorted(recorded, times + slack, "right") - 1, 0)
        powers, held = advance(logarithm(self.dynamics.eigs), np.maximum(times - recorded[last], 0) / self.dt)
        return series + powers * self.forced[:, last] + held * self._drive[:, last]

    def coefficients(self, times: np.ndarray) -> np.ndarray:
        """Return the small matrix C, (width, times), for which Q C are the fields at these times."""
        with resources.blas_threads(self.context.basis.device.threads), np.errstate(over="ignore", invalid="ignore"):
            coefficients = self.dynamics.snapshots(self.series(times))
        overflows = ~(np.abs(coefficients) < np.finfo(self.context.basis.dtype).max).all(axis=0)
        if overflows.any():
            clock = self.clock
            raise InputError(
                f"At t = {times[overflows][0]:g} a mode has grown beyond the range of the numbers. Ask for "
                f"times nearer to the record ({clock.times[0]:.8g} to {clock.times[-1]:.8g} "
                f"{clock.origin or clock.unit or 'units of time'}), or select the modes that persist."
            )
        return coefficients.real if self.context.real else coefficients

    def save(self, path: PathLike, times: np.ndarray, memory: int | str | None) -> None:
        """Write the fields at these times on their grids, a few times and rows at once. Collective."""
        context = self.context
        with context.communicator.sharing_errors():
            PATH.check("output", path)
            if not len(times):
                raise InputError("times is empty, so there is nothing to write. Give at least one.")
            ends = self.coefficients(np.array([times.min(), times.max()]))  # what overflows does so at an end
            if memory is not None:
                chunk_bytes = chunk_within(SIZE.check("memory", memory), _TIME_COPIES * times.nbytes)
                context = replace(context, basis=replace(context.basis, chunk_bytes=chunk_bytes))
        context.communicator.check_same(
            lambda: {
                "the chosen modes' eigenvalues": self.dynamics.eigs.tolist(),
                "times": f"{len(times)} from {times[0]:g} to {times[-1]:g} (checksum {zlib.crc32(times.tobytes())})",
                "run": self.run,
            }
        )
        from ..exports import SERIES_SUFFIXES, suffix_of, write_series  # late, since the exports build on the results

        clock = replace(self.clock, times=times, control=None)
        if suffix_of(os.fsdecode(path)) in SERIES_SUFFIXES:
            return write_series(context, clock, path, self.coefficients, memory)
        snapshots = writing.TallDataset("snapshots", _Columns(self, times, (len(ends), len(times)), ends.dtype))
        writing.write(path, context, "snapshots", clock, [snapshots])


@dataclass(frozen=True)
class _Columns:
    """The matrix of a reconstruction's coefficients, whose columns are computed only when they are sliced out."""

    reconstruction: Reconstruction
    times: np.ndarray
    shape: tuple[int, int]
    dtype: np.dtype

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray:
        return self.reconstruction.coefficients(self.times[index[1]])
