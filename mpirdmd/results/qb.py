"""The QB decomposition of the snapshots, and the DMD that is fitted to it."""

import time
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from ..fit.advice import bound_factor
from ..model.options import parse, takes_settings
from ..model.reduced import Reduced
from ..model.settings import (
    ConstraintName,
    FitName,
    FitOptions,
    ModesName,
    PathLike,
    RunOptions,
    Runs,
    SvdRank,
    WindowOptions,
)
from ..model.time_range import TIME_RANGE, Bounds, TimeRange
from ..model.timeline import Clock, Timeline, find_timeline
from ..runtime import resources
from . import writing
from .context import ResultContext
from .control import LOST_INPUTS
from .fitting import fit_small_matrix, share_out
from .notices import warn_of_notices
from .record import choose_record, used_range
from .result import Result
from .sketch_analyses import SketchAnalyses
from .windows import Windows, fit_window, window_spans
from .writing import weights_of


class _Unchanged:
    """The default of a setting that stays as it was in the sketch. None cannot say so, since `runs=None` joins runs."""

    def __repr__(self) -> str:
        return "<as in the sketch>"


UNCHANGED: Any = _Unchanged()


class QB(SketchAnalyses):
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
    >>> qb = mpirdmd.rqb("mpirdmd/data/wake_small.h5", 30)
    >>> results = [qb.dmd(rank) for rank in (10, 20, 30)]
    """

    def __init__(self, context: ResultContext, reduced: Reduced, clock: Clock) -> None:
        self._context, self._reduced, self._clock = context, reduced, clock
        self.B = reduced.B.copy()
        self.singular_values = np.linalg.norm(reduced.B, axis=1)
        self.sketch_error = reduced.error

    @property
    def _mode_vectors(self) -> np.ndarray:
        return np.eye(len(self.B))

    def _table(self) -> dict[str, np.ndarray]:
        return {"singular_value": self.singular_values}

    def _arrays(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        return {"B": (("mode", "time"), self.B)}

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
        time_range: TimeRange | None = None,
        dt: float | None = None,
        fit: FitName = UNCHANGED,
        modes: ModesName = UNCHANGED,
        tikhonov: float = UNCHANGED,
        delays: int = UNCHANGED,
        remove_mean: bool = UNCHANGED,
        runs: Runs | None = UNCHANGED,
        num_trials: int = UNCHANGED,
        eig_constraints: ConstraintName | None = UNCHANGED,
        sparse_modes: int | None = UNCHANGED,
        control: ArrayLike | None = UNCHANGED,
        seed: int = UNCHANGED,
    ) -> Result:
        """Fit a DMD to the sketch, without the snapshots. Collective.

        A setting that is not given stays as it was when the sketch was made.

        Parameters
        ----------
        svd_rank : int, float, "auto" or "cv", optional
            How many modes to fit: a count, a share of the energy, those above the noise, or by cross-validation.
        time_range : (first, last), optional
            Use only the snapshots between these times or dates, both included. None leaves an end open.
        seed : int, optional
            The seed of the trials of `num_trials`.
        {settings}

        Returns
        -------
        Result

        Examples
        --------
        >>> late = qb.dmd(12, time_range=(50, None), fit="optimized")
        """
        given = {name: value for name, value in locals().items() if name != "self"}
        options, seed, reduced, clock, notices = self._prepare_fit(**given)
        result = fit_sketch(self, options, find_timeline(clock), notices, reduced, seed)
        result.metadata["settings"]["time_range"] = used_range(time_range, clock)
        warn_of_notices(result.notices)
        return result

    @takes_settings(WindowOptions, FitOptions)
    def windows(
        self,
        svd_rank: SvdRank | None = None,
        *,
        length: int | None = None,
        step: int | None = None,
        time_range: TimeRange | None = None,
        dt: float | None = None,
        fit: FitName = UNCHANGED,
        modes: ModesName = UNCHANGED,
        tikhonov: float = UNCHANGED,
        delays: int = UNCHANGED,
        remove_mean: bool = UNCHANGED,
        runs: Runs | None = UNCHANGED,
        num_trials: int = UNCHANGED,
        eig_constraints: ConstraintName | None = UNCHANGED,
        sparse_modes: int | None = UNCHANGED,
        control: ArrayLike | None = UNCHANGED,
        seed: int = UNCHANGED,
    ) -> Windows:
        """Fit a DMD to each window of snapshots, to follow a flow that changes. Collective.

        The sketch must hold the shapes of all windows, so it usually needs a higher rank than any one of them.

        Parameters
        ----------
        svd_rank, time_range, seed
            As for `dmd`, with the rank of each window.
        {settings}

        Returns
        -------
        Windows
            A list with a `Result` for each window.

        Examples
        --------
        >>> [result.frequency[0] for result in qb.windows(2, length=100, step=50)]
        """
        given = {name: value for name, value in locals().items() if name != "self"}
        began, communicator = time.perf_counter(), self._context.communicator
        sizes = {name: given.pop(name) for name in ("length", "step")}
        options, seed, reduced, clock, notices = self._prepare_fit(**given)
        communicator.check_same(lambda: WindowOptions(**sizes).record())
        spans = window_spans(clock, WindowOptions(**sizes))
        with resources.blas_threads(1):  # the matrices are too small for threads
            fits = share_out(communicator, partial(fit_window, reduced, clock, options, seed), spans)
        context = self._context_of_fit(options, seed, began, notices)
        context.metadata["settings"].update(length=len(spans[0]), step=step)
        windows = Windows._of_fits(context, clock, spans, fits, self.sketch_error)
        warn_of_notices(windows.notices)
        return windows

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
        Q = writing.TallDataset("Q", np.eye(len(self._reduced.B)))
        writing.write(
            path, self._context, "sketch", self._clock, [Q, *weights_of(self._context)], self._write_small_arrays
        )

    def _write_small_arrays(self, file: h5py.File) -> None:
        reduced = self._reduced
        file.attrs.update(outside=reduced.outside, live_rows=reduced.rows, noise_floor=reduced.floor)
        file["B"] = reduced.B
        for name, array in (("control", self._clock.control), ("residual_sample", reduced.residual_sample)):
            if array is not None:
                file[name] = array

    def _prepare_fit(
        self, svd_rank: Any, time_range: Any, seed: Any, **given: Any
    ) -> tuple[FitOptions, int, Reduced, Clock, list[str]]:
        """Fill in the sketch's own settings, and check that all ranks have the same valid ones. Collective.

        Return them, the seed, and the record that `choose_record` gives.
        """
        own, communicator = self.metadata["settings"], self._context.communicator
        settings = {option.name: own.get(option.name, option.default) for option in fields(FitOptions)}
        settings["control"], given["svd_rank"] = self._clock.control, UNCHANGED if svd_rank is None else svd_rank
        settings.update({name: value for name, value in given.items() if value is not UNCHANGED})
        if settings["fit"] != "optimized" and given["eig_constraints"] is UNCHANGED:
            settings["eig_constraints"] = None  # it belongs to the fit that has been replaced

        def checked() -> tuple[FitOptions, int, Bounds | None]:
            options = parse(
                {**settings, "seed": 0 if seed is UNCHANGED else seed}, FitOptions, RunOptions, owner="A fit"
            )
            span = None if time_range is None else TIME_RANGE.check("time_range", time_range)
            return options[0], own.get("seed", 0) if seed is UNCHANGED else options[1].seed, span

        def record() -> dict[str, Any]:
            options, seed, span = checked()
            return {**options.record(), "seed": seed, "time_range": span}

        self._context.check_one_file()
        communicator.check_same(record)
        options, seed, span = checked()
        choice: dict[str, Any] = dict(runs=options.runs, dt=options.dt, span=span, control=options.control)
        return options, seed, *choose_record(self._context, self._reduced, self._clock, **choice)

    def _context_of_fit(self, options: FitOptions, seed: int, began: float, notices: Sequence[str]) -> ResultContext:
        """Return the sketch's context with the settings, the duration and the notices of a fit that has just ended."""
        metadata = {name: dict(part) for name, part in self.metadata.items()}
        settings = options.record()
        if options.dt is None:  # the sketch's times have taken in any dt of its own
            del settings["dt"]
        metadata["settings"].update(settings, seed=seed)
        metadata["run"]["seconds"] = {**metadata["run"].get("seconds", {}), "fit": time.perf_counter() - began}
        own = [notice for notice in self.notices if options.control is None or notice != LOST_INPUTS]
        return replace(self._context, metadata=metadata, notices=(*own, *notices))


