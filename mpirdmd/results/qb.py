"""The QB decomposition of the snapshots, and the DMD that is fitted to it."""

import time
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from ..fit.advice import bound_factor
from ..fit.dynamics import Dynamics, fit_dynamics
from ..fit.spectrum import find_spectrum
from ..model.reduced import Reduced
from ..model.settings import SPAN, FitName, FitOptions, ModesName, PathLike, Runs, SvdRank, named, parse, takes_settings
from ..model.timeline import Clock, Timeline, find_timeline
from ..runtime import resources
from . import writing
from .context import ResultContext
from .decomposition import Decomposition
from .result import Result, warn_of_notices

_TIME_TOLERANCE = 1e-6  # in steps: a time on the edge of a range is inside, however it was rounded


class _Unchanged:
    """The default of a setting that stays as it was in the sketch. None cannot say so, since `runs=None` joins runs."""

    def __repr__(self) -> str:
        return "<as in the sketch>"


UNCHANGED: Any = _Unchanged()


class QB(Decomposition):
    """The decomposition X ~ Q B that `rqb` returns. A DMD can be fitted to it again and again, without the snapshots.

    It is a sketch of the snapshots as they are. `remove_mean` acts in the fit, so `singular_values` include the mean's.

    Attributes
    ----------
    B : ndarray, shape (width, snapshots)
        The small factor, which is the same on every rank. Its rows are orthogonal, and the longest comes first.
    singular_values : ndarray, shape (width,)
        The singular values of B, which are the lengths of its rows.
    sketch_error : float
        The Frobenius norm of X - Q B, over that of X.

    Examples
    --------
    >>> qb = mpirdmd.rqb("wake.h5", 30)
    >>> results = [qb.dmd(rank) for rank in (10, 20, 30)]
    """

    def __init__(self, context: ResultContext, reduced: Reduced, clock: Clock) -> None:
        self._context, self._reduced, self._clock = context, reduced, clock
        self.B = reduced.B.copy()
        self.singular_values = np.linalg.norm(reduced.B, axis=1)
        self.sketch_error = reduced.error

    def __repr__(self) -> str:
        return f"<mpirdmd.QB: width {len(self.B)}, {self.B.shape[1]} snapshots, sketch error {self.sketch_error:.2g}>"

    @cached_property
    def Q(self) -> np.ndarray:
        """This rank's rows of the basis, with shape (rows, width).

        The columns are orthonormal over all ranks, under the weights. Points that were left out are NaN.
        """
        return self._lift(np.eye(len(self.B)))

    @property
    def error_bound(self) -> float:
        """The paper's bound on the expected spectral norm of X - Q B, with the sketch's singular value number k + 1.

        It is proved for one block and a Gaussian test matrix; "auto" counts as no power iteration.
        """
        settings, k = self.metadata["settings"], self.metadata["run"]["rank"]
        iterations = settings["power_iters"] if isinstance(settings.get("power_iters"), int) else 0
        factor = bound_factor(k, len(self.B) - k, iterations, min(self._context.total_rows, self.B.shape[1]))
        return factor * float(self.singular_values[k]) if np.isfinite(factor) else factor

    @takes_settings(FitOptions)
    def dmd(
        self,
        svd_rank: SvdRank | None = None,
        *,
        time_range: tuple[float | None, float | None] | None = None,
        dt: float | None = None,
        fit: FitName = UNCHANGED,
        modes: ModesName = UNCHANGED,
        tikhonov: float = UNCHANGED,
        delays: int = UNCHANGED,
        remove_mean: bool = UNCHANGED,
        runs: Runs | None = UNCHANGED,
    ) -> Result:
        """Fit a DMD to the sketch, without the snapshots. Collective.

        A setting that is not given stays as it was when the sketch was made.

        Parameters
        ----------
        svd_rank : int, float, "auto" or "cv", optional
            How many modes to fit: a count, a share of the energy, those above the noise, or by cross-validation.
        time_range : (first, last), optional
            Use only the snapshots between these times, both included. None leaves an end open.
        {settings}

        Returns
        -------
        Result

        Examples
        --------
        >>> late = qb.dmd(12, time_range=(50, None), fit="optimized")
        """
        given: dict[str, Any] = dict(
            dt=dt, fit=fit, modes=modes, tikhonov=tikhonov, delays=delays, remove_mean=remove_mean, runs=runs
        )
        given["svd_rank"] = UNCHANGED if svd_rank is None else svd_rank
        options, span = self._agreed_settings(given, time_range)
        clock, notices = self._clock_in_runs(options.runs).with_step(options.dt)
        chosen = np.ones(len(clock.times), bool) if time_range is None else _snapshots_between(clock, *span)

        result = fit_sketch(self, options, find_timeline(clock.at(chosen)), notices, self._reduced.columns(chosen))
        used = None if time_range is None else [float(result.times.min()), float(result.times.max())]
        result.metadata["settings"].update(time_range=used, runs=options.record()["runs"])
        warn_of_notices(result.notices)
        return result

    def save(self, path: PathLike) -> None:
        """Write Q and B to an HDF5 file, which `load` reads on any number of ranks. Collective.

        Parameters
        ----------
        path : str or path-like
            The file to write. It appears whole or not at all.

        Examples
        --------
        >>> qb.save("sketch.h5")
        """
        Q = writing.Tall("Q", np.eye(len(self._reduced.B)))
        writing.write(path, self._context, "sketch", self._clock, [Q], self._write_small_arrays)

    def _write_small_arrays(self, file: h5py.File) -> None:
        reduced = self._reduced
        file.attrs.update(outside=reduced.outside, live_rows=reduced.rows, noise_floor=reduced.floor)
        file["B"] = reduced.B

    def _agreed_settings(self, given: dict[str, Any], time_range: Any) -> tuple[FitOptions, tuple[float, float]]:
        """Fill in the sketch's own settings, and check that all ranks have the same valid ones. Collective."""
        settings = {
            option.name: self.metadata["settings"].get(option.name, option.default) for option in fields(FitOptions)
        }
        settings.update({name: value for name, value in given.items() if value is not UNCHANGED})

        def checked() -> tuple[FitOptions, tuple[float, float]]:
            span = SPAN.check("time_range", (None, None) if time_range is None else time_range)
            return parse(settings, FitOptions, owner="A fit")[0], span

        def record() -> dict[str, Any]:
            options, span = checked()
            return {**options.record(), "time_range": span}

        self._context.communicator.check_same(record)
        return checked()

    def _clock_in_runs(self, runs: tuple[int, ...] | str | None) -> Clock:
        """Cut the sketch's times into the runs that a fit asks for."""
        clock, settings = self._clock, self.metadata["settings"]
        streamed = settings["method"] == "streamed"
        already_cut = isinstance(runs, str) and runs == settings.get("runs") and not streamed
        if already_cut or (runs or ()) == clock.runs:
            return clock
        if isinstance(runs, str):
            raise InputError(
                f"A sketch does not know the files or axes that its snapshots came from, so {named('runs')} cannot be "
                f"{runs!r} here. Give the runs' lengths, or sketch again with that setting."
            )
        if runs and streamed and list(runs) == settings.get("runs"):
            ends = np.minimum(np.cumsum(runs), len(clock.times))  # a stream may be fitted before its last run ends
            runs = tuple(int(length) for length in np.diff(ends, prepend=0) if length)
        # Times that only count the steps start again wherever a run does.
        numbers, step = np.arange(len(clock.times)), 1.0 if clock.unit == "snapshot" else settings.get("dt")
        counts_steps = bool(step) and np.array_equal(clock.times, step * (numbers - clock.run_starts))
        joined = replace(clock, times=step * numbers if counts_steps else clock.times, runs=())
        return joined.in_runs(runs, from_zero=counts_steps) if runs else joined


