"""The passes over the row blocks that several methods share."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..fit.conjugates import partners
from ..fit.operator import Spectrum
from ..fit.rank import choose_rank
from ..fit.spectrum import find_spectrum
from ..model.options import named
from ..model.reduced import Reduced, row_energies
from ..results.fitting import finish_fit
from ..results.result import Result
from ..runtime.budget import SketchRequest
from ..runtime.plan import Plan
from ..sketch.blocked import BlockQB, Collector, Sketch, sketch_block
from ..sketch.qb import QBSettings
from .call import Call
from .job import Job
from .provenance import context_of

_CHECKED_VALUES = 2**24  # an error near rounding is measured on about this many values,
_LEAST_CHECKED = 1 / 32  # and on at least this share of the rows
FIRST_RANK = 22  # that a sketch is made for while the rank is yet to be found


def first_rank(call: Call) -> int:
    return call.fit.svd_rank if isinstance(call.fit.svd_rank, int) else FIRST_RANK


def block_settings(job: Job, plan: Plan, width: int, rank: int, power_iters: int | str, **more: Any) -> QBSettings:
    """The settings for the first level of this job's blocked scheme."""
    checked = float(np.clip(_CHECKED_VALUES / (job.slab.offsets[-1] * job.slab.snapshots), _LEAST_CHECKED, 1))
    return QBSettings(width, rank, power_iters, job.options.seed, checked=checked, blocks=plan.blocks, **more)


def collector_for(job: Job, plan: Plan) -> Collector:
    return Collector(plan, job.device, job.slab.snapshots, job.slab.dtype, job.options.scratch)


def sketch_blocks(
    job: Job,
    plan: Plan,
    settings: QBSettings,
    keep: Callable[[BlockQB], None],
    done: frozenset[int] = frozenset(),
    phase: str = "sketch",
) -> None:
    """The first level of the blocked scheme: X_i ~ Q_i B_i for each block that is not `done`."""
    with job.kernel_threads():
        job.visit(phase, plan, partial(sketch_block, settings=settings), keep, done, settings.expected_sweeps)


def combine(job: Job, collector: Collector, settings: QBSettings) -> Sketch:
    """The second level of the blocked scheme: K ~ Q2 B."""
    with job.progress.phase("combine"):
        sketch = collector.finish(job.communicator, replace(settings, checked=1.0, blocks=1), job.slab.rows)
        return replace(sketch, basis=replace(sketch.basis, weights=job.kept_weights(collector.plan)))


def blocked_qb(job: Job, plan: Plan, settings: QBSettings, second_iters: int, phase: str = "sketch") -> Sketch:
    """Both levels of the blocked scheme, the second with `second_iters` power iterations."""
    collector = collector_for(job, plan)
    sketch_blocks(job, plan, settings, collector.add, phase=phase)
    return combine(job, collector, replace(settings, power_iters=second_iters))


def memory_notice(modes: int) -> str:
    return (
        f"The memory holds about {modes} modes, and the data seem to have more, so the weakest are missing or less "
        f"accurate. To find them all, raise {named('memory')} or use more ranks."
    )


def lift_request(call: Call, rank: int) -> SketchRequest:
    """What the last pass of `fit_and_lift` asks of the memory plan, for so many modes."""
    return SketchRequest(min(rank + 1, call.slab.snapshots), blocks=call.run.blocks)


def fit_and_lift(call: Call, job: Job, small: Reduced, exact: bool) -> Result:
    """Fit a small matrix that has no basis, and pass over the data again for one that spans the modes.

    The fit gives the modes as mixtures of the snapshots. A QB that starts from their span, with no power iteration,
    holds them exactly, and its B gives amplitudes that are fitted to the true snapshots.
    """

    def fit() -> tuple[Spectrum, list[str], np.ndarray, np.ndarray, np.ndarray]:
        options, notices = call.fit, []
        most = _most_modes(call, job)
        if most and choose_rank(small, call.timeline, options).rank > most:
            options, notices = replace(options, svd_rank=most), [memory_notice(most)]
        spectrum, more = find_spectrum(small, call.timeline, options)
        values = np.linalg.svdvals(small.B) if small.row_lengths is None else small.row_lengths
        Z = _span(small, spectrum)
        basis = np.linalg.qr(small.B @ Z)[0]
        misses = np.sqrt(row_energies((small.B - basis @ (basis.conj().T @ small.B)).T))  # of each snapshot
        return spectrum, notices + more, Z, values, misses

    with job.progress.phase("fit"):
        spectrum, notices, Z, values, misses = job.communicator.on_root(fit)
    width = Z.shape[1]
    plan = job.plan(SketchRequest(width, blocks=call.run.blocks))
    sketch = blocked_qb(job, plan, block_settings(job, plan, width, width, 0, start=Z), 0, phase="lift")
    reduced = replace(sketch.reduced, outside_by_snapshot=misses)
    finished = finish_fit(job.communicator, reduced, call.timeline, spectrum, notices, call.run.seed)
    context = context_of(call, job, plan, sketch, [*job.notices, *finished.notices])
    return Result(context, finished.dynamics, call.timeline.clock, finished.dt, values, 0.0 if exact else reduced.error)


def _most_modes(call: Call, job: Job) -> int | None:
    """If the data decide the rank and the memory limits it: the most modes that can be lifted."""
    if isinstance(call.fit.svd_rank, int):
        return None
    rank = everything = min(call.slab.snapshots, call.slab.offsets[-1] * (1 + call.fit.delays))
    while rank > FIRST_RANK and not job.can_plan(lift_request(call, rank)):
        rank = max(rank * 7 // 8, FIRST_RANK)
    return rank if rank < everything else None


def _span(small: Reduced, spectrum: Spectrum) -> np.ndarray:
    """Orthonormal time directions Z that span the mixtures and the mean, such that B Z has orthogonal columns."""
    B, columns = small.B, spectrum.mixtures
    if np.isrealobj(B):
        follows = partners(spectrum.eigs, True) < np.arange(len(spectrum.eigs))
        columns = np.where(follows, columns.imag, columns.real)
    # A mean that is mere rounding would give Q a direction that depends on the ranks.
    has_mean = np.linalg.norm(B.sum(axis=1)) > small.rounding * np.sqrt(B.shape[1])
    Z = np.linalg.qr(np.hstack([columns, np.ones((len(columns), int(has_mean)))]))[0]
    return Z @ np.linalg.svd(B @ Z, full_matrices=len(B) < Z.shape[1])[2].conj().T
