"""The tall products, written once against the array API standard. Small matrices come and go as NumPy's, in double."""

from collections.abc import Iterator

import numpy as np

from ..runtime.device import Array, Device, by_columns, dtype_of
from .piece import Piece, rows_at

_FLUSH_ROWS = 4096
_THIN_BYTES = 1 << 18


def double(dtype: np.dtype) -> np.dtype:
    return np.result_type(dtype, np.float64)


def adjoint(device: Device, matrix: Array, dtype: np.dtype) -> Array:
    return (device.xp.conj(matrix) if dtype.kind == "c" else matrix).T


class _Projection:
    """Y^H X, summed over tiles: in the working precision over a few thousand rows, and in double beyond."""

    def __init__(self, piece: Piece, width: int) -> None:
        self._device, self._dtype = piece.device, piece.dtype
        self._total = np.zeros((width, piece.values.shape[1]), double(piece.dtype))
        self._partial: Array = None
        self._rows = 0

    def add(self, y: Array, tile: Array) -> None:
        product = adjoint(self._device, y, self._dtype) @ tile
        if self._partial is None:
            self._partial = product
        else:
            self._partial += product
        self._rows += tile.shape[0]
        if self._rows >= _FLUSH_ROWS:
            self.total()

    def total(self) -> np.ndarray:
        if self._partial is not None:
            self._total += self._device.get(self._partial)
        self._partial, self._rows = None, 0
        return self._total


def sweep(piece: Piece, Z: np.ndarray, Y: Array = None, energies: Array = None) -> np.ndarray:
    """(X Z)^H X, in one pass over X. If given, Y is set to X Z and `energies` to the squared norms of X's rows."""
    device, projection = piece.device, _Projection(piece, Z.shape[1])
    transposed = by_columns(piece.values)  # BLAS is up to a third faster with the operands in their stored order
    right = device.put(np.ascontiguousarray(Z.T if transposed else Z), piece.dtype)
    for a, b, tile in piece.tiles(piece.tile_rows(Z.shape[1])):
        y = (right @ tile.T).T if transposed else tile @ right
        projection.add(y, tile)
        if Y is not None:
            Y[a:b, :] = y
            energies[a:b] = device.row_energy(tile)
    return projection.total()


def project(piece: Piece, Y: Array) -> np.ndarray:
    """Y^H X."""
    projection = _Projection(piece, Y.shape[1])
    for a, b, tile in piece.tiles(piece.tile_rows(Y.shape[1])):
        projection.add(Y[a:b, :], tile)
    return projection.total()


def _in_double(piece: Piece, Y: Array) -> Iterator[tuple[int, int, Array]]:
    device = piece.device
    size = _THIN_BYTES if device.on_host else piece.tile_bytes
    height = max(64, size // (8 * Y.shape[1]))
    for a in range(0, Y.shape[0], height):
        b = min(a + height, Y.shape[0])
        yield a, b, device.cast(Y[a:b, :], double(piece.dtype))


def gram(piece: Piece, Y: Array) -> np.ndarray:
    """Y^H Y, in double precision throughout."""
    total = np.zeros((Y.shape[1], Y.shape[1]), double(piece.dtype))
    for _, _, y in _in_double(piece, Y):
        total += piece.device.get(adjoint(piece.device, y, piece.dtype) @ y)
    return total


def transform(piece: Piece, Y: Array, T: np.ndarray) -> None:
    """Replace Y by Y T, padded with columns of zeros."""
    right = piece.device.put(np.pad(T, ((0, 0), (0, len(T) - T.shape[1]))), double(piece.dtype))
    for a, b, y in _in_double(piece, Y):
        Y[a:b, :] = piece.device.cast(y @ right, piece.dtype)


def misfits(piece: Piece, Y: Array, coefficients: np.ndarray, chosen: np.ndarray) -> Iterator[tuple[int, int, Array]]:
    """Rows `chosen` of X - Y coefficients, in tiles, each with its start and stop within `chosen`."""
    right = piece.device.put(coefficients, piece.dtype)
    height = min(piece.most_rows, 4 * piece.tile_rows(Y.shape[1]))
    for start in range(0, len(chosen), height):
        some = chosen[start : start + height]
        for _, count, tile in piece.subset(some).tiles(height):
            yield start, start + count, tile - rows_at(piece.device, Y, some) @ right


def unweight(piece: Piece, Y: Array) -> None:
    """Divide the factor out of Y, which leaves NaN in the rows that were left out."""
    if piece.factor is not None:
        inverse = 1 / np.where(piece.factor != 0, piece.factor, np.nan)
        Y *= piece.device.put(inverse[:, None], np.finfo(dtype_of(Y)).dtype)


def lift(device: Device, Y: Array, coefficients: np.ndarray) -> np.ndarray:
    """Y coefficients, on the host, in the precision of Y."""
    dtype = dtype_of(Y)
    if dtype.kind == "c" or coefficients.dtype.kind != "c":
        return device.get(Y @ device.put(coefficients, dtype))
    pairs = np.ascontiguousarray(coefficients).view(np.float64)  # half the work of a complex product
    return np.ascontiguousarray(device.get(Y @ device.put(pairs, dtype))).view(np.result_type(dtype, np.complex64))
