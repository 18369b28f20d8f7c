"""The finished fit, judged by its misfit: what is likely wrong with it, and what to try."""

from dataclasses import dataclass

import numpy as np

from ..model.reduced import TINY, Reduced, centred, energy, row_energies
from ..model.settings import named
from ..model.timeline import Timeline
from .advice import BLANK, RATE_TOLERANCE, SIGNIFICANT
from .amplitudes import Expansion
from .exponentials import MOST_CHECKED_UNKNOWNS, Exponentials, Trial, unknowns
from .operator import UNPREDICTABLE, Spectrum

LARGE_ERROR = 0.5  # the fit_error at which a quarter of the data's variation is missed
_LEAST_TIMING_ERROR = 0.002  # the fit_error that uneven times must cause
_LEAST_TREND = 0.002  # as a share of the variation
_NOTICEABLE = 1e-4  # the share of an energy that an error of 1% has
_CANCELLING = 1.1  # the energy of terms that work against each other, over that of their sum
_MOST_CHECKED = 12  # modes whose exponents are fitted again, to see how far they move
_WHITE = 0.3  # the correlation from one step to the next below which a misfit counts as white noise
_UNDONE = 0.15  # the errors of successive steps have a correlation of -0.5 under noise alone, and of 0 under forcing
_UNSETTLED = 3  # how much wider the tolerance of a rate is in data that are mostly forced
_STRONG = 0.05  # a mode's share of the variation
_RUNAWAY = np.log(10)  # growth over the record


@dataclass(frozen=True)
class Evidence:
    """A fit and what it left over.

    steady, unsteady: each mode's energy in its exponential, and beside it.
    timing_error: the reconstruction at the stored times less that at even steps, if they differ.
    """

    reduced: Reduced
    timeline: Timeline
    spectrum: Spectrum
    expansion: Expansion
    steady: np.ndarray
    unsteady: np.ndarray
    timing_error: np.ndarray | None
    fit_error: float

    @property
    def shares(self) -> np.ndarray:
        """Each mode's share of the data's variation. That of a constant field is far above 1."""
        return (self.steady + self.unsteady) / max(self.reduced.variation, self.reduced.rounding**2)

    def label(self, mode: int) -> str:
        frequency = self.expansion.exponents[mode].imag / (2 * np.pi * self.timeline.dt)
        return f"the mode of frequency {abs(frequency) if self.expansion.conjugates.real else frequency:.5g}"


def judge(evidence: Evidence) -> list[str]:
    """Notices about the fit. A known cause is named alone, since its symptoms would point to other cures."""
    if evidence.reduced.variation <= evidence.reduced.rounding**2:
        return []
    causes = _blank_start(evidence) + _uneven_times(evidence) + _trend(evidence)
    explained = bool(causes) or evidence.spectrum.explained
    rates = [] if explained else _wrong_rates(evidence)
    return causes + rates + _poor_fit(evidence, explained) + _runaway(evidence)


def _blank_start(evidence: Evidence) -> list[str]:
    """A first snapshot of zeros is fine if the modes pass through zero there, as a standing wave does."""
    reduced, expansion, times = evidence.reduced, evidence.expansion, evidence.timeline.clock.times
    sizes = row_energies(reduced.B.T)
    blank = sizes <= BLANK**2 * sizes.max()
    starts = [run.start for run in evidence.timeline.clock.run_slices if run.stop - run.start > 2 and blank[run.start]]
    if not starts:
        return []
    first = starts[0]
    if np.count_nonzero(blank) > len(starts) + len(blank) // 50 + 1 and not blank[first + 1]:
        return []  # a standing wave passes through zero again and again
    # Either the fit misses this snapshot far more than the others, or modes that last for one step make up for it.
    misses, usual_size = row_energies(expansion.misfit.T), np.median(sizes)
    missed = misses[first] > max(4 * np.median(misses), _NOTICEABLE * usual_size)
    fleeting = expansion.exponents.real < -2
    absorbed = energy(expansion.series[fleeting, first]) > 100 * _NOTICEABLE * usual_size
    if not (missed or absorbed):
        return []
    later = times[first + np.argmin(blank[first:])]
    return [
        f"The first snapshot (t = {times[first]:.8g}) is all zero, and the rest do not follow from it. If it is an "
        f"initial condition or was never written, let {named('time_range')} start at {later:.8g}."
    ]


