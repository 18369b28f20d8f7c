"""The eigenvalues of the map from each snapshot to the next: steps 2 to 5 of the paper's Algorithm 2."""

from dataclasses import dataclass

import numpy as np

from ..model.reduced import TINY, Reduced, centred, row_energies
from ..model.settings import FitOptions
from .conjugates import Conjugates
from .pairs import Pairs

UNPREDICTABLE = 0.7  # the residual at which an eigenvalue predicts only half of its mode's next step
_LEAST_SPLIT = 1e-3  # of two eigenvalues, times the record's steps; it costs a reconstruction about 1e-7
_WIDEST_ANGLE = 0.1  # between the split eigenvectors; two that would end further apart are different modes


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues (k), and their modes as combinations of the snapshots: X @ mixtures, with mixtures (m, k).

    fit, delays: the settings that found them.
    substeps: the eigenvalues advance by the timeline's step over this number. Uneven times can carry frequencies that
        an eigenvalue of their mean step cannot express.
    signal_beyond: whether the first direction beyond the rank holds more than white noise.
    explained: whether a notice already names a cause that spoils these eigenvalues.
    """

    eigs: np.ndarray
    mixtures: np.ndarray
    residuals: np.ndarray
    fit: str = "standard"
    delays: int = 0
    substeps: int = 1
    signal_beyond: bool = False
    explained: bool = False


def _total_least_squares(pairs: Pairs, k: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The SVD of L within the k leading time directions of both sides, which takes the noise out of L as well as R.

    After Hemati, Rowley, Deem and Cattafesta (2017).
    """
    common = np.linalg.svd(np.vstack([pairs.L, pairs.R]), full_matrices=False)[2][:k]
    U, s, Vh = np.linalg.svd(pairs.L @ common.conj().T, full_matrices=False)
    return U, s, Vh @ common


def least_squares(reduced: Reduced, pairs: Pairs, k: int, options: FitOptions) -> Spectrum:
    """Fit R ~ A L on the k leading singular vectors of L, and solve the k by k eigenproblem."""
    U, s, Vh = _total_least_squares(pairs, k) if options.fit == "tls" else pairs.svd
    U, s, V = U[:, :k], s[:k], Vh[:k].conj().T
    inverse = 1 / (s + (options.tikhonov * s[0]) ** 2 / s)
    RV = pairs.R @ V
    eigs, W = np.linalg.eig(U.conj().T @ RV * inverse)
    eigs, W = _with_double_eigenvalues_split(eigs.astype(complex), W.astype(complex), len(pairs.left))

    # From here on, arrays have a row for each mode. L maps the combination `projected` to the unit vector U W.
    conjugates = Conjugates(eigs, np.isrealobj(U))
    projected, images = conjugates.product(W.T, (V / s).T), conjugates.product(W.T, (RV / s).T)
    misses = row_energies(images - eigs[:, None] * conjugates.product(W.T, U.T))
    of_shapes = np.sqrt(misses + _unseen_misses(reduced, pairs, projected, eigs, conjugates, options.delays))
    of_histories = _dual_residuals(U.conj().T @ pairs.L, U.conj().T @ pairs.R, W, eigs, conjugates)
    residuals = allow_for_freedom(np.maximum(of_shapes, of_histories), len(pairs.left), reduced, options)

    exact = projected
    if options.tikhonov:
        exact, images = conjugates.product(W.T, (V * inverse).T), conjugates.product(W.T, (RV * inverse).T)
    # The exact mode of an eigenvalue near zero is a rounding error; the projected one is the eigenvector there.
    vanishes = row_energies(images) < (4 * reduced.rounding) ** 2 * row_energies(exact)
    use_exact = (options.modes == "exact") & ~(vanishes & (np.abs(eigs) < 0.1))
    mixtures = np.zeros((k, reduced.B.shape[1]), complex)
    for shift, modes, combinations in ((0, ~use_exact, projected), (1, use_exact, exact)):
        chosen = combinations[modes]
        mixtures[np.ix_(modes, pairs.left + shift)] = centred(chosen) if options.remove_mean else chosen
    return Spectrum(eigs, mixtures.T, residuals, options.fit, options.delays)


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


def _unseen_misses(
    reduced: Reduced, pairs: Pairs, g: np.ndarray, eigs: np.ndarray, conjugates: Conjugates, delays: int
) -> np.ndarray:
    """What X - Q B is expected to add to the square of |X_R g - eig X_L g|, for each row g."""
    squares = np.zeros(len(eigs))
    for delay in range(0 if reduced.lossless else delays + 1):
        combinations = np.zeros((len(eigs), reduced.B.shape[1]), complex)
        combinations[:, pairs.left + delay + 1] = g
        combinations[:, pairs.left + delay] -= eigs[:, None] * g
        squares += reduced.unseen(conjugates.to_real(combinations))
    return (squares + squares[conjugates.partner]) / 2


def _dual_residuals(
    now: np.ndarray, then: np.ndarray, W: np.ndarray, eigs: np.ndarray, conjugates: Conjugates
) -> np.ndarray:
    """How far each mode's own time series c is from advancing by its eigenvalue: |c[1:] - eig c[:-1]| / |c[:-1]|.

    Any data of rank k map the modes' shapes to themselves, noise too, but noise fails this test (Colbrook 2024). The
    series come from the left eigenvectors, the rows of the inverse of W.
    """
    packed = conjugates.to_real(W.conj().T).conj().T
    try:
        left = np.linalg.inv(packed)
    except np.linalg.LinAlgError:  # a defective eigenvalue
        left = np.linalg.pinv(packed)
    sizes = np.abs(left).max(axis=1)
    left /= np.maximum(np.maximum(sizes, sizes[conjugates.partner]), TINY)[:, None]
    before, after = conjugates.to_complex(left @ now), conjugates.to_complex(left @ then)
    return np.sqrt(row_energies(after - eigs[:, None] * before) / np.maximum(row_energies(before), TINY))


def allow_for_freedom(residuals: np.ndarray, pair_count: int, reduced: Reduced, options: FitOptions) -> np.ndarray:
    """Raise the residuals of a fit that has nearly as many modes as pairs of snapshots, since it can follow any data.

    Only the pairs beyond the rank test the fit, and one more direction in space. With neither, nothing is tested.
    """
    k = len(residuals)
    spare = max(pair_count - options.remove_mean - k, 0)
    if not spare and reduced.rows * (options.delays + 1) <= k:
        return np.maximum(residuals, 1.0)
    return residuals * np.sqrt(max(1, k / (spare + 1)))
