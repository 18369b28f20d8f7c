"""Optimized DMD (Askham and Kutz 2018): exponentials fitted to all snapshots at once, at their true times.

A descent finds only the nearest minimum, so this module chooses where to start, and what to try next.
"""

from dataclasses import replace

import numpy as np

from ..model.options import named
from ..model.reduced import TINY, Reduced, centred, energy, row_energies
from ..model.settings import FitOptions
from ..model.timeline import Timeline
from .amplitudes import expand, logarithm
from .conjugates import partners
from .constraints import constraint_advice, search_for, without_repeats
from .exponentials import USUAL_NOISE_PEAK, Exponentials, Trial
from .operator import Spectrum
from .residuals import UNPREDICTABLE, allow_for_freedom
from .tones import Periodogram

MOST_ITERATIONS = 200
MOST_UNKNOWNS = 2500  # exponents and amplitudes; one step of the search then takes about a second
_TOLERANCE = 1e-9
_ROUGH_TOLERANCE = 1e-3  # for a descent that only prepares another
_MOST_SEARCHED = 40  # modes, beyond which a search that adds or moves them one at a time takes too long
_ALIAS_GAIN = 0.8  # an alias replaces a frequency only if it lowers the cost clearly, to this share
_SLOWEST_START = 1e-3  # over the record; around a mean, an exponent of zero would have no shape at all
_LUCKY_NOISE_PEAK = 16  # as USUAL_NOISE_PEAK, for a series of noise that happens to resemble a mode
_LEAST_HELD = 0.02  # the share of the variation along a mode's shape
_LONGEST_GAP = 10  # steps, across which an advance by the eigenvalue could overflow


def optimize(
    reduced: Reduced, timeline: Timeline, plain: Spectrum | None, k: int, options: FitOptions
) -> tuple[Spectrum, list[str]]:
    """The k exponentials that fit B best, and notices. `plain` is the standard fit, where the times allow one."""
    off_grid = timeline.jittered or not timeline.even
    timeline = timeline.with_true_steps()
    problem = Exponentials(reduced.B, timeline, options.remove_mean, reduced.rounding**2)
    periodogram = Periodogram(timeline, problem.real)
    best = _reseed(problem, periodogram, _descend(problem, _start(problem, reduced.B, timeline, plain, k)))
    if k <= _MOST_SEARCHED and best.cost > problem.negligible:
        if not timeline.even:
            best = min(best, _tone_by_tone(problem, periodogram, k), key=lambda trial: trial.cost)
        if off_grid:
            best = _unalias(problem, best)
    at_odds: list[str] = []
    if options.eig_constraints:
        free = best
        problem = search_for(reduced.B, timeline, options.remove_mean, problem.negligible, options.eig_constraints)
        best = _constrained(problem, free)
        at_odds = constraint_advice(problem, free, best, options.eig_constraints)
    U, _, Vh = np.linalg.svd(problem.data, full_matrices=False)
    best = _without_runaways(problem, best, U[:, :k], timeline)

    notices = []
    if len(best.exponents) < k:
        notices.append(
            f"{k - len(best.exponents)} mode(s) grew only to fit the noise of the last snapshots, and would spoil any "
            f"forecast. They are dropped, which leaves {len(best.exponents)}. A lower {named('svd_rank')} avoids them."
        )
    if options.eig_constraints:
        best, of_repeats = without_repeats(problem, best)
        notices += of_repeats + at_odds
    if not best.converged:
        notices.append(
            f"The optimized fit did not converge in {MOST_ITERATIONS} iterations; these are the best eigenvalues that "
            "it found. A lower svd_rank leaves it fewer modes that fit only noise."
        )
    eigs, substeps = _eigenvalues_and_substeps(problem, best)
    mixtures = Vh[:k].conj().T @ (Vh[:k] @ best.inverse) if options.modes == "projected" else best.inverse
    residuals = allow_for_freedom(_residuals(best, U[:, :k], timeline), len(timeline.paired(0)), reduced, options)
    if plain and 2 * k > len(timeline.paired(0)):
        # So many exponentials follow any data, and leave no misfit to judge them by. The pairs of snapshots still do.
        residuals = np.maximum(residuals, plain.residuals[np.abs(np.subtract.outer(eigs, plain.eigs)).argmin(axis=1)])
    return Spectrum(eigs, mixtures, residuals, options, substeps, explained=bool(at_odds)), notices


def _descend(problem: Exponentials, start: Trial, tolerance: float = _TOLERANCE) -> Trial:
    return problem.descend(start, MOST_ITERATIONS, tolerance, hold_spare=True)


