"""The conjugate pairs of real data, and real arithmetic on arrays that have a row for each mode."""

import numpy as np

_ROOT_TWO = np.sqrt(2)


def partners(eigs: np.ndarray, real: bool) -> np.ndarray:
    """The index of each eigenvalue's conjugate; its own where it has none. Pairs stand side by side, upper first."""
    index = np.arange(len(eigs))
    upper = np.flatnonzero((eigs.imag[:-1] > 0) & (eigs[1:] == eigs[:-1].conj()) & real)
    index[upper], index[upper + 1] = upper + 1, upper
    return index


class Conjugates:
    """A unitary change of basis that turns each pair of conjugate rows into its real and imaginary parts.

    Products in that basis take a quarter of the arithmetic. For complex data it is the identity.
    """

    def __init__(self, eigs: np.ndarray, real: bool) -> None:
        self.real = real
        self.partner = partners(eigs, real)
        self.upper = np.flatnonzero(self.partner > np.arange(len(eigs)))

    def to_real(self, rows: np.ndarray) -> np.ndarray:
        if not self.real:
            return rows
        packed = np.array(rows.real, order="C")
        packed[self.upper] *= _ROOT_TWO
        packed[self.upper + 1] = _ROOT_TWO * rows.imag[self.upper]
        return packed

    def to_complex(self, packed: np.ndarray) -> np.ndarray:
        if not self.real:
            return packed
        rows = packed.astype(complex, order="C")
        rows.real[self.upper] = rows.real[self.upper + 1] = packed[self.upper] / _ROOT_TWO
        imaginary = packed[self.upper + 1] / _ROOT_TWO
        rows.imag[self.upper], rows.imag[self.upper + 1] = imaginary, -imaginary
        return rows

    def to_complex_columns(self, packed: np.ndarray) -> np.ndarray:
        """The same for a matrix with a column for each mode, such as one that multiplies the rows from the left."""
        return self.to_complex(packed.T).T.conj() if self.real else packed

    def product(self, rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """rows @ matrix, for a matrix that is real if the data are."""
        return self.to_complex(self.to_real(rows) @ matrix)

    def gram(self, rows: np.ndarray) -> np.ndarray:
        """rows @ rows^H."""
        packed = self.to_real(rows)
        if not self.real:
            return packed @ packed.conj().T
        half = self.to_complex(packed @ packed.T)
        gram = half.copy()
        left, right = half[:, self.upper] / _ROOT_TWO, half[:, self.upper + 1] * (1j / _ROOT_TWO)
        gram[:, self.upper], gram[:, self.upper + 1] = left - right, left + right
        return gram

    def operator_to_real(self, matrix: np.ndarray) -> np.ndarray:
        """A k by k matrix that maps conjugate pairs to conjugate pairs, in the real basis."""
        if not self.real:
            return matrix
        half = matrix.copy()
        left, right = matrix[:, self.upper], matrix[:, self.upper + 1]
        half[:, self.upper], half[:, self.upper + 1] = (left + right) / _ROOT_TWO, (left - right) * (1j / _ROOT_TWO)
        return self.to_real(half)
