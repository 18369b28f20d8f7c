"""power_iters="auto": start from a sample of the rows, and sweep again only while that pays.

The leading time directions are shared by all rows, so a sample mostly finds them. Two checks catch the rest: the
energy that the last sweep gained, and a look at the rows that it explained worst.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..fit.reduced import energy
from ..runtime.team import Team
from . import kernels
from .piece import Piece, plain
from .qb import Factors, Recipe, factor, measured, power_iterations, randomized_qb
from .randomness import Use, uniforms

_RUN = 4  # neighbouring rows that are sampled together, which suits caches and interleaved components
_SPARSEST = 16
_ROWS_PER_COLUMN = 8
_MOST_SWEEPS = 4
_SUSPECTS = 1024
_SUSPECT_WIDTH = 8
_TOLERANCE = 0.01  # of the squared rank-k error, so half a percent of the error


def adaptive_qb(piece: Piece, crew: Team, recipe: Recipe) -> Factors:
    snapshots, width = recipe.start.shape
    sparseness = min(_SPARSEST, len(piece.block) // (_ROWS_PER_COLUMN * width))
    if sparseness < 4:
        return randomized_qb(piece, crew, recipe, 2)
    with crew.together():
        sample = piece.subset(_stratified(piece, sparseness, recipe.seed))
    Z = power_iterations(sample, crew, recipe.start, 2)
    del sample
    for sweeps in range(1, _MOST_SWEEPS + 1):
        factors = measured(piece, crew, factor(piece, crew, Z), recipe)
        if sweeps == _MOST_SWEEPS or width == snapshots:
            break
        if sweeps == 1 and recipe.blocks > 1 and crew.root(partial(_flat, factors, recipe.rank)):
            return replace(randomized_qb(piece, crew, recipe, 2), sweeps=4)
        missed = _missed(piece, crew, factors, recipe)
        better = crew.root(partial(_next_start, factors, Z, missed, recipe.rank, piece.eps))
        if better is None:
            break
        Z = better
    return replace(factors, sweeps=sweeps)


def _stratified(piece: Piece, sparseness: int, seed: int) -> np.ndarray:
    """One run of rows at a random place in each stratum, so that neither an order nor a period misleads."""
    stratum = _RUN * sparseness
    first, last = piece.first // stratum, (piece.first + piece.rows) // stratum + 1
    runs = np.arange(first, last) * sparseness + (uniforms(seed, Use.SAMPLE, first, last) * sparseness).astype(int)
    rows = (_RUN * runs[:, None] + np.arange(_RUN)).ravel() - piece.first
    return rows[(rows >= 0) & (rows < piece.rows)]


def _flat(factors: Factors, k: int) -> bool:
    """Whether directions that no gap sets apart hold much of the error.

    Among those, each block's sample leads it to directions of its own, and the second level loses what the blocks do
    not share. Plain power iterations stay nearer to their common start.
    """
    values = factors.values
    level = values[:k][values[:k] ** 2 * 0.7 < values[-1:] ** 2]
    return energy(level) > 0.05 * (factors.outside + energy(values[k:])) and len(values) > k


def _missed(piece: Piece, crew: Team, factors: Factors, recipe: Recipe) -> np.ndarray:
    """The leading directions M of X - Q B on the rows most in doubt. X^H X is at least B^H B + M^H M."""
    device, dtype = piece.device, kernels.double(piece.dtype)
    with crew.together():
        chances = min(_SUSPECTS, len(piece.block) / 32) * factors.doubt
        draws = uniforms(recipe.seed, Use.SUSPECTS, piece.first, piece.first + piece.rows)
        chosen = np.flatnonzero(draws < chances)
        misfit = device.empty((len(chosen), piece.values.shape[1]), dtype)
        for a, b, tile in kernels.misfits(piece, factors.Y, factors.T @ factors.B, chosen):
            misfit[a:b, :] = device.cast(tile, dtype)
        # Rows fade in, so that rounding cannot change the answer by tipping one over the edge.
        misfit *= device.put(np.minimum(4 * (1 - draws[chosen] / chances[chosen]), 1)[:, None])
    suspects = plain(misfit, piece.tile_bytes, dtype, device)
    return factor(suspects, crew, power_iterations(suspects, crew, recipe.start[:, :_SUSPECT_WIDTH], 1)).B


def _next_start(factors: Factors, Z: np.ndarray, missed: np.ndarray, k: int, eps: float) -> np.ndarray | None:
    """The time directions for another sweep, or None if it would not pay."""
    width = Z.shape[1]
    both = np.vstack([factors.B, missed])

    def leading(matrix: np.ndarray) -> np.ndarray:
        return np.pad(np.linalg.svd(matrix.T, compute_uv=False), (0, width))[:width]

    values = np.pad(factors.values, (0, width))[:width]
    blur = 1e-14 * values[0] * values
    gained = np.maximum(values**2 - leading(factors.B @ Z) ** 2 - blur, 0)[:k]
    found = np.maximum(leading(both) ** 2 - values**2 - blur, 0)[:k]
    # Each product with X shrinks what direction j still lacks by (last value / value j) ** 2.
    ratios = np.divide(values[-1], values, out=np.zeros(width), where=values > 0)[:k] ** 2
    lacking = gained * ratios / np.maximum(1 - ratios, 1 / 8)

    error = factors.outside + energy(values[k:])
    rounding = (8 * eps) ** 2 * energy(values)
    # Under heavy noise a weak mode is a small part of the error, so each mode that stands clear is held on its own.
    weak = np.any((ratios < 0.5) & (lacking > 0.02 * values[:k] ** 2 + rounding))
    overlooked = found.sum() > min(_TOLERANCE / 5 * error, 0.5 * values[:k][-1] ** 2) + rounding
    if not (weak or overlooked or lacking.sum() > _TOLERANCE * error + rounding):
        return None
    best = np.linalg.svd(both.conj().T, full_matrices=False)[0]
    return np.linalg.qr(np.hstack([best, Z])[:, :width])[0]