def _constrained(problem: Exponentials, free: Trial) -> Trial:
    """The minimum under a constraint that is nearest to the free one.

    Where the constraint costs more than noise, the modes that fit only noise are held. They would move beside a tone
    that grows or decays, and imitate that by their beats, with amplitudes that cancel and no misfit to show it.
    """
    start, of_noise = problem.trial(free.exponents, free.amplitudes), free.worth_of_noise(_LUCKY_NOISE_PEAK)
    spare = free.worth < max(of_noise, problem.negligible)
    binds = start.cost - free.cost > of_noise * len(spare)
    return problem.descend(start, MOST_ITERATIONS, _TOLERANCE, hold_spare=True, held=spare & binds)


def _start(problem: Exponentials, B: np.ndarray, timeline: Timeline, plain: Spectrum | None, k: int) -> Trial:
    if plain:
        # Between whole steps, a negative eigenvalue has no real-valued mode.
        unsigned = problem.real and not problem.whole_steps
        exponents = logarithm(np.where(unsigned & (plain.eigs.imag == 0), np.abs(plain.eigs), plain.eigs))
        # Modes of noise die within a few steps, and k of them would be so alike that they only cancel each other.
        exponents.real[plain.residuals > UNPREDICTABLE] /= k
        mixtures = plain.mixtures
    else:
        exponents, mixtures = _trapezoidal(B, timeline, k, problem.remove_mean)
    if problem.remove_mean:
        slowest = _SLOWEST_START / timeline.steps.max()
        exponents = np.where(np.abs(exponents) < 0.01 * slowest, -slowest, exponents)
    if len(problem.runs) == 1:
        return problem.trial(exponents, np.ones((1, k), complex))
    expansion = expand(B, _eigenvalues(exponents, 1), mixtures, timeline, problem.remove_mean)
    return problem.start(exponents, expansion.log_amplitudes)


def _trapezoidal(B: np.ndarray, timeline: Timeline, k: int, remove_mean: bool) -> tuple[np.ndarray, np.ndarray]:
    """Exponents and mixtures for uneven times, from the trapezoidal rule for dx/dt = A x."""
    left = timeline.paired(0)
    middles, slopes = (B[:, left + 1] + B[:, left]) / 2, np.diff(B)[:, left] / np.diff(timeline.steps)[left]
    if remove_mean:
        middles, slopes = centred(middles), centred(slopes)
    U, s, Vh = np.linalg.svd(middles, full_matrices=False)
    to_unit = Vh[:k].conj().T / np.maximum(s[:k], 1e-14 * s[0])
    exponents, W = np.linalg.eig(U[:, :k].conj().T @ slopes @ to_unit)
    mixtures = np.zeros((B.shape[1], k), complex)
    for shift in (0, 1):
        mixtures[left + shift] += to_unit @ W
    return exponents.astype(complex), mixtures


def _groups(exponents: np.ndarray, real: bool) -> list[list[int]]:
    """Each conjugate pair, and each lone exponent."""
    return [sorted({j, other}) for j, other in enumerate(partners(exponents, real).tolist()) if other >= j]


def _without(problem: Exponentials, trial: Trial, group: list[int]) -> Trial | None:
    if len(group) == len(trial.exponents):
        return None
    return problem.trial(np.delete(trial.exponents, group), np.delete(trial.amplitudes, group, axis=1))


def _with_strongest_tone(problem: Exponentials, periodogram: Periodogram, trial: Trial | None) -> Trial:
    exponents, amplitudes = periodogram.strongest(trial.misfit if trial else problem.data)
    if trial:
        exponents, amplitudes = np.concatenate([trial.exponents, exponents]), np.hstack([trial.amplitudes, amplitudes])
    return problem.trial(exponents, amplitudes)


def _reseed(problem: Exponentials, periodogram: Periodogram, best: Trial) -> Trial:
    """Trade the least useful exponents for the strongest tone that is left, while that lowers the cost.

    A start from plain DMD spends its weak modes on noise, and no descent leads from there to a faint tone.
    """
    tone_size = 2 if problem.real else 1
    for trade in range(len(best.exponents)):
        worth, groups = best.worth, _groups(best.exponents, problem.real)
        lone = sorted((group[0] for group in groups if len(group) < tone_size), key=lambda j: worth[j])
        groups = [group for group in (*groups, lone[:tone_size]) if len(group) == tone_size]
        if best.cost < problem.negligible or not groups:
            break
        rest = _without(problem, best, min(groups, key=lambda group: worth[group].sum()))
        trial = _descend(problem, _with_strongest_tone(problem, periodogram, rest))
        if trial.cost > best.cost * (1 - 1e-6):
            break
        best = trial
        if rest and trade and rest.cost - trial.cost < tone_size * trial.worth_of_noise(USUAL_NOISE_PEAK):
            break  # the strongest tone that was left is noise, and further trades would only chase more of it
    return best


