"""The randomized QB decomposition of one block: the paper's Algorithm 1.

`communicator` holds the ranks that have rows of the block; most often that is one rank. Only the short side is ever
orthonormalized by QR. The tall side is whitened by its Gram matrix, so Q is kept as a product Y T.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..model.reduced import energy
from ..runtime.communicator import Communicator, add_each
from ..runtime.device import Array
from . import kernels
from .guard import check_range
from .randomness import Use, random_start, uniforms
from .row_block import RowBlock

_WORST_CONDITION = 8.0  # of Y with unit columns; B is this much less exact than the sweep
_MOST_ROUNDS = 6
_USUAL_SWEEPS = 1.3  # one, and the work on a sample of the rows and on Y
_DEPENDENT = 1e-13  # an eigenvalue of a Gram matrix with a unit diagonal that is below this share is rounding
_UNDERFLOW = 1e-290  # a column with less energy has lost its digits
_CANCELLED = 100  # a difference of energies below this many roundings has too few digits
_ROW_ROUNDINGS = 30  # a row's energy is known to this many roundings


@dataclass(frozen=True)
class QBSettings:
    """How to sketch a block.

    Attributes
    ----------
    width, rank : int
        The paper's l, and how many of those directions must be accurate.
    checked : float
        The share of the rows on which an error near rounding is measured.
    blocks : int
        How many blocks there are.
    gram_allowed : bool
        Whether a wide sketch may come from the Gram matrix of the snapshots.
    width_needed : callable or None
        If the rank is to be found: the width that a sketch turns out to need, given its B, the energy outside it and
        its number of rows that are not zero. The sketch is then widened to that, up to `widest`.
    start : numpy.ndarray or None
        Orthonormal columns to use in place of a random test matrix.
    """

    width: int
    rank: int
    power_iters: int | str
    seed: int = 0
    test_matrix: str = "gaussian"
    checked: float = 1.0
    blocks: int = 1
    gram_allowed: bool = False
    width_needed: Callable[[np.ndarray, float, int], int] | None = None
    widest: int = 0
    start: np.ndarray | None = None

    @property
    def expected_sweeps(self) -> float:
        """About how often the products will pass over a block's values, for an estimate of the time."""
        return _USUAL_SWEEPS + (self.power_iters if isinstance(self.power_iters, int) else 0)

    def starting_directions(self, snapshots: int) -> np.ndarray:
        """The test matrix (snapshots, width), with orthonormal columns."""
        return random_start(self.test_matrix, snapshots, self.width, self.seed) if self.start is None else self.start


@dataclass(frozen=True)
class Factors:
    """X ~ Q B for a block, with Q = Y T orthonormal and B = diag(values) V^H. Y has this rank's rows.

    Attributes
    ----------
    outside : float
        The energy of X - Q B.
    live_rows : int
        How many rows of the block are not zero.
    unexplained : numpy.ndarray
        For each of this rank's rows, its share of the block's energy that the last time directions did not hold.
    sweeps : int
        How many passes over the block were made.
    exact : bool
        Whether Q holds the block's leading singular vectors themselves, and not a random approximation.
    """

    Y: Array
    T: np.ndarray
    B: np.ndarray
    values: np.ndarray
    outside: float
    live_rows: int
    unexplained: np.ndarray
    sweeps: int = 1
    exact: bool = False


def randomized_qb(block: RowBlock, communicator: Communicator, settings: QBSettings, power_iters: int) -> Factors:
    """Algorithm 1: sample the range of X with a random test matrix, sharpen it, and project X on it."""
    # 1. Draw the test matrix, of m by l = k + p.
    Z = settings.starting_directions(block.snapshots)
    # 2. Make q power iterations, so that Y = X Z samples (X X^H)^q X.
    Z = power_iterations(block, communicator, Z, power_iters)
    # 3. Take Q as an orthonormal basis of Y, and B = Q^H X.
    factors = project_on_range(block, communicator, Z)
    return replace(with_measured_error(block, communicator, factors, settings), sweeps=power_iters + 1)


def power_iterations(block: RowBlock, communicator: Communicator, Z: np.ndarray, count: int) -> np.ndarray:
    """Compute orthonormal columns that span (X^H X)^count Z."""

    def sweep() -> np.ndarray:
        return block.device.get(kernels.sweep(block, Z))

    def orthonormal(product: np.ndarray) -> np.ndarray:
        check_range(product)
        return np.linalg.qr(product.conj().T)[0]

    for _ in range(count):
        Z = communicator.reduce(sweep, operator.add, orthonormal)
    return Z


