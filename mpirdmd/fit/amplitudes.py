"""Amplitudes fitted to all snapshots, and the order of the modes."""

from dataclasses import dataclass, fields, replace

import numpy as np

from .operator import Spectrum
from .pairs import centred
from .reduced import Reduced, energy

_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Dynamics:
    """Snapshot at step j ~ Q (mean + vectors @ (amplitudes eigs**j)), for k modes on a basis Q of width l.

    vectors (l, k) have unit norm; mean is (l) or None. Amplitudes are kept as logarithms, since that of a mode that
    grows for long is below the range of a float. energy is each mode's share of the data's, over the record.
    """

    eigs: np.ndarray
    log_amplitudes: np.ndarray
    residuals: np.ndarray
    energy: np.ndarray
    vectors: np.ndarray
    mean: np.ndarray | None

    def subset(self, chosen: np.ndarray) -> "Dynamics":
        names = [field.name for field in fields(self) if field.name != "mean"]
        return replace(self, **{name: getattr(self, name)[..., chosen] for name in names})

    def at(self, steps: np.ndarray) -> np.ndarray:
        """The snapshots on the basis, (l, len(steps)), at any real numbers of steps after the first."""
        with np.errstate(over="ignore", invalid="ignore"):
            states = self.vectors @ np.exp(self.log_amplitudes[:, None] + np.outer(logarithm(self.eigs), steps))
        return states if self.mean is None else states + self.mean[:, None]


def logarithm(eigs: np.ndarray) -> np.ndarray:
    """Finite also for zero, so that its zeroth power is one."""
    return np.log(np.maximum(np.abs(eigs), _TINY)) + 1j * np.angle(eigs)


def bounded_powers(exponents: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """exp(exponents steps), (k, m), with each row divided by its peak; and the logarithms of the peaks."""
    peaks = np.maximum(exponents.real * steps[0], exponents.real * steps[-1])
    return np.exp(np.outer(exponents, steps) - peaks[:, None]), peaks


def partners(eigs: np.ndarray, real: bool) -> np.ndarray:
    """The index of each eigenvalue's conjugate; its own where it has none. Pairs stand side by side, upper first."""
    index = np.arange(len(eigs))
    upper = np.flatnonzero((eigs.imag[:-1] > 0) & (eigs[1:] == eigs[:-1].conj()) & real)
    index[upper], index[upper + 1] = upper + 1, upper
    return index


def fit_amplitudes(reduced: Reduced, spectrum: Spectrum, steps: np.ndarray, remove_mean: bool) -> Dynamics:
    """Minimize |B - mean - vectors diag(b) powers| over b, and give each b's phase to its mode.

    The normal equations are k by k (Jovanovic, Schmid and Nichols 2014). They square the condition number, which
    two steps of refinement on the true misfit win back.
    """
    B = reduced.B
    vectors = B @ spectrum.mixtures
    vectors /= np.maximum(np.linalg.norm(vectors, axis=0), _TINY)
    powers, peaks = bounded_powers(logarithm(spectrum.eigs), steps)
    target, shapes = (centred(B), centred(powers)) if remove_mean else (B, powers)

    lengths = np.linalg.norm(powers, axis=1)
    shapes = shapes / lengths[:, None]
    normal = (vectors.conj().T @ vectors) * (shapes.conj() @ shapes.T)
    solve = np.linalg.pinv(normal, rcond=1e-14, hermitian=True)
    b = np.zeros(len(normal), complex)
    for _ in range(3):
        b += solve @ np.sum((vectors.conj().T @ (target - (vectors * b) @ shapes)) * shapes.conj(), axis=1)

    real = np.isrealobj(B)
    mean = None
    if remove_mean:
        mean = B.mean(axis=1) - vectors @ (b / lengths * powers.mean(axis=1))
        mean = mean.real if real else mean

    # A pair is made exactly conjugate, so that no selection can split it.
    leader = np.minimum(partners(spectrum.eigs, real), np.arange(len(b)))
    follows = leader != np.arange(len(b))
    vectors = (vectors * np.exp(1j * np.angle(b)))[:, leader]
    vectors[:, follows] = vectors[:, follows].conj()
    sizes = np.abs(b)[leader]
    shares = sizes**2 / (energy(target) + reduced.outside)
    log_amplitudes = np.log(np.maximum(sizes / lengths[leader], _TINY)) - peaks
    dynamics = Dynamics(spectrum.eigs, log_amplitudes, spectrum.residuals[leader], shares, vectors, mean)

    # Energies that differ only by rounding count as equal, or the order would depend on the number of ranks.
    coarse = np.round(np.log(np.maximum(shares, _TINY)), 4)
    angles = np.angle(spectrum.eigs)[leader]
    return dynamics.subset(np.lexsort((follows, leader, -angles, np.abs(angles).round(9), -coarse)))
