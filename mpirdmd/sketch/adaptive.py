"""power_iters="auto": start from a sample of the rows, and sweep again only while that pays.

The leading time directions are shared by all rows, so a sample mostly finds them. Two checks catch the rest: the
energy that the last sweep gained, and a look at the rows that it explained worst.
"""

import operator
from dataclasses import replace
from functools import partial

import numpy as np

from ..model.reduced import energy
from ..runtime.communicator import Communicator
from . import kernels
from .qb import Factors, QBSettings, power_iterations, project_on_range, randomized_qb, with_measured_error
from .randomness import Use, uniforms
from .row_block import RowBlock, double

# Neighbouring rows are sampled together, which suits interleaved components. They say much the same, so their runs
# are longer, which suits the caches, only where there are runs enough.
_SHORT_RUN, _LONG_RUN = 4, 16
_SPARSEST, _DENSEST = 16, 4  # one row in so many is sampled; a denser sample saves too little
_ROWS_PER_COLUMN = 8  # that a sample needs for each column of the sketch
_MOST_SWEEPS = 4
_WORST_ROWS = 1024  # that are looked at after a sweep, and at most one row in _WORST_SHARE
_WORST_SHARE = 32
# What lies in rows with less than this many times the average misfit matters only if it lies in so many that the
# sample has seen it.
_ORDINARY_ROW = 1.3
_MISSED_WIDTH = 8  # directions that are sought in those rows
_TOLERANCE = 0.01  # of the squared rank-k error, so half a percent of the error
_WEAK_MODE_TOLERANCE = 0.02  # of a single direction's energy
_LEVEL = 0.7  # a direction is level with the sketch's last if that has this share of its energy
_FLAT_SHARE = 0.05  # of the rank-k error; level directions with less cannot cost a percent of it
_PAPERS_ITERATIONS = 2


