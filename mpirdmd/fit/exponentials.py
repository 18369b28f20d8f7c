"""The sum of exponentials that fits a matrix best, by variable projection (Askham and Kutz 2018).

The exponents are per step. For given exponents the best coefficients are a linear solve, so only the exponents are
searched, by Levenberg-Marquardt with Kaufman's Jacobian. Several runs share the coefficients, and each run's amplitudes
are searched along with the exponents.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..model import progress
from ..model.reduced import TINY, centred, energy, row_energies
from ..model.timeline import Timeline
from .amplitudes import bounded_powers
from .conjugates import Conjugates, partners

MOST_CHECKED_UNKNOWNS = 600  # beyond which a search is too slow for a mere check
WHITE = 0.3  # the `persistence` below which a misfit counts as white noise
USUAL_NOISE_PEAK = 4  # how far the best of many modes that fit a usual series of noise exceeds the average one
_FASTEST = 20.0  # growth or decay per step; beyond it a mode is one snapshot
_SHAPE_CUTOFF = 1e-10  # exponentials that differ by less count as one
# Of the unit shapes' singular values; down to it, one refinement wins back what the Gram matrix lost.
_LEAST_SQUARE = 1e-7
_WELL_APART = 0.01  # down to this one, it loses nothing that matters
_UNNOTICEABLE = 0.04  # of the noise's variance: the gain of a step that is a fifth of an error bar long
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-2, 1e-12, 1e9


@dataclass(frozen=True)
class Trial:
    """data ~ coefficients @ shapes, where `cost` is the energy of the misfit.

    amplitudes: (runs, k), each run's factor on the powers.
    powers, shapes: (k, m), the exponentials without and with those factors.
    inverse: (m, k), the pseudoinverse of the shapes.
    """

    exponents: np.ndarray
    amplitudes: np.ndarray
    powers: np.ndarray
    shapes: np.ndarray
    inverse: np.ndarray
    coefficients: np.ndarray
    misfit: np.ndarray
    cost: float
    converged: bool = False

    @property
    def worth(self) -> np.ndarray:
        """What the cost would rise by without each exponent."""
        return row_energies(self.coefficients.T) / (row_energies(self.inverse.T) + TINY)

    def worth_of_noise(self, peak: float) -> float:
        """The most that one exponent explains of white noise of the misfit's size."""
        snapshots = self.misfit.shape[1]
        independent_rows = self.cost**2 / max(energy(self.misfit @ self.misfit.conj().T), TINY)
        return self.cost / max(snapshots - len(self.exponents), 1) * (1 + np.sqrt(peak / independent_rows)) ** 2


def unknowns(modes: int, timeline: Timeline) -> int:
    """The order of the matrix that each step of the search solves."""
    runs = len(timeline.clock.runs)
    return modes * (runs + 1) if runs > 1 else modes


def _right_inverse(shapes: np.ndarray) -> np.ndarray:
    """Return the pseudoinverse of the shapes. Their Gram matrix gives it several times as fast as an SVD, if it can."""
    gram = shapes @ shapes.conj().T
    lengths = np.sqrt(gram.diagonal().real)
    if lengths.min() > np.sqrt(_SHAPE_CUTOFF) * lengths.max():
        scale = np.outer(lengths, lengths)
        squares, vectors = np.linalg.eigh(gram / scale)
        if squares[0] > _LEAST_SQUARE:
            inverse = shapes.conj().T @ (vectors / squares @ vectors.conj().T / scale)
            return inverse if squares[0] > _WELL_APART else inverse @ (2 * np.eye(len(gram)) - shapes @ inverse)
    return np.linalg.pinv(shapes.T, rcond=_SHAPE_CUTOFF).T


def _mirror_each_other(shapes: np.ndarray, partner: np.ndarray) -> bool:
    """Tell whether each shape is its partner's conjugate. A pair that a step has taken across zero has no partners."""
    return bool(np.abs(shapes[partner] - shapes.conj()).max() < _SHAPE_CUTOFF)


def _spare(trial: Trial, partner: np.ndarray) -> np.ndarray:
    """Mark the exponents that explain no more than noise would, but for the best of them, which may be a faint tone."""
    worth = trial.worth
    spare = worth < trial.worth_of_noise(USUAL_NOISE_PEAK)
    strongest = np.argmax(worth * spare)
    spare[[strongest, partner[strongest]]] = False
    return spare