def _tone_by_tone(problem: Exponentials, periodogram: Periodogram, k: int) -> Trial:
    """A second start for uneven times, on which the trapezoidal rule fails for a tone with few snapshots a period."""
    trial = None
    if problem.real and k % 2:
        slow = -1 / problem.steps.max() if problem.remove_mean else 0
        trial = problem.trial(np.array([slow], complex), np.ones((len(problem.runs), 1), complex))
    while not trial or len(trial.exponents) < k:
        trial = _descend(problem, _with_strongest_tone(problem, periodogram, trial), _ROUGH_TOLERANCE)
    return _reseed(problem, periodogram, _descend(problem, trial))


def _unalias(problem: Exponentials, best: Trial) -> Trial:
    """Try each frequency's aliases on the mean step. Even a little jitter tells them apart."""
    grid_step = np.polyfit(problem.steps.round(), problem.steps, 1)[0]  # the mean step hangs on the ends' jitter
    for group in _groups(best.exponents, problem.real):
        for turn in (-2j * np.pi / grid_step, 2j * np.pi / grid_step) if len(group) == 2 or not problem.real else ():
            exponents, amplitudes = best.exponents.copy(), best.amplitudes.copy()
            exponents[group] += np.array([turn, -turn])[: len(group)]
            if exponents[group[0]].imag < 0:
                exponents[group], amplitudes[:, group] = exponents[group[::-1]], amplitudes[:, group[::-1]]
            trial = problem.trial(exponents, amplitudes)
            if trial.cost < _ALIAS_GAIN * best.cost:
                best = _descend(problem, trial)
    return best


def _without_runaways(problem: Exponentials, best: Trial, leading: np.ndarray, timeline: Timeline) -> Trial:
    """Drop the modes that grow but only fit noise.

    One whose shape holds a fair part of the data, as a randomly forced mode's does, is held steady instead.
    """
    while best.cost > problem.negligible:
        growing = best.exponents.real * problem.steps.max() > 1
        if not growing.any():
            break
        worth = best.worth
        fits_noise = (worth < best.worth_of_noise(_LUCKY_NOISE_PEAK)) | (
            _residuals(best, leading, timeline) > UNPREDICTABLE
        )
        fits_noise &= worth < best.cost
        runaways = [group for group in _groups(best.exponents, problem.real) if (growing & fits_noise)[group[0]]]
        if not runaways:
            break
        group = min(runaways, key=lambda group: worth[group[0]])
        shape, rest = best.coefficients[:, group[0]], _without(problem, best, group)
        if rest and energy(shape.conj() @ problem.data) <= _LEAST_HELD * energy(shape) * energy(centred(problem.data)):
            best = _descend(problem, rest)
        else:
            exponents = best.exponents.copy()
            exponents.real[group] = 0
            best = replace(problem.trial(exponents, best.amplitudes), converged=best.converged)
    return best


def _eigenvalues(exponents: np.ndarray, substeps: int) -> np.ndarray:
    return np.exp(np.minimum(exponents.real / substeps, 700) + 1j * exponents.imag / substeps)


def _eigenvalues_and_substeps(problem: Exponentials, best: Trial) -> tuple[np.ndarray, int]:
    """The eigenvalues of a step short enough that no frequency lies beyond its Nyquist frequency; see `Spectrum`."""
    substeps = 1 if problem.whole_steps else int(np.abs(best.exponents.imag).max() / np.pi) + 1
    eigs = _eigenvalues(best.exponents, substeps)
    if problem.real:
        lone = partners(best.exponents, True) == np.arange(len(eigs))
        eigs[lone] = eigs[lone].real
    return eigs, substeps


def _residuals(best: Trial, leading: np.ndarray, timeline: Timeline) -> np.ndarray:
    """How far each mode's own time series in the data is from advancing by its eigenvalue, relative to its size.

    The series is taken within the data's `leading` singular vectors. In the whole space, tall noise has a shape for
    any series at all.
    """
    shapes, misfit = leading.conj().T @ best.coefficients, leading.conj().T @ best.misfit
    sizes = np.maximum(row_energies(shapes.T), 1e-30 * energy(shapes) + TINY)
    # Exponentials that nearly cancel have large coefficients, of which only a small part stands against the misfit.
    cancellation = np.sqrt(np.maximum(row_energies(centred(best.shapes)) * row_energies(best.inverse.T), 1))
    histories = best.shapes + shapes.conj().T @ misfit * (cancellation / sizes)[:, None]
    gaps = np.diff(timeline.steps)
    near = np.flatnonzero((gaps <= _LONGEST_GAP) & timeline.clock.same_run)
    misses = histories[:, near + 1] - np.exp(np.outer(best.exponents, gaps[near])) * histories[:, near]
    return np.sqrt(row_energies(misses) / row_energies(histories))
