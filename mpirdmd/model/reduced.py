"""The small matrix B to which every method reduces the snapshots, and what is known of its errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

TINY = float(np.finfo(float).tiny)
_SINGLE_EPS = float(np.finfo(np.float32).eps)
# Storing a value in single precision changes it by up to 0.29 eps in the root mean square. Periodic data repeat those
# errors, which can gather them all in one direction.
_STORAGE_ERROR = 0.3 * _SINGLE_EPS
_ABOVE_MEDIAN = 3  # white noise's largest singular value is up to 2.5 times its median one
_FEWEST_FAINT = 6  # singular values that show a level of rounding errors
_NEGLIGIBLE = 1e-3  # an energy outside the sketch below this share is not worth dividing among directions
_ORTHOGONAL = 1e-7  # the largest cosine between rows whose lengths still are the singular values


def energy(matrix: np.ndarray) -> float:
    """Return the squared Frobenius norm. BLAS is avoided: its threads would wake, and spin on other ranks' cores."""
    flat = matrix.ravel("K")
    parts = flat.view(flat.real.dtype) if np.iscomplexobj(flat) else flat
    return float(np.einsum("i,i", parts, parts))


def row_energies(matrix: np.ndarray) -> np.ndarray:
    """Return the squared norm of each row."""
    parts = np.ascontiguousarray(matrix).view(float) if np.iscomplexobj(matrix) else matrix
    return np.einsum("ij,ij->i", parts, parts)


def centred(matrix: np.ndarray, axis: int = 1) -> np.ndarray:
    return matrix - matrix.mean(axis=axis, keepdims=True)


def noise_floor(dtype: np.dtype) -> float:
    """Return the share of the data's norm that rounding errors can reach, for data of this type.

    Single precision has no digits to spare: a signal at 2e-6 of the mean must pass. Double precision data usually
    come from formulas or solvers that lose a few.
    """
    return 3 * _SINGLE_EPS if np.finfo(dtype).bits < 64 else 1e-13


@dataclass(frozen=True)
class Reduced:
    """The small side of X ~ Q B, for some Q with orthonormal columns. An energy is a squared Frobenius norm.

    B: (width, snapshots), in double precision.
    outside: the energy of X - Q B.
    rows: how many rows of X are not zero.
    floor: the share of the norm of X that rounding errors can reach, from `noise_floor`.
    residual_sample: a few random mixtures of the rows of X - Q B, scaled to its energy. They show its spectrum.
    outside_by_snapshot: the lengths of the columns of X - Q B, or numbers in proportion, if a method knows them.
    """

    B: np.ndarray
    outside: float
    rows: int
    floor: float
    residual_sample: np.ndarray | None = None
    outside_by_snapshot: np.ndarray | None = None

    @cached_property
    def energy(self) -> float:
        """The energy of X."""
        return energy(self.B) + self.outside

    @cached_property
    def variation(self) -> float:
        """The energy of X less its mean in time.

        What the sketch left out is taken to lie evenly on the time directions that B lacks, of which the mean is one
        unless the sketch holds it.
        """
        inside = energy(centred(self.B))
        if self.outside < _NEGLIGIBLE * inside:
            return inside + self.outside
        snapshots = self.B.shape[1]
        return inside + self.outside - float(self.unseen(np.full((1, snapshots), snapshots**-0.5))[0])

    @property
    def single(self) -> bool:
        """Whether the data were stored in single precision."""
        return self.floor == noise_floor(np.dtype(np.float32))

    @property
    def error(self) -> float:
        """The norm of X - Q B, over that of X."""
        return float(np.sqrt(self.outside / self.energy))

    @cached_property
    def rounding(self) -> float:
        """The size of a singular value that rounding alone can make.

        On a large offset in single precision, the errors spread over all directions like white noise, so a singular
        value below their norm can still be signal. It counts if it stands out from the smallest ones.
        """
        norm = float(np.sqrt(self.energy))
        if not self.single:
            return self.floor * norm
        of_variation = self.floor * float(np.sqrt(energy(centred(self.B))))
        if of_variation > self.floor * norm / 2:
            return self.floor * norm
        values = np.linalg.svdvals(self.B) if self.row_lengths is None else self.row_lengths
        faint = values[values < self.floor * norm]
        # Faint values that together are far more than rounding can make are the data's own noise.
        are_rounding = len(faint) >= _FEWEST_FAINT and np.linalg.norm(faint) < 2 * self.floor * norm
        of_arithmetic = _ABOVE_MEDIAN * float(np.median(faint)) if are_rounding else 0.0
        return min(max(_STORAGE_ERROR * norm, of_variation, of_arithmetic), self.floor * norm)

    @property
    def lossless(self) -> bool:
        """Whether X - Q B is mere rounding."""
        return self.outside <= self.floor**2 * self.energy

    @cached_property
    def row_lengths(self) -> np.ndarray | None:
        """The lengths of B's rows if those are orthogonal, as a sketch's are; they are then its singular values."""
        if len(self.B) > self.B.shape[1]:
            return None
        gram = self.B @ self.B.conj().T
        lengths = np.sqrt(gram.diagonal().real)
        np.fill_diagonal(gram, 0)
        return lengths if lengths.all() and (np.abs(gram) <= _ORTHOGONAL * np.outer(lengths, lengths)).all() else None

    @cached_property
    def time_directions(self) -> np.ndarray:
        """Orthonormal rows that span those of B."""
        return np.linalg.qr(self.B.T)[0].T if self.row_lengths is None else self.B / self.row_lengths[:, None]

    def unseen(self, combinations: np.ndarray) -> np.ndarray:
        """Estimate the energy of (X - Q B) g for each row g, if X - Q B lies evenly on the directions that B lacks."""
        width, snapshots = self.B.shape
        if self.lossless or width >= snapshots:
            return np.zeros(len(combinations))
        lacking = row_energies(combinations) - row_energies(combinations @ self.time_directions.T)
        return np.maximum(lacking, 0) * self.outside / (snapshots - width)

    def outside_energies(self) -> np.ndarray:
        """Divide the energy of X - Q B among the snapshots, as far as that is known, and otherwise evenly."""
        known = self.residual_sample if self.outside_by_snapshot is None else self.outside_by_snapshot[None]
        shares = np.ones(self.B.shape[1]) if known is None or not known.any() else row_energies(known.T)
        return self.outside * shares / shares.sum()

    def columns(self, chosen: np.ndarray) -> "Reduced":
        """Keep the snapshots that a boolean array marks. They keep their part of the energy outside."""
        if chosen.all():
            return self
        sample = None if self.residual_sample is None else self.residual_sample[:, chosen]
        return Reduced(self.B[:, chosen], float(self.outside_energies()[chosen].sum()), self.rows, self.floor, sample)
