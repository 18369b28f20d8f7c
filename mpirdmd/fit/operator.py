"""The eigenvalues of the map from each snapshot to the next: steps 2 to 5 of the paper's Algorithm 2."""

from dataclasses import dataclass

import numpy as np

from ..options import FitOptions
from .pairs import Pairs, centred
from .reduced import Reduced


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues (k), and their modes as combinations of the snapshots: X @ mixtures, with mixtures (m, k)."""

    eigs: np.ndarray
    mixtures: np.ndarray
    residuals: np.ndarray


def total_least_squares(pairs: Pairs, k: int) -> Pairs:
    """Project both sides on their k common leading time directions, which takes the noise out of L as well as R.

    After Hemati, Rowley, Deem and Cattafesta (2017).
    """
    Vh = np.linalg.svd(np.vstack([pairs.L, pairs.R]), full_matrices=False)[2][:k]
    return Pairs(pairs.L @ Vh.conj().T @ Vh, pairs.R @ Vh.conj().T @ Vh, pairs.left)


def least_squares(reduced: Reduced, pairs: Pairs, k: int, options: FitOptions) -> Spectrum:
    """Fit R ~ A L on the k leading singular vectors of L, and solve the k by k eigenproblem."""
    fitted = total_least_squares(pairs, k) if options.fit == "tls" else pairs
    U, s, Vh = fitted.svd
    U, s, V = U[:, :k], s[:k], Vh[:k].conj().T
    inverse = 1 / (s + (options.tikhonov * s[0]) ** 2 / s)
    eigs, W = np.linalg.eig(U.conj().T @ fitted.R @ V * inverse)
    eigs, W = eigs.astype(complex), W.astype(complex)

    projected, exact = (V / s) @ W, (V * inverse) @ W
    before = pairs.L @ projected
    seen = np.linalg.norm(pairs.R @ projected - before * eigs, axis=0)
    residuals = np.hypot(seen, _unseen(reduced, pairs, projected, eigs, options)) / np.linalg.norm(before, axis=0)

    # The exact mode of an eigenvalue near zero is a rounding error; the projected one is the eigenvector there.
    vanishes = np.linalg.norm(pairs.R @ exact, axis=0) < 4 * reduced.rounding * np.linalg.norm(exact, axis=0)
    use_exact = (options.modes == "exact") & ~(vanishes & (np.abs(eigs) < 0.1))
    chosen = np.where(use_exact, exact, projected)
    mixtures = np.zeros((reduced.B.shape[1], k), complex)
    mixtures[pairs.left[:, None] + use_exact, np.arange(k)] = centred(chosen, 0) if options.remove_mean else chosen
    return Spectrum(eigs, mixtures, residuals)


def _unseen(reduced: Reduced, pairs: Pairs, g: np.ndarray, eigs: np.ndarray, options: FitOptions) -> np.ndarray:
    """What X - Q B adds to |X_R g - eig X_L g|, if it lies evenly on the time directions that B lacks."""
    width, snapshots = reduced.B.shape
    squares = np.zeros(len(eigs))
    if reduced.lossless or width >= snapshots:
        return squares
    V = np.linalg.qr(reduced.B.conj().T)[0]
    for delay in range(options.delays + 1):
        combination = np.zeros((snapshots, len(eigs)), complex)
        combination[pairs.left + delay + 1] = g
        combination[pairs.left + delay] -= g * eigs
        squares += np.sum(np.abs(combination - V @ (V.conj().T @ combination)) ** 2, axis=0)
    return np.sqrt(squares * reduced.outside / (snapshots - width))
