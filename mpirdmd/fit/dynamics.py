"""From eigenvalues to the small side of a result: amplitudes, energies, the modes' order and the error of the fit."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.reduced import TINY, Reduced, centred, energy, row_energies
from ..model.timeline import Timeline
from .amplitudes import Expansion, expand, logarithm
from .control import expand_with_control
from .energies import steady_energies, unsteady_energies
from .evidence import Evidence
from .operator import Spectrum
from .sparsity import sparse_choice
from .verdict import judge


@dataclass(frozen=True)
class Dynamics:
    """Snapshot at step j of run r ~ Q (mean + vectors @ (amplitudes[r] eigs**j)), for k modes on a basis Q of width l.

    vectors: (l, k), of unit norm.
    mean: (l), or None.
    log_amplitudes: (runs, k), the complex logarithms of the amplitudes.
    energy: each mode's share of the data's, over the record.
    overlaps: (k + 1, k + 1), the real inner products among the modes' terms and, last, the misfit. Their unit is the
        energy of the data less their mean. They give the error of any choice of modes.
    errors: (k), with bagging, one standard deviation of the real and of the imaginary part of each log(eig).
    gains: (inputs, k), with control, how much each input adds to each mode in a step. The amplitudes are then those of
        the free response, to which the forced one is added.
    snapshot_errors: (m), the error of the whole fit at each snapshot, whose root mean square is its fit_error.
    """

    eigs: np.ndarray
    log_amplitudes: np.ndarray
    residuals: np.ndarray
    energy: np.ndarray
    vectors: np.ndarray
    mean: np.ndarray | None
    overlaps: np.ndarray
    errors: np.ndarray | None = None
    gains: np.ndarray | None = None
    snapshot_errors: np.ndarray | None = None

    @property
    def fit_error(self) -> float:
        return float(np.sqrt(np.maximum(self.overlaps[-1, -1], 0)))

    def subset(self, chosen: np.ndarray) -> "Dynamics":
        """The modes of these numbers, in this order. The terms of the others join the misfit."""
        kept = np.append(chosen, -1)
        joining = np.ones(len(self.overlaps), bool)
        joining[chosen] = False
        with_misfit = self.overlaps[joining].sum(axis=0)
        overlaps = self.overlaps[np.ix_(kept, kept)]
        overlaps[-1, :-1] = overlaps[:-1, -1] = with_misfit[chosen]
        overlaps[-1, -1] = with_misfit[joining].sum()
        names = ("eigs", "log_amplitudes", "residuals", "energy", "vectors", "errors", "gains")
        arrays = {name: getattr(self, name)[..., chosen] for name in names if getattr(self, name) is not None}
        return replace(self, overlaps=overlaps, **arrays)

    def free_response(self, steps: np.ndarray, run: int) -> np.ndarray:
        """Each mode's coefficient, (k, len(steps)), at any real numbers of steps after a run's first snapshot."""
        return np.exp(self.log_amplitudes[run][:, None] + np.outer(logarithm(self.eigs), steps))

    def snapshots(self, coefficients: np.ndarray) -> np.ndarray:
        """The snapshots on the basis that have these coefficients of the modes."""
        states = self.vectors @ coefficients
        return states if self.mean is None else states + self.mean[:, None]


def fit_dynamics(
    reduced: Reduced, timeline: Timeline, spectrum: Spectrum, remove_mean: bool
) -> tuple[Dynamics, list[str]]:
    """The modes with their amplitudes, the most energetic first, and notices if they should not be trusted.

    The notices are about the fit of all modes, even if only a few are kept: those leave out signal on purpose.
    """
    if spectrum.options.fit == "optimized":
        timeline = timeline.with_true_steps().subdivided(spectrum.substeps)
    dynamics, evidence = _fit_amplitudes(reduced, timeline, spectrum, remove_mean)
    notices, wanted = judge(evidence), spectrum.options.sparse_modes
    if wanted and wanted < len(spectrum.eigs):
        chosen = sparse_choice(reduced.B, spectrum.eigs, spectrum.mixtures, timeline, remove_mean, wanted)
        dynamics = _fit_amplitudes(reduced, timeline, spectrum.subset(chosen), remove_mean)[0]
        if len(chosen) != wanted:
            notices.append(f"sparse_modes is {wanted}, but a pair is never split: the result has {len(chosen)} modes.")
    return dynamics, notices


def _fit_amplitudes(
    reduced: Reduced, timeline: Timeline, spectrum: Spectrum, remove_mean: bool
) -> tuple[Dynamics, Evidence]:
    if timeline.clock.control is None:
        expansion, gains = expand(reduced.B, spectrum.eigs, spectrum.mixtures, timeline, remove_mean), None
    else:
        expansion, gains = expand_with_control(reduced.B, spectrum.eigs, spectrum.mixtures, timeline, remove_mean)
    conjugates = expansion.conjugates

    # A pair is made exactly conjugate, so that no selection can split it.
    leader = np.minimum(conjugates.partner, np.arange(len(spectrum.eigs)))
    total = energy(centred(reduced.B)) + reduced.outside if remove_mean else reduced.energy
    among_terms = expansion.gram * conjugates.gram(expansion.series).conj()
    steady = steady_energies(expansion, among_terms, spectrum.residuals, timeline.steps.max(), total)[leader]
    unsteady = unsteady_energies(expansion, timeline, spectrum.options.delays)[leader]
    shares = (steady + unsteady) / total

    timing_error = _timing_error(expansion, timeline) if gains is None else None
    misfits = _misfits(reduced, expansion, timing_error)
    overlaps = _overlaps(reduced, expansion, among_terms, misfits.sum())
    snapshot_errors = np.sqrt(misfits / max(misfits.mean(), TINY) * overlaps[-1, -1])
    vectors, log_amplitudes, phases = _with_phases_in_the_modes(expansion)
    gains = None if gains is None else gains * np.exp(-1j * phases)
    errors = None if spectrum.errors is None else spectrum.errors[leader]
    residuals = spectrum.residuals[leader]
    dynamics = Dynamics(
        spectrum.eigs,
        log_amplitudes,
        residuals,
        shares,
        vectors,
        expansion.mean,
        overlaps,
        errors,
        gains,
        snapshot_errors,
    )
    evidence = Evidence(reduced, timeline, spectrum, expansion, steady, unsteady, timing_error, dynamics.fit_error)

    # Energies that differ only by rounding count as equal, or the order would depend on the number of ranks.
    coarse = np.round(np.log(np.maximum(shares, TINY)), 4)
    angles = np.angle(spectrum.eigs)[leader]
    order = np.lexsort((np.arange(len(leader)), -angles, np.abs(angles).round(9), -coarse))
    return dynamics.subset(order), evidence


def _timing_error(expansion: Expansion, timeline: Timeline) -> np.ndarray | None:
    """The reconstruction at the stored times less that at the even steps of the fit; None if they are the same."""
    if np.abs(timeline.stamped_steps - timeline.steps).max() < 1e-9:
        return None
    log_amplitudes = expansion.log_amplitudes[timeline.clock.run_numbers].T
    logarithms = log_amplitudes + np.outer(expansion.exponents, timeline.stamped_steps)
    largest = np.log(np.finfo(float).max) / 4  # so that squares and their sums stay finite
    return expansion.superpose(np.exp(np.minimum(logarithms.real, largest) + 1j * logarithms.imag) - expansion.series)


def _misfits(reduced: Reduced, expansion: Expansion, timing_error: np.ndarray | None) -> np.ndarray:
    """The energy of each snapshot's misfit. What the sketch left out is orthogonal to every mode, and adds to it."""
    misfit = expansion.misfit if timing_error is None else expansion.misfit - timing_error
    return row_energies(misfit.T) + reduced.outside_energies()


