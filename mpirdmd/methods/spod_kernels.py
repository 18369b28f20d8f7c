"""The two hot steps of a spectral POD: in C where that suits, and else by their NumPy twins in `fit/`."""

import numpy as np

from ..fit import spod
from ..fit.segments import Segments
from ..sketch import compiled
from ..sketch.row_block import double

_WIDEST_COMPILED_GRAM = 256  # columns; the BLAS is as fast on more, and needs no second copy of a Gram matrix


class Transform:
    """Gives the Fourier coefficients of a tile. It loses its mean in double precision, so that no floor is lost."""

    def __init__(self, segments: Segments, remove_mean: bool) -> None:
        self._segments, self._remove_mean = segments, remove_mean
        self._compiled = compiled.Transform(segments.starts, segments.window)

    def __call__(self, values: np.ndarray, factor: np.ndarray | None, places: np.ndarray) -> np.ndarray:
        """Transform diag(factor) values to (frequencies, rows, segments), at the frequencies of these numbers."""
        if self._compiled.suits and compiled.accepts(values):
            return self._compiled.coefficients(values, factor, self._remove_mean, self._segments.cycles[places])
        rows = np.array(values, double(values.dtype), order="C")
        if self._remove_mean:
            rows -= rows @ np.ones((rows.shape[1], 1)) / rows.shape[1]
        if factor is not None:
            rows *= factor[:, None]
        return self._segments.coefficients(rows, places)


def add_gram_matrices(grams: np.ndarray, C: np.ndarray) -> None:
    """Do as `fit.spod.add_gram_matrices` does."""
    parts = C.view(float)
    if parts.shape[2] <= _WIDEST_COMPILED_GRAM and compiled.accepts(parts):
        compiled.add_gram_matrices(grams, parts)
    else:
        spod.add_gram_matrices(grams, C)
