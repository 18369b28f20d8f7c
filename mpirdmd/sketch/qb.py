"""The randomized QB decomposition of one block: the paper's Algorithm 1.

The ranks that hold rows of a block are its crew; most often that is one rank. Only the short side is ever
orthonormalized by QR. The tall side is whitened by its Gram matrix, which the last sweep gives almost for free.
"""

import operator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..fit.reduced import energy
from ..runtime.device import Array
from ..runtime.team import Team
from . import kernels
from .guard import check_range
from .piece import Piece
from .randomness import Use, uniforms

_WORST_CONDITION = 8.0  # of Y with unit columns; B is this much less exact than the sweep
_MOST_ROUNDS = 6
_CANCELLED = 100  # a difference of energies below this many roundings has too few digits


@dataclass(frozen=True)
class Recipe:
    """How to sketch a block.

    start: (snapshots, width), orthonormal. rank: how many directions must be accurate.
    checked: the share of the rows on which an error near rounding is measured. blocks: how many there are.
    """

    start: np.ndarray
    rank: int
    power_iters: int | str
    seed: int = 0
    checked: float = 1.0
    blocks: int = 1


@dataclass(frozen=True)
class Factors:
    """X ~ Q B for a block, with Q = Y T orthonormal and B = diag(values) V^H. Y and doubt have this piece's rows.

    outside: the energy of X - Q B. rows: how many rows of the block are not zero.
    doubt: each row's share of the block's energy that the last sweep's time directions did not hold.
    """

    Y: Array
    T: np.ndarray
    B: np.ndarray
    values: np.ndarray
    outside: float
    rows: int
    doubt: np.ndarray
    sweeps: int = 1


def randomized_qb(piece: Piece, crew: Team, recipe: Recipe, power_iters: int) -> Factors:
    Z = power_iterations(piece, crew, recipe.start, power_iters)
    return replace(measured(piece, crew, factor(piece, crew, Z), recipe), sweeps=power_iters + 1)


def power_iterations(piece: Piece, crew: Team, Z: np.ndarray, count: int) -> np.ndarray:
    """Orthonormal columns that span (X^H X)^count Z."""

    def orthonormal(C: np.ndarray) -> np.ndarray:
        check_range(C)
        return np.linalg.qr(C.conj().T)[0]

    for _ in range(count):
        Z = crew.fold(partial(kernels.sweep, piece, Z), operator.add, orthonormal)
    return Z


def factor(piece: Piece, crew: Team, Z: np.ndarray) -> Factors:
    """The QB whose Q spans X Z. `outside` is a difference of energies here, and may be mere rounding."""
    device = piece.device
    with crew.together():
        Y = device.empty((piece.rows, Z.shape[1]), piece.dtype)
        norms = device.empty((piece.rows,), np.finfo(piece.dtype).dtype)
        C = kernels.sweep(piece, Z, Y, norms)
        energies = device.get(norms).astype(float)
        doubt = np.maximum(energies - device.get(device.row_energy(Y)), 30 * piece.eps * energies)
        sums = (C, kernels.gram(piece, Y), energies.sum(), doubt.sum(), np.count_nonzero(energies))

    def whitened(sums: tuple) -> tuple:
        C, G, total, *counts = sums
        check_range(C, total, piece)
        return C, *_whitening(G, drop=False), total, *counts

    C, T, sound, total, total_doubt, rows = crew.fold(lambda: sums, add_each, whitened)
    if not sound:
        T = _orthonormalize(piece, crew, Y, T)
        C = crew.fold(lambda: kernels.project(piece, Y), operator.add)
    T, B, values = crew.root(lambda: _diagonalized(T, T.conj().T @ C))
    return Factors(Y, T, B, values, float(total - energy(values)), int(rows), doubt / (total_doubt or 1))


def add_each(a: tuple, b: tuple) -> tuple:
    return tuple(map(operator.add, a, b))


def _whitening(G: np.ndarray, drop: bool) -> tuple[np.ndarray, bool]:
    """T such that Y T is nearer to orthonormal, for G = Y^H Y; and whether it is so to rounding."""
    lengths = np.sqrt(G.diagonal().real)
    live = np.flatnonzero(lengths)
    squares, V = np.linalg.eigh(G[np.ix_(live, live)] / np.outer(lengths[live], lengths[live]))
    top = squares.max(initial=0)
    if drop:
        squares, V = squares[squares > 1e-13 * top], V[:, squares > 1e-13 * top]
    T = np.zeros((len(G), len(squares)), G.dtype)
    T[live] = V / lengths[live, None] / np.sqrt(np.maximum(squares, 1e-15 * top))
    return T, bool(np.all(squares * _WORST_CONDITION**2 >= top))


def _orthonormalize(piece: Piece, crew: Team, Y: Array, T: np.ndarray) -> np.ndarray:
    """Whiten Y in place until it is well conditioned, as in shifted CholeskyQR (Fukaya et al. 2020).

    A round resolves seven more decades, so what is still dependent after two is no direction at all.
    """

    def step() -> np.ndarray:
        kernels.transform(piece, Y, T)
        return kernels.gram(piece, Y)

    for done in range(1, _MOST_ROUNDS):
        T, sound = crew.fold(step, operator.add, partial(_whitening, drop=done > 1))
        if sound:
            break
    return T


def _diagonalized(T: np.ndarray, B: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Turn Q and B to B's singular vectors, with phases that rounding does not flip."""
    V, values, Uh = np.linalg.svd(B.conj().T, full_matrices=False)
    marks: Any = np.cos(np.arange(len(V)) ** 2.0) @ V
    phases = np.where(marks == 0, 1, np.sign(marks))
    return T @ Uh.conj().T / phases, (V / phases * values).conj().T, values


def measured(piece: Piece, crew: Team, factors: Factors, recipe: Recipe) -> Factors:
    """Where the energies cancel, form X - Q B instead: on all rows, or on an unbiased sample that favours suspects."""
    if factors.outside > _CANCELLED * piece.eps * energy(factors.values):
        return factors

    def local() -> float:
        chances = np.minimum(recipe.checked * (1 + len(piece.block) * factors.doubt), 1)
        chosen = np.flatnonzero(uniforms(recipe.seed, Use.ERROR, piece.first, piece.first + piece.rows) < chances)
        tiles = kernels.misfits(piece, factors.Y, factors.T @ factors.B, chosen)
        device = piece.device
        return sum(float(device.get(device.row_energy(tile)) @ (1 / chances[chosen[a:b]])) for a, b, tile in tiles)

    return replace(factors, outside=crew.fold(local, operator.add))
