"""Check the growth rates of a finished fit for the bias that noise causes, and for random forcing."""

import numpy as np

from ..model.options import named
from ..model.reduced import TINY, row_energies
from .advice import RATE_TOLERANCE, SIGNIFICANT
from .evidence import LARGE_ERROR, Evidence
from .exponentials import MOST_CHECKED_UNKNOWNS, WHITE, Exponentials, Trial, persistence, unknowns
from .residuals import UNPREDICTABLE

_MOST_CHECKED = 12  # modes whose exponents are fitted again, to see how far they move
_UNDONE = 0.15  # the errors of successive steps have a correlation of -0.5 under noise alone, and of 0 under forcing
_UNSETTLED = 3  # how much wider the tolerance of a rate is in data that are mostly forced
_STRONG = 0.05  # a mode's share of the variation
_DOMINANT = 0.25  # a mode's share of the misfit's energy
_UNIFORM = 12  # an interval's squared length, over the variance of times that are spread evenly on it
_UNPREDICTABLE_MARGIN = 3  # how much stronger a mode that predicts nothing must be, before it is checked


def wrong_rates(evidence: Evidence) -> list[str]:
    """Fit the exponents of the strong but unsteady modes to their whole time series, and see what that changes.

    If they move and leave white noise, then noise in the snapshots had biased them. If what is left is correlated in
    time, the modes are driven by something that the fit lacks, and no exponential describes them.
    """
    timeline, spectrum, expansion = evidence.timeline, evidence.spectrum, evidence.expansion
    modes = _doubtful_modes(evidence)
    if not len(modes) or unknowns(len(modes), timeline) > MOST_CHECKED_UNKNOWNS:
        return []
    if spectrum.options.fit == "standard" and evidence.fit_error > LARGE_ERROR and not _shows_noise(evidence, modes):
        return []  # the notice of a poor fit tells of forcing, and the search would only take time
    refitted = _refitted(evidence, modes)
    biased, forced, change = _classified(evidence, modes, refitted)
    if biased.any():
        worst = np.argmax(np.where(biased, change, 0))
        found, better = np.array([expansion.exponents[modes[worst]], refitted.exponents[worst]]).real / timeline.dt
        cure = "'optimized', or to 'tls', which costs less" if spectrum.options.fit == "standard" else "'optimized'"
        return [
            f"Noise in the snapshots {'damps' if found < better else 'biases'} the growth rates: that of "
            f"{evidence.label(modes[worst])} is {found:.3g}, but its whole time series says about {better:.2g}. Set "
            f"{named('fit')} to {cure}."
        ]
    if not forced.any():
        return []
    label = evidence.label(modes[np.argmax(forced)])
    if spectrum.options.fit != "standard":
        return [
            f"The amplitude and phase of {label} wander, as under random forcing. The fit '{spectrum.options.fit}' "
            "does not suit forced data: it takes the forcing for noise, so that a damped mode looks neutral or "
            f"unstable. Set {named('fit')} to 'standard', and raise {named('svd_rank')} if it leaves out strong "
            "modes."
        ]
    if evidence.fit_error > LARGE_ERROR:
        return []  # the notice of a poor fit says the same
    return [
        f"The amplitude and phase of {label} wander, so its eigenvalue is only an average. The data are randomly "
        f"forced or not stationary, or {named('svd_rank')} leaves out modes that drive it. Compare with another "
        "time range and a higher rank."
    ]


