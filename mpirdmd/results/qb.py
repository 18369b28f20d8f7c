"""A QB decomposition: sketched once, and fitted as often as wanted."""

import os
import time
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from ..fit.advice import bound_factor
from ..fit.spectrum import find_spectrum
from ..model.reduced import Reduced
from ..model.settings import SPAN, FitOptions, named, parse
from ..model.timeline import Clock, Timeline
from ..model.timeline import timeline as timeline_of
from ..runtime import resources
from . import writing
from .context import ResultContext
from .result import Described, Result, announce, make_result


class QB(Described):
    """X ~ Q B. Q is orthonormal over all ranks, under the weights; B's rows are orthogonal, the longest first.

    It is a sketch of the snapshots as they are. `remove_mean` acts in the fit, so `singular_values` include the mean's.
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
        """(rows, width); NaN at the points that were left out."""
        return self._lift(np.eye(len(self.B)))

    @property
    def error_bound(self) -> float:
        """The paper's bound on the expected spectral norm of X - Q B, with the sketch's singular value number k + 1.

        It is proved for one block and a Gaussian test matrix; "auto" counts as no power iteration.
        """
        settings, k = self.metadata["settings"], self.metadata["run"]["rank"]
        iters = settings.get("power_iters") if isinstance(settings.get("power_iters"), int) else 0
        factor = bound_factor(k, len(self.B) - k, iters, min(self._context.total_rows, self.B.shape[1]))
        return factor * float(self.singular_values[k]) if np.isfinite(factor) else factor

    def dmd(self, svd_rank: int | float | str | None = None, *, time_range: Any = None, **settings: Any) -> Result:
        """Fit a DMD, without the snapshots. Collective.

        time_range: (first, last), the times to use. settings: dt, fit, modes, tikhonov, delays, remove_mean and runs.
        What is not given stays as it was when the sketch was made.
        """
        before = {
            option.name: self.metadata["settings"].get(option.name, option.default) for option in fields(FitOptions)
        }
        given = {**before, "dt": None, **settings, **({} if svd_rank is None else {"svd_rank": svd_rank})}

        def checked() -> tuple[FitOptions, tuple[float, float]]:
            span = SPAN.check("time_range", (None, None) if time_range is None else time_range)
            return parse(given, FitOptions, owner="A fit")[0], span

        self._context.communicator.check_same(lambda: {**checked()[0].record(), "time_range": checked()[1]})
        options, (first, last) = checked()
        clock, notices = self._clock_in_runs(options.runs).with_step(options.dt)
        slack = clock.resolution + 1e-6 * np.ptp(clock.times) / len(clock.times)
        chosen = (clock.times >= first - slack) & (clock.times <= last + slack)
        for run in clock.run_slices if time_range is not None else ():
            if np.count_nonzero(chosen[run]) < 2:
                raise InputError(
                    f"{named('time_range')} must hold at least 2 of the times{' of each run' * bool(clock.runs)}, "
                    f"which run from {clock.times[run][0]:.8g} to {clock.times[run][-1]:.8g}."
                )
        timeline = timeline_of(clock.at(chosen))
        reduced = self._reduced.columns(chosen)
        result = self._fit(options, timeline, notices, reduced)
        used = [float(result.times.min()), float(result.times.max())]
        result.metadata["settings"].update(
            time_range=None if time_range is None else used, runs=options.record()["runs"]
        )
        announce(result.notices)
        return result

    def _clock_in_runs(self, runs: tuple[int, ...] | str | None) -> Clock:
        """The sketch's times, cut into the runs that a fit asks for."""
        clock, settings = self._clock, self.metadata["settings"]
        opened_so = isinstance(runs, str) and runs == settings.get("runs") and settings["method"] != "streamed"
        if opened_so or (runs or ()) == clock.runs:
            return clock
        if isinstance(runs, str):
            raise InputError(
                f"A sketch does not know the files or axes that its snapshots came from, so {named('runs')} cannot be "
                f"{runs!r} here. Give the runs' lengths, or sketch again with that setting."
            )
        if runs and settings["method"] == "streamed" and list(runs) == settings.get("runs"):
            ends = np.minimum(np.cumsum(runs), len(clock.times))  # a stream may be fitted before its last run ends
            runs = tuple(int(length) for length in np.diff(ends, prepend=0) if length)
        # Times that only count the steps start again wherever a run does.
        numbers, step = np.arange(len(clock.times)), 1.0 if clock.unit == "snapshot" else settings.get("dt")
        counted = bool(step) and np.array_equal(clock.times, step * (numbers - clock.run_starts))
        joined = replace(clock, times=step * numbers if counted else clock.times, runs=())
        return joined.in_runs(runs, from_zero=counted) if runs else joined

    def _fit(
        self, options: FitOptions, timeline: Timeline, notices: list[str], reduced: Reduced | None = None
    ) -> Result:
        began, context, reduced = time.perf_counter(), self._context, reduced or self._reduced
        with resources.blas_threads(context.basis.device.threads):
            spectrum, more = context.communicator.on_root(lambda: find_spectrum(reduced, timeline, options))
            made_for = context.metadata["run"]["rank"]
            if len(spectrum.eigs) > made_for and not reduced.lossless:
                more.append(
                    f"This fit has {len(spectrum.eigs)} modes, and the sketch was made for {made_for}. "
                    "The weakest are less accurate; to trust them, sketch again with a higher svd_rank."
                )
            metadata = {key: dict(part) for key, part in context.metadata.items()}
            metadata["settings"].update({key: value for key, value in options.record().items() if value is not None})
            context = replace(context, metadata=metadata, notices=(*context.notices, *notices, *more))
            values = self.singular_values.copy()
            result = make_result(context, reduced, timeline, spectrum, options.remove_mean, values, self.sketch_error)
        metadata["run"]["seconds"] = {**metadata["run"].get("seconds", {}), "fit": time.perf_counter() - began}
        return result

    def save(self, path: str | os.PathLike) -> None:
        """Write Q and B to a sketch file, which `load` reads on any number of ranks. Collective."""
        reduced = self._reduced

        def header(file: h5py.File) -> None:
            file.attrs.update(outside=reduced.outside, live_rows=reduced.rows, noise_floor=reduced.floor)
            file["B"] = reduced.B

        writing.write(path, self._context, "sketch", self._clock, header, [writing.Tall("Q", np.eye(len(reduced.B)))])
