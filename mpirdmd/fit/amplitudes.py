"""The amplitudes that fit given modes and eigenvalues to all snapshots, for each run."""

from dataclasses import dataclass

import numpy as np

from ..model.reduced import TINY, centred, energy, row_energies
from ..model.timeline import Timeline
from .conjugates import Conjugates

_REFINEMENTS = 3
_SETTLED = 1e-13  # a correction of this relative size is not worth another pass
_MODE_CUTOFF = 1e-14  # the normal equations have a unit diagonal, so their eigenvalues below this are rounding
_MEAN_CUTOFF = 1e-11  # a mode that changes by less than 1e-5 over the record cannot be told from the mean
_LEAST_LOGARITHM = np.log(1e-100)  # smaller powers count as zero, since subnormal products are a hundred times slower


@dataclass(frozen=True)
class Expansion:
    """B = mean + vectors @ series + misfit.

    vectors: (l, k), of unit norm.
    gram: vectors^H vectors.
    series: (k, m), each mode's amplitude times the powers of its eigenvalue.
    log_amplitudes: (runs, k), complex. The amplitude of a mode that grows for long is below the range of a float.
    along: vectors^H misfit, the misfit along each mode.
    """

    conjugates: Conjugates
    exponents: np.ndarray
    vectors: np.ndarray
    gram: np.ndarray
    series: np.ndarray
    log_amplitudes: np.ndarray
    mean: np.ndarray | None
    misfit: np.ndarray
    along: np.ndarray

    def superpose(self, series: np.ndarray) -> np.ndarray:
        """vectors @ series, which is real for real data."""
        return self.conjugates.to_real(self.vectors.conj().T).conj().T @ self.conjugates.to_real(series)


def logarithm(eigs: np.ndarray) -> np.ndarray:
    """Finite also for zero, so that its zeroth power is one."""
    return np.log(np.maximum(np.abs(eigs), TINY)) + 1j * np.angle(eigs)


