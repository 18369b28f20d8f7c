"""Deterministic DMD, from the Gram matrix or a tall-skinny QR: the reference for the other methods."""

from functools import partial

import numpy as np

from ..model.reduced import Reduced, energy, noise_floor
from ..results.result import Result
from ..runtime.budget import SketchRequest
from ..runtime.communicator import Communicator
from ..runtime.plan import Plan
from ..sketch import gram, householder
from ..sketch.guard import check_total
from ..sketch.row_block import RowBlock, double
from .call import Call
from .gaps import skipping_blank_snapshots
from .job import Job
from .passes import first_rank, fit_and_lift, lift_request

Factor = tuple[np.ndarray, int]  # R with R^H R = X^H X, and how many rows of X are not zero

# How far the squared singular values that the fit uses must stand above the bound on their rounding errors, by the
# data's precision. Where the data decide the rank, all have to.
_MARGIN = {32: 1e3, 64: 1e9}
_MARGIN_OF_ALL = {32: 1e3, 64: 1e6}


@skipping_blank_snapshots
def deterministic_dmd(call: Call) -> Result:
    """Reduce X to a small R with R^H R = X^H X, which has the same DMD; then fit R, and lift its modes."""
    call.timeline.check(call.fit.fit, call.fit.delays)
    with Job(call.slab, call.run, call.communicator).running() as job:
        plan = job.plan(request_for(call))
        job.plan(lift_request(call, first_rank(call)))  # so that a refusal comes before any reading
        R, live_rows = _small_factor(call, job, plan)
        check_total(energy(R))
        return fit_and_lift(call, job, Reduced(R, 0.0, live_rows, noise_floor(call.slab.dtype)), exact=True)


def request_for(call: Call) -> SketchRequest:
    """What the first pass asks of the memory plan."""
    small_rows = min(call.slab.offsets[-1], call.slab.snapshots)
    return SketchRequest(1, copies=call.fit.small_copies, least_small_rows=small_rows, blocks=call.run.blocks)


def _small_factor(call: Call, job: Job, plan: Plan) -> Factor:
    own: Factor = (np.zeros((0, call.slab.snapshots), double(call.slab.dtype)), 0)

    def keep(factor: Factor) -> None:
        nonlocal own
        own = _merge(own, factor)

    job.visit("factorize", plan, partial(_factor_block, call), keep)
    return job.communicator.reduce(lambda: own, _merge)


def _factor_block(call: Call, block: RowBlock, communicator: Communicator) -> Factor:
    """Return a block's R on the first of its ranks, and each rank's own number of rows that are not zero."""
    rank, bits = call.fit.svd_rank, np.finfo(call.slab.dtype).bits

    def accurate(directions: gram.TimeDirections) -> bool:
        if not isinstance(rank, int):
            return bool(np.all(directions.margins >= _MARGIN_OF_ALL[bits]))
        return directions.resolved and bool(np.all(directions.margins[: rank + call.fit.remove_mean] >= _MARGIN[bits]))

    with communicator.sharing_errors():
        energies = block.device.empty((block.height,), np.float64)
    R = gram.time_directions(block, communicator, accurate, isinstance(rank, int), energies).small_matrix()
    live_rows = int(np.count_nonzero(block.device.get(energies)))
    return R if communicator.rank == 0 else R[:0], live_rows


def _merge(a: Factor, b: Factor) -> Factor:
    R = householder.merge(a[0], b[0]) if len(a[0]) and len(b[0]) else max(a[0], b[0], key=len)
    return R, a[1] + b[1]