def _classified(evidence: Evidence, modes: np.ndarray, refitted: Trial) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tell which of the refitted modes noise had biased, which are forced, and how far each exponent has moved.

    An error of an exponent is multiplied by the time that its mode lasts, which gives the error of the mode's series.
    """
    timeline, spectrum, steps = evidence.timeline, evidence.spectrum, evidence.timeline.steps
    lengths = np.sqrt(np.maximum(row_energies(refitted.coefficients.T), TINY))[:, None]
    powers = np.abs(refitted.shapes * lengths) ** 2
    energies = np.maximum(powers.sum(axis=1), TINY)
    remainders = refitted.coefficients.conj().T @ refitted.misfit / lengths
    left_over, correlation = row_energies(remainders), persistence(remainders, refitted.exponents, timeline)

    # A steady mode lasts for the record's length. For any mode, the variance of its times gives that duration.
    duration = np.sqrt(_UNIFORM * np.maximum(powers @ steps**2 / energies - (powers @ steps / energies) ** 2, 0))
    change = np.abs(np.log(np.exp(refitted.exponents - evidence.expansion.exponents[modes]))) * duration
    independent_snapshots = len(steps) * (1 - correlation) / (1 + correlation)
    scatter = 2 * np.sqrt(_UNIFORM * left_over / energies / independent_snapshots)  # two standard deviations
    tolerance = np.full(len(modes), RATE_TOLERANCE)
    if timeline.monthly:  # months of unequal length act as noise, and are taken as even on purpose
        unevenness = np.diff(timeline.stamped_steps)[timeline.linked].std()
        tolerance += duration * (np.abs(refitted.exponents) * unevenness) ** 2

    # In forced data such as the climate's, the weak modes are always disturbed, and no other fit would do better.
    white = correlation < WHITE + 1 / np.sqrt(len(steps))
    calm = left_over[~white].sum() <= left_over[white].sum()
    dominates_misfit = left_over > _DOMINANT * evidence.fit_error**2 * evidence.reduced.variation
    matters = (evidence.shares[modes] > _STRONG) | calm | dominates_misfit
    moved = change > np.maximum(tolerance * (1 if calm else _UNSETTLED), scatter)
    biased = white & matters & moved & (spectrum.residuals[modes] < UNPREDICTABLE)
    forced = ~white & (matters | (spectrum.options.fit != "standard")) & (np.maximum(change, scatter) > tolerance)
    return biased, forced, change


def _doubtful_modes(evidence: Evidence) -> np.ndarray:
    """Choose the strongest modes whose exponentials miss enough to hide a wrong rate."""
    shares, partner = evidence.shares, evidence.expansion.conjugates.partner
    missing = evidence.unsteady > RATE_TOLERANCE**2 / (2 * _UNIFORM) * evidence.steady
    predictable = evidence.spectrum.residuals < UNPREDICTABLE
    candidates = np.flatnonzero(missing & (shares > np.where(predictable, 1, _UNPREDICTABLE_MARGIN) * SIGNIFICANT))
    strongest = candidates[np.argsort(-shares[candidates], kind="stable")[:_MOST_CHECKED]]
    return np.union1d(strongest, partner[strongest])


def _shows_noise(evidence: Evidence, modes: np.ndarray) -> bool:
    """Tell whether a mode's errors of one step tend to be undone in the next, as with noise but not with forcing."""
    along, exponents = evidence.expansion.along[modes], evidence.expansion.exponents[modes]
    errors = along[:, 1:] - np.exp(exponents)[:, None] * along[:, :-1]
    correlation = np.vecdot(errors[:, :-1], errors[:, 1:]) * np.exp(-1j * exponents.imag)
    return bool(evidence.spectrum.options.delays or (correlation.real < -_UNDONE * row_energies(errors)).any())


def _refitted(evidence: Evidence, modes: np.ndarray) -> Trial:
    """Fit the best exponentials to these modes' terms plus the misfit, within the span of their shapes."""
    expansion = evidence.expansion
    shapes = expansion.vectors[:, modes]
    data = expansion.misfit + shapes @ expansion.series[modes]
    if expansion.conjugates.real:
        data, shapes = data.real, np.where(expansion.conjugates.partner[modes] < modes, shapes.imag, shapes.real)
    data = np.linalg.qr(shapes)[0].conj().T @ data
    problem = Exponentials(data, evidence.timeline, expansion.mean is not None, evidence.reduced.rounding**2)
    exponents = expansion.exponents[modes]
    undamped = np.where(exponents.imag, 1j * exponents.imag, exponents)  # a descent is slow to undo heavy damping
    starts = [problem.start(guess, expansion.log_amplitudes[:, modes]) for guess in (exponents, undamped)]
    return problem.improve(min(starts, key=lambda trial: trial.cost))
