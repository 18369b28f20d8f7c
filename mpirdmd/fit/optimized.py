"""Optimized DMD (Askham and Kutz 2018): exponentials fitted to all snapshots at once, by variable projection.

The exponents are per step. For given exponents the best coefficients are a linear solve, so only the exponents
are searched, by Levenberg-Marquardt with Kaufman's Jacobian, whose normal matrix is k by k.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..options import FitOptions
from .amplitudes import bounded_powers, logarithm, partners
from .operator import Spectrum
from .pairs import centred
from .reduced import Reduced, energy
from .timeline import Timeline

MOST_ITERATIONS = 200
_FASTEST = 20.0  # growth or decay per step; beyond it a mode is one snapshot
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class _Trial:
    """data ~ coefficients @ shapes, with shapes (k, m) the exponentials and inverse their pseudoinverse."""

    exponents: np.ndarray
    shapes: np.ndarray
    inverse: np.ndarray
    coefficients: np.ndarray
    misfit: np.ndarray
    cost: float
    converged: bool = False


class _Problem:
    def __init__(self, reduced: Reduced, line: Timeline, remove_mean: bool) -> None:
        self.steps = line.steps
        self.prepare = centred if remove_mean else lambda matrix: matrix
        self.data = self.prepare(reduced.B)
        self.real = np.isrealobj(reduced.B)
        self.negligible = reduced.rounding**2

    def trial(self, exponents: np.ndarray) -> _Trial:
        exponents = np.clip(exponents.real, -_FASTEST, _FASTEST) + 1j * exponents.imag
        shapes = bounded_powers(exponents, self.steps)[0]
        inverse = np.linalg.pinv(self.prepare(shapes), rcond=1e-10)
        coefficients = self.data @ inverse
        misfit = self.data - coefficients @ self.prepare(shapes)
        return _Trial(exponents, shapes, inverse, coefficients, misfit, energy(misfit))

    def descend(self, exponents: np.ndarray) -> _Trial:
        """The nearest minimum. For real data, pairs stay conjugate and lone exponents keep their frequency."""
        best, damping = self.trial(exponents), 1e-2
        partner = partners(exponents, self.real)
        for _ in range(MOST_ITERATIONS):
            slopes = self.prepare(best.shapes * self.steps)
            slopes -= slopes @ best.inverse @ self.prepare(best.shapes)
            normal = (best.coefficients.conj().T @ best.coefficients) * (slopes.conj() @ slopes.T)
            gradient = np.sum((best.coefficients.conj().T @ best.misfit) * slopes.conj(), axis=1)
            scale = np.diag(normal).real
            scale = scale + 1e-12 * scale.max() + np.finfo(float).tiny
            gain = 0.0
            while damping < 1e9 and not gain:
                step = np.linalg.solve(normal + np.diag(damping * scale), gradient)
                trial = self.trial(best.exponents + ((step + step[partner].conj()) / 2 if self.real else step))
                if trial.cost < best.cost:
                    best, gain = trial, best.cost - trial.cost
                damping = max(damping / 5, 1e-12) if gain else damping * 5
            if gain <= _TOLERANCE * best.cost or best.cost < 1e-4 * self.negligible:
                return replace(best, converged=True)
        return best

    def strongest_tone(self, misfit: np.ndarray) -> np.ndarray:
        """The exponent, or for real data the pair, at the peak of the misfit's periodogram."""
        fine = 8  # uneven times are rounded to this many slots a step
        slots = np.round(self.steps * fine).astype(int)
        size = 4 * fine * int(min(self.steps[-1], 16 * len(slots)) + 1)
        power = np.zeros(size)
        for row in misfit:
            series = np.zeros(size, complex)
            np.add.at(series, slots % size, row)
            power += np.abs(np.fft.fft(series)) ** 2
        angles = 2 * np.pi * fine * np.fft.fftfreq(size)
        allowed = (np.abs(angles) < np.pi) & ((angles > 0) | (not self.real))
        peak = 1j * angles[np.argmax(np.where(allowed, power, -1))]
        return np.array([peak, -peak] if self.real else [peak])

    def reseed(self, best: _Trial) -> _Trial:
        """Trade the least useful exponents for the strongest tone that is left, while that lowers the cost.

        A start from plain DMD spends its weak modes on noise, and no descent leads from there to a faint tone.
        """
        for _ in range(len(best.exponents)):
            if best.cost < self.negligible:
                break
            # What the cost would rise by without each exponent.
            worth = np.sum(np.abs(best.coefficients) ** 2, 0) / (np.sum(np.abs(best.inverse) ** 2, 0) + 1e-300)
            partner = partners(best.exponents, self.real)
            groups = [[j, partner[j]] for j in range(len(partner)) if partner[j] > j]
            lone = sorted((j for j in range(len(partner)) if partner[j] == j), key=lambda j: worth[j])
            groups += [lone[: 1 + self.real]] if len(lone) > self.real else []
            if not groups:
                break
            kept = np.delete(best.exponents, min(groups, key=lambda group: worth[group].sum()))
            misfit = self.trial(kept).misfit if len(kept) else self.data
            trial = self.descend(np.concatenate([kept, self.strongest_tone(misfit)]))
            if trial.cost > best.cost * (1 - 1e-6):
                break
            best = trial
        return best


