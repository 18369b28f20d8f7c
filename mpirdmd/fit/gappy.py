"""Fill the gaps of a point's time series from the time patterns that all points share: gappy POD.

The patterns are fitted to the known values of a sample of the points by alternating least squares, and their number
is chosen on values that are held out, as in DINEOF (Beckers and Rixen 2003). A point's gaps then get the mixture of
patterns that suits its known values best (Everson and Sirovich 1995), shrunk by as much as the noise asks. What the
patterns miss is carried into a gap from its two edges, as far as that proves to help.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..model import progress
from ..model.reduced import TINY, energy, row_energies
from ..model.timeline import Clock

_HELD_SHARE, _HELD_STRETCH = 0.05, 16  # of the values that are held out, and the longest stretch of them
_MOST_PATTERNS, _GROWTH = 200, 1.4
_PATIENCE, _GAIN = 3, 0.99  # the search ends after so many counts in a row that do not cut the error to this share
_SETTLED = 0.98  # the fit of some patterns ends when a round leaves this share of the misfit
_MOST_ROUNDS, _MOST_LAST_ROUNDS = 8, 60
_STEPS_IN_A_ROUND = 4  # of conjugate gradients; the next round goes on from there
_CORRELATIONS = (0.3, 0.6, 0.8, 0.9, 0.97, 0.999)  # from one snapshot to the next, that are tried for the remainder
_FAR = 1e9  # in steps: the distance between runs, and to an edge that a gap lacks
_EXACT = 1e-26  # a squared error below this share of the variance is rounding


@dataclass(frozen=True)
class Patterns:
    """What has been learned of the time series, in order to fill them.

    Attributes
    ----------
    basis : ndarray, shape (snapshots, 1 + count)
        Orthonormal columns: the constant, and then the patterns.
    penalties : ndarray, shape (1 + count,)
        For each column, the variance of the noise over that of its coefficient.
    places : ndarray, shape (snapshots,)
        The snapshots' times, in steps.
    correlation, carried : float
        How alike the remainder is in neighbouring snapshots, and what share of it is carried into a gap.
    error : float
        The root mean square error on values that were held out, over that of the points' means.
    """

    basis: np.ndarray
    penalties: np.ndarray
    places: np.ndarray
    correlation: float = 0.0
    carried: float = 0.0
    error: float = np.nan

    @property
    def count(self) -> int:
        return self.basis.shape[1] - 1

    def estimate(self, series: np.ndarray, known: np.ndarray, tolerance: float) -> np.ndarray:
        """Return the values for `series[~known]`. Each row needs a known value, and depends on no other row."""
        values, means = _centred(series, known)
        start = np.zeros((len(values), self.count + 1), values.dtype)
        fitted = (
            _regress(values, known, self.basis, self.penalties, start, 2 * self.count + 20, tolerance) @ self.basis.T
        )
        estimates = (fitted + means)[~known]
        if self.carried:
            estimates += self.carried * _Edges(values - fitted, known, ~known, self.places).bridge(self.correlation)
        return estimates


@dataclass(frozen=True)
class _Fit:
    """A sample as coefficients @ basis.T, the sample's singular values on the patterns, and the noise's variance."""

    coefficients: np.ndarray
    basis: np.ndarray
    strengths: np.ndarray
    noise: float

    @property
    def penalties(self) -> np.ndarray:
        return np.concatenate([[0], _penalties(self.noise * len(self.coefficients), self.strengths)])

    def misfit(self, values: np.ndarray) -> np.ndarray:
        return values - self.coefficients @ self.basis.T


def learn_patterns(sample: np.ndarray, clock: Clock, seed: int) -> Patterns:
    """Find the patterns of a sample (points, snapshots) that has NaN in its gaps, and no row without a value."""
    rng, known, places = np.random.default_rng(seed), ~np.isnan(sample), _places(clock)
    values = _centred(sample, known)[0]
    values /= np.abs(values).max() or 1
    held = _held_out(known, rng)
    training, snapshots = known & ~held, values.shape[1]
    variance = energy(values[held])

    best = fit = _Fit(
        np.zeros((len(values), 1), values.dtype), np.full((snapshots, 1), snapshots**-0.5), np.zeros(0), 0
    )
    least, least_unbridged, bridge, failures = np.inf, np.inf, (0.0, 0.0), 0
    counts = list(_counts(min(len(values) - 1, snapshots * 3 // 4, _MOST_PATTERNS)))
    for number, count in enumerate(counts):
        fit = _settled(_with_more(fit, count, values, training, rng), values, training, _MOST_ROUNDS)
        misfit = fit.misfit(values)
        unbridged, (error, *its_bridge) = energy(misfit[held]), _held_out_error(misfit, training, held, places)
        del misfit
        # The patterns may be on their way to an exact fit while a line between the edges still does better.
        failures = 0 if unbridged < _GAIN * least_unbridged else failures + 1
        least_unbridged = min(least_unbridged, unbridged)
        if error < _GAIN * least:
            best, least, bridge, failures = fit, error, (its_bridge[0], its_bridge[1]), 0
        if failures == _PATIENCE or least <= _EXACT * variance:
            break
        progress.report(number + 1, min(number + 2 + _PATIENCE - failures, len(counts) + 1))
    best = _settled(best, values, known, _MOST_LAST_ROUNDS)
    return Patterns(best.basis, best.penalties, places, *bridge, np.sqrt(least / variance) if variance else np.nan)


def _counts(most: int) -> Iterator[int]:
    count = 0
    while count < most:
        yield count
        count = max(count + 1, round(_GROWTH * count))
    yield most


def _places(clock: Clock) -> np.ndarray:
    steps = np.diff(clock.times)[clock.same_run]
    return clock.elapsed / (np.median(steps) if len(steps) else 1) + _FAR * clock.run_numbers


def _centred(series: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the series less the means of their known values, in double precision and zero in the gaps; and those."""
    values = np.where(known, series, 0).astype(np.result_type(series, np.float64), copy=False)
    means = values.sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True)
    values -= means
    values *= known
    return values, means


