"""The POD and the spectral POD of a sketch, as methods of `QB`."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from ..fit.pod import fit_pod
from ..fit.segments import cut_into_segments
from ..fit.spod import SpectralModes, fit_spod
from ..model.options import Options, parse, takes_settings
from ..model.pod_settings import PODOptions, SPODOptions, settings_of_analysis
from ..model.reduced import Reduced
from ..model.settings import Runs, SvdRank
from ..model.time_range import TIME_RANGE, Bounds, TimeRange
from ..model.timeline import Clock, find_timeline
from ..runtime import resources
from .context import ResultContext
from .decomposition import Decomposition
from .notices import warn_of_notices
from .pod import POD
from .record import choose_record, used_range
from .spod import SPOD

T = TypeVar("T")


class SketchAnalyses(Decomposition):
    """The analyses of X ~ Q B other than the DMD."""

    _reduced: Reduced

    @takes_settings(PODOptions)
    def pod(
        self,
        svd_rank: SvdRank | None = None,
        *,
        time_range: TimeRange | None = None,
        remove_mean: bool = True,
        dt: float | None = None,
        runs: Runs | None = None,
    ) -> POD:
        """Compute the proper orthogonal decomposition of the sketch, without the snapshots. Collective.

        Parameters
        ----------
        svd_rank : int, float or "auto", optional
            How many modes: a count, a share of the variance, or those above the noise. By default it is the sketch's.
        time_range : (first, last), optional
            Use only the snapshots between these times or dates, both included. None leaves an end open.
        {settings}

        Returns
        -------
        POD
            Its `mean` is the part of the snapshots' mean that the sketch holds.

        Examples
        --------
        >>> qb.pod(10).energy
        """
        if svd_rank is None:
            svd_rank = self.metadata["settings"].get("svd_rank", "auto")
            svd_rank = "auto" if svd_rank == "cv" else svd_rank
        given = dict(svd_rank=svd_rank, remove_mean=remove_mean, dt=dt, runs=runs)
        options, span = self._agreed(given, time_range, PODOptions, "A POD of a sketch")
        reduced, clock, notices = self._chosen(options, span)
        result = pod_of_sketch(self, options, reduced, clock, notices)
        result.metadata["settings"]["time_range"] = used_range(span, clock)
        warn_of_notices(result.notices)
        return result

    @takes_settings(SPODOptions)
    def spod(
        self,
        segment: int | None = None,
        *,
        time_range: TimeRange | None = None,
        overlap: float = 0.5,
        window: str | ArrayLike = "hamming",
        frequencies: str | ArrayLike = "peaks",
        num_modes: int = 3,
        confidence: float = 0.95,
        remove_mean: bool = True,
        dt: float | None = None,
        runs: Runs | None = None,
    ) -> SPOD:
        """Compute the spectral POD of the sketch, without the snapshots. Collective.

        A sketch keeps the peaks of a spectrum, but may lose its floor. The result's `lacking_share` tells where.

        Parameters
        ----------
        segment : int, optional
            The snapshots in each segment, by default a power of two near a tenth of the record.
        time_range : (first, last), optional
            Use only the snapshots between these times or dates, both included. None leaves an end open.
        {settings}

        Returns
        -------
        SPOD

        Examples
        --------
        >>> qb.spod(segment=256, frequencies=0.4).modes
        """
        given = {name: value for name, value in locals().items() if name not in ("self", "time_range")}
        options, span = self._agreed(given, time_range, SPODOptions, "A spectral POD of a sketch")
        reduced, clock, of_clock = self._chosen(options, span)
        segments, of_segments = cut_into_segments(find_timeline(clock), options, self._context.real)
        options = replace(options, segment=len(segments.window))
        small: SpectralModes
        small, context = _analysed(self, options, lambda: fit_spod(reduced, segments, options), of_clock + of_segments)
        context.metadata["settings"]["time_range"] = used_range(span, clock)
        warn_of_notices(context.notices)
        return SPOD(context, small, clock)

    def _agreed(
        self, given: dict[str, Any], time_range: Any, group: type[Options], owner: str
    ) -> tuple[Any, Bounds | None]:
        """Check that all ranks have the same valid settings, and return them with the range of times. Collective."""

        def checked() -> tuple[Any, Bounds | None]:
            span = None if time_range is None else TIME_RANGE.check("time_range", time_range)
            return parse(given, group, owner=owner)[0], span

        self._context.check_one_file()
        self._context.communicator.check_same(lambda: {**checked()[0].record(), "time_range": checked()[1]})
        return checked()

    def _chosen(self, options: PODOptions | SPODOptions, span: Bounds | None) -> tuple[Reduced, Clock, list[str]]:
        """The snapshots of an analysis, which keep the sketch's runs unless it names others."""
        runs = options.runs or self._clock.runs or None
        return choose_record(self._context, self._reduced, self._clock, runs=runs, dt=options.dt, span=span)


def pod_of_sketch(
    sketch: SketchAnalyses,
    options: PODOptions,
    reduced: Reduced,
    clock: Clock,
    notices: Sequence[str] = (),
    variation: float | None = None,
) -> POD:
    """Compute the POD of some or all of a sketch's snapshots. `variation` is as for `fit_pod`. Collective."""
    small, context = _analysed(sketch, options, lambda: fit_pod(reduced, options, variation), notices)
    made_for, modes = sketch.metadata["run"]["rank"], len(small.coefficients)
    if isinstance(options.svd_rank, int) and modes > made_for and not reduced.lossless:
        notice = (
            f"This POD has {modes} modes, and the sketch was made for {made_for}. The weakest are less accurate; to "
            "trust them, sketch again with a higher svd_rank."
        )
        context = replace(context, notices=(*context.notices, notice))
    return POD(context, small, clock, reduced.error)


def _analysed(
    sketch: SketchAnalyses, options: Options, analyse: Callable[[], tuple[T, list[str]]], notices: Sequence[str]
) -> tuple[T, ResultContext]:
    """Run an analysis of the small matrix on rank 0, and give all ranks its outcome and the result's context."""
    began, context = time.perf_counter(), sketch._context
    with resources.blas_threads(context.basis.device.threads):
        small, of_analysis = context.communicator.on_root(analyse)
    metadata = {name: dict(part) for name, part in context.metadata.items()}
    metadata["settings"] = settings_of_analysis(metadata["settings"], options)
    metadata["run"]["seconds"] = {**metadata["run"].get("seconds", {}), "fit": time.perf_counter() - began}
    return small, replace(context, metadata=metadata, notices=(*context.notices, *notices, *of_analysis))
