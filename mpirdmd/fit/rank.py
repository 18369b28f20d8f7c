"""How many modes: a count, a share of the energy, the optimal threshold, or cross-validation."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..model.options import named
from ..model.reduced import Reduced, energy
from ..model.settings import FitOptions
from ..model.timeline import Timeline
from .pairs import Pairs, pair_up, stacked

_FOLDS = 5
_FEW = 12  # singular values that are too few to show a noise floor
_PERIODOGRAM_PEAK = 0.6  # delayed white noise then passes the threshold in less than one record of a hundred
_DELAYED_SCATTER = 20  # what the luckiest of many ranks gains on one probe's noise, in units of one pair's error
_WIDEST_SEARCH = 128  # how far a sketch grows in search of a noise floor that real data may not have


@dataclass(frozen=True)
class Choice:
    """A rank, and whether a wider sketch might raise it although this one has room to spare."""

    rank: int
    doubtful: bool = False


def choose_rank(reduced: Reduced, timeline: Timeline, options: FitOptions) -> Choice:
    """The rank that `svd_rank` asks for, as far as this sketch can tell. 0 means that there is only noise."""
    if isinstance(options.svd_rank, int):
        return Choice(options.svd_rank)
    copies = options.delays + 1
    left = timeline.paired(options.delays)
    first = np.union1d(left, left + 1)  # a snapshot that is in no pair gives no mode
    values = _singular_values(reduced, first, options)
    outside = copies * reduced.outside
    resolved = int(np.count_nonzero(values > np.sqrt(copies) * reduced.rounding))
    if not resolved:
        return Choice(1)  # the fit names the cause
    if isinstance(options.svd_rank, float):
        shares = np.cumsum(values**2) / (energy(values) + outside)
        return Choice(min(int(np.searchsorted(shares, options.svd_rank - 1e-12)) + 1, resolved))
    if options.svd_rank == "cv":
        if not timeline.even:
            raise InputError(f"Cross-validation needs even times. Give {named('svd_rank')} as a count or 'auto'.")
        rank = _cross_validated(pair_up(reduced, timeline, options), reduced)
        return Choice(rank, rank == 0 and len(reduced.B) < _WIDEST_SEARCH)
    shape = (copies * reduced.rows, len(first) - options.remove_mean)
    wide = shape[0] < shape[1] and timeline.even and shape[1] > 2 * _FOLDS + 1
    complete = resolved < len(values) - options.remove_mean or reduced.lossless
    if complete and resolved < min(shape):
        if wide and resolved >= _FEW:
            shape = (resolved, shape[1])  # constant or repeated points add no direction, with or without noise
        elif resolved <= min(shape) * 0.9:
            return Choice(resolved)  # the data have no noise above rounding
    rank, edge = _above_noise(values, outside, shape, copies)
    # A signal that fills most of a few points' directions leaves none to show the noise.
    if wide and len(values) > shape[0] / 2:
        predictive = _cross_validated(pair_up(reduced, timeline, options), reduced)
        if predictive > shape[0] / 2:
            rank = max(rank, predictive)
    return Choice(min(rank, resolved), values[-1] > 1.1 * edge and len(reduced.B) < _WIDEST_SEARCH)


def _singular_values(reduced: Reduced, first: np.ndarray, options: FitOptions) -> np.ndarray:
    """The singular values of the stacked snapshots. Those of a plain sketch are known without an SVD."""
    if len(first) == reduced.B.shape[1] and not options.remove_mean and reduced.row_lengths is not None:
        return np.sort(reduced.row_lengths)[::-1]
    stack = stacked(reduced.B, first, options)
    return np.linalg.svdvals(stack if len(stack) > len(first) else stack.T)


def _above_noise(values: np.ndarray, outside: float, shape: tuple[int, int], copies: int) -> tuple[int, float]:
    """How many values pass the threshold of Gavish and Donoho (2014), and the largest that the noise should reach.

    The median of a sketch's values is signal, so the noise level comes from the energy that the kept ones leave.
    """
    short, long = sorted(shape)
    beta = short / long
    factor = np.sqrt(2 * (beta + 1) + 8 * beta / (beta + 1 + np.sqrt(beta**2 + 14 * beta + 1)))
    # Delayed copies of noise are no independent rows. Their singular values follow the noise's periodogram, whose
    # highest peak grows with the logarithm of the number of frequencies.
    frequencies = min(copies, shape[1])
    factor = max(factor, 1 + np.sqrt(beta) + _PERIODOGRAM_PEAK * np.sqrt(np.log(frequencies) * frequencies / long))
    rank = min(len(values), short * 3 // 4)
    for _ in range(len(values) + 1):
        noise = np.sqrt((outside + energy(values[rank:])) / ((short - rank) * (long - rank)))
        passing = min(int(np.count_nonzero(values > factor * np.sqrt(long) * noise)), short - 1)
        if passing == rank:
            break
        rank = passing
    return rank, float(noise * (np.sqrt(long) + np.sqrt(short)))


def _cross_validated(pairs: Pairs, reduced: Reduced) -> int:
    """The least rank whose one-step prediction of held-out stretches is as good as the best, within its scatter.

    With delays only the newest snapshot is scored. The others are copies of the input, noise and all.
    """
    count, newest, rounding = pairs.L.shape[1], pairs.R[-len(reduced.B) :], reduced.rounding
    delays = len(pairs.R) // len(newest) - 1
    if count < 2 * _FOLDS:
        raise InputError(
            f"Cross-validation needs {2 * _FOLDS} pairs of snapshots, and there are {count}. "
            f"Give {named('svd_rank')} as a count."
        )
    curves = []
    for held in np.array_split(np.arange(count), _FOLDS):
        # The pairs next to the held-out stretch share a snapshot with it, and with delays the later ones share more.
        train = np.setdiff1d(np.arange(count), np.arange(held[0] - 1, held[-1] + 2 + min(delays, len(held))))
        U, s, Vh = np.linalg.svd(pairs.L[:, train], full_matrices=False)
        miss = newest[:, held].copy()
        curve = [energy(miss)]
        images, coordinates = newest[:, train] @ Vh.conj().T, U.conj().T @ pairs.L[:, held]
        for j in np.flatnonzero(s > rounding):
            miss -= np.outer(images[:, j] / s[j], coordinates[j])
            curve.append(energy(miss))
        curves.append(curve)
    longest = max(map(len, curves))
    errors = np.sum([np.pad(curve, (0, longest - len(curve)), "edge") for curve in curves], axis=0)
    scatter = (2 + bool(delays) * _DELAYED_SCATTER / len(newest)) / count
    return int(np.argmax(errors <= errors.min() * (1 + scatter) + rounding**2))
