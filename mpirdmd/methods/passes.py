"""The passes over the data that several methods share."""

from collections.abc import Callable

import numpy as np

from ..fit.amplitudes import partners
from ..fit.operator import Spectrum
from ..fit.reduced import Reduced
from ..fit.spectrum import find_spectrum
from ..results.result import Result, make_result
from ..runtime.plan import Plan, Wishes
from ..sketch.blocked import Collector, Finished, Sketch, sketch_block
from ..sketch.qb import Recipe
from ..sources.blocks import Part
from .finish import frame_of
from .job import Job
from .start import Call

_CHECKED_VALUES = 2**24  # an error near rounding is measured on about this many values, or a 32nd of them all


def recipe_for(job: Job, plan: Plan, start: np.ndarray, rank: int, power_iters: int | str) -> Recipe:
    checked = np.clip(_CHECKED_VALUES / (job.slab.offsets[-1] * job.slab.snapshots), 1 / 32, 1)
    return Recipe(start, rank, power_iters, job.options.seed, float(checked), plan.blocks)


def collector_for(job: Job, plan: Plan) -> Collector:
    return Collector(plan, job.device, job.slab.snapshots, job.slab.dtype, job.options.scratch)


def blocked_qb(
    job: Job,
    plan: Plan,
    recipe: Recipe,
    second_iters: int,
    collector: Collector,
    done: frozenset[int] = frozenset(),
    record: Callable[[Finished, Part], None] = lambda finished, part: None,
    phase: str = "sketch",
) -> Sketch:
    """Sketch the blocks that are not `done`, and combine them with what the collector holds already."""

    def keep(finished: Finished, part: Part) -> None:
        record(finished, part)
        collector.add(finished, part.block)

    job.visit(phase, plan, lambda piece, crew: sketch_block(piece, crew, recipe), keep, done)
    with job.progress.phase("combine"):
        return collector.finish(job.team, Recipe(recipe.start, recipe.rank, second_iters), job.slab.rows)


def fit_and_lift(call: Call, job: Job, small: Reduced, exact: bool) -> Result:
    """Fit a small matrix that has no basis, and pass over the data again for one that spans the modes.

    The fit gives the modes as X mixtures. A QB that starts from their span, with no power iteration, holds them
    exactly, and its B gives amplitudes that are fitted to the true snapshots.
    """

    def fitted() -> tuple[Spectrum, list[str], np.ndarray, np.ndarray]:
        spectrum, notices = find_spectrum(small, call.line, call.fit)
        return spectrum, notices, _span(small.B, spectrum, call.fit.remove_mean), np.linalg.svdvals(small.B)

    with job.progress.phase("fit"):
        spectrum, notices, Z, values = job.team.root(fitted)
    width = Z.shape[1]
    plan = job.plan(Wishes(width, width, call.run.blocks))
    sketch = blocked_qb(job, plan, recipe_for(job, plan, Z, width, 0), 0, collector_for(job, plan), phase="lift")
    frame = frame_of(call, job, plan, sketch, notices)
    error = 0.0 if exact else sketch.reduced.error
    return make_result(frame, sketch.reduced, call.line, spectrum, call.fit.remove_mean, values, error)


def _span(B: np.ndarray, spectrum: Spectrum, with_mean: bool) -> np.ndarray:
    """Orthonormal time directions Z that span the mixtures, real for real data, with B Z's columns orthogonal."""
    columns = spectrum.mixtures
    if np.isrealobj(B):
        follows = partners(spectrum.eigs, True) < np.arange(len(spectrum.eigs))
        columns = np.where(follows, columns.imag, columns.real)
    Z = np.linalg.qr(np.hstack([columns, np.ones((len(columns), int(with_mean)))]))[0]
    return Z @ np.linalg.svd(B @ Z, full_matrices=len(B) < Z.shape[1])[2].conj().T