def _overlaps(reduced: Reduced, expansion: Expansion, among_terms: np.ndarray, misfit: float) -> np.ndarray:
    """See `Dynamics`."""
    overlaps = np.empty((len(among_terms) + 1,) * 2)
    overlaps[:-1, :-1] = among_terms.real
    overlaps[-1, :-1] = overlaps[:-1, -1] = np.vecdot(expansion.series, expansion.along).real
    steady_data = max(reduced.variation, misfit) <= reduced.rounding**2  # the mean is perfect, and so is the fit
    overlaps[-1, -1] = 0 if steady_data else misfit
    return overlaps / max(reduced.variation, 1e-6 * reduced.rounding**2, TINY)


def _with_phases_in_the_modes(expansion: Expansion) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Turn each mode so that its amplitude is positive, in the first run that has a fair part of it.

    Return the modes, the logarithms of their amplitudes, and the angles that they were turned by.
    """
    logarithms = expansion.log_amplitudes
    run = np.argmax(logarithms.real > logarithms.real.max(axis=0) - np.log(10), axis=0)
    phases = logarithms.imag[run, np.arange(len(run))]
    vectors = expansion.vectors * np.exp(1j * phases)
    upper = expansion.conjugates.upper
    vectors[:, upper + 1] = vectors[:, upper].conj()
    return vectors, logarithms - 1j * phases, phases
