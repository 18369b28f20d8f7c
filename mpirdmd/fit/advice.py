"""Signs in the sketch and in the pairs of snapshots that a fit will mislead, each with what to change."""

from itertools import pairwise

import numpy as np

from ..model.options import named
from ..model.reduced import TINY, Reduced, energy, row_energies
from ..model.settings import FitOptions
from ..model.timeline import Timeline
from .amplitudes import expand, pseudoinverse
from .exponentials import MOST_CHECKED_UNKNOWNS, Exponentials, unknowns
from .operator import Spectrum
from .pairs import Pairs

SIGNIFICANT = 1e-3  # the share of the data's variation from which a mode's faults are worth a notice
BLANK = 1e-12  # a snapshot of this relative size is all zero
RATE_TOLERANCE = 0.15  # the error of an exponent times the record's length: 15% of the amplitude, or 9 degrees

_TWIN_RATIO = 2  # the singular values of a pair differ by less than this factor
_STANDS_OUT = 1.3  # and the lower exceeds the next by this one, which those of noise do not
_NEAR_THE_CUT = 0.1  # the share of a mode's energy that must lie in such directions
_COLLINEAR = 1e-13  # an eigenvalue of the Gram matrix of unit series that is rounding
_LONG_SERIES = 100  # values, among which a periodogram surely shows a tone
_JUMP = 4  # times the usual miss of a step; in few directions noise scatters more, and the factor is raised
_LEAST_JUMP = 0.05  # as a share of a snapshot's variation
_MOST_JUMPS = 50  # more are no exceptions, but the nature of the data
_LEAST_SEAM_ERROR = 0.005  # the fit_error that a seam must cause
_MOST_REFITTED = 40  # modes, beyond which their eigenvalues are taken as they are
_SEAM_GAIN = 10  # times what separate amplitudes would gain on white noise


def cut_advice(pairs: Pairs, k: int, rounding: float) -> list[str]:
    """Warn if rank k splits a conjugate pair."""
    U, s, Vh = pairs.svd

    def operator(rank: int) -> np.ndarray:
        return U[:, :rank].T @ pairs.R @ Vh[:rank].T / s[:rank]

    def real_eigenvalues(rank: int) -> int:
        return int(np.count_nonzero(np.linalg.eigvals(operator(rank)).imag == 0))

    def has_weak_real_mode() -> bool:
        """Half of a pair lies in the directions next to the cut, whereas a mean flow lies in the strongest."""
        eigs, W = np.linalg.eig(operator(k))
        return bool((row_energies(W[s[:k] < _TWIN_RATIO * s[k - 1]].T)[eigs.imag == 0] > _NEAR_THE_CUT).any())

    last_kept, first_cut, second_cut = [*s[k - 1 : k + 2], 0, 0][:3]
    twins = first_cut > max(last_kept / _TWIN_RATIO, _STANDS_OUT * second_cut, rounding)
    if twins and np.isrealobj(U) and real_eigenvalues(k + 1) < real_eigenvalues(k) and has_weak_real_mode():
        return [
            f"The cut at rank {k} splits a conjugate pair, which turns an oscillation into a false real eigenvalue. "
            f"Set {named('svd_rank')} to {k + 1}{f' or {k - 1}' if k > 1 else ''}."
        ]
    return []


def delay_advice(pairs: Pairs, errors: np.ndarray, rounding: float) -> list[str]:
    """Warn if the snapshots lack a dimension that a delay would add. `errors` are those of `Pairs.step_errors`."""
    U, s, _ = pairs.svd
    k, follows = len(errors), np.flatnonzero(np.diff(pairs.left) == 1) + 1
    if len(follows) < 4 * k or energy(errors) < 100 * rounding**2:
        return []
    if len(follows) > _LONG_SERIES and not holds_signal(errors[np.argmax(row_energies(errors))]):
        return []  # errors that are white noise follow from no earlier snapshot
    now, then = U[:, :k].conj().T @ pairs.L, U[:, :k].conj().T @ pairs.R
    target = then[:, follows]
    one_back = _misfit(now[:, follows], target)
    if one_back < 0.01 * energy(target - now[:, follows]) + 100 * rounding**2:
        return []
    if _misfit(np.vstack([now[:, follows], now[:, follows - 1]]), target) > 0.05 * one_back:
        return []
    mend = f"raise {named('delays')} by 1 and double svd_rank"
    if k < len(s) and s[k] > 0.1 * s[k - 1]:
        mend = f"raise {named('svd_rank')}, or {mend}"
    return [
        "One snapshot does not determine the next at this rank, but two do, as in a standing wave: these eigenvalues "
        f"miss an oscillation. To find it, {mend}."
    ]


def blank_advice(B: np.ndarray, times: np.ndarray) -> list[str]:
    """Warn of snapshots that are all zero right after one that is not: they were most likely never written."""
    sizes = np.linalg.norm(B, axis=0)
    blank = sizes <= BLANK * sizes.max()
    sudden = np.flatnonzero(blank[1:] & (sizes[:-1] > 1e-3 * sizes.max())) + 1
    if len(sudden) != 1:  # a standing wave passes through zero again and again
        return []
    later = np.count_nonzero(blank[sudden[0] + 1 :])
    return [
        f"The snapshot at t = {times[sudden[0]]:.8g} is all zero, and so are {later} later ones. "
        f"If they were never written, they spoil the fit: end {named('time_range')} before them."
    ]


