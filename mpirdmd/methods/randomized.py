"""Randomized DMD: the paper's Algorithm 2, on the blocked QB."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from ..errors import FileError
from ..fit.advice import decay_advice
from ..fit.rank import choose_rank
from ..model.reduced import Reduced, noise_floor
from ..results.atomic import check_shared_output
from ..results.qb import QB, fit_sketch
from ..results.result import Result
from ..runtime.budget import SketchRequest
from ..runtime.panels import SEARCHED_WIDTH
from ..runtime.plan import Plan
from ..runtime.progress import Progress
from ..sketch.blocked import Sketch
from ..sketch.incremental import with_rounding_floor
from ..sketch.qb import QBSettings
from .call import Call
from .checkpoint import Checkpoint
from .gaps import skipping_blank_snapshots
from .job import Job, Watcher
from .passes import block_settings, collector_for, combine, first_rank, memory_notice, sketch_blocks
from .provenance import context_of, control_paths, input_paths
from .record_end import RecordEnd
from .residual_sample import ResidualSample
from .time_order import sketch_in_time_order

# A checkpoint keeps whole blocks, so each rank gets several, as long as they have enough rows for each column.
_CHECKPOINTS_PER_RANK, _ROWS_PER_COLUMN = 8, 32
# A mode that stands out from the noise of all rows may not in one block, so a block keeps this many times its rank.
_BLOCK_MARGIN = 1.25
_WORTH_ANOTHER_PASS = 1.5  # the data are read again only for a sketch that is so many times as wide


@skipping_blank_snapshots
def randomized_dmd(call: Call) -> Result:
    """The paper's Algorithm 2: sketch the snapshots as X ~ Q B, compute the DMD of the small B, and lift it with Q."""
    call.timeline.check(call.fit.fit, call.fit.delays)
    qb = randomized_sketch(call, kept=False)
    with Progress(call.run.progress and call.communicator.rank == 0).phase("fit"):
        return fit_sketch(qb, call.fit, call.timeline)


@skipping_blank_snapshots
def randomized_sketch(call: Call, watchers: Sequence[Watcher] = (), kept: bool = True) -> QB:
    """Plan the job, compute X ~ Q B by the blocked scheme, and say how far that can be trusted.

    `watchers` see the values as they are read. `kept` tells that the caller gets the sketch, and not only one fit.
    """
    settings = call.method_settings
    if settings.save_sketch:
        check_shared_output(call.communicator, settings.save_sketch, [*input_paths(call), *control_paths(call)])
    with Job(call.slab, call.run, call.communicator).running() as job:
        job.watchers += watchers
        sample = ResidualSample(job) if kept or settings.save_sketch else None
        job.watchers += [sample.watch] if sample else []
        checkpoint = Checkpoint(call, job, request_for(call)) if settings.checkpoint else None
        request = checkpoint.request if checkpoint else request_for(call)
        plan = job.plan(request)
        sketch = _blocked_qb(call, job, plan, request, checkpoint)
        rank, advice, is_cramped = _judge(call, plan, sketch)
        if is_cramped and not checkpoint and (wider := _wider_plan(job, plan, request)):
            del sketch
            job.watchers.clear()  # they have seen all values
            plan, sketch = wider, _blocked_qb(call, job, wider, request, None)
            rank, advice, _ = _judge(call, plan, sketch)
        sketch = sample.added_to(sketch) if sample else sketch
        context = context_of(
            call, job, plan, sketch, [*(checkpoint.notices if checkpoint else ()), *job.notices, *advice]
        )
    context.metadata["run"]["rank"] = rank
    if call.slab.blank_at_end:  # an extension without times has to count those
        context.metadata["inputs"]["blank_at_end"] = call.slab.blank_at_end
    if call.fit.dt and (kept or settings.save_sketch):
        context.metadata["inputs"]["end"] = asdict(RecordEnd.of(call.slab.clock, call.timeline.clock))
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
    with checkpoint.saving_on_signals() if checkpoint else nullcontext():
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


def _wider_plan(job: Job, plan: Plan, request: SketchRequest) -> Plan | None:
    """A plan by row blocks, if that holds many more modes than a narrow pass in time order, and scratch has room.

    Such a pass cannot be cut into bands where a chunk holds a whole snapshot. It is still tried first, because most
    ranks are low, and row blocks then need a copy of the data.
    """
    blocked = replace(request, any_route=False)
    if not plan.time_order or plan.widest >= SEARCHED_WIDTH or not job.can_plan(blocked):
        return None
    wider = job.plan(blocked)
    if wider.widest < _WORTH_ANOTHER_PASS * plan.widest:
        return None
    try:
        job.check_scratch(wider)
    except FileError:
        return None
    return wider


def request_for(call: Call) -> SketchRequest:
    """What the call asks of the memory plan."""
    rows, ranks, settings = call.slab.offsets[-1], len(call.slab.offsets) - 1, call.method_settings
    rank = first_rank(call) + call.fit.remove_mean
    width = min(rank + settings.oversampling, call.slab.snapshots)
    checkpoints = min(_CHECKPOINTS_PER_RANK * ranks, rows // (_ROWS_PER_COLUMN * width)) if settings.checkpoint else 1
    return SketchRequest(
        width,
        min(rank, width),
        copies=call.fit.small_copies,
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


def _judge(call: Call, plan: Plan, sketch: Sketch) -> tuple[int, list[str], bool]:
    """Return the sketch's rank, notices if it may not hold that rank well, and whether memory kept it too narrow."""
    reduced, rank, found = sketch.reduced, first_rank(call), not isinstance(call.fit.svd_rank, int)
    if found:
        rank = max(call.communicator.on_root(partial(choose_rank, reduced, call.timeline, call.fit)).rank, 1)
    if _is_complete(reduced):
        return rank, [], False
    if found and rank + call.fit.remove_mean + max(call.method_settings.oversampling, 1) > plan.widest:
        return rank, [memory_notice(max(plan.widest - call.method_settings.oversampling, 1))], True
    if sketch.exact:
        return rank, [], False
    iterations = 2 if call.method_settings.power_iters == "auto" else call.method_settings.power_iters
    return rank, decay_advice(np.linalg.norm(reduced.B, axis=1), rank, iterations, reduced.rounding), False
