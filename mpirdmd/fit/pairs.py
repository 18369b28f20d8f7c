"""The left and right snapshot matrices, B_L and B_R: step 2 of the paper's Algorithm 2."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.reduced import Reduced, centred
from ..model.settings import FitOptions
from ..model.timeline import Timeline
from .control import input_directions

# The Gram matrix gives the SVD four times as fast. Down to this share of its largest eigenvalue, it costs far fewer
# digits than single precision has lost already.
_LEAST_SQUARE = 1e-10


@dataclass(frozen=True)
class Pairs:
    """The two sides of the fit R ~ A L. Column j of L starts at snapshot left[j], and that of R at the next one.

    `single` tells that the data were stored in single precision, far coarser than these matrices.
    """

    L: np.ndarray
    R: np.ndarray
    left: np.ndarray
    single: bool = False

    @cached_property
    def svd(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """U, the singular values and V^H of L."""
        if len(self.L) >= self.L.shape[1]:
            return _tall_svd(self.L, self.single)
        V, values, Uh = _tall_svd(self.L.T, self.single)  # LAPACK is faster on a tall matrix
        return Uh.T, values, V.T

    def with_right(self, R: np.ndarray) -> "Pairs":
        """Return the same left side, whose SVD is not computed again, with another right side."""
        pairs = replace(self, R=R)
        vars(pairs)["svd"] = self.svd
        return pairs

    def step_errors(self, k: int) -> np.ndarray:
        """What the least-squares map of rank k misses of each step, on L's leading singular vectors: (k, pairs)."""
        U, _, Vh = self.svd
        then = U[:, :k].conj().T @ self.R
        return then - then @ Vh[:k].conj().T @ Vh[:k]


def _tall_svd(matrix: np.ndarray, single: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if single:
        squares, V = np.linalg.eigh(matrix.conj().T @ matrix)
        if squares[0] > _LEAST_SQUARE * squares[-1]:
            V, values = V[:, ::-1].copy(), np.sqrt(squares[::-1])
            return matrix @ (V / values), values, V.conj().T
    return np.linalg.svd(matrix, full_matrices=False)


def stacked(B: np.ndarray, first: np.ndarray, options: FitOptions) -> np.ndarray:
    """Columns `first` of B, each above the `delays` that follow it."""
    copies = [B.take(first + delay, axis=1) for delay in range(options.delays + 1)]
    stack = np.vstack(copies) if options.delays else copies[0]
    return centred(stack) if options.remove_mean else stack


def pair_up(reduced: Reduced, timeline: Timeline, options: FitOptions) -> Pairs:
    """Split B into B_L and B_R, with any delays stacked. Neighbours that are not one step apart are left out.

    With `remove_mean`, each side loses its own mean, because one mean for both would bias the eigenvalues. With
    control, each side loses its part along the inputs' time series in the same way.
    """
    left = timeline.paired(options.delays)
    L, R = stacked(reduced.B, left, options), stacked(reduced.B, left + 1, options)
    if timeline.clock.control is not None:
        inputs = input_directions(timeline, options.remove_mean)
        L, R = (side - side @ inputs.conj().T @ inputs for side in (L, R))
    return Pairs(L, R, left, reduced.single)
