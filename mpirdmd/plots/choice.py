"""Which modes of a result a plot shows, and what it calls them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..fit.conjugates import partners
from ..model.options import whole
from ..results.pod import POD
from ..results.qb import QB
from ..results.result import Result
from ..results.spod import SPOD
from ..results.table import DOUBTFUL_RESIDUAL
from ..results.windows import Windows
from .canvas import RateAxes

WithModes = Result | POD | SPOD | QB | Windows
_MOST_PANELS = 60  # a figure with more can no longer be read, and soon exceeds Matplotlib's size


class Shape(NamedTuple):
    """A field to draw: its title, and its coefficients on the result's basis."""

    title: str
    vector: np.ndarray


def one_of_each_pair(result: Result) -> np.ndarray:
    """Return the numbers of the modes to show: all of them, but for real data only one of each conjugate pair."""
    numbers = np.arange(len(result.eigs))
    return numbers[partners(result.eigs, result._context.real) >= numbers]


def chosen_modes(result: WithModes, modes: int | Sequence[int] | None, most: int) -> list[int]:
    """Check a user's numbers of modes. By default, choose up to `most` of the leading ones."""
    count = result._mode_vectors.shape[1]
    if modes is None:
        if isinstance(result, SPOD):  # the leading mode of every frequency comes before any second one
            return np.lexsort((-result.mode_energy, result.mode_number))[:most].tolist()
        return (one_of_each_pair(result) if isinstance(result, Result) else np.arange(count))[:most].tolist()
    numbers = np.atleast_1d(np.asarray(modes, object)).tolist()
    if not (count and 0 < len(numbers) <= _MOST_PANELS):
        raise InputError(f"Choose from 1 to {_MOST_PANELS} modes. This result has {count}.")
    return [whole(0, count - 1).check("modes", number) for number in numbers]


def mode_shape(result: WithModes, mode: int, rates: RateAxes) -> Shape:
    if isinstance(result, Result | Windows):
        row = {name: column[mode] for name, column in result._table().items()}
        window = f", in window {row['window']}" if "window" in row else ""
        doubt = " (doubtful)" if row["residual"] > DOUBTFUL_RESIDUAL else ""
        title = f"Mode {mode}{window}: {rates.describe(row['frequency'])}{doubt}"
    elif isinstance(result, SPOD):
        title = f"Mode {result.mode_number[mode]} of {rates.describe(result.mode_frequency[mode])}"
    elif isinstance(result, POD):
        title = f"Mode {mode}: {100 * result.energy[mode]:.3g}% of the energy"
    else:
        title = f"Column {mode} of Q"
    return Shape(title, result._mode_vectors[:, mode])


def control_shapes(result: WithModes) -> list[Shape]:
    vectors = result._control_vectors if isinstance(result, Result) else None
    return [] if vectors is None else [Shape(f"Control mode {i}", vector) for i, vector in enumerate(vectors.T)]
