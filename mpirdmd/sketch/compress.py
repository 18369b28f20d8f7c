"""Compressed DMD's small matrix S X, where S mixes the rows or samples them. S is never formed whole."""

import numpy as np

from ..fit.reduced import energy
from .guard import check_range
from .kernels import double
from .piece import Piece
from .randomness import Mixing, strips


def mix(piece: Piece, mixing: Mixing) -> np.ndarray:
    """This piece's term of S X."""
    total = np.zeros((mixing.size, piece.values.shape[1]), double(piece.dtype))
    for start, stop in strips(piece.first, piece.first + piece.rows):
        strip, first = mixing.strip(start, stop), start - piece.first
        for a, b, tile in piece.tiles(piece.most_rows, first, stop - piece.first):
            total += strip[:, a - first : b - first] @ piece.device.get(tile)
    check_range(total, energy(total))
    return total


def scores(piece: Piece, directions: np.ndarray | None) -> np.ndarray:
    """The squared norm of each row of X, or with `directions` = V / singular values, the rows' leverage."""
    out = np.empty(piece.rows)
    for a, b, tile in piece.tiles(min(piece.most_rows, 4 * piece.tile_rows(1))):
        rows = piece.device.get(tile).astype(double(piece.dtype), copy=False)
        rows = rows if directions is None else rows @ directions
        out[a:b] = np.einsum("ij,ij->i", rows.conj(), rows).real
    check_range(out)
    return out


def sample(piece: Piece, own: np.ndarray, marks: np.ndarray, total: float) -> tuple[np.ndarray, np.ndarray]:
    """The samples that fall in this piece: their numbers, and their rows divided by sqrt(samples x probability).

    All rows' scores are laid end to end, and sum to `total`. `own` are this piece's, and `marks` are the sorted random
    points, measured from where its scores begin.
    """
    ends = np.cumsum(own)
    numbers = np.flatnonzero((marks >= 0) & (marks < ends[-1]))
    chosen, repeats = np.unique(np.searchsorted(ends, marks[numbers], side="right"), return_inverse=True)
    rows = np.zeros((len(chosen), piece.values.shape[1]), double(piece.dtype))
    for a, b, tile in piece.subset(chosen).tiles(piece.most_rows):
        rows[a:b] = piece.device.get(tile)
    check_range(rows, energy(rows))
    return numbers, (rows / np.sqrt(len(marks) * own[chosen, None] / total))[repeats]
