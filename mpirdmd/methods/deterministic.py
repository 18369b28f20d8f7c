"""Deterministic DMD, by tall-skinny QR: the reference for the other methods."""

from typing import Any

import numpy as np

from ..fit.reduced import Reduced, energy, noise_floor
from ..options import Options
from ..results.result import Result, announce
from ..runtime.plan import Wishes
from ..sketch import tsqr
from ..sketch.guard import check_values
from ..sketch.kernels import double
from .job import Job
from .passes import fit_and_lift
from .start import Call, begin

Factor = tuple[np.ndarray, int]  # R, and how many rows are not zero


def dmd(
    data: Any, svd_rank: int | float | str = "auto", *, times: Any = None, comm: Any = None, **settings: Any
) -> Result:
    """Exact DMD (Tu et al. 2014), with nothing random in it. Arguments as for `rdmd`, without those of the QB.

    It passes over the data twice, and holds a few matrices of min(points, snapshots) by snapshots.
    """
    call = begin("deterministic", data, times, comm, {"svd_rank": svd_rank, **settings}, Options)
    call.line.check(call.fit.fit, call.fit.delays)
    with Job(call.slab, call.run, call.team, "the deterministic method runs on the CPU").running() as job:
        R, live = _triangular(call, job)
        check_values(energy(R))
        result = fit_and_lift(call, job, Reduced(R, 0.0, live, noise_floor(call.slab.dtype)), exact=True)
    announce(result.notices)
    return result


def wishes_for(call: Call, rank: int = 1) -> Wishes:
    return Wishes(
        min(rank, call.slab.snapshots),
        min(call.slab.offsets[-1], call.slab.snapshots) * (1 + call.fit.delays),
        call.run.blocks,
    )


def _merge(a: Factor, b: Factor) -> Factor:
    return tsqr.merge(a[0], b[0]) if len(a[0]) else b[0], a[1] + b[1]


def _triangular(call: Call, job: Job) -> Factor:
    own: Factor = (np.zeros((0, call.slab.snapshots), double(call.slab.dtype)), 0)

    def keep(factor: Factor, _: Any) -> None:
        nonlocal own
        own = _merge(own, factor)

    job.visit("triangularize", job.plan(wishes_for(call)), lambda piece, _: tsqr.triangular(piece), keep)
    return job.team.fold(lambda: own, _merge)
