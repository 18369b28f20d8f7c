"""The triangular factor R of X = Q R, by tall-skinny QR: exact, in double precision, and without Q."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..fit.reduced import energy
from .guard import check_range
from .kernels import double
from .piece import Piece


def merge(R: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The triangular factor of R above `rows`. It has no more rows than the two have, so wide data stay small."""
    stack = np.empty((len(R) + len(rows), R.shape[1]), R.dtype, order="F")
    stack[: len(R)], stack[len(R) :] = R, rows
    if not len(stack):
        return stack
    (geqrt,) = get_lapack_funcs(["geqrt"], [stack])  # recursive, and several times as fast as geqrf on tall panels
    packed = geqrt(min(32, *stack.shape), stack, overwrite_a=True)[0]
    return np.triu(packed[: min(stack.shape)])


def triangular(piece: Piece) -> tuple[np.ndarray, int]:
    """R of a piece, and how many of its rows are not zero."""
    snapshots = piece.values.shape[1]
    R, live = np.zeros((0, snapshots), double(piece.dtype)), 0
    for _, _, tile in piece.tiles(max(min(piece.most_rows // 4, max(4 * snapshots, 2048)), snapshots)):
        rows = piece.device.get(tile)
        check_range(rows)
        live += int(np.count_nonzero(rows.any(axis=1)))
        R = merge(R, rows)
    check_range(R, energy(R))
    return R, live