def trapezoid_start(B: np.ndarray, line: Timeline, k: int, remove_mean: bool) -> np.ndarray:
    """Starting exponents for uneven times, from the trapezoidal rule for dx/dt = A x."""
    middles, slopes = (B[:, 1:] + B[:, :-1]) / 2, np.diff(B) / np.diff(line.steps)
    if remove_mean:
        middles, slopes = centred(middles), centred(slopes)
    U, s, Vh = np.linalg.svd(middles, full_matrices=False)
    inverse = 1 / np.maximum(s[:k], 1e-14 * s[0])
    return np.linalg.eigvals(U[:, :k].conj().T @ slopes @ Vh[:k].conj().T * inverse).astype(complex)


def start_from(eigs: np.ndarray, line: Timeline, real: bool) -> np.ndarray:
    """Starting exponents from plain DMD. Between whole steps, a negative eigenvalue has no real-valued mode."""
    between = real and not np.array_equal(line.steps, line.steps.round())
    return logarithm(np.where(between & (eigs.imag == 0), np.abs(eigs), eigs))


def optimize(reduced: Reduced, line: Timeline, start: np.ndarray, options: FitOptions) -> tuple[Spectrum, list[str]]:
    """The exponentials that fit B best, from the exponents `start`, and a notice if the search did not converge."""
    problem = _Problem(reduced, line, options.remove_mean)
    best = problem.reseed(problem.descend(start))
    notices = []
    if not best.converged:
        notices.append(
            f"The optimized fit did not converge in {MOST_ITERATIONS} iterations; these are the best eigenvalues that "
            "it found. A lower svd_rank leaves it fewer modes that fit only noise."
        )
    eigs = np.exp(best.exponents)
    if problem.real:
        partner = partners(best.exponents, True)
        lone = partner == np.arange(len(eigs))
        eigs[lone] = eigs[lone].real
        flipped = ~lone & (partner > np.arange(len(eigs))) & (eigs.imag < 0)  # the search crossed zero or Nyquist
        order = np.where(flipped | flipped[partner], partner, np.arange(len(eigs)))
    else:
        order = np.arange(len(eigs))
    mixtures = best.inverse
    if options.modes == "projected":
        Vh = np.linalg.svd(problem.data, full_matrices=False)[2][: len(eigs)]
        mixtures = Vh.conj().T @ (Vh @ mixtures)
    return Spectrum(eigs[order], mixtures[:, order], _residuals(best, line)[order]), notices


def _residuals(best: _Trial, line: Timeline) -> np.ndarray:
    """How far each mode's own history in the data is from advancing by its eigenvalue, relative to its size."""
    sizes = np.maximum(np.sum(np.abs(best.coefficients) ** 2, axis=0), np.finfo(float).tiny)
    histories = best.shapes + best.coefficients.conj().T @ best.misfit / sizes[:, None]
    gaps = np.diff(line.steps)
    near = np.flatnonzero(gaps <= 10)  # across a long gap the advance could overflow
    misses = histories[:, near + 1] - np.exp(np.outer(best.exponents, gaps[near])) * histories[:, near]
    return np.linalg.norm(misses, axis=1) / np.linalg.norm(histories, axis=1)
