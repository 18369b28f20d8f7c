"""Randomized DMD: the paper's Algorithm 2, on the blocked QB."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..fit.advice import decay_advice
from ..fit.rank import choose_rank
from ..model.reduced import Reduced, noise_floor
from ..results.atomic import check_output
from ..results.qb import QB, fit_sketch
from ..results.result import Result
from ..runtime.budget import SketchRequest
from ..runtime.plan import Plan
from ..sketch.blocked import Sketch
from ..sketch.incremental import with_rounding_floor
from ..sketch.qb import QBSettings
from .call import Call
from .checkpoint import Checkpoint
from .job import Job
from .passes import block_settings, collector_for, combine, first_rank, memory_notice, sketch_blocks
from .provenance import context_of, input_paths
from .time_order import sketch_in_time_order

# A checkpoint keeps whole blocks, so each rank gets several, as long as they have enough rows for each column.
_CHECKPOINTS_PER_RANK, _ROWS_PER_COLUMN = 8, 32
# A mode that stands out from the noise of all rows may not in one block, so a block keeps this many times its rank.
_BLOCK_MARGIN = 1.25


def randomized_dmd(call: Call) -> Result:
    """The paper's Algorithm 2: sketch the snapshots as X ~ Q B, compute the DMD of the small B, and lift it with Q."""
    call.timeline.check(call.fit.fit, call.fit.delays)
    qb = randomized_sketch(call)
    return fit_sketch(qb, call.fit, call.timeline)


def randomized_sketch(call: Call) -> QB:
    """Plan the job, compute X ~ Q B by the blocked scheme, and say how far that can be trusted."""
    settings = call.method_settings
    if settings.save_sketch:
        call.communicator.on_root(lambda: check_output(settings.save_sketch, input_paths(call)))
    with Job(call.slab, call.run, call.communicator).running() as job:
        checkpoint = Checkpoint(call, job, request_for(call)) if settings.checkpoint else None
        request = checkpoint.request if checkpoint else request_for(call)
        plan = job.plan(request)
        sketch = _blocked_qb(call, job, plan, request, checkpoint)
        rank, advice = _judge(call, plan, sketch)
        context = context_of(call, job, plan, sketch, [*(checkpoint.notices if checkpoint else ()), *advice])
    context.metadata["run"]["rank"] = rank
    qb = QB(context, sketch.reduced, call.timeline.clock)
    if settings.save_sketch:
        with job.progress.phase("save the sketch"):
            qb.save(settings.save_sketch)
    return qb


def _blocked_qb(call: Call, job: Job, plan: Plan, request: SketchRequest, checkpoint: Checkpoint | None) -> Sketch:
    """The paper's blocked scheme."""
    first_level, second_level = _settings(call, job, plan, request)
    collector = collector_for(job, plan)

    # 1. Decompose each block of rows as X_i ~ Q_i B_i. The collector keeps Q_i, and stacks the B_i into K.
    if plan.time_order:
        sketch_in_time_order(call, job, plan.time_order, collector, checkpoint)
    elif checkpoint:
        done = checkpoint.resume_blocks(first_level, collector)
        sketch_blocks(job, plan, first_level, partial(checkpoint.record_block, collector), done)
    else:
        sketch_blocks(job, plan, first_level, collector.add)

    # 2. Decompose K ~ Q2 B, so that X ~ Q B with Q = diag(Q_i) Q2.
    sketch = combine(job, collector, second_level)
    return with_rounding_floor(sketch, plan.time_order.sizes) if plan.time_order else sketch


def request_for(call: Call) -> SketchRequest:
    """What the call asks of the memory plan."""
    rows, ranks, settings = call.slab.offsets[-1], len(call.slab.offsets) - 1, call.method_settings
    rank = first_rank(call) + call.fit.remove_mean
    width = min(rank + settings.oversampling, call.slab.snapshots)
    checkpoints = min(_CHECKPOINTS_PER_RANK * ranks, rows // (_ROWS_PER_COLUMN * width)) if settings.checkpoint else 1
    return SketchRequest(
        width,
        min(rank, width),
        copies=1 + call.fit.delays,
        blocks=call.run.blocks,
        combine=settings.combine,
        least_blocks=max(checkpoints, 1),
        finds_rank=not isinstance(call.fit.svd_rank, int),
        any_route=settings.power_iters == "auto" and not call.run.blocks,
    )


def _settings(call: Call, job: Job, plan: Plan, request: SketchRequest) -> tuple[QBSettings, QBSettings]:
    """The settings of the two levels."""
    iterations = call.method_settings.power_iters
    gram_allowed = plan.gram_fits and iterations == "auto" and (request.finds_rank or not call.run.blocks)
    first = block_settings(
        job,
        plan,
        request.width,
        request.rank,
        iterations,
        test_matrix=call.method_settings.test_matrix,
        gram_allowed=gram_allowed,
    )
    # K is small, so more iterations cost little there.
    second = replace(first, power_iters=3 if iterations == "auto" else max(iterations, 2))
    if not request.finds_rank:
        return first, second

    def searching(settings: QBSettings, margin: float) -> QBSettings:
        return replace(settings, width_needed=partial(_width_needed, call, request.width, margin), widest=plan.widest)

    return searching(first, _BLOCK_MARGIN if plan.has_second_level else 1), searching(second, 1)


def _width_needed(call: Call, least: int, margin: float, B: np.ndarray, outside: float, rows: int) -> int:
    """The width that holds the rank which this sketch shows, with room to spare."""
    reduced = Reduced(B, outside, rows, noise_floor(call.slab.dtype))
    if not len(B):
        return 0
    choice = choose_rank(reduced, call.timeline, call.fit)
    needed = max(least, int(margin * choice.rank) + call.fit.remove_mean + max(call.method_settings.oversampling, 1))
    if _is_complete(reduced):
        return min(needed, len(B))
    return max(needed, len(B) + 1) if choice.doubtful else needed


def _is_complete(reduced: Reduced) -> bool:
    """Whether a wider sketch could hold no more."""
    return len(reduced.B) >= min(reduced.rows, reduced.B.shape[1]) or reduced.lossless


def _judge(call: Call, plan: Plan, sketch: Sketch) -> tuple[int, list[str]]:
    """Return the rank that the sketch was made for, and notices if it may not hold that rank well."""
    reduced, rank, found = sketch.reduced, first_rank(call), not isinstance(call.fit.svd_rank, int)
    if found:
        rank = max(call.communicator.on_root(partial(choose_rank, reduced, call.timeline, call.fit)).rank, 1)
    if _is_complete(reduced):
        return rank, []
    if found and rank + call.fit.remove_mean + max(call.method_settings.oversampling, 1) > plan.widest:
        return rank, [memory_notice(max(plan.widest - call.method_settings.oversampling, 1))]
    if sketch.exact:
        return rank, []
    iterations = 2 if call.method_settings.power_iters == "auto" else call.method_settings.power_iters
    return rank, decay_advice(np.linalg.norm(reduced.B, axis=1), rank, iterations, reduced.rounding)
