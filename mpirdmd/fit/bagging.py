"""Error bars of the eigenvalues by bagging: the scatter of many fits to resampled data (Sashidhar and Kutz 2022).

Sashidhar and Kutz fit random subsets of the snapshots. That scatter depends on the subsets' size, and it overstates the
error of a fit to pairs of snapshots many times, since the noise of a snapshot cancels between its two pairs. So here a
trial keeps all times, and draws the errors that go with them anew, in blocks that keep their correlation. Which errors
those are depends on the mode. Around an exponential, or a response to known inputs, they are the noise of the
snapshots. For a mode that is randomly forced, they are the errors of its steps.
"""

from dataclasses import replace

import numpy as np

from ..model.reduced import TINY, Reduced, energy, row_energies
from ..model.settings import FitOptions
from ..model.timeline import Timeline
from .amplitudes import expand, logarithm
from .constraints import search_for
from .control import noise_of_driven_modes
from .exponentials import MOST_CHECKED_UNKNOWNS, WHITE, persistence, unknowns
from .operator import Spectrum, reduced_operator
from .pairs import Pairs, pair_up

_SPARE_DIRECTIONS = 10  # beyond the rank; weaker directions hardly move an eigenvalue, and only slow the trials
_FEWEST_BLOCKS = 10  # with fewer, the error bars would be too uncertain themselves
_BLOCK_MEMORIES = 3  # the length of a block, in correlation times
_WANDERING = 30  # a mode is forced if its errors last longer than the record over this,
_UNSTEADY = 0.25  # or if they hold more than this share of its energy
_FIRST_ITERATIONS, _TRIAL_ITERATIONS = 12, 3  # a trial starts next to its minimum, so its first step nearly gets there


class Bagging:
    """The trials of one fit. It is made on one rank and sent to the others, so that any rank can run any trial."""

    def __init__(self, reduced: Reduced, timeline: Timeline, spectrum: Spectrum, options: FitOptions) -> None:
        k, B = len(spectrum.eigs), reduced.B
        self.options, self.substeps = options, spectrum.substeps
        self.exponents = logarithm(spectrum.eigs) * spectrum.substeps
        self.timeline = timeline.with_true_steps() if options.fit == "optimized" else timeline
        self.leading = k + options.remove_mean
        B = np.linalg.svd(B, full_matrices=False)[0][:, : k + _SPARE_DIRECTIONS].conj().T @ B
        self.reduced = replace(reduced, B=B)
        self.negligible = reduced.rounding**2
        self.amplitudes = np.ones((1, k), complex)
        if timeline.clock.control is None:
            misfit, series, remainders = self._around_exponentials(spectrum)
        else:
            vectors, coordinates, remainders = noise_of_driven_modes(B, spectrum.eigs, spectrum.mixtures, timeline)
            misfit, series = vectors @ remainders, coordinates - remainders
        misfit, snapshots = misfit.real if np.isrealobj(B) else misfit, B.shape[1]
        self.signal = B - misfit
        self.noise = misfit * np.sqrt(snapshots / max(snapshots - k - options.remove_mean, 1))
        self.forced = _are_forced(series, remainders, self.exponents, self.timeline) & (options.fit != "optimized")
        self.block = _block_length(remainders[~self.forced])
        if self.forced.any():
            self.pairs = pair_up(self.reduced, timeline, options)
            directions = self.pairs.svd[2][:k]
            self.step_errors = self.pairs.R - self.pairs.R @ directions.conj().T @ directions

    def _around_exponentials(self, spectrum: Spectrum) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the misfit of the best exponentials, each one's time series, and the misfit along its shape."""
        B, options, timeline = self.reduced.B, self.options, self.timeline
        problem = search_for(B, timeline, options.remove_mean, self.negligible, options.eig_constraints)
        of_substeps = timeline.subdivided(self.substeps)
        amplitudes = expand(B, spectrum.eigs, spectrum.mixtures, of_substeps, options.remove_mean).log_amplitudes
        best = problem.start(self.exponents, amplitudes)
        if options.fit != "optimized" and unknowns(len(self.exponents), timeline) <= MOST_CHECKED_UNKNOWNS:
            # Noise biases the other fits, so their misfit holds signal.
            undamped = np.where(self.exponents.imag, 1j * self.exponents.imag, self.exponents)
            best = min(best, problem.start(undamped, amplitudes), key=lambda trial: trial.cost)
            best = problem.descend(best, _FIRST_ITERATIONS, 1 / B.size)
        self.amplitudes = best.amplitudes
        lengths = np.sqrt(np.maximum(row_energies(best.coefficients.T), TINY))[:, None]
        return best.misfit, best.shapes * lengths, best.coefficients.conj().T @ best.misfit / lengths

    def trial(self, seed: int, number: int) -> np.ndarray:
        """Return how far each exponent moves in the trial of this number."""
        random, shifts = np.random.default_rng([seed, number]), np.zeros(len(self.exponents), complex)
        if not self.forced.all():
            # Repeated columns raise the singular values of the noise beside the modes, which would then swamp a weak
            # mode as it does not in the data. So that noise is only shuffled.
            along, beside = np.split(self.noise, [self.leading])
            noise = [_resampled(along, self.block, random), _resampled(beside, self.block, random, repeats=False)]
            shifts = self._refit_snapshots(self.signal + np.vstack(noise))
        if self.forced.any():
            errors = _resampled(self.step_errors, self.step_errors.shape[1] / (2 * _FEWEST_BLOCKS), random)
            of_steps = self._refit_pairs(self.pairs.with_right(self.pairs.R - self.step_errors + errors))
            shifts = np.where(self.forced, of_steps, shifts)
        return shifts / self.substeps

    def _refit_snapshots(self, B: np.ndarray) -> np.ndarray:
        options = self.options
        if options.fit != "optimized":
            return self._refit_pairs(pair_up(replace(self.reduced, B=B), self.timeline, options))
        problem = search_for(B, self.timeline, options.remove_mean, self.negligible, options.eig_constraints)
        start = problem.trial(self.exponents, self.amplitudes)
        best = problem.descend(start, _TRIAL_ITERATIONS, 1 / B.size, hold_spare=True)
        shifts = best.exponents - self.exponents
        return shifts - 2j * np.pi * np.round(shifts.imag / (2 * np.pi))

    def _refit_pairs(self, pairs: Pairs) -> np.ndarray:
        """Fit the map of these pairs, and return the way from each exponent to the nearest of the new ones."""
        eigs = np.exp(self.exponents)
        found = np.linalg.eigvals(reduced_operator(pairs, len(eigs), self.options).A)
        nearest = found[np.abs(np.subtract.outer(eigs, found)).argmin(axis=1)]
        return logarithm(nearest).real - self.exponents.real + 1j * np.angle(nearest * eigs.conj())


