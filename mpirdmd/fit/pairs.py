"""The left and right snapshot matrices, with seams left out, delays stacked and means removed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..options import FitOptions
from .timeline import Timeline


@dataclass(frozen=True)
class Pairs:
    """R ~ A L. Column j of L starts at snapshot left[j], and that of R at the next one."""

    L: np.ndarray
    R: np.ndarray
    left: np.ndarray

    @cached_property
    def svd(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """U, the singular values and V^H of L."""
        return np.linalg.svd(self.L, full_matrices=False)


def stacked(B: np.ndarray, first: np.ndarray, options: FitOptions) -> np.ndarray:
    """Columns `first` of B, each above the `delays` that follow it."""
    stack = np.vstack([B[:, first + delay] for delay in range(options.delays + 1)])
    return centred(stack) if options.remove_mean else stack


def centred(matrix: np.ndarray, axis: int = 1) -> np.ndarray:
    return matrix - matrix.mean(axis=axis, keepdims=True)


def pair_up(B: np.ndarray, line: Timeline, options: FitOptions) -> Pairs:
    """Each side loses its own mean: one mean for both would bias the eigenvalues."""
    left = line.paired(options.delays)
    return Pairs(stacked(B, left, options), stacked(B, left + 1, options), left)