def _uneven_times(evidence: Evidence) -> list[str]:
    timeline, error = evidence.timeline, evidence.timing_error
    if error is None or not timeline.jittered or timeline.monthly:
        return []
    size = float(np.sqrt(energy(error) / evidence.reduced.variation))
    # If the data fit the even steps far better than a slight unevenness would allow, only the stored times are off.
    follows_even_steps = energy(evidence.expansion.misfit) < 0.01 * energy(error) and size < 10 * _LEAST_TIMING_ERROR
    if size < max(_LEAST_TIMING_ERROR, 0.1 * evidence.fit_error) or follows_even_steps:
        return []
    offset = np.abs(timeline.stamped_steps - timeline.steps).max()
    return [
        f"The times are uneven: they lie up to {offset:.2g} steps off the even steps of {timeline.dt:.6g} that this "
        f"fit assumes, which shifts the frequencies and costs the reconstruction {size:.1%}. Set {named('fit')} to "
        f"'optimized', which uses the true times. If the steps are even after all, give {named('dt')}."
    ]


def _trend(evidence: Evidence) -> list[str]:
    """Find a steady drift that the slow modes miss, or imitate only by huge amplitudes that cancel."""
    expansion, timeline, variation = evidence.expansion, evidence.timeline, evidence.reduced.variation
    ramp = timeline.steps - timeline.steps.mean()
    ramp /= np.linalg.norm(ramp)
    slow = np.abs(expansion.exponents) * timeline.steps.max() < np.pi
    if not slow.any() and energy(expansion.misfit @ ramp) < _LEAST_TREND * variation:
        return []
    slow_part = expansion.vectors[:, slow] @ expansion.series[slow]
    slow_part = slow_part.real if expansion.conjugates.real else slow_part
    rest = centred(expansion.misfit + slow_part)
    trend = energy(rest @ ramp)
    if trend < _LEAST_TREND * variation:
        return []
    # Compare the misfit of a straight line with that of the slow modes. Noise moves either by a few snapshots' worth.
    by_line, by_modes = energy(rest) - trend, energy(expansion.misfit)
    noise = by_line / len(ramp)
    constant = 0 if expansion.mean is None else expansion.mean[:, None]
    cancelling = energy(expansion.series[slow]) > _CANCELLING * energy(slow_part + constant)
    missed = by_modes - by_line > max(_NOTICEABLE * variation, 0.1 * by_line, 20 * noise)
    if not (missed or (cancelling and by_line < by_modes + 10 * noise + _NOTICEABLE * trend)):
        return []
    return [
        f"The data have a trend: a steady drift holds {trend / variation:.1%} of their variation. It is no "
        "exponential, so the slowest modes miss it or only imitate it, and their rates and amplitudes mean nothing. "
        "Take the trend out of the data first."
    ]


def _wrong_rates(evidence: Evidence) -> list[str]:
    """Fit the exponents of the strong but unsteady modes to their whole time series, and see what that changes.

    If they move and leave white noise, then noise in the snapshots had biased them. If what is left is correlated in
    time, the modes are driven by something that the fit lacks, and no exponential describes them.
    """
    timeline, spectrum, expansion = evidence.timeline, evidence.spectrum, evidence.expansion
    modes = _doubtful_modes(evidence)
    if not len(modes) or unknowns(len(modes), timeline) > MOST_CHECKED_UNKNOWNS:
        return []
    if spectrum.fit == "standard" and evidence.fit_error > LARGE_ERROR and not _shows_noise(evidence, modes):
        return []  # the notice of a poor fit tells of forcing, and the search would only take time
    refitted = _refitted(evidence, modes)
    biased, forced, change = _classified(evidence, modes, refitted)
    if biased.any():
        worst = np.argmax(np.where(biased, change, 0))
        found, better = np.array([expansion.exponents[modes[worst]], refitted.exponents[worst]]).real / timeline.dt
        cure = "'optimized', or to 'tls', which costs less" if spectrum.fit == "standard" else "'optimized'"
        return [
            f"Noise in the snapshots {'damps' if found < better else 'biases'} the growth rates: that of "
            f"{evidence.label(modes[worst])} is {found:.3g}, but its whole time series says about {better:.2g}. Set "
            f"{named('fit')} to {cure}."
        ]
    if not forced.any():
        return []
    label = evidence.label(modes[np.argmax(forced)])
    if spectrum.fit != "standard":
        return [
            f"The amplitude and phase of {label} wander, as under random forcing. The fit '{spectrum.fit}' does not "
            "suit forced data: it takes the forcing for noise, so that a damped mode looks neutral or unstable. Set "
            f"{named('fit')} to 'standard', and raise {named('svd_rank')} if it leaves out strong modes."
        ]
    if evidence.fit_error > LARGE_ERROR:
        return []  # the notice of a poor fit says the same
    return [
        f"The amplitude and phase of {label} wander, so its eigenvalue is only an average. The data are randomly "
        f"forced or not stationary, or {named('svd_rank')} leaves out modes that drive it. Compare with another "
        "time range and a higher rank."
    ]


