"""Randomized DMD: the paper's Algorithm 2, on the blocked QB."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..fit.advice import decay_advice
from ..fit.rank import choose_rank
from ..options import RandomizedOptions, named
from ..results.atomic import check_output
from ..results.qb import QB
from ..results.result import Result, announce
from ..runtime.plan import Plan, Wishes
from ..sketch.blocked import Sketch
from ..sketch.randomness import random_start
from .checkpoint import Checkpoint
from .finish import frame_of, input_paths
from .job import Job
from .passes import blocked_qb, collector_for, recipe_for
from .start import Call, begin

_FIRST_RANK = 22  # that a sketch is made for while the rank is yet to be found


def rdmd(
    data: Any, svd_rank: int | float | str = "auto", *, times: Any = None, comm: Any = None, **settings: Any
) -> Result:
    """Blocked randomized DMD (Erichson, Mathelin, Kutz and Brunton 2019). Collective over `comm`.

    data: this rank's rows by all snapshots, which are never changed; or what `open_snapshots` gives; or a path.
    svd_rank: a count of modes, a share of the energy, "auto" or "cv".
    times: of the snapshots, if they are not the data's own or `dt` apart.
    settings: the flags of `mpirdmd run --help`, such as dt, oversampling, power_iters, blocks, seed, combine, weights,
        memory and device. One seed and one `blocks` give one answer on any number of ranks.
    """
    call = begin("randomized", data, times, comm, {"svd_rank": svd_rank, **settings}, RandomizedOptions)
    call.line.check(call.fit.fit, call.fit.delays)
    result = _qb(call)._fit(call.fit, call.line, [])
    announce(result.notices)
    return result


def rqb(data: Any, svd_rank: int | float | str = "auto", *, times: Any = None, comm: Any = None, **settings: Any) -> QB:
    """The blocked randomized QB decomposition alone, which can be fitted again and again. Arguments as for `rdmd`."""
    qb = _qb(begin("randomized", data, times, comm, {"svd_rank": svd_rank, **settings}, RandomizedOptions))
    announce(qb.notices)
    return qb


def first_rank(call: Call) -> int:
    return call.fit.svd_rank if isinstance(call.fit.svd_rank, int) else _FIRST_RANK


def wishes_for(call: Call, rank: int) -> Wishes:
    rows, snapshots, ranks = call.slab.offsets[-1], call.slab.snapshots, len(call.slab.offsets) - 1
    width = min(rank + call.fit.remove_mean + call.own.oversampling, snapshots)
    # A checkpoint keeps whole blocks, so one block would lose all of the work.
    least = max(1, min(8 * ranks, rows // (32 * width))) if call.own.checkpoint else 1
    return Wishes(width, min(width, rows) * (1 + call.fit.delays), call.run.blocks, call.own.combine, least)


def _qb(call: Call) -> QB:
    """Where the rank is found from the data, the sketch is widened until it holds that rank with room to spare."""
    if call.own.save_sketch:
        call.team.root(lambda: check_output(call.own.save_sketch, input_paths(call)))
    rank = first_rank(call)
    with Job(call.slab, call.run, call.team).running() as job:
        while True:
            wishes = wishes_for(call, rank)
            plan, sketch, notices = _sketch(call, job, wishes, rank)
            reduced = sketch.reduced
            if isinstance(call.fit.svd_rank, int):
                break
            choice = call.team.root(partial(choose_rank, reduced, call.line, call.fit))
            whole = len(reduced.B) >= min(reduced.rows, call.slab.snapshots) or reduced.lossless
            if whole or (choice.rank <= min(rank, len(reduced.B) - 1) and not choice.doubtful):
                rank = max(choice.rank, 1)
                break
            rank = 2 * rank + call.own.oversampling
            del sketch
        frame = frame_of(call, job, plan, sketch, notices)

    if len(reduced.B) < min(reduced.rows, call.slab.snapshots) and not reduced.lossless:
        iters = 2 if call.own.power_iters == "auto" else call.own.power_iters
        advice = decay_advice(np.linalg.norm(reduced.B, axis=1), rank, iters, reduced.rounding)
        frame = replace(frame, notices=(*frame.notices, *advice))
    frame.metadata["run"]["rank"] = rank
    qb = QB(frame, reduced, call.line.clock)
    if call.own.save_sketch:
        with job.progress.phase("save the sketch"):
            qb.save(call.own.save_sketch)
    return qb


def _sketch(call: Call, job: Job, wishes: Wishes, rank: int) -> tuple[Plan, Sketch, list[str]]:
    own = call.own
    checkpoint = Checkpoint(call, job, wishes.width) if own.checkpoint else None
    plan = job.plan(replace(wishes, blocks=checkpoint.blocks or wishes.blocks) if checkpoint else wishes)
    start = call.team.root(lambda: random_start(own.test_matrix, call.slab.snapshots, wishes.width, call.run.seed))
    recipe = recipe_for(job, plan, start, min(rank + call.fit.remove_mean, wishes.width), own.power_iters)
    second_iters = 3 if own.power_iters == "auto" else max(own.power_iters, 2)  # K is small, so they cost little
    collector = collector_for(job, plan)
    if not checkpoint:
        return plan, blocked_qb(job, plan, recipe, second_iters, collector), []
    done = checkpoint.resume(plan.blocks, collector)
    notices = [f"{len(done)} of {plan.blocks} blocks were taken from the {named('checkpoint')}."] if done else []
    return plan, blocked_qb(job, plan, recipe, second_iters, collector, done, checkpoint.record), notices
