"""The pass over a block in the array API standard: for GPUs, for complex data, and where there is no compiler."""

import numpy as np

from ..runtime.device import Array, Device, by_columns, dtype_of
from .row_block import RowBlock, double

# A sum over more rows than this loses digits in single precision, so it goes on in double.
SUM_ROWS = 2048
# OpenBLAS multiplies without first copying its operands up to this many multiplications.
_UNPACKED_MULTIPLICATIONS = 10**6
_COLUMN_MAJOR_TILE_ROWS = 1024


def run_pass(block: RowBlock, Z: np.ndarray | None, Y: Array, energies: Array, sum_of: str | None) -> Array:
    """Pass once over the rows of X, a tile at a time.

    With Z, compute Y = X Z, and store it if `Y` is given; it may be a part of the block's values. Without Z, a given
    `Y` is read. If `energies` is given, set it to the squared norms of the rows. Return the sum that `sum_of` names,
    on the device and in double precision: "projection" is Y^H X, and "gram" is X^H X.
    """
    device, total = block.device, _Sum(block)
    # The BLAS is up to a third faster with its operands in the order in which they are stored.
    transposed = device.on_host and by_columns(block.values)
    if Z is not None:
        right = device.put(np.ascontiguousarray(Z.T if transposed else Z), block.dtype)
    thin = Z if Z is not None else Y
    for a, b, tile, factor in block.unweighted_tiles(_tile_rows(block, None if thin is None else thin.shape[1])):
        if energies is not None:
            energies[a:b] = row_energies(device, tile, factor)
        if Z is not None:
            y = (right @ tile.T).T if transposed else tile @ right
            y = y if factor is None else y * factor
            if Y is not None:
                Y[a:b, :] = device.cast(y, dtype_of(Y))
        elif Y is not None:
            y = device.cast(Y[a:b, :], block.dtype)
        if sum_of == "projection":
            total.add(y if factor is None else y * factor, tile)
        elif sum_of == "gram":
            weighted = tile if factor is None else tile * factor
            total.add(weighted, weighted)
    return total.value(block.snapshots if thin is None else thin.shape[1]) if sum_of else None


def _tile_rows(block: RowBlock, width: int | None) -> int:
    """The fastest height for products with `width` columns, or with None for the Gram matrix."""
    if not block.device.on_host:
        # Each launch has a price, so a GPU takes the block whole unless that needs a copy of it.
        as_stored = dtype_of(block.values) == block.dtype and block.dtype.kind != "c" and not by_columns(block.values)
        unmasked = block.factor is None or block.factor.all()
        return max(block.height, 1) if width and as_stored and unmasked else block.tile_rows
    if block.device.threads > 1 or width is None:
        return min(SUM_ROWS, block.tile_rows)
    if by_columns(block.values):
        return min(_COLUMN_MAJOR_TILE_ROWS, block.tile_rows)
    unpacked = _UNPACKED_MULTIPLICATIONS // (block.snapshots * max(width, 8)) // 8 * 8
    return min(unpacked if unpacked * block.dtype.itemsize >= 256 else 128, SUM_ROWS, block.tile_rows)


def row_energies(device: Device, tile: Array, factor: Array = None) -> Array:
    """The squared norms of the rows of diag(factor) tile, in double precision."""
    if not device.on_host:
        # A batch of dot products reads the tile once, and writes nothing of its size.
        squares = (_conjugate(device, tile)[:, None, :] @ tile[:, :, None])[:, 0, 0]
        squares = device.xp.real(squares) if dtype_of(tile).kind == "c" else squares
    elif by_columns(tile) or tile.shape[1] < 64:  # vecdot pays for each row, and would stride through memory
        squares = np.einsum("ij,ij->i", tile.conj(), tile).real
    else:
        squares = np.vecdot(tile, tile).real
    return device.cast(squares if factor is None else squares * factor[:, 0] * factor[:, 0], np.float64)


def _conjugate(device: Device, array: Array) -> Array:
    return device.xp.conj(array) if dtype_of(array).kind == "c" else array


class _Sum:
    """The sum of left^H right over the tiles: in the working precision over SUM_ROWS rows, and in double beyond."""

    def __init__(self, block: RowBlock) -> None:
        self._block, self._device = block, block.device
        self._total: Array = None
        self._partial: Array = None
        self._partial_rows = 0

    def add(self, left: Array, right: Array) -> None:
        xp, left = self._device.xp, _conjugate(self._device, left)
        rows, dtype = right.shape[0], self._block.dtype
        batched = rows // SUM_ROWS * SUM_ROWS if rows > SUM_ROWS and dtype != double(dtype) else 0
        if batched:
            lefts, rights = (xp.reshape(side[:batched, :], (-1, SUM_ROWS, side.shape[1])) for side in (left, right))
            terms = xp.permute_dims(lefts, (0, 2, 1)) @ rights
            self._add_to_total(xp.sum(terms, axis=0, dtype=getattr(xp, double(dtype).name)))
        if batched < rows:
            term = left[batched:, :].T @ right[batched:, :]
            if self._partial is None:
                self._partial = term
            else:
                self._partial += term
            self._partial_rows += rows - batched
        if self._partial_rows >= SUM_ROWS:
            self._flush()

    def _add_to_total(self, term: Array) -> None:
        if self._total is None:
            self._total = self._device.cast(term, double(self._block.dtype))
        else:
            self._total += term

    def _flush(self) -> None:
        if self._partial is not None:
            self._add_to_total(self._partial)
        self._partial, self._partial_rows = None, 0

    def value(self, width: int) -> Array:
        self._flush()
        if self._total is None:
            return self._device.put(np.zeros((width, self._block.snapshots)), double(self._block.dtype))
        return self._total
