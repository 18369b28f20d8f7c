"""One rank's rows of a block of the snapshot matrix, as the kernels take them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..runtime.device import Array, Device


def double(dtype: np.dtype) -> np.dtype:
    """The double-precision type that is real or complex as `dtype` is."""
    return np.result_type(dtype, np.float64)


@dataclass(frozen=True)
class RowBlock:
    """This rank's rows of the matrix X = diag(factor) values.

    A row whose factor is 0 counts as zero, whatever it holds.

    Attributes
    ----------
    values : array of shape (rows, snapshots)
        On `device`, of any numeric type. They are never changed.
    rows, whole : range
        The global numbers of these rows, and of the whole block's, which may lie on several ranks.
    dtype : numpy.dtype
        The precision in which products with X are computed.
    tile_bytes : int
        The size that the memory plan allows for a temporary copy of some rows.
    factor : numpy.ndarray or None
        On the host. None stands for all ones.
    meter : callable or None
        Is told how many values each step of a pass has gone over, for the progress of a long block.
    """

    values: Array
    rows: range
    whole: range
    device: Device
    dtype: np.dtype
    tile_bytes: int
    factor: np.ndarray | None = None
    meter: Callable[[int], None] | None = None

    @staticmethod
    def of(matrix: Array, dtype: np.dtype, device: Device, tile_bytes: int) -> "RowBlock":
        """Treat a matrix as a block of its own."""
        rows = range(matrix.shape[0])
        return RowBlock(matrix, rows, rows, device, np.dtype(dtype), tile_bytes)

    @property
    def height(self) -> int:
        return self.values.shape[0]

    @property
    def snapshots(self) -> int:
        return self.values.shape[1]

    @property
    def eps(self) -> float:
        return float(np.finfo(self.dtype).eps)

    @property
    def tile_rows(self) -> int:
        """The height of the tallest tile that the memory plan allows."""
        return max(1, self.tile_bytes // (self.snapshots * self.dtype.itemsize))

    def in_double(self) -> "RowBlock":
        return replace(self, dtype=double(self.dtype))

    def with_values(self, values: Array) -> "RowBlock":
        """The block of other, unweighted columns on the same rows, such as Y."""
        return replace(self, values=values, factor=None)

    def tiles(self, height: int, start: int = 0, stop: int | None = None) -> Iterator[tuple[int, int, Array]]:
        """Yield X in tiles of the working precision, each with its start and stop among this rank's rows."""
        for a, b, tile, factor in self.unweighted_tiles(height, start, stop):
            yield a, b, tile if factor is None else tile * factor

    def unweighted_tiles(
        self, height: int, start: int = 0, stop: int | None = None
    ) -> Iterator[tuple[int, int, Array, Array]]:
        """Like `tiles`, but yield the factors as a column beside the tile, or None, for use on a thinner operand."""
        device, stop = self.device, self.height if stop is None else stop
        if self.factor is not None:
            factors = device.put(self.factor[start:stop, None], np.finfo(self.dtype).dtype)
        for a in range(start, stop, height):
            b = min(a + height, stop)
            tile, factor = device.cast(self.values[a:b, :], self.dtype), None
            if self.factor is not None:
                factor = factors[a - start : b - start, :]
                if not self.factor[a:b].all():
                    tile = device.xp.where(factor != 0, tile, device.put(0, self.dtype))
            yield a, b, tile, factor
            if self.meter:
                self.meter((b - a) * self.snapshots)
