"""Random numbers that belong to a row's global number, so that they do not depend on the ranks or the blocks."""

from enum import IntEnum, auto
from functools import lru_cache
from typing import Any

import numpy as np

STRIP = 1024  # columns of a Gaussian matrix that one generator makes


class Use(IntEnum):
    """Each use of a seed has a stream of its own."""

    TEST_MATRIX = auto()
    SAMPLE = auto()
    WORST_ROWS = auto()
    ERROR = auto()
    COMPRESSION = auto()
    GAPS = auto()


def uniforms(seed: int, use: Use, start: int, stop: int) -> np.ndarray:
    """Draw the numbers from `start` to `stop` of one endless sequence in [0, 1)."""
    return np.random.Generator(np.random.PCG64([use, seed]).advance(start)).random(stop - start)


class Mixing:
    """A random matrix S (size, length) with E[S^T S] = I, of which only a strip of columns is ever formed."""

    def __init__(self, kind: str, size: int, length: int, seed: int, use: Use) -> None:
        self.kind, self.size, self._seed, self._use = kind, size, seed, use
        if kind == "srht":
            self._kept = np.random.default_rng([use, seed, 0, 1]).choice(hadamard_order(length), size, replace=False)

    def strip(self, start: int, stop: int) -> Any:
        """Form the columns from `start` to `stop`, which lie within one strip. CountSketch's are a sparse array."""
        if self.kind == "gaussian":
            generator = np.random.default_rng([self._use, self._seed, start // STRIP, 2])
            columns = generator.standard_normal((start % STRIP + stop - start, self.size), np.float32)
            return columns[start % STRIP :].T / np.float32(np.sqrt(self.size))
        draws = uniforms(self._seed, self._use, start, stop)
        signs = np.where(draws < 0.5, np.float32(1), np.float32(-1))
        if self.kind == "srht":
            # Entry (i, j) of the Hadamard matrix is -1 where i and j share an odd number of bits.
            odd = np.bitwise_count(self._kept[:, None] & np.arange(start, stop)) & 1
            return np.where(odd, -signs, signs) / np.float32(np.sqrt(self.size))
        from scipy.sparse import csc_array

        buckets = (2 * draws % 1 * self.size).astype(np.int64)
        return csc_array((signs, buckets, np.arange(stop - start + 1)), shape=(self.size, stop - start))


def hadamard_order(length: int) -> int:
    """The size of the smallest Hadamard matrix with so many columns."""
    return 1 << (length - 1).bit_length()


def strips(start: int, stop: int) -> list[tuple[int, int]]:
    """Cut a range of columns at the multiples of STRIP."""
    return [(max(a, start), min(a + STRIP, stop)) for a in range(start - start % STRIP, stop, STRIP)]


@lru_cache(maxsize=2)  # every block starts from the same
def random_start(kind: str, snapshots: int, width: int, seed: int) -> np.ndarray:
    """Orthonormal columns (snapshots, width) that span a random test matrix, and more where that is singular."""
    mixing = Mixing(kind, width, snapshots, seed, Use.TEST_MATRIX)
    parts = [mixing.strip(a, b) for a, b in strips(0, snapshots)]
    dense = np.hstack([part if isinstance(part, np.ndarray) else part.toarray() for part in parts], dtype=float)
    return np.linalg.qr(dense.T)[0]
