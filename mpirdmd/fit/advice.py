"""Signs that a fit should not be trusted as it stands, each with what to change."""

import numpy as np

from ..options import named
from .pairs import Pairs
from .reduced import energy


def cut_advice(pairs: Pairs, k: int, rounding: float) -> list[str]:
    """Warn if rank k splits a conjugate pair, or else if the snapshots lack a dimension that a delay would add."""
    U, s, Vh = pairs.svd

    def real_eigenvalues(rank: int) -> int:
        operator = U[:, :rank].T @ pairs.R @ Vh[:rank].T / s[:rank]
        return int(np.count_nonzero(np.linalg.eigvals(operator).imag == 0))

    last_kept, first_cut, second_cut = np.pad(s, (0, 2))[k - 1 : k + 2]
    twins = first_cut > max(0.5 * last_kept, 1.3 * second_cut, rounding)
    if twins and np.isrealobj(U) and real_eigenvalues(k + 1) < real_eigenvalues(k):
        return [
            f"The cut at rank {k} splits a conjugate pair, which turns an oscillation into a false real eigenvalue. "
            f"Set {named('svd_rank')} to {k + 1}{f' or {k - 1}' if k > 1 else ''}."
        ]

    now, then = U[:, :k].conj().T @ pairs.L, U[:, :k].conj().T @ pairs.R
    follows = np.flatnonzero(np.diff(pairs.left) == 1) + 1
    if len(follows) < 4 * k:
        return []
    target = then[:, follows]
    one_back = _misfit(now[:, follows], target)
    if one_back < 0.01 * energy(target - now[:, follows]) + 100 * rounding**2:
        return []
    if _misfit(np.vstack([now[:, follows], now[:, follows - 1]]), target) > 0.05 * one_back:
        return []
    mend = f"raise {named('delays')} by 1 and double svd_rank"
    if first_cut > 0.1 * last_kept:
        mend = f"raise {named('svd_rank')}, or {mend}"
    return [
        "One snapshot does not determine the next at this rank, but two do, as in a standing wave: these eigenvalues "
        f"miss an oscillation. To find it, {mend}."
    ]


def blank_advice(B: np.ndarray, times: np.ndarray) -> list[str]:
    """Warn of snapshots that are all zero right after one that is not: they were most likely never written."""
    sizes = np.linalg.norm(B, axis=0)
    blank = sizes <= 1e-12 * sizes.max()
    sudden = np.flatnonzero(blank[1:] & (sizes[:-1] > 1e-3 * sizes.max())) + 1
    if len(sudden) != 1:  # a standing wave passes through zero again and again
        return []
    later = np.count_nonzero(blank[sudden[0] + 1 :])
    return [
        f"The snapshot at t = {times[sudden[0]]:.8g} is all zero, and so are {later} later ones. "
        f"If they were never written, they spoil the fit: end {named('time_range')} before them."
    ]


def drift_advice(eigs: np.ndarray, steps: np.ndarray) -> list[str]:
    """Warn of an eigenvalue of 1 among snapshots that have lost their mean."""
    if np.abs(eigs - 1).min() * steps[-1] > 1e-5:
        return []
    return [
        "The data drift at a steady rate, which is no exponential: the eigenvalue 1 stands for it, and a "
        "reconstruction misses it. Take the trend out of the data first."
    ]


def _misfit(given: np.ndarray, target: np.ndarray) -> float:
    return energy(target.T - given.T @ np.linalg.lstsq(given.T, target.T)[0])


def decay_advice(values: np.ndarray, k: int, power_iters: int, rounding: float) -> list[str]:
    """Warn if the sketch's singular values fall too little from the k-th to the last.

    What the sketch leaves out leaks into direction j as (last value / value j) ** (2 q + 1).
    """
    k = min(k, len(values))
    if values[-1] <= rounding:
        return []
    trusted = int(np.count_nonzero((values[-1] / values[:k]) ** (2 * power_iters + 1) < 0.2))
    if trusted == k:
        return []
    return [
        f"The singular values decay slowly: the sketch's last is {values[-1] / values[k - 1]:.0%} of number {k}, so "
        f"only the first {trusted} directions can be trusted. Raise {named('oversampling')} or "
        f"{named('power_iters')}; if the rest is noise, lower svd_rank."
    ]


def bound_factor(k: int, p: int, q: int, shortest: int) -> float:
    """The paper's bound on the expected spectral norm of X - Q B, in units of singular value k + 1."""
    if p < 2:
        return float("inf")
    return float((1 + np.sqrt(k / (p - 1)) + np.e * np.sqrt(k + p) / p * np.sqrt(shortest - k)) ** (1 / (2 * q + 1)))
