"""Proper orthogonal decomposition of snapshots: one sketch, and their exact mean and variance from the same reading."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.options import takes_settings
from ..model.pod_settings import PODOptions
from ..model.settings import PathLike, RandomizedOptions, RunOptions, Runs, SvdRank
from ..results.notices import warn_of_notices
from ..results.pod import POD
from ..results.sketch_analyses import pod_of_sketch
from ..runtime.budget import SketchRequest
from ..runtime.communicator import Communicator
from .call import Call, Data, check_call, check_settings
from .gaps import skipping_blank_snapshots
from .job import Job
from .mean_field import MeanField
from .randomized import randomized_sketch

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


@takes_settings(PODOptions, RandomizedOptions, RunOptions)
def pod(
    data: Data,
    svd_rank: SvdRank = "auto",
    *,
    fields: str | Sequence[str] | None = None,
    times: ArrayLike | None = None,
    comm: "Intracomm | None" = None,
    remove_mean: bool = True,
    dt: float | None = None,
    runs: Runs | None = None,
    oversampling: int = 10,
    power_iters: int | str = "auto",
    test_matrix: str = "gaussian",
    combine: str = "auto",
    checkpoint: PathLike | None = None,
    save_sketch: PathLike | None = None,
    weights: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    missing: str = "error",
    blocks: int | None = None,
    seed: int = 0,
    memory: float | str | None = None,
    scratch: PathLike | None = None,
    device: str = "auto",
    io: str = "auto",
    progress: bool = True,
) -> POD:
    """Compute a randomized proper orthogonal decomposition, which is also known as EOF analysis or PCA.

    The call is collective over `comm`. One `seed` and one `blocks` give one answer on any number of ranks.

    Parameters
    ----------
    data, fields, times, comm
        As for `rdmd`.
    svd_rank : int, float or "auto"
        How many modes: a count, a share of the variance, or those above the noise.
    {settings}

    Returns
    -------
    POD
        The coefficients and the shares of the variance, and this rank's rows of the modes and the mean.

    Examples
    --------
    >>> x, t = np.linspace(0, 2 * np.pi, 100, endpoint=False)[:, None], np.linspace(0, 2 * np.pi, 40, endpoint=False)
    >>> mpirdmd.pod(5 + 2 * np.sin(x) * np.cos(t) + np.sin(2 * x) * np.sin(t), svd_rank=2).energy.round(6)
    array([0.8, 0.2])
    """
    result = _randomized_pod(*_check_call(**locals()))
    warn_of_notices(result.notices)
    return result


def _check_call(data: Any, fields: Any, times: Any, comm: Any, **settings: Any) -> tuple[Call, PODOptions]:
    """Check the arguments as those of a POD, and return them as the call of a sketch too. Collective."""
    options = check_settings(Communicator.of(comm), settings, "A POD", PODOptions, RandomizedOptions, RunOptions)[0]
    return check_call("randomized", RandomizedOptions, data, fields, times, comm, **settings), options


@skipping_blank_snapshots
def _randomized_pod(call: Call, options: PODOptions) -> POD:
    """Sketch the snapshots as X ~ Q B, decompose B less its mean, and lift its singular vectors with Q."""
    options = replace(options, runs=call.fit.runs)
    if not options.remove_mean:
        qb = randomized_sketch(call, kept=False)
        return pod_of_sketch(qb, options, qb._reduced, qb._clock)

    mean = MeanField()
    qb = randomized_sketch(call, [mean.watch], kept=False)
    if not call.communicator.reduce(lambda: mean.covers(qb.rows), bool.__and__):
        _read_again(call, mean)
    result = pod_of_sketch(qb, options, qb._reduced, qb._clock, variation=mean.variation(call.communicator))

    # The exact mean becomes one more column of the basis, in place of the part of it that Q holds.
    vectors = np.pad(result._small.vectors, ((0, 1), (0, 0)))
    small = replace(result._small, vectors=vectors, mean=np.eye(len(vectors))[-1])
    context = replace(result._context, basis=mean.appended_to(result._context.basis))
    return POD(context, small, qb._clock, qb.sketch_error)


def _read_again(call: Call, mean: MeanField) -> None:
    """Pass over the data for the mean alone, where a checkpoint has spared the sketch some of its reading."""
    with Job(call.slab, call.run, call.communicator).running() as job:
        job.watchers.append(mean.watch)
        job.visit("mean", job.plan(SketchRequest(1)), lambda block, sharers: None, lambda _: None)
