"""The optimized fit with constrained eigenvalues: "stable" allows no growth, and "imag" neither growth nor decay.

The search is a projected Newton method. A growth rate that presses against its bound is held there, and each step is
solved for the unknowns that remain, so the result is a minimum under the constraint and not a clipped free one.
"""

from dataclasses import replace

import numpy as np

from ..model.options import named
from ..model.reduced import centred, energy
from ..model.timeline import Timeline
from .exponentials import Exponentials, Trial

_SAME = 1e-7  # exponents that part by less than this over the record are one
_NOTICEABLE = 1e-4  # the share of the variation that an error of 1% has
_WORSE = 1.5  # the ratio of misfit energies, with and without the constraint, that noise alone does not reach


class ConstrainedExponentials(Exponentials):
    """The search for exponents whose real parts are at most zero, or are zero."""

    def __init__(
        self, data: np.ndarray, timeline: Timeline, remove_mean: bool, negligible: float, constraint: str
    ) -> None:
        super().__init__(data, timeline, remove_mean, negligible)
        self.constraint = constraint

    def trial(self, exponents: np.ndarray, amplitudes: np.ndarray) -> Trial:
        rates = np.minimum(exponents.real, 0) if self.constraint == "stable" else 0
        return super().trial(rates + 1j * exponents.imag, amplitudes)

    def solve_step(self, trial: Trial, normal: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Solve in real arithmetic, since only the real part of an exponent can be held."""
        k, count = len(trial.exponents), len(gradient)
        free = np.ones(2 * count, bool)
        free[:k] = (self.constraint == "stable") & ((trial.exponents.real < 0) | (gradient[:k].real < 0))
        matrix = np.block([[normal.real, -normal.imag], [normal.imag, normal.real]])
        step = np.zeros(2 * count)
        step[free] = np.linalg.solve(matrix[np.ix_(free, free)], np.concatenate([gradient.real, gradient.imag])[free])
        return step[:count] + 1j * step[count:]


def search_for(
    data: np.ndarray, timeline: Timeline, remove_mean: bool, negligible: float, constraint: str | None
) -> Exponentials:
    """Set up the search for the best exponentials, with or without a constraint."""
    if constraint:
        return ConstrainedExponentials(data, timeline, remove_mean, negligible, constraint)
    return Exponentials(data, timeline, remove_mean, negligible)


def without_repeats(problem: Exponentials, best: Trial) -> tuple[Trial, list[str]]:
    """Drop the exponents that the constraint has pressed onto each other, or onto a fitted mean."""
    taken = np.concatenate([np.zeros(int(problem.remove_mean)), best.exponents])
    same = np.abs(np.subtract.outer(taken, taken)) * problem.steps.max() < _SAME
    kept = ~np.tril(same, -1).any(axis=1)[int(problem.remove_mean) :]
    if kept.all() or not kept.any():
        return best, []
    notice = (
        f"Under {named('eig_constraints')}, {np.count_nonzero(~kept)} mode(s) became the same as another or as the "
        f"mean. They are dropped, which leaves {np.count_nonzero(kept)}."
    )
    return replace(problem.trial(best.exponents[kept], best.amplitudes[:, kept]), converged=best.converged), [notice]


def constraint_advice(problem: Exponentials, free: Trial, best: Trial, constraint: str) -> list[str]:
    """Warn if the data are at odds with the constraint: the `free` exponents fit them far better."""
    least, variation = free.cost, energy(centred(problem.data))
    if best.cost < max(_WORSE * least, least + _NOTICEABLE * variation, problem.negligible):
        return []
    return [
        f"The data {'grow' if constraint == 'stable' else 'grow or decay'}, which {named('eig_constraints')} = "
        f"{constraint!r} forbids. It raises the modes' misfit from {np.sqrt(least / variation):.2g} to "
        f"{np.sqrt(best.cost / variation):.2g} of the variation. Leave it out, or leave out the transient with "
        f"{named('time_range')}."
    ]