def bounded_powers(exponents: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """exp(exponents steps), (k, m), with each row divided by its peak; and the logarithms of the peaks."""
    peaks = np.maximum(exponents.real * steps.min(), exponents.real * steps.max())
    mirrored = np.flatnonzero((exponents[1:] == exponents[:-1].conj()) & (exponents.imag[1:] < 0)) + 1
    computed = np.ones(len(exponents), bool)
    computed[mirrored] = False
    logarithms = np.outer(exponents[computed], steps) - peaks[computed, None]
    powers = np.empty((len(exponents), len(steps)), complex)
    powers[computed] = np.exp(logarithms, out=np.zeros_like(logarithms), where=~(logarithms.real < _LEAST_LOGARITHM))
    powers[mirrored] = powers[mirrored - 1].conj()
    return powers, peaks


def pseudoinverse(hermitian: np.ndarray, cutoff: float) -> np.ndarray:
    """The inverse of a positive semidefinite matrix of norm about 1, without its eigenvalues below the cutoff."""
    try:
        inverse = np.linalg.inv(hermitian)
        if np.abs(inverse).max() * len(inverse) * cutoff < 0.01:
            return inverse
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(hermitian)
    kept = values > cutoff * max(values[-1], 1)
    return vectors[:, kept] / values[kept] @ vectors[:, kept].conj().T


class _NormalEquations:
    """The least-squares problem for the amplitudes, k by k for each run (Jovanovic, Schmid and Nichols 2014).

    A mean is common to the runs, and is solved for first, by its Schur complement.
    """

    def __init__(
        self,
        conjugates: Conjugates,
        adjoint: np.ndarray,
        gram: np.ndarray,
        shapes: np.ndarray,
        runs: list[slice],
        with_mean: bool,
    ) -> None:
        self.conjugates, self.shapes, self.runs = conjugates, shapes, runs
        self.inverses = [
            pseudoinverse(conjugates.operator_to_real(gram * conjugates.gram(shapes[:, run]).conj()), _MODE_CUTOFF)
            for run in runs
        ]
        self.couplings: list[np.ndarray] = []
        if with_mean:
            snapshots = shapes.shape[1]
            self.couplings = [conjugates.to_real(adjoint * shapes[:, run].sum(1, keepdims=True).conj()) for run in runs]
            shared = sum(C.conj().T @ inverse @ C for C, inverse in zip(self.couplings, self.inverses, strict=True))
            self.mean_inverse = pseudoinverse(np.eye(adjoint.shape[1]) - shared / snapshots, _MEAN_CUTOFF) / snapshots

    def solve(self, misfit: np.ndarray, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The amplitudes (k, runs) and the mean that fit the misfit best."""
        sums = np.stack([np.vecdot(self.shapes[:, run], along[:, run]) for run in self.runs], axis=1)
        gradients = list(self.conjugates.to_real(sums).T)
        mean = np.zeros(len(misfit), misfit.dtype)
        if self.couplings:
            parts = zip(self.couplings, self.inverses, gradients, strict=True)
            mean = self.mean_inverse @ (misfit.sum(axis=1) - sum(C.conj().T @ (N @ g) for C, N, g in parts))
            gradients = [gradient - C @ mean for gradient, C in zip(gradients, self.couplings, strict=True)]
        solutions = [inverse @ gradient for inverse, gradient in zip(self.inverses, gradients, strict=True)]
        return self.conjugates.to_complex(np.stack(solutions, axis=1)), mean


def unit_modes(B: np.ndarray, eigs: np.ndarray, mixtures: np.ndarray) -> np.ndarray:
    """Return the modes B @ mixtures, scaled to unit norm, as the rows of their adjoint."""
    adjoint = Conjugates(eigs, np.isrealobj(B)).product(mixtures.T, B.T).conj()
    return adjoint / np.maximum(np.sqrt(row_energies(adjoint)), TINY)[:, None]


def expand(
    B: np.ndarray,
    eigs: np.ndarray,
    mixtures: np.ndarray,
    timeline: Timeline,
    remove_mean: bool,
    data: np.ndarray | None = None,
) -> Expansion:
    """Minimize |data - mean - vectors diag(b) powers| over each run's amplitudes b, for the modes B @ mixtures.

    The data are B itself, unless they are given. The normal equations square the condition number, which refinement
    on the true misfit wins back.
    """
    conjugates, exponents = Conjugates(eigs, np.isrealobj(B)), logarithm(eigs)
    adjoint, data = unit_modes(B, eigs, mixtures), B if data is None else data
    packed, gram = conjugates.to_real(adjoint), conjugates.gram(adjoint)

    runs, run_numbers = timeline.clock.run_slices, timeline.clock.run_numbers
    shapes = np.empty((len(eigs), B.shape[1]), complex)
    log_lengths = np.empty((len(runs), len(eigs)))
    for number, run in enumerate(runs):
        powers, peaks = bounded_powers(exponents, timeline.steps[run])
        lengths = np.sqrt(row_energies(powers))
        shapes[:, run], log_lengths[number] = powers * (1 / lengths)[:, None], np.log(lengths) + peaks
    equations = _NormalEquations(conjugates, adjoint, gram, shapes, runs, remove_mean)

    target = misfit = centred(data) if remove_mean else data
    along = conjugates.to_complex(packed @ misfit)
    b, mean = np.zeros((len(eigs), len(runs)), complex), np.zeros(len(B), B.dtype)
    for number in range(_REFINEMENTS):
        correction, mean_correction = equations.solve(misfit, along)
        if number and energy(correction) <= _SETTLED**2 * energy(b):
            break
        b, mean = b + correction, mean + mean_correction
        series = shapes * (b if len(runs) == 1 else b[:, run_numbers])
        misfit = target - packed.conj().T @ conjugates.to_real(series) - mean[:, None]
        along = conjugates.to_complex(packed @ misfit)

    log_amplitudes = logarithm(b.T) - log_lengths
    whole_mean = mean + data.mean(axis=1) if remove_mean else None
    return Expansion(conjugates, exponents, adjoint.conj().T, gram, series, log_amplitudes, whole_mean, misfit, along)
