"""The triangular factor R of X = Q R, by Householder's tall-skinny QR: stable, in double precision, and without Q."""

import numpy as np

from .guard import check_range
from .row_block import RowBlock, double

_LEAST_TILE_ROWS = 2048  # with fewer, the triangle that is carried along takes much of the work
_REFLECTOR_BLOCK = 32


def merge(R: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The triangular factor of R stacked on `rows`. It has no more rows than the two have, so wide data stay small."""
    from scipy.linalg import get_lapack_funcs  # takes a quarter of a second, which most runs can do without

    stack = np.empty((len(R) + len(rows), R.shape[1]), R.dtype, order="F")
    stack[: len(R)], stack[len(R) :] = R, rows
    if not len(stack):
        return stack
    (geqrt,) = get_lapack_funcs(["geqrt"], [stack])  # recursive, and several times as fast as geqrf on tall panels
    packed = geqrt(min(_REFLECTOR_BLOCK, *stack.shape), stack, overwrite_a=True)[0]
    return np.triu(packed[: min(stack.shape)])


def triangular_factor(block: RowBlock) -> np.ndarray:
    """Compute R of this rank's rows. A GPU reduces each tile to a triangle before it comes to the host."""
    device, snapshots = block.device, block.snapshots
    R = np.zeros((0, snapshots), double(block.dtype))
    most = block.tile_rows // 4  # a tile is copied, in double precision, and so is its stack
    height = min(most, max(4 * snapshots, _LEAST_TILE_ROWS)) if device.on_host else most
    for _, _, tile in block.in_double().tiles(max(height, snapshots)):
        rows = device.get(tile if device.on_host else device.triangular_factor(tile))
        check_range(rows)
        R = merge(R, rows)
    return R
