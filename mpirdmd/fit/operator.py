"""The eigenvalues and modes of the map from each snapshot to the next: steps 3 to 6 of the paper's Algorithm 2."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..model.reduced import Reduced, centred, row_energies
from ..model.settings import FitOptions
from .conjugates import Conjugates
from .pairs import Pairs
from .residuals import allow_for_freedom, history_residuals, shape_residuals

_LEAST_SPLIT = 1e-3  # of two eigenvalues, times the record's steps; it costs a reconstruction about 1e-7
_WIDEST_ANGLE = 0.1  # between the split eigenvectors; two that would end further apart are different modes
_NEAR_ZERO = 0.1  # only an eigenvalue below this size can have an exact mode that vanishes
_ROUNDING_MARGIN = 4  # an exact mode within this many times the data's rounding error has vanished


@dataclass(frozen=True)
class Spectrum:
    """The eigenvalues (k), and their modes as combinations of the snapshots: X @ mixtures, with mixtures (m, k).

    options: the settings that found them.
    substeps: the eigenvalues advance by the timeline's step over this number. Uneven times can carry frequencies that
        an eigenvalue of their mean step cannot express.
    signal_beyond: whether the first direction beyond the rank holds more than white noise.
    explained: whether a notice already names a cause that spoils these eigenvalues.
    bagging: the `Bagging` whose trials are yet to be run, if error bars are wanted.
    errors: their outcome, one standard deviation of the real and of the imaginary part of each log(eig).
    """

    eigs: np.ndarray
    mixtures: np.ndarray
    residuals: np.ndarray
    options: FitOptions
    substeps: int = 1
    signal_beyond: bool = False
    explained: bool = False
    bagging: Any = None
    errors: np.ndarray | None = None

    def subset(self, chosen: np.ndarray) -> "Spectrum":
        """Keep the modes of these numbers."""
        arrays: dict[str, Any] = {name: getattr(self, name) for name in ("eigs", "mixtures", "residuals", "errors")}
        return replace(self, **{name: array[..., chosen] for name, array in arrays.items() if array is not None})


class ReducedOperator(NamedTuple):
    """The k by k matrix A, and the factors that it was made of: A = U^H RV diag(s_inverse), with RV = B_R V."""

    A: np.ndarray
    U: np.ndarray
    s: np.ndarray
    V: np.ndarray
    s_inverse: np.ndarray
    RV: np.ndarray


def reduced_operator(pairs: Pairs, k: int, options: FitOptions) -> ReducedOperator:
    """Fit B_R ~ A B_L on the k leading singular vectors of B_L. `pairs` holds B_L and B_R, which are step 2."""
    # Step 3: the truncated SVD, B_L ~ U S V^H.
    U, s, Vh = _total_least_squares_svd(pairs, k) if options.fit == "tls" else pairs.svd
    U, s, V = U[:, :k], s[:k], Vh[:k].conj().T

    # Step 4: the least-squares fit, A = U^H B_R V S^-1. Tikhonov's term damps the inverses of small singular values.
    s_inverse = 1 / (s + (options.tikhonov * s[0]) ** 2 / s)
    RV = pairs.R @ V
    return ReducedOperator(U.conj().T @ RV * s_inverse, U, s, V, s_inverse, RV)


def least_squares(reduced: Reduced, pairs: Pairs, k: int, options: FitOptions) -> Spectrum:
    """Find the eigenvalues and modes of the map of rank k from B_L to B_R."""
    A, U, s, V, s_inverse, RV = reduced_operator(pairs, k, options)

    # Step 5: the eigenvalue decomposition, A W = W diag(eigs).
    eigs, W = np.linalg.eig(A)
    eigs, W = _with_double_eigenvalues_split(eigs.astype(complex), W.astype(complex), len(pairs.left))

    # Step 6: the modes, Q B_R V S^-1 W. The result applies Q, so only their weights on the snapshots are kept here.
    conjugates = Conjugates(eigs, np.isrealobj(U))

    def times_w(matrix: np.ndarray) -> np.ndarray:
        """Return matrix @ W with a row for each mode, in real arithmetic if the data are real."""
        return conjugates.product(W.T, matrix.T)

    projected = _Modes(times_w(V / s), times_w(RV / s))
    exact = _Modes(times_w(V * s_inverse), times_w(RV * s_inverse)) if options.tikhonov else projected
    mixtures = _mixtures(reduced, pairs, eigs, projected, exact, options)

    # Beyond the paper: how far each mode is from advancing by its eigenvalue, in its shape and in its time series.
    misses = projected.advanced - eigs[:, None] * times_w(U)
    of_shapes = shape_residuals(reduced, pairs, projected.weights, misses, eigs, conjugates, options.delays)
    of_histories = history_residuals(U.conj().T @ pairs.L, U.conj().T @ pairs.R, W, eigs, conjugates)
    residuals = allow_for_freedom(np.maximum(of_shapes, of_histories), len(pairs.left), reduced, options)
    return Spectrum(eigs, mixtures, residuals, options)


class _Modes(NamedTuple):
    """Each mode's row g of V S^-1 W, and B_R g. The projected mode is B_L g, and the exact mode is B_R g."""

    weights: np.ndarray
    advanced: np.ndarray


