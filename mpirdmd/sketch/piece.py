"""A rank's rows of one block, as the kernels see them: in tiles, weighted, and in the working precision."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..runtime.device import Array, Device, by_columns


@dataclass(frozen=True)
class Piece:
    """Rows `first` onward of the matrix diag(factor) values. A row whose factor is 0 is zero, whatever it holds.

    `values` (rows, snapshots) is on the device, has any numeric type, and is never changed. `factor` is on the host.
    `block` is the range of rows that this piece and those of its crew make up.
    """

    values: Array
    first: int
    block: range
    device: Device
    dtype: np.dtype
    tile_bytes: int
    factor: np.ndarray | None = None

    @property
    def rows(self) -> int:
        return self.values.shape[0]

    @property
    def eps(self) -> float:
        return float(np.finfo(self.dtype).eps)

    @property
    def most_rows(self) -> int:
        """The height of the tallest tile that the memory plan allows."""
        return max(1, self.tile_bytes // (self.values.shape[1] * self.dtype.itemsize))

    def tile_rows(self, width: int) -> int:
        """The fastest height for products with `width` columns: a tile is used twice, so it should stay in cache."""
        if not self.device.on_host or self.device.threads > 1:
            return self.most_rows
        if by_columns(self.values):
            return min(1024, self.most_rows)
        # OpenBLAS multiplies without packing its operands up to a million multiplications.
        unpacked = 10**6 // (self.values.shape[1] * max(width, 8)) // 8 * 8
        return min(unpacked if unpacked * self.dtype.itemsize >= 256 else 128, self.most_rows)

    def tiles(self, height: int, start: int = 0, stop: int | None = None) -> Iterator[tuple[int, int, Array]]:
        """(start, stop, tile) for this piece's rows, counted from its first."""
        device, stop = self.device, self.rows if stop is None else stop
        if self.factor is not None:
            factor = device.put(self.factor[start:stop, None], np.finfo(self.dtype).dtype)
            zero = device.put(0, self.dtype)
        for a in range(start, stop, height):
            b = min(a + height, stop)
            tile = device.cast(self.values[a:b, :], self.dtype)
            if self.factor is not None:
                own = factor[a - start : b - start, :]
                if not self.factor[a:b].all():
                    tile = device.xp.where(own != 0, tile, zero)
                tile = tile * own
            yield a, b, tile

    def subset(self, chosen: np.ndarray) -> "Piece":
        """The rows at increasing positions `chosen`."""
        values = rows_at(self.device, self.values, chosen)
        return replace(self, values=values, factor=None if self.factor is None else self.factor[chosen])


def rows_at(device: Device, array: Array, chosen: np.ndarray) -> Array:
    """The rows at increasing positions, with no copy if they follow each other."""
    first = int(chosen[0]) if len(chosen) else 0
    if not len(chosen) or chosen[-1] - first == len(chosen) - 1:
        return array[first : first + len(chosen), :]
    return device.take(array, chosen)


def plain(matrix: Array, tile_bytes: int, dtype: np.dtype, device: Device) -> Piece:
    """A matrix as a block of its own."""
    return Piece(matrix, 0, range(matrix.shape[0]), device, np.dtype(dtype), tile_bytes)
