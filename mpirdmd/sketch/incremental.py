"""A rank's incremental SVD: its rows of the snapshots so far, as W V^H, in tall memory that does not grow.

New snapshots wait beside W. When they are as many as its columns, the leading eigenvectors E of the small Gram
matrix of [W, new] give the next W = [W, new] E. Nothing is divided, so W V^H stays a projection of the data.
"""

import numpy as np

_TILE_ROWS = 2048
RESOLUTION = 1e-7  # directions weaker than this share of the strongest drown in the Gram matrix's rounding


class Incremental:
    """`columns[:, :held]` is [W, new]. `outside` is the energy that was cut off."""

    def __init__(self, rows: int, width: int, dtype: np.dtype) -> None:
        self.columns = np.zeros((rows, 2 * width), dtype, order="F")
        self.width, self.held, self.outside = width, 0, 0.0
        self._turns: list[np.ndarray] = []
        self._first = np.zeros((0, 0), dtype)

    def start_from(self, W: np.ndarray, Vh: np.ndarray, outside: float) -> None:
        """Begin with the snapshots W Vh, where Vh has orthonormal rows."""
        self.held, self._first, self.outside = W.shape[1], Vh, outside
        self.columns[:, : self.held] = W

    def next_column(self) -> np.ndarray:
        """Where the next snapshot goes. It counts once `held` is raised."""
        if self.held == self.columns.shape[1]:
            self._compress()
        return self.columns[:, self.held]

    def _compress(self) -> None:
        M = self.columns
        squares, vectors = np.linalg.eigh(M.conj().T @ M)
        E, cut = np.ascontiguousarray(vectors[:, self.width :]), squares[: self.width]
        self.outside += float(cut[cut > 1e-15 * squares[-1]].sum())
        for a in range(0, len(M), _TILE_ROWS):
            M[a : a + _TILE_ROWS, : self.width] = (E.T @ M[a : a + _TILE_ROWS].T).T
        self._turns.append(E)
        self.held = self.width

    def history(self, coefficients: np.ndarray) -> np.ndarray:
        """B (l, snapshots) with X ~ Q B, given that [W, new] = Q coefficients. The turns are undone last to first."""
        parts = []
        for E in reversed(self._turns):
            parts.append(coefficients[:, self.width :])
            coefficients = coefficients[:, : self.width] @ E.conj().T
        parts += [coefficients[:, len(self._first) :], coefficients[:, : len(self._first)] @ self._first]
        return np.hstack(parts[::-1])
