"""A result's fields at any times, as coefficients of its basis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..fit.amplitudes import logarithm
from ..fit.control import advance, forced_response
from ..fit.dynamics import Dynamics
from ..model.options import named
from ..model.settings import PathLike
from ..model.time_range import as_date, time_of_date
from ..model.timeline import Clock, find_timeline
from ..runtime import resources
from ..runtime.device_choice import as_numbers
from .context import ResultContext
from .series import save_series

_STEP_TOLERANCE = 1e-6  # a time this close to a snapshot's, in steps, is that snapshot's


def as_times(times: Any, clock: Clock | None = None) -> np.ndarray:
    """Check a user's time or times, and return them as a flat array. They may be dates, if a `clock` is given."""
    if clock and (dates := _as_dates(times)):
        return np.array([time_of_date(date, clock, "times")[0] for date in dates])
    wanted = as_numbers(times, "times")
    if wanted.ndim > 1 or not np.isfinite(wanted).all():
        raise InputError("times must be a finite number, or a list of them.")
    return wanted.astype(float).reshape(-1)


def _as_dates(times: Any) -> list[str]:
    """Return one date or several as text; or an empty list, unless all are dates."""
    try:
        values = np.atleast_1d(np.asarray(times))
    except (TypeError, ValueError):  # a ragged list, or an array on a GPU
        return []
    dates = [as_date(value) or "" for value in values] if values.dtype.kind in "MOU" else []
    return dates if all(dates) else []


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
        identity = {"the chosen modes' eigenvalues": self.dynamics.eigs.tolist(), "run": self.run}
        save_series(
            self.context, replace(self.clock, times=times, control=None), self.coefficients, path, memory, identity
        )