def adaptive_qb(block: RowBlock, communicator: Communicator, settings: QBSettings) -> Factors:
    """Compute a QB that is as accurate as the paper's with q = 2, most often in one sweep."""
    sparseness = min(_SPARSEST, len(block.whole) // (_ROWS_PER_COLUMN * settings.width))
    if sparseness < _DENSEST:
        return randomized_qb(block, communicator, settings, _PAPERS_ITERATIONS)
    with communicator.sharing_errors():
        sample = kernels.subset(block, _stratified_rows(block, sparseness, settings))
    start = settings.starting_directions(block.snapshots)
    Z = power_iterations(sample, communicator, start, _PAPERS_ITERATIONS)
    del sample
    sweeps = 0
    while True:
        sweeps += 1
        factors = with_measured_error(block, communicator, project_on_range(block, communicator, Z), settings)
        if sweeps == _MOST_SWEEPS or settings.width == block.snapshots:
            return replace(factors, sweeps=sweeps)
        if sweeps == 1 and settings.blocks > 1 and communicator.on_root(partial(_is_flat, factors, settings.rank)):
            del factors
            return replace(
                randomized_qb(block, communicator, settings, _PAPERS_ITERATIONS), sweeps=_PAPERS_ITERATIONS + 2
            )
        missed = _missed_directions(block, communicator, factors, start[:, :_MISSED_WIDTH], settings.seed)
        better = communicator.on_root(partial(_next_directions, factors, Z, missed, settings.rank, block.eps))
        if better is None:
            return replace(factors, sweeps=sweeps)
        Z = better
        del factors  # so that two Y are never held at once


def _stratified_rows(block: RowBlock, sparseness: int, settings: QBSettings) -> np.ndarray:
    """Draw one run of rows at a random place in each stratum, so that neither an order nor a period misleads."""
    long_runs = len(block.whole) // (_LONG_RUN * sparseness)
    run = _LONG_RUN if long_runs >= _ROWS_PER_COLUMN * settings.width else _SHORT_RUN
    rows, seed, stratum = block.rows, settings.seed, run * sparseness
    first, last = rows.start // stratum, rows.stop // stratum + 1
    runs = np.arange(first, last) * sparseness + (uniforms(seed, Use.SAMPLE, first, last) * sparseness).astype(int)
    positions = (run * runs[:, None] + np.arange(run)).ravel() - rows.start
    return positions[(positions >= 0) & (positions < len(rows))]


def _is_flat(factors: Factors, k: int) -> bool:
    """Whether directions that no gap sets apart hold much of the error.

    Among those, each block's sample leads it to directions of its own, and the second level loses what the blocks do
    not share. Plain power iterations stay nearer to their common start.
    """
    values = factors.values
    level = values[:k][values[:k] ** 2 * _LEVEL < values[-1:] ** 2]
    return energy(level) > _FLAT_SHARE * (factors.outside + energy(values[k:])) and len(values) > k


def _missed_directions(
    block: RowBlock, communicator: Communicator, factors: Factors, start: np.ndarray, seed: int
) -> np.ndarray:
    """Find the leading directions M of X - Q B on the worst rows. X^H X is at least B^H B + M^H M.

    Those rows are few, so they come to the host, where one power iteration and a projection follow.
    """
    misfit = np.zeros((0, block.snapshots))

    def draw_rows() -> int:
        nonlocal misfit
        # Rows fade in at both edges, so that rounding cannot change the answer by tipping one over.
        above_average = np.clip(4 * (factors.unexplained * factors.live_rows - _ORDINARY_ROW), 0, 1)
        chances = min(_WORST_ROWS, len(block.whole) / _WORST_SHARE) * factors.unexplained * above_average
        draws = uniforms(seed, Use.WORST_ROWS, block.rows.start, block.rows.stop)
        chosen = np.flatnonzero(draws < chances)
        misfit = np.empty((len(chosen), block.snapshots), double(block.dtype))
        for a, b, tile in kernels.misfits(block, factors.Y, factors.T @ factors.B, chosen):
            misfit[a:b] = block.device.get(tile)
        misfit *= np.minimum(4 * (1 - draws[chosen] / chances[chosen]), 1)[:, None]
        return len(chosen)

    if not communicator.reduce(draw_rows, operator.add):
        return misfit
    worst = RowBlock.of(misfit, misfit.dtype, block.device.host(), block.tile_bytes)
    return project_on_range(worst, communicator, power_iterations(worst, communicator, start, 1)).B


def _next_directions(factors: Factors, Z: np.ndarray, missed: np.ndarray, k: int, eps: float) -> np.ndarray | None:
    """Return the time directions for another sweep, or None if it would not pay."""
    width = Z.shape[1]
    both = np.vstack([factors.B, missed])

    def leading(matrix: np.ndarray) -> np.ndarray:
        return np.pad(np.linalg.svd(matrix.T, compute_uv=False), (0, width))[:width]

    values = np.pad(factors.values, (0, width))[:width]
    blur = 1e-14 * values[0] * values
    gained = np.maximum(values**2 - leading(factors.B @ Z) ** 2 - blur, 0)[:k]
    found = np.maximum(leading(both) ** 2 - values**2 - blur, 0)[:k] if len(missed) else np.zeros(1)
    # Each product with X shrinks what direction j still lacks by (last value / value j) ** 2.
    ratios = np.divide(values[-1], values, out=np.zeros(width), where=values > 0)[:k] ** 2
    lacking = gained * ratios / np.maximum(1 - ratios, 1 / 8)

    error = factors.outside + energy(values[k:])
    rounding = (8 * eps) ** 2 * energy(values)
    # Under heavy noise a weak mode is a small part of the error, so each mode that stands clear is held on its own.
    weak = np.any((ratios < 0.5) & (lacking > _WEAK_MODE_TOLERANCE * values[:k] ** 2 + rounding))
    overlooked = found.sum() > min(_TOLERANCE / 5 * error, 0.5 * values[:k][-1] ** 2) + rounding
    if not (weak or overlooked or lacking.sum() > _TOLERANCE * error + rounding):
        return None
    best = np.linalg.svd(both.conj().T, full_matrices=False)[0]
    return np.linalg.qr(np.hstack([best, Z])[:, :width])[0]