class Exponentials:
    """The search on one matrix. A cost below `negligible` is rounding."""

    def __init__(self, data: np.ndarray, timeline: Timeline, remove_mean: bool, negligible: float) -> None:
        self.steps, self.runs, self.run_numbers = timeline.steps, timeline.clock.run_slices, timeline.clock.run_numbers
        self.whole_steps = bool(np.array_equal(self.steps, self.steps.round()))
        self.remove_mean, self.negligible = remove_mean, negligible
        self.data = self._without_mean(data)
        self.real = np.isrealobj(data)

    def _without_mean(self, matrix: np.ndarray) -> np.ndarray:
        return centred(matrix) if self.remove_mean else matrix

    def trial(self, exponents: np.ndarray, amplitudes: np.ndarray) -> Trial:
        exponents = np.clip(exponents.real, -_FASTEST, _FASTEST) + 1j * exponents.imag
        shapes = powers = bounded_powers(exponents, self.steps)[0]
        if len(self.runs) > 1:
            amplitudes = amplitudes / np.maximum(np.abs(amplitudes).max(axis=0), TINY)
            shapes = powers * amplitudes[self.run_numbers].T
        conjugates = Conjugates(exponents, self.real and _mirror_each_other(shapes, partners(exponents, True)))
        varying = self._without_mean(conjugates.to_real(shapes))
        inverse = _right_inverse(varying)
        coefficients = self.data @ inverse
        misfit = self.data - coefficients @ varying
        inverse, coefficients = conjugates.to_complex_columns(inverse), conjugates.to_complex_columns(coefficients)
        return Trial(exponents, amplitudes, powers, shapes, inverse, coefficients, misfit, energy(misfit))

    def start(self, exponents: np.ndarray, log_amplitudes: np.ndarray) -> Trial:
        """The trial of these exponents, with each run's amplitudes given as complex logarithms."""
        amplitudes = np.exp(log_amplitudes - log_amplitudes.real.max(axis=0))
        if self.real:
            amplitudes = (amplitudes + amplitudes[:, partners(exponents, True)].conj()) / 2
        return self.trial(exponents, amplitudes)

    def improve(self, start: Trial) -> Trial:
        """A short descent, for a check that needs only the first digit of what changes."""
        return self.descend(start, iterations=8, tolerance=0.01)

    def descend(
        self, start: Trial, iterations: int, tolerance: float, hold_spare: bool = False, held: np.ndarray | bool = False
    ) -> Trial:
        """The nearest minimum. For real data, pairs stay conjugate and lone exponents keep their frequency.

        The search ends when a step gains less than `tolerance` times the cost. With `hold_spare`, the exponents that
        fit only noise stay where they are once the steps gain no more than noise could. They would otherwise creep on
        for hundreds of steps, and keep the damping too high for the others. Those that `held` marks never move.
        """
        best, damping, spare = start, _FIRST_DAMPING, np.zeros(len(start.exponents), bool)
        partner = partners(start.exponents, self.real)
        for iteration in range(iterations):
            progress.report(iteration, iterations)
            normal, gradient = self._linearized(best)
            scale = normal.diagonal().real
            scale = scale + 1e-12 * scale.max() + TINY
            moves = np.tile(~(spare | held), len(gradient) // len(spare))
            normal, gradient, gain = normal * np.outer(moves, moves), gradient * moves, 0.0
            while damping < _MOST_DAMPING and not gain:
                step = self.solve_step(best, normal + np.diag(damping * scale), gradient).reshape(-1, len(partner))
                step = (step + step[:, partner].conj()) / 2 if self.real else step
                trial = self.trial(best.exponents + step[0], best.amplitudes + (step[1:] if len(step) > 1 else 0))
                if trial.cost < best.cost:
                    best, gain = trial, best.cost - trial.cost
                elif trial.cost <= best.cost * (1 + tolerance):
                    break
                damping = max(damping / 5, _LEAST_DAMPING) if gain else damping * 5
            enough = max(tolerance, spare.any() * _UNNOTICEABLE / self.data.size)
            if gain <= enough * best.cost or best.cost < 1e-4 * self.negligible:
                return replace(self._upper_first(best, partner), converged=True)
            if hold_spare and gain < best.cost / len(self.steps):
                spare = _spare(best, partner)
        return self._upper_first(best, partner)

    def solve_step(self, trial: Trial, normal: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Solve the damped normal equations for the step from a trial."""
        return np.linalg.solve(normal, gradient)

    def _linearized(self, trial: Trial) -> tuple[np.ndarray, np.ndarray]:
        """The normal matrix and the gradient for the exponents, and after them for each run's amplitudes."""
        slopes = self._without_mean(trial.shapes * self.steps)
        slopes -= slopes @ trial.inverse @ self._without_mean(trial.shapes)
        adjoint = trial.coefficients.conj().T
        in_space, along = adjoint @ trial.coefficients, adjoint @ trial.misfit
        in_time, gradient = slopes.conj() @ slopes.T, np.vecdot(slopes, along)
        if len(self.runs) == 1:
            return in_space * in_time, gradient

        # The derivative by a run's amplitude is that run's piece of the powers, less its part in the shapes' span.
        k, powers = len(slopes), trial.powers
        span = np.linalg.qr(np.vstack([trial.shapes, np.ones((int(self.remove_mean), len(self.steps)))]).T)[0]
        in_span = np.vstack([powers[:, run].conj() @ span[run] for run in self.runs])
        among_runs = -in_span @ in_span.conj().T
        for number, run in enumerate(self.runs):
            block = slice(number * k, (number + 1) * k)
            among_runs[block, block] += powers[:, run].conj() @ powers[:, run].T
        mixed = np.hstack([slopes[:, run].conj() @ powers[:, run].T for run in self.runs])
        in_time = np.block([[in_time, mixed], [mixed.conj().T, among_runs]])
        gradient = np.concatenate([gradient, *(np.vecdot(powers[:, run], along[:, run]) for run in self.runs)])
        return np.tile(in_space, (len(self.runs) + 1,) * 2) * in_time, gradient

    def _upper_first(self, trial: Trial, partner: np.ndarray) -> Trial:
        """Put a pair back in order, if the search took it across zero or, on whole steps, the Nyquist frequency."""
        exponents, numbers = trial.exponents, np.arange(len(partner))
        if self.whole_steps:
            exponents = exponents - 2j * np.pi * np.round(exponents.imag / (2 * np.pi))
        crossed = (partner > numbers) & (exponents.imag < 0)
        order = np.where(crossed | crossed[partner], partner, numbers)
        if np.array_equal(exponents[order], trial.exponents):
            return trial
        return self.trial(exponents[order], trial.amplitudes[:, order])


def persistence(series: np.ndarray, exponents: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Return each series' correlation from one snapshot to the next, seen from a frame that turns with its mode."""
    left = timeline.paired(0)
    turned = series[:, left] * np.exp(1j * np.outer(exponents.imag, np.diff(timeline.steps)[left]))
    correlation = np.vecdot(turned, series[:, left + 1]).real / np.maximum(row_energies(series), TINY)
    return np.clip(correlation, 0, 0.999)