def _classified(evidence: Evidence, modes: np.ndarray, refitted: Trial) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which of the refitted modes noise had biased, which are forced, and how far each exponent has moved.

    An error of an exponent is multiplied by the time that its mode lasts, which gives the error of the mode's series.
    """
    timeline, spectrum, steps = evidence.timeline, evidence.spectrum, evidence.timeline.steps
    lengths = np.sqrt(np.maximum(row_energies(refitted.coefficients.T), TINY))[:, None]
    powers = np.abs(refitted.shapes * lengths) ** 2
    energies = np.maximum(powers.sum(axis=1), TINY)
    remainders = refitted.coefficients.conj().T @ refitted.misfit / lengths
    left_over, persistence = row_energies(remainders), _persistence(remainders, refitted.exponents, timeline)

    # A steady mode lasts for the record's length, which is the square root of 12 times the variance of its times.
    duration = np.sqrt(12 * np.maximum(powers @ steps**2 / energies - (powers @ steps / energies) ** 2, 0))
    change = np.abs(np.log(np.exp(refitted.exponents - evidence.expansion.exponents[modes]))) * duration
    independent_snapshots = len(steps) * (1 - persistence) / (1 + persistence)
    scatter = 2 * np.sqrt(12 * left_over / energies / independent_snapshots)  # two standard deviations
    tolerance = np.full(len(modes), RATE_TOLERANCE)
    if timeline.monthly:  # months of unequal length act as noise, and are taken as even on purpose
        unevenness = np.diff(timeline.stamped_steps)[timeline.linked].std()
        tolerance += duration * (np.abs(refitted.exponents) * unevenness) ** 2

    # In forced data such as the climate's, the weak modes are always disturbed, and no other fit would do better.
    white = persistence < _WHITE + 1 / np.sqrt(len(steps))
    calm = left_over[~white].sum() <= left_over[white].sum()
    dominates_misfit = left_over > 0.25 * evidence.fit_error**2 * evidence.reduced.variation
    matters = (evidence.shares[modes] > _STRONG) | calm | dominates_misfit
    moved = change > np.maximum(tolerance * (1 if calm else _UNSETTLED), scatter)
    biased = white & matters & moved & (spectrum.residuals[modes] < UNPREDICTABLE)
    forced = ~white & (matters | (spectrum.fit != "standard")) & (np.maximum(change, scatter) > tolerance)
    return biased, forced, change


def _doubtful_modes(evidence: Evidence) -> np.ndarray:
    """The strongest modes whose exponentials miss enough to hide a wrong rate."""
    shares, partner = evidence.shares, evidence.expansion.conjugates.partner
    missing = evidence.unsteady > RATE_TOLERANCE**2 / 24 * evidence.steady
    predictable = evidence.spectrum.residuals < UNPREDICTABLE
    candidates = np.flatnonzero(missing & (shares > np.where(predictable, 1, 3) * SIGNIFICANT))
    strongest = candidates[np.argsort(-shares[candidates], kind="stable")[:_MOST_CHECKED]]
    return np.union1d(strongest, partner[strongest])


def _shows_noise(evidence: Evidence, modes: np.ndarray) -> bool:
    """Whether a mode's errors of one step tend to be undone in the next, as those of noise are and kicks are not."""
    along, exponents = evidence.expansion.along[modes], evidence.expansion.exponents[modes]
    errors = along[:, 1:] - np.exp(exponents)[:, None] * along[:, :-1]
    correlation = np.vecdot(errors[:, :-1], errors[:, 1:]) * np.exp(-1j * exponents.imag)
    return bool(evidence.spectrum.delays or (correlation.real < -_UNDONE * row_energies(errors)).any())


