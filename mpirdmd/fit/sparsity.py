"""Sparsity-promoting DMD (Jovanovic, Schmid and Nichols 2014): the few modes that reconstruct the data best together.

The misfit is the quadratic form b^H P b - 2 Re(q^H b) in the amplitudes b, with one P and q for each run. A penalty on
the amplitudes' sizes, minimized by ADMM, sets most of them to zero, and is tuned until the wanted number is left. The
penalty favours modes that are strong on their own, so that choice is then improved by exchanges.
"""

from itertools import combinations

import numpy as np

from ..model.reduced import TINY, centred, row_energies
from ..model.timeline import Timeline
from .amplitudes import bounded_powers, logarithm, unit_modes
from .conjugates import partners

_RIDGE = 1e-12  # on the unit diagonal of P, so that modes which repeat each other can be solved for
_LEAST_PENALTY = 1e-9  # as a share of the penalty that leaves no mode
_BISECTIONS, _ADMM_ITERATIONS, _ADMM_TOLERANCE = 14, 100, 1e-3
_LEAST_GAIN = 1e-13  # of an exchange, as a share of the explained energy; less is rounding
_MOST_EXCHANGED = 40  # modes; with more, the exchanges take seconds and gain next to nothing


def sparse_choice(
    B: np.ndarray, eigs: np.ndarray, mixtures: np.ndarray, timeline: Timeline, remove_mean: bool, count: int
) -> np.ndarray:
    """Return the increasing numbers of at most `count` modes. A pair is never split, and one always fits."""
    partner = partners(eigs, np.isrealobj(B))
    if count == 1 and (partner != np.arange(len(eigs))).all():
        count = 2
    problem = _Choice(*_quadratic_form(B, eigs, mixtures, timeline, remove_mean), partner, count)
    starts = [problem.filled(start) for start in (problem.by_penalty(), np.zeros(len(eigs), bool))]
    if count <= _MOST_EXCHANGED:
        starts = [problem.exchanged(start) for start in starts]
    return np.flatnonzero(max(starts, key=problem.explained))


def _quadratic_form(
    B: np.ndarray, eigs: np.ndarray, mixtures: np.ndarray, timeline: Timeline, remove_mean: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return P, (runs, k, k), and q, (runs, k), for terms that have unit energy in each run."""
    adjoint, P, q = unit_modes(B, eigs, mixtures), [], []
    gram = adjoint @ adjoint.conj().T
    for run in timeline.clock.run_slices:
        powers, data = bounded_powers(logarithm(eigs), timeline.steps[run])[0], B[:, run]
        if remove_mean:
            powers, data = centred(powers), centred(data)
        powers /= np.maximum(np.sqrt(row_energies(powers)), TINY)[:, None]
        P.append(gram * (powers.conj() @ powers.T) + _RIDGE * np.eye(len(eigs)))
        q.append(np.vecdot(powers, adjoint @ data))
    return np.array(P), np.array(q)


class _Choice:
    """The search for the best modes. A choice is a boolean array, and a group is a pair or a mode with no partner."""

    def __init__(self, P: np.ndarray, q: np.ndarray, partner: np.ndarray, count: int) -> None:
        self.P, self.q, self.partner, self.count = P, q, partner, count
        self.sizes = np.where(partner == np.arange(len(partner)), 1, 2)

    def explained(self, chosen: np.ndarray) -> float:
        """Return the energy that these modes explain, with their best amplitudes."""
        q = self.q[:, chosen]
        return float(np.vdot(q, np.linalg.solve(self.P[:, chosen][:, :, chosen], q[..., None])).real)

    def by_penalty(self) -> np.ndarray:
        """Find the least penalty that leaves no more modes than are wanted, and return those."""
        inverse = np.linalg.inv(self.P + np.eye(len(self.partner)))
        high = np.linalg.norm(self.q, axis=0).max()
        low, chosen = _LEAST_PENALTY * high, np.zeros(len(self.partner), bool)
        amplitudes, dual = np.zeros_like(self.q), np.zeros_like(self.q)
        for _ in range(_BISECTIONS):
            penalty = np.sqrt(low * high)
            for _ in range(_ADMM_ITERATIONS):
                unpenalized = (inverse @ (self.q + amplitudes - dual)[..., None])[..., 0] + dual
                sizes = np.maximum(np.linalg.norm(unpenalized, axis=0), TINY)
                previous, amplitudes = amplitudes, unpenalized * (np.maximum(sizes - penalty, 0) / sizes)
                dual = unpenalized - amplitudes
                if np.abs(amplitudes - previous).max() < _ADMM_TOLERANCE * penalty:
                    break
            left = np.count_nonzero(amplitudes, axis=0) > 0
            left |= left[self.partner]
            if left.sum() <= self.count:
                high, chosen = penalty, left
            else:
                low = penalty
        return chosen

    def _gains(self, chosen: np.ndarray) -> np.ndarray:
        """Return what each mode's group would add to the explained energy, from the Schur complement of the chosen."""
        P, numbers, partner = self.P, np.arange(len(chosen)), self.partner
        solved = np.linalg.solve(P[:, chosen][:, :, chosen], P[:, chosen]).mT
        across = P[:, chosen].mT
        q = self.q - np.vecdot(solved, self.q[:, None, chosen])
        own = np.maximum((P[:, numbers, numbers] - np.vecdot(across, solved)).real, _RIDGE)
        mutual = P[:, partner, numbers] - np.vecdot(across[:, partner], solved)
        rest = np.maximum(own[:, partner] - np.abs(mutual) ** 2 / own, _RIDGE)
        of_partner = np.abs(q[:, partner] - mutual * q / own) ** 2 / rest
        return (np.abs(q) ** 2 / own + np.where(self.sizes == 2, of_partner, 0)).sum(axis=0)

    def filled(self, chosen: np.ndarray, barred: np.ndarray | bool = False) -> np.ndarray:
        """Add the group that gains most, again and again, while one fits."""
        chosen = chosen.copy()
        while (fits := ~(chosen | barred) & (self.sizes <= self.count - chosen.sum())).any():
            best = np.argmax(np.where(fits, self._gains(chosen), -1))
            chosen[[best, self.partner[best]]] = True
        return chosen

    def exchanged(self, chosen: np.ndarray) -> np.ndarray:
        """Trade one group, or two single modes, for others as long as that explains more."""
        numbers, best = np.arange(len(chosen)), self.explained(chosen)
        for _ in range(len(chosen)):
            leaders = numbers[chosen & (self.partner >= numbers)]
            groups = [(j, self.partner[j]) for j in leaders] + list(combinations(leaders[self.sizes[leaders] == 1], 2))
            given_up = [np.isin(numbers, group) for group in groups]
            rival = max((self.filled(chosen & ~group, group) for group in given_up), key=self.explained)
            if self.explained(rival) <= best * (1 + _LEAST_GAIN):
                break
            chosen, best = rival, self.explained(rival)
        return chosen
