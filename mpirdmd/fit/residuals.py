"""The residual of each mode: how far the data are from advancing it by its eigenvalue."""

import numpy as np

from ..model.reduced import TINY, Reduced, row_energies
from ..model.settings import FitOptions
from .conjugates import Conjugates
from .pairs import Pairs

UNPREDICTABLE = 0.7  # the residual at which an eigenvalue predicts only half of its mode's next step


def shape_residuals(
    reduced: Reduced,
    pairs: Pairs,
    weights: np.ndarray,
    misses: np.ndarray,
    eigs: np.ndarray,
    conjugates: Conjugates,
    delays: int,
) -> np.ndarray:
    """Estimate |X_R g - eig X_L g| for each mode's row g of `weights`.

    The rows of `misses` are B_R g - eig B_L g, the part that the sketch sees. What X - Q B is expected to add to
    them is added here.
    """
    unseen = np.zeros(len(eigs))
    for delay in range(0 if reduced.lossless else delays + 1):
        combinations = np.zeros((len(eigs), reduced.B.shape[1]), complex)
        combinations[:, pairs.left + delay + 1] = weights
        combinations[:, pairs.left + delay] -= eigs[:, None] * weights
        unseen += reduced.unseen(conjugates.to_real(combinations))
    return np.sqrt(row_energies(misses) + (unseen + unseen[conjugates.partner]) / 2)


def history_residuals(
    now: np.ndarray, then: np.ndarray, W: np.ndarray, eigs: np.ndarray, conjugates: Conjugates
) -> np.ndarray:
    """Return |c[1:] - eig c[:-1]| / |c[:-1]| for each mode's own time series c.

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