def _held_out(known: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Choose known values to test on. They take the shapes of the true gaps, since long ones are harder to fill."""
    rows, snapshots = known.shape
    shaped = known & ~np.roll(known, (rows // 2, snapshots // 3), (0, 1))
    chance = _HELD_SHARE * known.sum() / max(shaped.sum(), 1)
    stretches = rng.random((rows, -(-snapshots // _HELD_STRETCH))) < chance
    held = shaped & stretches.repeat(_HELD_STRETCH, axis=1)[:, :snapshots]
    if chance > 1:
        held |= known & (rng.random(known.shape, np.float32) < _HELD_SHARE * (1 - 1 / chance))
    return held


def _held_out_error(
    misfit: np.ndarray, training: np.ndarray, held: np.ndarray, places: np.ndarray
) -> tuple[float, float, float]:
    """The least squared error on the held values, with the correlation and the carried share that give it."""
    missed, edges = misfit[held], _Edges(misfit, training, held, places)
    choices = [(energy(missed), 0.0, 0.0)]
    for correlation in _CORRELATIONS:
        bridge = edges.bridge(correlation)
        carried = float(np.clip(np.vdot(bridge, missed).real / (energy(bridge) + TINY), 0, 1))
        choices.append((energy(missed - carried * bridge) / _GAIN, correlation, carried))
    return min(choices)


class _Edges:
    """The nearest known values before and after each of some `wanted` places, and how many steps away they are."""

    def __init__(self, values: np.ndarray, known: np.ndarray, wanted: np.ndarray, places: np.ndarray) -> None:
        snapshots = len(places)
        numbers, (rows, columns) = np.arange(snapshots, dtype=np.int32), np.nonzero(wanted)
        before = np.maximum.accumulate(np.where(known, numbers, -1), axis=1)[rows, columns]
        after = np.minimum.accumulate(np.where(known, numbers, snapshots)[:, ::-1], axis=1)[rows, -1 - columns]
        padded = np.concatenate([places, [places[-1] + _FAR, -_FAR]])
        self._distances = [np.abs(padded[edge] - places[columns]) for edge in (before, after)]
        self._values = [values[rows, edge % snapshots] for edge in (before, after)]

    def bridge(self, correlation: float) -> np.ndarray:
        """What an autoregressive process of first order is expected to be between the edges. Near 1, it is a line."""
        a, b = (np.exp(np.log(correlation) * distance) for distance in self._distances)
        return (a * (1 - b * b) * self._values[0] + b * (1 - a * a) * self._values[1]) / (1 - (a * b) ** 2)


def _with_more(fit: _Fit, count: int, values: np.ndarray, known: np.ndarray, rng: np.random.Generator) -> _Fit:
    """Add the leading time directions of what a fit leaves, up to `count` patterns in all."""
    if not (more := count - len(fit.strengths)):
        return fit
    rest = fit.misfit(values)
    rest *= known
    directions = rng.standard_normal((values.shape[1], more))
    for _ in range(3):  # power iterations
        turned = rest.T @ (rest @ directions.conj()).conj()
        directions = np.linalg.qr(np.hstack([fit.basis, turned]))[0][:, -more:]
    coefficients = rest @ directions.conj() / known.mean()
    strengths = np.concatenate([fit.strengths, np.linalg.norm(coefficients, axis=0)])
    return _Fit(np.hstack([fit.coefficients, coefficients]), np.hstack([fit.basis, directions]), strengths, fit.noise)


def _settled(fit: _Fit, values: np.ndarray, known: np.ndarray, most_rounds: int) -> _Fit:
    """Fit the points' coefficients and the patterns in turn, until the misfit on the known values hardly falls."""
    (rows, snapshots), count, floor = values.shape, len(fit.strengths), _EXACT * energy(values) / values.size
    freedom = max(known.sum() - rows - count * (rows + snapshots - count), 0.1 * known.sum(), 1)
    for done in range(most_rounds):
        before = fit.noise
        coefficients = _regress(values, known, fit.basis, fit.penalties, fit.coefficients, _STEPS_IN_A_ROUND)
        fit = _with_new_patterns(replace(fit, coefficients=coefficients), values, known)
        fit = replace(fit, noise=max(energy(fit.misfit(values) * known) / freedom, floor))
        if fit.noise == floor or (done and fit.noise > _SETTLED * before):
            break
    return fit


def _with_new_patterns(fit: _Fit, values: np.ndarray, known: np.ndarray) -> _Fit:
    """Fit each snapshot on the span of the coefficients, and turn the outcome to orthonormal patterns again."""
    if not len(fit.strengths):
        return fit
    constant, levels = fit.basis[:, :1], fit.coefficients[:, :1]
    shapes, strengths, turn = np.linalg.svd(fit.coefficients[:, 1:], full_matrices=False)
    start = fit.basis[:, 1:] @ turn.T * strengths
    penalties = _penalties(fit.noise * len(constant), strengths)
    series = _regress((values - levels * constant[0]).T, known.T, shapes, penalties, start, _STEPS_IN_A_ROUND)
    basis, triangle = np.linalg.qr(np.hstack([constant, series]))
    levels = levels + shapes @ (constant.T @ series).T
    turn, strengths, back = np.linalg.svd(triangle[1:, 1:])
    coefficients = np.hstack([levels, shapes @ back.T * strengths])
    return _Fit(coefficients, np.hstack([constant, basis[:, 1:] @ turn]), strengths, fit.noise)


def _penalties(noise: float, strengths: np.ndarray) -> np.ndarray:
    return noise / (strengths**2 + _EXACT * noise + TINY)


def _regress(
    values: np.ndarray,
    known: np.ndarray,
    basis: np.ndarray,
    penalties: np.ndarray,
    start: np.ndarray,
    steps: int,
    tolerance: float = 1e-14,
) -> np.ndarray:
    """For each row, minimize |values - c basis^T|^2 over its known entries, plus the sum of penalties |c|^2.

    Each row has equations of its own. Conjugate gradients solve them all at once, with two matrix products a step.
    """
    conjugate = basis.conj()

    def applied(c: np.ndarray) -> np.ndarray:
        fitted = (basis @ c.T).T if known.flags.f_contiguous else c @ basis.T
        fitted *= known
        return fitted @ conjugate + penalties * c

    scale = 1 / np.sqrt(known @ np.abs(basis) ** 2 + penalties + _EXACT)  # to a unit diagonal
    right = (values * known) @ conjugate * scale
    solution, enough = start.astype(right.dtype), tolerance**2 * row_energies(right)
    direction = residual = right - applied(solution) * scale if solution.any() else right
    size = row_energies(residual)
    for _ in range(steps):
        if not (going := size > enough).any():
            break
        image = applied(direction * scale) * scale
        curvature = np.einsum("ij,ij->i", direction.conj(), image).real
        length = np.divide(size, curvature, out=np.zeros(len(size)), where=going & (curvature > 0))[:, None]
        solution += length * direction * scale
        residual = residual - length * image
        size, before = row_energies(residual), size
        direction = residual + np.divide(size, before, out=np.zeros(len(size)), where=going)[:, None] * direction
    return solution
