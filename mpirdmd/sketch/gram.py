"""A block's singular values and time directions, by the cheapest way that is accurate for its values.

The Gram matrix X^H X gives them all in one pass, but it squares the condition number. So its eigenvalues are held
against a bound on their rounding errors. If they do not stand clear of it, the Gram matrix is formed again in double
precision, and after that Householder's QR takes over.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..model.reduced import energy
from ..runtime.communicator import Communicator
from ..runtime.device import Array
from . import householder, kernels
from .guard import check_range
from .row_block import RowBlock, double

# An eigenvalue this many times its error bound is right to a few percent, since the bound takes no averaging of the
# rounding errors for granted. If many were mere rounding, the lowest would be negative.
RESOLVED = 2.0
# The error of an entry of the Gram matrix, in roundings of the product of its two columns' norms.
_ENTRY_ROUNDINGS = 2.0
# The error of the eigensolver, as a share of the largest eigenvalue.
_SOLVER_ERROR = 1e-15

Test = Callable[["TimeDirections"], bool]


@dataclass(frozen=True)
class TimeDirections:
    """The singular values of X, largest first, and its right singular vectors V.

    `margins` has each squared value over the bound on its error. `single_suffices` tells whether a Gram matrix in
    single precision resolves all of them.
    """

    values: np.ndarray
    V: np.ndarray
    margins: np.ndarray
    single_suffices: bool

    @property
    def resolved(self) -> bool:
        """Whether even the smallest value is more than the Gram matrix's rounding, or is the data's own."""
        return bool(np.all(self.margins >= RESOLVED))

    def small_matrix(self) -> np.ndarray:
        """The matrix R = diag(values) V^H, for which R^H R = X^H X."""
        return (self.V * self.values).conj().T


def time_directions(
    block: RowBlock, communicator: Communicator, accurate: Test, try_single: bool = True, energies: Array = None
) -> TimeDirections:
    """Find the time directions by the first of the three ways whose outcome is `accurate`. Collective.

    If `energies` is given, it is set to the squared norms of the rows.
    """
    if len(block.whole) >= block.snapshots:  # a wide block has a smaller factor than its Gram matrix
        directions = from_gram(block, communicator, accurate, try_single, energies)
        if accurate(directions):
            return directions
    elif energies is not None:
        energies[:] = kernels.row_energies(block.in_double())
    return communicator.reduce(
        partial(householder.triangular_factor, block), householder.merge, _from_triangular_factor
    )


def from_gram(
    block: RowBlock, communicator: Communicator, accurate: Test, try_single: bool = True, energies: Array = None
) -> TimeDirections:
    """Find the time directions from the Gram matrix, in double precision unless single is `accurate`. Collective."""

    def attempt(working: RowBlock) -> TimeDirections:
        def local() -> np.ndarray:
            return working.device.get(kernels.gram(working, energies))

        return communicator.reduce(local, operator.add, partial(_eigenvectors, working=working, stored_eps=block.eps))

    if try_single and block.dtype != double(block.dtype) and accurate(directions := attempt(block)):
        return directions
    return attempt(block.in_double())


def _eigenvectors(G: np.ndarray, working: RowBlock, stored_eps: float) -> TimeDirections:
    column_energies = G.diagonal().real
    check_range(G, column_energies.sum(), working)
    squares, V = np.linalg.eigh(G)
    squares, V = squares[::-1], np.ascontiguousarray(V[:, ::-1])
    # Random errors in the entries have a spectral norm of twice their size times the root of their number in a row.
    roundings = 2 * np.sqrt(len(G)) * _ENTRY_ROUNDINGS * (column_energies @ np.abs(V) ** 2)

    def margins(eps: float) -> np.ndarray:
        bounds = eps * roundings + _SOLVER_ERROR * squares[0]
        return np.divide(squares, bounds, out=np.full(len(G), np.inf), where=bounds > 0)

    own = margins(working.eps)
    if working.eps < stored_eps:  # what double precision cannot resolve is below the rounding of single data
        own = np.maximum(own, RESOLVED)
    single_suffices = bool(np.all(margins(float(np.finfo(np.float32).eps)) >= RESOLVED))
    return TimeDirections(np.sqrt(np.maximum(squares, 0)), V, own, single_suffices)


def _from_triangular_factor(R: np.ndarray) -> TimeDirections:
    check_range(R, energy(R))
    V, values, _ = np.linalg.svd(R.conj().T, full_matrices=False)
    return TimeDirections(values, V, np.full(len(values), np.inf), single_suffices=False)