def fit_sketch(
    qb: QB,
    options: FitOptions,
    timeline: Timeline,
    notices: Sequence[str] = (),
    reduced: Reduced | None = None,
    seed: int | None = None,
) -> Result:
    """Fit a DMD to X ~ Q B: steps 2 to 6 of the paper's Algorithm 2. Collective.

    `notices` are added to the sketch's own. `reduced` stands in for the sketch's B where only some snapshots are used.
    """
    began, reduced = time.perf_counter(), reduced or qb._reduced
    seed = qb.metadata["settings"]["seed"] if seed is None else seed
    with resources.blas_threads(qb._context.basis.device.threads):
        fit = fit_small_matrix(qb._context.communicator, reduced, timeline, options, seed)

    # The modes of X are Q times those of B. The result keeps Q, and forms that product when it is asked for.
    of_rank = _rank_notices(len(fit.dynamics.eigs), qb.metadata["run"]["rank"], reduced)
    context = qb._context_of_fit(options, seed, began, (*notices, *of_rank, *fit.notices))
    return Result(context, fit.dynamics, timeline.clock, fit.dt, qb.singular_values.copy(), qb.sketch_error)


def _rank_notices(modes: int, sketched_rank: int, reduced: Reduced) -> list[str]:
    if modes <= sketched_rank or reduced.lossless:
        return []
    return [
        f"This fit has {modes} modes, and the sketch was made for {sketched_rank}. "
        "The weakest are less accurate; to trust them, sketch again with a higher svd_rank."
    ]