def standard_errors(shifts: list[np.ndarray]) -> np.ndarray:
    """Return the trials' standard deviations: of the growth in the real part, and of the angle in the imaginary."""
    return np.std(np.real(shifts), axis=0, ddof=1) + 1j * np.std(np.imag(shifts), axis=0, ddof=1)


def _are_forced(series: np.ndarray, remainders: np.ndarray, exponents: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Mark the modes whose remainders are no mere noise on their fitted time series."""
    correlations, snapshots = persistence(remainders, exponents, timeline), series.shape[1]
    wanders = _memory(correlations) > snapshots / _WANDERING
    unsteady = row_energies(remainders) > _UNSTEADY * row_energies(series)
    return (correlations > WHITE + 1 / np.sqrt(snapshots)) & (wanders | unsteady)


def _block_length(noise: np.ndarray) -> float:
    """Return the number of neighbouring snapshots whose noise has to stay together."""
    correlation = abs(np.vdot(noise[:, :-1], noise[:, 1:])) / max(energy(noise), TINY)
    return float(_BLOCK_MEMORIES * _memory(np.minimum(correlation, 0.999))) if correlation > WHITE else 1


def _memory(correlation: np.ndarray) -> np.ndarray:
    """Return the number of snapshots that count as one independent one, given the correlation of neighbours."""
    return (1 + correlation) / (1 - correlation)


def _resampled(errors: np.ndarray, block: float, random: np.random.Generator, repeats: bool = True) -> np.ndarray:
    """Draw as many columns as there are, in blocks of neighbours: with replacement, or else each column once."""
    count = errors.shape[1]
    length = int(np.clip(block, 1, max(count // _FEWEST_BLOCKS, 1)))
    blocks = -(-count // length)
    starts = random.integers(count - length + 1, size=blocks) if repeats else length * random.permutation(blocks)
    drawn = np.add.outer(starts, np.arange(length)).ravel()
    return errors[:, drawn[drawn < count][:count]]
