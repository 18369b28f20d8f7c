"""Judge a finished fit by its misfit: say what is likely wrong with it, and what to try."""

import numpy as np

from ..model.options import named
from ..model.reduced import centred, energy, row_energies
from .advice import BLANK
from .evidence import LARGE_ERROR, Evidence
from .rates import wrong_rates
from .residuals import UNPREDICTABLE

_LEAST_TIMING_ERROR = 0.002  # the fit_error that uneven times must cause
_LEAST_TREND = 0.002  # as a share of the variation
_NOTICEABLE = 1e-4  # the share of an energy that an error of 1% has
_CANCELLING = 1.1  # the energy of terms that work against each other, over that of their sum
_RUNAWAY = np.log(10)  # growth over the record
_STRAY_BLANKS = 50  # one snapshot in so many may be blank besides the first, before the blanks count as periodic
_OUTLIER = 4  # times the median energy of a snapshot's misfit: twice its usual size
_FLEETING = -2  # the growth in a step of a mode that is gone, to 2% of its energy, after one
_ABSORBED = 0.01  # the share of a snapshot's energy that fleeting modes must hold
_MINOR = 0.1  # a cause of error that is less than this share of the whole is not the one to mend
_NOISE_GAIN = 10  # in snapshots' worth of noise: what a slow mode's two unknowns can gain on noise alone, with a margin
_WANDERING = 0.3  # the share of the misfit's energy along the modes' own shapes from which they are said to wander


def judge(evidence: Evidence) -> list[str]:
    """Return the notices about a fit. A known cause is named alone, since its symptoms would point to other cures."""
    if evidence.reduced.variation <= evidence.reduced.rounding**2:
        return []
    if evidence.timeline.clock.control is not None:  # the other checks take each mode for one exponential
        return _poor_fit(evidence, evidence.spectrum.explained) + _runaway(evidence)
    causes = _blank_start(evidence) + _uneven_times(evidence) + _trend(evidence)
    explained = bool(causes) or evidence.spectrum.explained
    rates = [] if explained or evidence.spectrum.options.eig_constraints else wrong_rates(evidence)
    return causes + rates + _poor_fit(evidence, explained) + _runaway(evidence)


def _blank_start(evidence: Evidence) -> list[str]:
    """Warn of a first snapshot of zeros, unless the modes pass through zero there, as a standing wave does."""
    reduced, expansion, times = evidence.reduced, evidence.expansion, evidence.timeline.clock.times
    sizes = row_energies(reduced.B.T)
    blank = sizes <= BLANK**2 * sizes.max()
    starts = [run.start for run in evidence.timeline.clock.run_slices if run.stop - run.start > 2 and blank[run.start]]
    if not starts:
        return []
    first = starts[0]
    if np.count_nonzero(blank) > len(starts) + len(blank) // _STRAY_BLANKS + 1 and not blank[first + 1]:
        return []  # a standing wave passes through zero again and again
    # Either the fit misses this snapshot far more than the others, or modes that last for one step make up for it.
    misses, usual_size = row_energies(expansion.misfit.T), np.median(sizes)
    missed = misses[first] > max(_OUTLIER * np.median(misses), _NOTICEABLE * usual_size)
    fleeting = expansion.exponents.real < _FLEETING
    absorbed = energy(expansion.series[fleeting, first]) > _ABSORBED * usual_size
    if not (missed or absorbed):
        return []
    later = times[first + np.argmin(blank[first:])]
    return [
        f"The first snapshot (t = {times[first]:.8g}) is all zero, and the rest do not follow from it. If it is an "
        f"initial condition or was never written, let {named('time_range')} start at {later:.8g}."
    ]


def _uneven_times(evidence: Evidence) -> list[str]:
    """Warn if taking the steps as even has cost the reconstruction a noticeable part of its accuracy."""
    timeline, error = evidence.timeline, evidence.timing_error
    if error is None or not timeline.jittered or timeline.monthly:
        return []
    size = float(np.sqrt(energy(error) / evidence.reduced.variation))
    # If the data fit the even steps far better than a slight unevenness would allow, only the stored times are off.
    follows_even_steps = (
        energy(evidence.expansion.misfit) < _MINOR**2 * energy(error) and _MINOR * size < _LEAST_TIMING_ERROR
    )
    if size < max(_LEAST_TIMING_ERROR, _MINOR * evidence.fit_error) or follows_even_steps:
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
    missed = by_modes - by_line > max(_NOTICEABLE * variation, _MINOR * by_line, 2 * _NOISE_GAIN * noise)
    if not (missed or (cancelling and by_line < by_modes + _NOISE_GAIN * noise + _NOTICEABLE * trend)):
        return []
    return [
        f"The data have a trend: a steady drift holds {trend / variation:.1%} of their variation. It is no "
        "exponential, so the slowest modes miss it or only imitate it, and their rates and amplitudes mean nothing. "
        "Take the trend out of the data first."
    ]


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
    elif evidence.unsteady.sum() > _WANDERING * evidence.fit_error**2 * variation:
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
        spectrum.options.fit != "standard"
        and not explained
        and (mostly_noise or evidence.unsteady.sum() > evidence.steady.sum())
    ):
        cause += f" The fit '{spectrum.options.fit}' does not suit forced data; 'standard' does."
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