def project_on_range(
    block: RowBlock, communicator: Communicator, Z: np.ndarray, singular_vectors: bool = False
) -> Factors:
    """Compute the QB whose Q spans Y = X Z. Its `outside` is a difference of energies, and may be mere rounding.

    If Z holds singular vectors of X, then Y^H X is Y^H Y Z^H, which saves half of the sweep. And the columns of Y are
    orthogonal already, so their Gram matrix needs no more than the working precision.
    """
    device = block.device
    Y: Array = None
    unexplained = np.zeros(0)

    def sweep() -> tuple:
        nonlocal Y, unexplained
        Y = device.empty((block.height, Z.shape[1]), block.dtype)
        of_X, of_Y = (device.empty((block.height,), np.float64) for _ in range(2))
        if singular_vectors:
            kernels.multiply(block, Z, Y, of_X)
            G, of_X, of_Y = device.get_all(kernels.gram(block.with_values(Y), of_Y), of_X, of_Y)
            C = G @ Z.conj().T
        else:
            C = kernels.sweep(block, Z, Y, of_X)
            C, G, of_X, of_Y = device.get_all(C, kernels.gram(block.with_values(Y).in_double(), of_Y), of_X, of_Y)
        unexplained = np.maximum(of_X - of_Y, _ROW_ROUNDINGS * block.eps * of_X)
        return C, G, of_X.sum(), unexplained.sum(), np.count_nonzero(of_X)

    def whiten(sums: tuple) -> tuple:
        C, G, total, *counts = sums
        check_range(C, total, block)
        T, orthonormal = whitening(G)
        return T, diagonalized(T, T.conj().T @ C) if orthonormal else None, total, *counts

    T, small, total, all_unexplained, live_rows = communicator.reduce(sweep, add_each, whiten)
    if small is None:
        T = _whiten_in_rounds(block.with_values(Y).in_double(), communicator, T)
        small = communicator.reduce(
            lambda: device.get(kernels.project(block, Y)), operator.add, lambda C: diagonalized(T, T.conj().T @ C)
        )
    T, B, values = small
    return Factors(Y, T, B, values, float(total - energy(values)), int(live_rows), unexplained / (all_unexplained or 1))


def whitening(G: np.ndarray, dependent: float = 0.0) -> tuple[np.ndarray, bool]:
    """Given G = Y^H Y, return T such that Y T is nearer to orthonormal, and whether it is so to rounding.

    Combinations of Y's unit columns whose energy is below the share `dependent` of the largest are dropped.
    """
    live = np.flatnonzero(G.diagonal().real > _UNDERFLOW)
    lengths = np.sqrt(G.diagonal().real[live])
    squares, V = np.linalg.eigh(G[np.ix_(live, live)] / np.outer(lengths, lengths))
    top = squares.max(initial=0)
    if dependent:
        squares, V = squares[squares > dependent * top], V[:, squares > dependent * top]
    T = np.zeros((len(G), len(squares)), G.dtype)
    T[live] = V / lengths[:, None] / np.sqrt(np.maximum(squares, 1e-15 * top))
    return T, bool(np.all(squares * _WORST_CONDITION**2 >= top))


def _whiten_in_rounds(Y: RowBlock, communicator: Communicator, T: np.ndarray) -> np.ndarray:
    """Whiten Y in place until it is well conditioned, as in shifted CholeskyQR (Fukaya et al. 2020).

    A round resolves seven more decades, so what is still dependent after two is no direction at all.
    """

    def step() -> np.ndarray:
        kernels.multiply(Y, np.pad(T, ((0, 0), (0, len(T) - T.shape[1]))), Y.values)
        return Y.device.get(kernels.gram(Y))

    for done in range(1, _MOST_ROUNDS):
        T, orthonormal = communicator.reduce(step, operator.add, partial(whitening, dependent=_DEPENDENT * (done > 1)))
        if orthonormal:
            break
    return T


def diagonalized(T: np.ndarray, B: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Turn Q = Y T and B to B's singular vectors, with phases that rounding does not flip; and give B's values."""
    V, values, Uh = np.linalg.svd(B.conj().T, full_matrices=False)
    marks: Any = np.cos(np.arange(len(V)) ** 2.0) @ V
    phases = np.where(marks == 0, 1, np.sign(marks))
    return T @ Uh.conj().T / phases, (V / phases * values).conj().T, values


def with_measured_error(block: RowBlock, communicator: Communicator, factors: Factors, settings: QBSettings) -> Factors:
    """Where the energies cancel, form X - Q B instead: on all rows, or on an unbiased sample that favours the worst."""
    if factors.outside > _CANCELLED * block.eps * energy(factors.values):
        return factors

    def local() -> float:
        chances = np.minimum(settings.checked * (1 + len(block.whole) * factors.unexplained), 1)
        chosen = np.flatnonzero(uniforms(settings.seed, Use.ERROR, block.rows.start, block.rows.stop) < chances)
        total = 0.0
        for a, b, misfit in kernels.misfits(block, factors.Y, factors.T @ factors.B, chosen):
            total += block.device.get(kernels.row_energies(block.with_values(misfit))) @ (1 / chances[chosen[a:b]])
        return float(total)

    return replace(factors, outside=communicator.reduce(local, operator.add))
