"""The small matrix in which every method ends."""

from dataclasses import dataclass, replace

import numpy as np


def energy(matrix: np.ndarray) -> float:
    """The squared Frobenius norm. Not by BLAS, whose threads would wake, and then spin on other ranks' cores."""
    flat = matrix.ravel("K")
    return float(np.einsum("i,i", flat.conj(), flat).real)


def noise_floor(dtype: np.dtype) -> float:
    """Singular values below this share of the data's norm are rounding errors, for data of this type.

    Single precision has no digits to spare: a signal at 2e-6 of the mean must pass. Double precision data usually
    come from formulas or solvers that lose a few.
    """
    return 3 * float(np.finfo(np.float32).eps) if np.finfo(dtype).bits < 64 else 1e-13


@dataclass(frozen=True)
class Reduced:
    """X ~ Q B for some Q with orthonormal columns.

    B: (width, snapshots), in double precision.
    outside: the energy of X - Q B.
    rows: how many rows of X are not zero.
    floor: see `noise_floor`.
    """

    B: np.ndarray
    outside: float
    rows: int
    floor: float

    @property
    def energy(self) -> float:
        return energy(self.B) + self.outside

    @property
    def error(self) -> float:
        return float(np.sqrt(self.outside / self.energy))

    @property
    def rounding(self) -> float:
        """The size of a singular value that rounding alone can make."""
        return self.floor * float(np.sqrt(self.energy))

    @property
    def lossless(self) -> bool:
        """Whether X - Q B is mere rounding."""
        return self.outside <= self.rounding**2

    def columns(self, chosen: np.ndarray) -> "Reduced":
        """Only the snapshots of a boolean array. They are taken to hold their share of the energy outside."""
        return replace(self, B=self.B[:, chosen], outside=self.outside * float(chosen.mean()))
