"""Compressed DMD: the fit of S X, for a random S that mixes or samples the rows."""

import operator
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from ..errors import InputError
from ..fit.rank import choose_rank
from ..model.options import named
from ..model.reduced import Reduced, energy, noise_floor
from ..results.result import Result
from ..runtime.budget import SketchRequest
from ..runtime.plan import Plan
from ..sketch import compress
from ..sketch.guard import check_total
from ..sketch.randomness import Mixing, Use, hadamard_order, uniforms
from ..sketch.row_block import RowBlock, double
from .call import Call
from .gaps import skipping_blank_snapshots
from .job import Job
from .passes import block_settings, blocked_qb, first_rank, fit_and_lift, lift_request

_SAMPLINGS = ("uniform", "length-squared", "leverage")
_OVERSAMPLING = 10
_ROWS_PER_DIRECTION = 8  # S distorts lengths by about the root of the inverse of this
_WORTH_A_PASS = 1.4  # a rank that is less than this many times the last is not worth compressing again
_ROOM = 1.4  # so many times a wider S must fit, since one that only just does leaves room for tiny blocks only
_LEAST_SAMPLES = 1000  # where each row of S sees only a few rows of X, it takes more, and they cost little


@skipping_blank_snapshots
def compressed_dmd(call: Call) -> Result:
    """Compress X to S X, fit that, and lift its modes."""
    call.timeline.check(call.fit.fit, call.fit.delays)
    rank = first_rank(call)
    with Job(call.slab, call.run, call.communicator).running() as job:
        for request in (request_for(call), _leverage_request(call, rank), lift_request(call, rank)):
            job.plan(request)  # so that a refusal comes before any reading
        small = _compressed(call, job, rank)
        while wider := _wider_rank(call, job, small, rank):
            rank, small = wider, _compressed(call, job, wider)
        return fit_and_lift(call, job, small, exact=False)


def _wider_rank(call: Call, job: Job, small: Reduced, rank: int) -> int | None:
    """If the data decide the rank and show more than S was made for: the rank for which to compress them again.

    It is at most what the memory holds, since a refusal would now come after the reading.
    """
    if isinstance(call.fit.svd_rank, int) or call.method_settings.sketch_size:
        return None
    found = call.communicator.on_root(partial(choose_rank, small, call.timeline, call.fit)).rank
    if found <= rank:
        return None
    wider = max(found, 2 * rank)
    while not all(job.can_plan(request(call, int(_ROOM * wider))) for request in (request_for, _leverage_request)):
        wider = wider * 7 // 8
        if wider < _WORTH_A_PASS * rank:
            return None
    return wider if _size(call, wider) > _size(call, rank) else None


def _size(call: Call, rank: int) -> int:
    """The number of rows of S."""
    rows, kind, size = call.slab.offsets[-1], call.method_settings.sketch, call.method_settings.sketch_size
    rank = min(rank, rows, call.slab.snapshots)
    if size:
        least = rank if isinstance(call.fit.svd_rank, int) else 1
        if not least <= size <= rows:
            raise InputError(
                f"{named('sketch_size')} must lie from {least} (svd_rank) to {rows} (the data's rows), not at {size}."
            )
        return size
    size = _ROWS_PER_DIRECTION * (rank + _OVERSAMPLING)
    if kind in (*_SAMPLINGS, "countsketch"):
        return max(size, _LEAST_SAMPLES)
    return min(size, hadamard_order(rows)) if kind == "srht" else size


def request_for(call: Call, rank: int | None = None) -> SketchRequest:
    """What the compression asks of the memory plan."""
    size = _size(call, rank or first_rank(call))
    return SketchRequest(1, copies=call.fit.small_copies, least_small_rows=size, blocks=call.run.blocks)


def _compressed(call: Call, job: Job, rank: int) -> Reduced:
    size, slab = _size(call, rank), call.slab
    plan = job.plan(request_for(call, rank))
    with job.communicator.sharing_errors():
        own = np.zeros((size, slab.snapshots), double(slab.dtype))
    if call.method_settings.sketch in _SAMPLINGS:
        _sample(call, job, plan, rank, own)
    else:
        mixing = Mixing(call.method_settings.sketch, size, slab.offsets[-1], call.run.seed, Use.COMPRESSION)
        job.visit("compress", plan, lambda block, _: compress.mix(block, mixing), lambda term: np.add(own, term, own))
    SX = job.communicator.reduce(lambda: own, operator.add)
    if not energy(SX) and call.method_settings.sketch == "uniform":
        raise InputError(f"Every sampled row is zero or left out. Check the field, or take another {named('sketch')}.")
    check_total(energy(SX))
    return Reduced(SX, 0.0, min(size, slab.offsets[-1]), noise_floor(slab.dtype))


def _sample(call: Call, job: Job, plan: Plan, rank: int, out: np.ndarray) -> None:
    """Draw rows with replacement, by their scores, and put those of this rank in their places in `out`."""
    uniform = call.method_settings.sketch == "uniform"
    directions = _leverage_directions(call, job, rank) if call.method_settings.sketch == "leverage" else None

    def scores(block: RowBlock) -> np.ndarray:
        return np.ones(block.height) if uniform else compress.scores(block, directions)

    begins, total = {}, float(call.slab.offsets[-1])
    if not uniform:
        own: list[tuple[int, float]] = []
        job.visit("score", plan, lambda block, _: (block.rows.start, scores(block).sum()), own.append)
        firsts, sums = zip(*job.communicator.reduce(lambda: own, operator.add, sorted), strict=True)
        *starts, total = accumulate(sums, initial=0.0)
        begins = dict(zip(firsts, starts, strict=True))
        check_total(total)
    marks = np.sort(uniforms(call.run.seed, Use.COMPRESSION, 0, len(out))) * total

    def draw(block: RowBlock, _: Any) -> tuple[np.ndarray, np.ndarray]:
        return compress.sample(block, scores(block), marks - begins.get(block.rows.start, block.rows.start), total)

    job.visit("sample", plan, draw, lambda drawn: out.__setitem__(*drawn))


def _leverage_request(call: Call, rank: int) -> SketchRequest:
    """What the QB that gives the leverage scores asks of the memory plan. The other sketches need none."""
    width = rank + _OVERSAMPLING if call.method_settings.sketch == "leverage" else 1
    return SketchRequest(min(width, call.slab.snapshots), blocks=call.run.blocks)


def _leverage_directions(call: Call, job: Job, rank: int) -> np.ndarray:
    """V / singular values of the leading `rank` directions, from a randomized QB: X times them is orthonormal."""
    request = _leverage_request(call, rank)
    plan, width = job.plan(request), request.width
    reduced = blocked_qb(job, plan, block_settings(job, plan, width, min(rank, width), 1), 2).reduced
    values = np.linalg.norm(reduced.B, axis=1)
    kept = min(rank, int(np.count_nonzero(values > reduced.rounding)))
    return reduced.B[:kept].conj().T / values[:kept] ** 2
