"""How much of the data each mode holds: its exponential, and the part of the misfit that moves with its shape."""

import numpy as np

from .amplitudes import Expansion, bounded_powers
from .reduced import TINY, centred, energy, row_energies
from .timeline import Timeline

_RIDGE = 1e-3  # keeps nearly parallel modes from sharing the misfit out as huge parts of opposite sign
_PARALLEL = 0.9  # the cosine, over space and time, from which two modes' terms count as one
_LOOSE = 0.2  # the residual from which an exponential is no description of a mode
_INFLATED = 2  # an energy this many times the data's is no share of it
_CANCELLED = 100  # terms that hold this many times the energy of their sum mean nothing on their own


def steady_energies(expansion: Expansion, overlaps: np.ndarray, residuals: np.ndarray, total: float) -> np.ndarray:
    """The energy of each mode's exponential over the record.

    Nearly parallel terms can be huge and cancel, as those that imitate a trend do. Such a group shares the energy of
    its sum. `overlaps` holds the terms' inner products, and `total` is the data's energy.
    """
    energies = overlaps.diagonal().real.copy()
    sizes = np.sqrt(energies)
    parallel = np.abs(overlaps) > _PARALLEL * np.outer(sizes, sizes)
    varying = expansion.series if expansion.mean is None else centred(expansion.series)
    groups = _connected(parallel)
    joint = np.bincount(groups, energies if expansion.mean is None else row_energies(varying))
    apart = np.bincount(groups, energies)
    for group in np.flatnonzero(np.bincount(groups) > 1):
        members = np.flatnonzero(groups == group)
        # The triangular factor keeps the digits of a small sum of large terms, which their overlaps have lost.
        joint[group] = energy(np.linalg.qr(expansion.vectors[:, members], mode="r") @ varying[members])
    inflated = (apart > _CANCELLED * joint) | ((apart > _INFLATED * joint) & (apart > total))
    energies *= np.where(inflated, joint / np.maximum(apart, TINY), 1)[groups]

    # Many modes can also cancel with no two of them parallel, as those that fit noise do.
    loose = (residuals > _LOOSE) & ~inflated[groups]
    if energies[loose].sum() > _INFLATED * (together := max(overlaps[np.ix_(loose, loose)].real.sum(), 0)):
        energies[loose] *= together / energies[loose].sum()
    # One that is still far above the data's energy gets what the data hold along its shape.
    beyond = np.flatnonzero(energies > _INFLATED * total)
    energies[beyond] = row_energies(expansion.gram[beyond] @ varying + expansion.along[beyond])
    return energies


def _connected(neighbours: np.ndarray) -> np.ndarray:
    """Label the connected components of a graph, each by its lowest node."""
    labels = np.arange(len(neighbours))
    first, second = np.nonzero(neighbours)
    while (labels[first] != labels[second]).any():
        lowest = np.minimum(labels[first], labels[second])
        np.minimum.at(labels, first, lowest)
        np.minimum.at(labels, second, lowest)
    return labels


def unsteady_energies(expansion: Expansion, timeline: Timeline, delays: int) -> np.ndarray:
    """The energy by which each mode's own time series in the data departs from its exponential.

    It is zero on clean data, and nearly all of a randomly forced oscillation's energy. The series come from expanding
    the misfit in the modes. With delays the shapes alone do not tell the modes apart, so the stacked ones are used.
    """
    conjugates, gram, along = expansion.conjugates, expansion.gram, expansion.along
    scale = np.ones(len(gram))
    if delays:
        first = timeline.paired(delays - 1)
        powers = bounded_powers(expansion.exponents, np.arange(delays + 1.0))[0]
        powers /= np.sqrt(row_energies(powers))[:, None]
        gram = gram * conjugates.gram(powers).conj()
        along = np.zeros((len(gram), len(first)), complex)
        for delay in range(delays + 1):
            along += powers[:, [delay]].conj() * expansion.along[:, first + delay]
        scale = np.abs(powers[:, 0]) ** 2 * len(timeline.steps) / len(first)
    packed = conjugates.to_real(along)
    departures = np.linalg.inv(conjugates.operator_to_real(gram) + _RIDGE * np.eye(len(gram))) @ packed
    energies = row_energies(departures)
    within_span = float(np.vecdot(departures, packed).real.sum()) * (1 + _RIDGE)
    energies = (energies + energies[conjugates.partner]) / 2 * (1 + _RIDGE) ** 2

    # Series that are independent hold no more than the misfit along their own shapes, nor together than all of it.
    energies = np.minimum(energies, row_energies(along))
    return energies * scale * min(1, within_span / max(energies.sum(), TINY))
