"""The amplitudes with which known modes and eigenvalues pass through a new state."""

import numpy as np

from ..errors import InputError
from ..model.reduced import TINY, row_energies
from .amplitudes import bounded_powers, logarithm
from .dynamics import Dynamics

_UNDETERMINED = 1e3  # times the data's rounding error: a combination of modes that is smaller cannot be measured


def amplitudes_through(
    dynamics: Dynamics, basis: np.ndarray, states: np.ndarray, spacing: int, eps: float
) -> np.ndarray:
    """Fit the amplitudes, at the last of some snapshots, that reproduce those best. Return their logarithms.

    `basis` and `states` are Q and the snapshots, in any coordinates that keep the weighted norm. The snapshots are
    `spacing` steps of the eigenvalues apart, and `eps` is the precision that the modes are stored in.
    """
    if dynamics.mean is not None:
        states = states - (basis @ dynamics.mean)[:, None]
    steps = spacing * np.arange(1.0 - states.shape[1], 1)
    powers, peaks = bounded_powers(logarithm(dynamics.eigs), steps)
    terms = np.vstack([basis @ dynamics.vectors * factors for factors in powers.T])
    lengths = np.maximum(np.sqrt(row_energies(terms.T)), TINY)
    amplitudes, _, rank, _ = np.linalg.lstsq(terms / lengths, states.T.ravel(), rcond=min(_UNDETERMINED * eps, 1e-6))
    if rank < len(amplitudes):
        raise InputError(
            f"The state determines only {rank} of the {len(amplitudes)} amplitudes, as when modes share a shape, the "
            f"fit had delays, or few points are finite. Give more than {states.shape[1]} successive snapshot(s) as the "
            "columns of state (--snapshots), or select fewer modes."
        )
    return logarithm(amplitudes / lengths) - peaks