def fit_sketch(
    qb: QB, options: FitOptions, timeline: Timeline, notices: Sequence[str] = (), reduced: Reduced | None = None
) -> Result:
    """Fit a DMD to X ~ Q B: steps 2 to 6 of the paper's Algorithm 2. Collective.

    `notices` are added to the sketch's own. `reduced` stands in for the sketch's B where only some snapshots are used.
    """
    began, reduced = time.perf_counter(), reduced or qb._reduced

    def fit_small_matrix() -> tuple[Dynamics, float, list[str]]:
        spectrum, of_spectrum = find_spectrum(reduced, timeline, options)
        dynamics, of_amplitudes = fit_dynamics(reduced, timeline, spectrum, options.remove_mean)
        of_rank = _rank_notices(len(spectrum.eigs), qb.metadata["run"]["rank"], reduced)
        return dynamics, timeline.dt / spectrum.substeps, [*of_spectrum, *of_rank, *of_amplitudes]

    # Rank 0 finds the eigenvalues, the modes of B and their amplitudes, and sends only the finished fit to the others.
    with resources.blas_threads(qb._context.basis.device.threads):
        dynamics, dt, of_fit = qb._context.communicator.on_root(fit_small_matrix)

    # The modes of X are Q times those of B. The result keeps Q, and forms that product when it is asked for.
    metadata = {name: dict(part) for name, part in qb.metadata.items()}
    metadata["settings"].update({name: value for name, value in options.record().items() if value is not None})
    metadata["run"]["seconds"] = {**metadata["run"].get("seconds", {}), "fit": time.perf_counter() - began}
    context = replace(qb._context, metadata=metadata, notices=(*qb.notices, *notices, *of_fit))
    return Result(context, dynamics, timeline.clock, dt, qb.singular_values.copy(), qb.sketch_error)


def _rank_notices(modes: int, sketched_rank: int, reduced: Reduced) -> list[str]:
    if modes <= sketched_rank or reduced.lossless:
        return []
    return [
        f"This fit has {modes} modes, and the sketch was made for {sketched_rank}. "
        "The weakest are less accurate; to trust them, sketch again with a higher svd_rank."
    ]


def _snapshots_between(clock: Clock, first: float, last: float) -> np.ndarray:
    """Return a boolean array that marks the snapshots between two times. Each run must keep at least two."""
    slack = clock.resolution + _TIME_TOLERANCE * np.ptp(clock.times) / len(clock.times)
    chosen = (clock.times >= first - slack) & (clock.times <= last + slack)
    for run in clock.run_slices:
        if np.count_nonzero(chosen[run]) < 2:
            times = "the times of each run" if clock.runs else "the times"
            raise InputError(
                f"{named('time_range')} must hold at least 2 of {times}, "
                f"which run from {clock.times[run][0]:.8g} to {clock.times[run][-1]:.8g}."
            )
    return chosen
