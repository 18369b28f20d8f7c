"""From a small matrix to a `Result`: rank 0 fits it, and the ranks share any trials of bagging."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from ..fit.bagging import standard_errors
from ..fit.dynamics import Dynamics, fit_dynamics
from ..fit.operator import Spectrum
from ..fit.spectrum import find_spectrum
from ..model import progress
from ..model.reduced import Reduced
from ..model.settings import FitOptions
from ..model.timeline import Timeline
from ..runtime.communicator import Communicator

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class SmallFit:
    """A finished fit: its modes and their time step, and the notices about it."""

    dynamics: Dynamics
    dt: float
    notices: tuple[str, ...]


def share_out(communicator: Communicator, work: Callable[[T], U], items: Sequence[T]) -> list[U]:
    """Apply `work` to each item on one of the ranks, and report how far this rank is with its share. Collective."""
    done, own = itertools.count(), -(-len(items) // communicator.size)

    def reported(item: T) -> U:
        with progress.part(next(done), own):
            return work(item)

    return communicator.map(reported, items)


def fit_small_matrix(
    communicator: Communicator, reduced: Reduced, timeline: Timeline, options: FitOptions, seed: int
) -> SmallFit:
    """Find the eigenvalues, the modes of B and their amplitudes. Collective."""
    find = partial(find_spectrum, reduced, timeline, options)
    if options.num_trials:
        return finish_fit(communicator, reduced, timeline, *communicator.on_root(find), seed)
    # The spectrum is as large as B, so it is not sent where no other rank needs it.
    return communicator.on_root(lambda: finish_fit(Communicator(), reduced, timeline, *find(), seed))


def finish_fit(
    communicator: Communicator,
    reduced: Reduced,
    timeline: Timeline,
    spectrum: Spectrum,
    notices: Sequence[str],
    seed: int,
) -> SmallFit:
    """Find the error bars and the amplitudes of a spectrum that every rank has, and judge the fit. Collective."""
    options = spectrum.options
    if spectrum.bagging:
        shifts = share_out(communicator, partial(spectrum.bagging.trial, seed), range(options.num_trials))
        spectrum = replace(spectrum, bagging=None, errors=standard_errors(shifts))
    dynamics, verdict = communicator.on_root(partial(fit_dynamics, reduced, timeline, spectrum, options.remove_mean))
    return SmallFit(dynamics, timeline.dt / spectrum.substeps, (*notices, *verdict))
