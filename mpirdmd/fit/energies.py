"""How much of the data each mode holds: its exponential, and the part of the misfit that moves with its shape."""

import numpy as np

from ..model.reduced import TINY, centred, energy, row_energies
from ..model.timeline import Timeline
from .amplitudes import Expansion, bounded_powers

_RIDGE = 1e-3  # keeps nearly parallel modes from sharing the misfit out as huge parts of opposite sign
_PARALLEL = 0.9  # the cosine, over space and time, from which two modes' terms count as one
_LOOSE = 0.2  # the residual from which an exponential is no description of a mode
_INFLATED = 2  # modes that fit noise may hold this many times the energy of their sum
_CANCELLED = 100  # terms that hold this many times the energy of their sum mean nothing on their own


def steady_energies(
    expansion: Expansion, overlaps: np.ndarray, residuals: np.ndarray, span: float, total: float
) -> np.ndarray:
    """The energy of each mode's exponential over the record, unless it is only large because others cancel it.

    overlaps: the inner products of the modes' terms.
    span: the record's length in steps.
    total: the data's energy.
    """
    energies = overlaps.diagonal().real * _shares_of_parallel_terms(expansion, overlaps, span, total)

    # Many modes can also cancel with no two of them parallel, as those that fit noise do.
    loose = residuals > _LOOSE
    together = max(overlaps[np.ix_(loose, loose)].real.sum(), 0)
    if energies[loose].sum() > _INFLATED * together:
        energies[loose] *= together / energies[loose].sum()
    beyond = np.flatnonzero(loose & (energies > total))
    energies[beyond] = row_energies(expansion.gram[beyond] @ _varying(expansion) + expansion.along[beyond])
    return energies


def _varying(expansion: Expansion) -> np.ndarray:
    """The modes' series, less what a fitted mean takes back."""
    return expansion.series if expansion.mean is None else centred(expansion.series)


def _shares_of_parallel_terms(expansion: Expansion, overlaps: np.ndarray, span: float, total: float) -> np.ndarray:
    """The factor on each term's energy, by which a group of terms that nearly cancel shares the energy of its sum.

    Terms that imitate a trend are such a group, and so is a very slow mode together with a fitted mean. Modes that
    the record tells apart keep their own energies, as in transient growth, unless those are beyond all measure.
    """
    energies, varying = overlaps.diagonal().real, _varying(expansion)
    groups = _connected(np.abs(overlaps) > _PARALLEL * np.outer(np.sqrt(energies), np.sqrt(energies)))
    apart = np.bincount(groups, energies)
    joint = np.bincount(groups, row_energies(varying))
    distinct = np.bincount(groups, np.abs(expansion.exponents)) * span > 1  # from the mean, for a mode on its own
    for group in np.flatnonzero(np.bincount(groups) > 1):
        members = np.flatnonzero(groups == group)
        # The triangular factor keeps the digits of a small sum of large terms, which their overlaps have lost.
        joint[group] = energy(np.linalg.qr(expansion.vectors[:, members], mode="r") @ varying[members])
        distinct[group] = np.abs(expansion.exponents[members] - expansion.exponents[members[0]]).max() * span > 1
    inflated = (apart > _CANCELLED * joint) | (~distinct & (apart > joint) & (apart > total))
    return np.where(inflated, joint / np.maximum(apart, TINY), 1)[groups]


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