def _mixtures(
    reduced: Reduced, pairs: Pairs, eigs: np.ndarray, projected: _Modes, exact: _Modes, options: FitOptions
) -> np.ndarray:
    """Return the weight of each snapshot in each mode, (m, k), for the kind of mode that the settings ask for."""
    # The exact mode of an eigenvalue near zero is a rounding error; the projected one is the eigenvector there.
    is_rounding = row_energies(exact.advanced) < (_ROUNDING_MARGIN * reduced.rounding) ** 2 * row_energies(
        exact.weights
    )
    use_exact = (options.modes == "exact") & ~(is_rounding & (np.abs(eigs) < _NEAR_ZERO))
    mixtures = np.zeros((len(eigs), reduced.B.shape[1]), complex)
    for chosen, modes, snapshots in ((~use_exact, projected, pairs.left), (use_exact, exact, pairs.left + 1)):
        weights = modes.weights[chosen]
        mixtures[np.ix_(chosen, snapshots)] = centred(weights) if options.remove_mean else weights
    return mixtures.T


def _total_least_squares_svd(pairs: Pairs, k: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the SVD of B_L within the k leading time directions of both sides, which takes the noise out of both.

    This follows Hemati, Rowley, Deem and Cattafesta (2017).
    """
    common = np.linalg.svd(np.vstack([pairs.L, pairs.R]), full_matrices=False)[2][:k]
    U, s, Vh = np.linalg.svd(pairs.L @ common.conj().T, full_matrices=False)
    return U, s, Vh @ common


def _with_double_eigenvalues_split(eigs: np.ndarray, W: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Move apart two eigenvalues that only rounding separates, if they have one eigenvector between them.

    A trend or a resonance gives such a pair. Its amplitudes would be 1e8 times the data, and cancel beyond the digits
    of their fit. Along the line through the two eigenpairs, the map changes only by the square of their distance.
    """
    distances = np.abs(np.subtract.outer(eigs, eigs)) * steps
    close = (distances < _LEAST_SPLIT) & (distances > 0)
    twins = np.count_nonzero(close, axis=1) == 1
    for a, b in zip(*np.nonzero(np.triu(close) & np.outer(twins, twins)), strict=True):
        factor, conjugate = _LEAST_SPLIT / distances[a, b], np.array_equal(W[:, a], W[:, b].conj())
        overlap = np.vdot(W[:, b], W[:, a])
        aligned = W[:, b] * (1 if conjugate or not overlap else overlap / abs(overlap))
        if factor * np.linalg.norm(W[:, a] - aligned) < _WIDEST_ANGLE:
            signs = np.array([factor, -factor]) / 2
            eigs[[a, b]] = (eigs[a] + eigs[b]) / 2 + (eigs[a] - eigs[b]) * signs
            vectors = (W[:, a] + aligned)[:, None] / 2 + np.outer(W[:, a] - aligned, signs)
            W[:, [a, b]] = vectors / np.linalg.norm(vectors, axis=0)
    return eigs, W
