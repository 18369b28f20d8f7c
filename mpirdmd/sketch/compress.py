"""Compressed DMD's small matrix S X, where S mixes the rows or samples them. S is never formed whole."""

import numpy as np

from ..model.reduced import energy
from . import kernels
from .guard import check_range
from .randomness import Mixing, strips
from .row_block import RowBlock, double


def mix(block: RowBlock, mixing: Mixing) -> np.ndarray:
    """Compute this block's term of S X, on its device."""
    device, first = block.device, block.rows.start
    total = device.put(np.zeros((mixing.size, block.snapshots)), double(block.dtype))
    for start, stop in strips(first, block.rows.stop):
        strip = mixing.strip(start, stop)
        if not device.on_host:
            strip = device.put(strip if isinstance(strip, np.ndarray) else strip.toarray(), block.dtype)
        for a, b, tile in block.tiles(block.tile_rows, start - first, stop - first):
            total += strip[:, first + a - start : first + b - start] @ tile
    term = device.get(total)
    check_range(term, energy(term))
    return term


def scores(block: RowBlock, directions: np.ndarray | None) -> np.ndarray:
    """Compute the squared norm of each row of X, or with `directions` = V / singular values, the rows' leverage."""
    block = block.in_double()
    if directions is not None:
        Y = block.device.empty((block.height, directions.shape[1]), block.dtype)
        kernels.multiply(block, directions, Y)
        block = block.with_values(Y)
    squares = block.device.get(kernels.row_energies(block))
    check_range(squares)
    return squares


def sample(block: RowBlock, own: np.ndarray, marks: np.ndarray, total: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers of the samples that fall in this block, and their rows over sqrt(samples x probability).

    All rows' scores are laid end to end, and sum to `total`. `own` are this block's, and `marks` are the sorted random
    points, measured from where its scores begin.
    """
    ends = np.cumsum(own)
    numbers = np.flatnonzero((marks >= 0) & (marks < ends[-1]))
    chosen, repeats = np.unique(np.searchsorted(ends, marks[numbers], side="right"), return_inverse=True)
    rows = np.zeros((len(chosen), block.snapshots), double(block.dtype))
    for a, b, tile in kernels.subset(block, chosen).tiles(block.tile_rows):
        rows[a:b] = block.device.get(tile)
    check_range(rows, energy(rows))
    return numbers, (rows / np.sqrt(len(marks) * own[chosen, None] / total))[repeats]