def jump_advice(reduced: Reduced, pairs: Pairs, errors: np.ndarray, timeline: Timeline, delays: int) -> list[str]:
    """Warn of single steps that the map of all the others misses by far: a bad snapshot, or runs that were joined."""
    k, count = errors.shape
    misses = row_energies(errors.T)
    least = max(_LEAST_JUMP**2 * reduced.variation / count, reduced.rounding**2)
    if misses.max() <= least:
        return []
    factor = _JUMP**2 * (1 + 4 / min(k, len(reduced.B)))
    suspects = np.flatnonzero(misses > max(least, factor * float(np.median(misses))))

    def stands_alone(pair: int) -> bool:
        distances = np.abs(pairs.left - pairs.left[pair])
        around = misses[(distances > delays + 1) & (distances <= delays + 4)]
        return len(around) > 0 and misses[pair] > factor * np.quantile(around, 0.7)

    jumps = [int(pairs.left[pair]) for pair in suspects[:_MOST_JUMPS] if stands_alone(pair)]
    if not jumps:
        return []
    first = jumps[0] + (delays if jumps[0] else 0)
    times = timeline.clock.times
    others = sum(later - earlier > delays + 1 for earlier, later in pairwise(jumps))
    elsewhere = f", and at {others} more place(s)" if others else ""
    if first in timeline.clock.run_starts and not others:
        if energy(reduced.B[:, first]) <= BLANK**2 * reduced.energy / len(times):
            return []  # the verdict names a blank start, also where no jump shows
        mend = f"If it is an initial condition, let {named('time_range')} start at {times[first + 1]:.8g}."
    else:
        mend = (
            f"If separate runs were joined, give their lengths as {named('runs')}. If a snapshot is missing or "
            "faulty, give the true times of the good ones."
        )
    return [
        f"The data jump after snapshot {first} (t = {times[first]:.8g}){elsewhere}: the next snapshot does not follow "
        f"from it as the others do, which biases every eigenvalue. {mend}"
    ]


def seam_advice(reduced: Reduced, spectrum: Spectrum, timeline: Timeline, remove_mean: bool) -> list[str]:
    """Warn if the stretches between seams each follow the eigenvalues, but with amplitudes of their own."""
    if not 0 < len(timeline.seams) <= _MOST_JUMPS:
        return []
    stretches, B = timeline.cut_at_seams(), reduced.B
    lengths = stretches.clock.runs

    def differ(joined: float, apart: float) -> bool:
        on_noise = len(lengths) * len(spectrum.eigs) * apart / (sum(lengths) * min(len(B), len(spectrum.eigs)))
        least = max(_LEAST_SEAM_ERROR**2 * reduced.variation, reduced.rounding**2, min(_SEAM_GAIN * on_noise, apart))
        return joined - apart > least

    as_one, as_runs = (expand(B, spectrum.eigs, spectrum.mixtures, own, remove_mean) for own in (timeline, stretches))
    if not differ(energy(as_one.misfit), energy(as_runs.misfit)):
        return []
    if unknowns(len(spectrum.eigs), stretches) <= MOST_CHECKED_UNKNOWNS and len(spectrum.eigs) <= _MOST_REFITTED:
        # An eigenvalue that noise has biased also misses the phase after a gap, so both get their best eigenvalues.
        one, runs = (Exponentials(B, own, remove_mean, reduced.rounding**2) for own in (timeline, stretches))
        apart = runs.improve(runs.start(as_runs.exponents, as_runs.log_amplitudes))
        if not differ(one.improve(one.start(apart.exponents, as_one.log_amplitudes)).cost, apart.cost):
            return []
    return [
        "The snapshots after a gap in time do not continue those before it, so one set of amplitudes cannot fit both. "
        f"If they are separate runs of one system, set {named('runs')} to {','.join(map(str, lengths))}."
    ]


def damping_advice(reduced: Reduced, pairs: Pairs, k: int, options: FitOptions) -> list[str]:
    """Warn if Tikhonov's parameter damps directions that hold a real part of the data."""
    s = pairs.svd[1][:k]
    damping = np.log1p((options.tikhonov * s[0] / s) ** 2)
    matters = s**2 > max(SIGNIFICANT * (options.delays + 1) * reduced.variation, reduced.rounding**2)
    worst = float(damping[matters].max(initial=0))
    if worst * len(pairs.left) < RATE_TOLERANCE:
        return []
    mend = f"Lower {named('tikhonov')}, or lower svd_rank instead."
    if not options.remove_mean and reduced.energy > 2 * reduced.variation:
        mend = f"It is a share of the largest singular value, which here is the mean's: set {named('remove_mean')}."
    return [
        f"tikhonov = {options.tikhonov:g} damps modes that hold a real part of the data, by up to "
        f"{-np.expm1(-worst):.2%} a step, so their growth rates are too low. {mend}"
    ]


def holds_signal(series: np.ndarray) -> bool:
    """Whether a time series has a peak in its periodogram that white noise would hardly reach."""
    power = np.abs(np.fft.fft(series)) ** 2
    return bool(power.max() > (np.log(len(power)) + 4) * power.mean())


def _misfit(given: np.ndarray, target: np.ndarray) -> float:
    """The energy of the target that no linear map of the given series explains."""
    given = given / np.sqrt(np.maximum(row_energies(given), TINY))[:, None]
    inverse = pseudoinverse(given @ given.conj().T, _COLLINEAR)
    return energy(target - target @ given.conj().T @ inverse @ given)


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