def _refitted(evidence: Evidence, modes: np.ndarray) -> Trial:
    """The best exponentials for these modes' terms plus the misfit, within the span of their shapes."""
    expansion = evidence.expansion
    shapes = expansion.vectors[:, modes]
    data = expansion.misfit + shapes @ expansion.series[modes]
    if expansion.conjugates.real:
        data, shapes = data.real, np.where(expansion.conjugates.partner[modes] < modes, shapes.imag, shapes.real)
    data = np.linalg.qr(shapes)[0].conj().T @ data
    problem = Exponentials(data, evidence.timeline, expansion.mean is not None, evidence.reduced.rounding**2)
    exponents = expansion.exponents[modes]
    undamped = np.where(exponents.imag, 1j * exponents.imag, exponents)  # a descent is slow to undo heavy damping
    starts = [problem.start(own, expansion.log_amplitudes[:, modes]) for own in (exponents, undamped)]
    return problem.improve(min(starts, key=lambda trial: trial.cost))


def _persistence(series: np.ndarray, exponents: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Each series' correlation from one snapshot to the next, seen from a frame that turns with its mode."""
    left = timeline.paired(0)
    turned = series[:, left] * np.exp(1j * np.outer(exponents.imag, np.diff(timeline.steps)[left]))
    correlation = np.vecdot(turned, series[:, left + 1]).real / np.maximum(row_energies(series), TINY)
    return np.clip(correlation, 0, 0.999)


def _poor_fit(evidence: Evidence, explained: bool) -> list[str]:
    """Tell of a large fit_error, or of a small one that only comes from having as many modes as snapshots."""
    spectrum, variation = evidence.spectrum, evidence.reduced.variation
    varying = np.minimum(row_energies(centred(evidence.expansion.series)), evidence.steady) + evidence.unsteady
    predictable = spectrum.residuals < UNPREDICTABLE
    mostly_noise = varying[~predictable].sum() > varying[predictable].sum()
    if evidence.fit_error <= LARGE_ERROR:
        if not mostly_noise:
            return []
        return [
            f"The {len(varying)} modes follow these {len(evidence.timeline.steps)} snapshots, but the strongest have "
            "large residuals: so many modes would follow noise as well, and nothing shows that they predict. Lower "
            f"{named('svd_rank')}, or give more snapshots."
        ]

    spod = "For broadband data such as turbulence, a spectral POD (spod) says more than DMD."
    if explained:
        cause = f"First mend what the earlier notice names. {spod}"
    elif mostly_noise:
        cause = (
            "The modes' residuals are large, so one snapshot hardly predicts the next. The data may be noise, or "
            f"sampled too coarsely, or time may be on another axis. {spod}"
        )
    elif evidence.unsteady.sum() > 0.3 * evidence.fit_error**2 * variation:
        cause = (
            "The modes' shapes hold much of the data, but their amplitudes and phases wander, as under random forcing "
            f"or heavy noise. The eigenvalues describe at best the average response, and forecast little. {spod}"
        )
    elif spectrum.signal_beyond:
        cause = f"Most of the rest is signal that the modes leave out. Raise {named('svd_rank')}. {spod}"
    else:
        cause = (
            "Most of the rest looks like noise, so the modes with small residuals may still be right. If it is not "
            f"noise, raise {named('svd_rank')}. {spod}"
        )
    if (
        spectrum.fit != "standard"
        and not explained
        and (mostly_noise or evidence.unsteady.sum() > evidence.steady.sum())
    ):
        cause += f" The fit '{spectrum.fit}' does not suit forced data; 'standard' does."
    return [
        f"fit_error is {evidence.fit_error:.2f}: the reconstruction misses much of the data's variation in time "
        f"(1 is no better than their mean). {cause}"
    ]


def _runaway(evidence: Evidence) -> list[str]:
    """Warn of a mode that fits noise and grows fast: it is small within the record, and spoils every forecast."""
    growth = evidence.expansion.exponents.real * evidence.timeline.steps.max()
    runaways = (growth > _RUNAWAY) & (evidence.spectrum.residuals > UNPREDICTABLE)
    runaways &= evidence.steady > evidence.reduced.rounding**2
    if not runaways.any() or evidence.fit_error > LARGE_ERROR:
        return []
    worst = int(np.argmax(np.where(runaways, growth, 0)))
    rate, residual = evidence.expansion.exponents[worst].real / evidence.timeline.dt, evidence.spectrum.residuals[worst]
    return [
        f"{evidence.label(worst).capitalize()} grows at the rate {rate:.3g}, but its residual of {residual:.2g} says "
        f"that it fits noise. It would spoil a forecast: lower {named('svd_rank')}, or choose the modes by "
        f"{named('max_residual')}."
    ]
