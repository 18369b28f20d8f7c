"""Spectral POD of snapshots, with nothing random or truncated in it, so that it holds at every frequency."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..fit.segments import cut_into_segments
from ..fit.spod import choose_modes, most_formed, spectral_modes
from ..model.options import Options, takes_settings
from ..model.pod_settings import SPODOptions, settings_of_analysis
from ..model.reduced import Reduced
from ..model.settings import PathLike, RunOptions, Runs
from ..results.notices import warn_of_notices
from ..results.spod import SPOD, stored_vectors
from ..runtime.communicator import Communicator
from ..sketch.blocked import Sketch
from .call import Call, Data, check_call, check_settings
from .gaps import skipping_blank_snapshots
from .job import Job
from .provenance import context_of
from .spod_passes import SpectralPasses

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


@takes_settings(SPODOptions, RunOptions)
def spod(
    data: Data,
    segment: int | None = None,
    *,
    fields: str | Sequence[str] | None = None,
    times: ArrayLike | None = None,
    comm: "Intracomm | None" = None,
    overlap: float = 0.5,
    window: str | ArrayLike = "hamming",
    frequencies: str | ArrayLike = "peaks",
    num_modes: int = 3,
    confidence: float = 0.95,
    remove_mean: bool = True,
    dt: float | None = None,
    runs: Runs | None = None,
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
) -> SPOD:
    """Compute the spectral proper orthogonal decomposition (Towne, Schmidt and Colonius 2018). Collective over `comm`.

    One pass over the data gives the energies at every frequency, to rounding. A second forms the chosen modes.

    Parameters
    ----------
    data, fields, times, comm
        As for `rdmd`.
    segment : int, optional
        The snapshots in each segment, by default a power of two near a tenth of the record. Longer segments resolve
        closer frequencies, and more of them give narrower confidence intervals.
    {settings}

    Returns
    -------
    SPOD
        The spectrum with its confidence intervals, and this rank's rows of the modes at the chosen frequencies.

    Examples
    --------
    >>> x, t = np.linspace(0, 6, 100)[:, None], 0.05 * np.arange(400)
    >>> result = mpirdmd.spod(np.cos(x - 5 * np.pi * t), segment=64, dt=0.05)
    >>> float(result.frequency[result.energy[:, 0].argmax()].round(6))
    2.5
    """
    result = _spectral_pod(_check_call(**locals()))
    warn_of_notices(result.notices)
    return result


def _check_call(data: Any, fields: Any, times: Any, comm: Any, **settings: Any) -> Call:
    """Check the arguments, and return a call whose method's settings are those of the spectral POD. Collective."""
    options, run = check_settings(Communicator.of(comm), settings, "A spectral POD", SPODOptions, RunOptions)
    shared = {name: settings[name] for name in (*vars(run), "dt", "runs")}
    call = check_call("deterministic", Options, data, fields, times, comm, **shared)
    if run.device == "gpu":
        call.notices.append("The spectral POD of snapshots runs on the CPU, although device is 'gpu'.")
    return replace(call, run=replace(run, device="cpu"), method_settings=options)


@skipping_blank_snapshots
def _spectral_pod(call: Call) -> SPOD:
    """Cut the record into segments, decompose their Fourier coefficients at each frequency, and form some modes."""
    real, options = call.slab.dtype.kind != "c", call.method_settings
    segments, notices = cut_into_segments(call.timeline, options, real)
    options = replace(options, segment=len(segments.window), runs=call.fit.runs)
    with Job(call.slab, call.run, call.communicator).running() as job:
        passes = SpectralPasses(job, segments, options)
        passes.plan_modes(most_formed(segments, options))  # so that a refusal comes before any reading
        decomposed = passes.decompose()
        energy = decomposed.squares * segments.density[:, None]
        formed = call.communicator.on_root(lambda: choose_modes(energy, segments, options))
        basis = passes.form(decomposed, formed)
        no_sketch = Reduced(np.zeros((0, call.slab.snapshots)), 0.0, 0, 0.0)
        context = context_of(call, job, passes.plan, Sketch(no_sketch, basis, passes.count), [*job.notices, *notices])
    context.metadata["settings"] = settings_of_analysis(context.metadata["settings"], options)
    vectors = stored_vectors(len(formed), real)
    small = spectral_modes(segments, energy, np.zeros(len(energy)), formed, vectors, options.confidence)
    return SPOD(context, small, call.timeline.clock)
