"""The QB of one block by the cheapest accurate route, at the width that its values call for.

While the rank is sought, the block stays in memory and only its sketch grows, so the data are read once.
"""

from dataclasses import replace
from functools import partial

from ..runtime.communicator import Communicator
from . import gram
from .adaptive import adaptive_qb
from .qb import Factors, QBSettings, project_on_range, randomized_qb, with_measured_error
from .row_block import RowBlock, double

# A sweep costs 4 n m l flops and the Gram matrix n m^2, so that wins from l = m / 4 on. It also shows all singular
# values at once, which ends the search for a rank, so then it is taken earlier.
_GRAM_SHARE, _GRAM_SHARE_IN_A_SEARCH = 1 / 4, 1 / 8
# A narrower sweep waits for memory rather than for arithmetic, and the Gram route passes over the block twice.
_LEAST_GRAM_WIDTH = 48
_SECOND_WIDTH = 128  # a search goes to this width next, and then doubles it
_FAINT = 3e-4  # of a signal beside its offset, such as a pressure in Pa; below it, products in single precision blur it


def local_qb(block: RowBlock, communicator: Communicator, settings: QBSettings) -> Factors:
    """Compute the block's QB, wide enough for the rank that is given or that its values show. Collective."""
    sweeps = 0
    while True:
        if _gram_pays(block, settings):
            factors = _qb_from_gram(block, communicator, settings)
            if factors:
                return replace(factors, sweeps=sweeps + factors.sweeps)
            settings, sweeps = replace(settings, gram_allowed=False), sweeps + 1
        factors = _qb_from_sweeps(block, communicator, settings)
        sweeps += factors.sweeps
        if block.dtype != double(block.dtype) and (factors.values[1:2] < _FAINT * factors.values[:1]).any():
            block = block.in_double()
        elif wider := _next_width(communicator, factors, settings):
            settings = replace(settings, width=wider, rank=settings.rank + wider - settings.width)
        else:
            return replace(factors, sweeps=sweeps)
        del factors


def _qb_from_sweeps(block: RowBlock, communicator: Communicator, settings: QBSettings) -> Factors:
    if settings.power_iters == "auto":
        return adaptive_qb(block, communicator, settings)
    return randomized_qb(block, communicator, settings, int(settings.power_iters))


def _next_width(communicator: Communicator, factors: Factors, settings: QBSettings) -> int | None:
    """The width of the next attempt, or None if this one is wide enough or the widest."""
    if not settings.width_needed or settings.width >= settings.widest:
        return None
    if (
        communicator.on_root(partial(settings.width_needed, factors.B, factors.outside, factors.live_rows))
        <= settings.width
    ):
        return None
    return min(max(2 * settings.width, _SECOND_WIDTH), settings.widest)


def _gram_pays(block: RowBlock, settings: QBSettings) -> bool:
    share = _GRAM_SHARE_IN_A_SEARCH if settings.width_needed else _GRAM_SHARE
    wide = settings.width >= max(share * block.snapshots, _LEAST_GRAM_WIDTH)
    return settings.gram_allowed and wide and len(block.whole) >= block.snapshots


def _qb_from_gram(block: RowBlock, communicator: Communicator, settings: QBSettings) -> Factors | None:
    """The QB on the leading eigenvectors of the Gram matrix, or None if rounding has blurred its eigenvalues."""
    directions = gram.from_gram(block, communicator, accurate=lambda found: found.resolved)
    if not directions.resolved:
        return None
    width = settings.width
    if width_needed := settings.width_needed:
        needed = communicator.on_root(lambda: width_needed(directions.small_matrix(), 0.0, len(block.whole)))
        width = min(needed, settings.widest)
    working = block if directions.values[1] >= _FAINT * directions.values[0] else block.in_double()
    Z = directions.V[:, :width]
    factors = project_on_range(
        working, communicator, Z, singular_vectors=directions.single_suffices or working.eps < 1e-15
    )
    return replace(with_measured_error(working, communicator, factors, settings), sweeps=2, exact=True)
