"""The sketch of two records of the same points, one after the other, from their own sketches.

With X1 ~ Q1 S1 V1^H and X2 ~ Q2 S2 V2^H, the whole is [X1, X2] ~ W diag(V1, V2)^H, where W = [Q1 S1, Q2 S2] has few
columns. The two bases mostly span the same space, so W is factorized by Householder's QR and not by its Gram matrix.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..model import progress
from ..model.reduced import Reduced, energy
from ..runtime.communicator import Communicator
from ..runtime.device import Device
from ..runtime.spill import SpillStore
from . import householder
from .basis import Basis, BasisRows
from .blocked import Sketch
from .qb import diagonalized
from .row_block import double

_CHUNK_COPIES = 6  # of a chunk of W, in double precision, as it is lifted, weighted and stacked
_NEGLIGIBLE = 0.05  # a direction below this share of the rounding errors' reach has no orthonormal column of Q


@dataclass(frozen=True)
class Join:
    """Two sketches whose bases have the same rows on each rank, and the same weights. Its methods are collective."""

    first: Sketch
    second: Sketch
    communicator: Communicator

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(self.first.basis.dtype, self.second.basis.dtype)

    def _chunks(self) -> Iterator[tuple[range, np.ndarray]]:
        """Yield this rank's rows of [Q1, Q2], unweighted. A point that either sketch left out has a NaN."""
        rows, widths = self.second.basis.rows, [len(part.reduced.B) for part in (self.first, self.second)]
        row_bytes = sum(widths) * double(self.dtype).itemsize
        height = max(sum(widths), 4 * self.second.basis.chunk_bytes // (_CHUNK_COPIES * row_bytes))
        for start in range(rows.start, rows.stop, height):
            some = range(start, min(start + height, rows.stop))
            parts = [self.first.basis.lift(np.eye(widths[0]), some), self.second.basis.lift(np.eye(widths[1]), some)]
            yield some, np.hstack(parts, dtype=double(self.dtype))
            progress.report(some.stop - rows.start, len(rows))

    def triangular_factor(self) -> tuple[np.ndarray, int, int | None]:
        """Return R of the weighted [Q1, Q2], how many of its rows are not zero, and the first that only Q2 lacks."""
        weights, width = self.second.basis.weights, len(self.first.reduced.B)

        def local() -> tuple[np.ndarray, int, list[int]]:
            R, live = np.zeros((0, width + len(self.second.reduced.B)), double(self.dtype)), 0
            lost: list[int] = []
            for rows, Q in self._chunks():
                if weights is not None:
                    Q *= np.sqrt(weights.lift(np.ones((1, 1)), rows))
                finite = np.isfinite(Q).all(axis=1)
                lost = lost or (rows.start + np.flatnonzero(np.isfinite(Q[:, 0]) & ~finite)[:1]).tolist()
                R, live = householder.merge(R, Q[finite]), live + int(np.count_nonzero(Q[finite].any(axis=1)))
            return R, live, lost

        R, live, lost = self.communicator.reduce(
            local, lambda a, b: (householder.merge(a[0], b[0]), a[1] + b[1], a[2] or b[2])
        )
        return R, live, lost[0] if lost else None

    def sketch(self, R: np.ndarray, live_rows: int, width_for: Callable[[Reduced], int], store: SpillStore) -> Sketch:
        """Make the sketch of both records, as wide as `width_for` asks of their whole small matrix."""
        T, reduced = self.communicator.on_root(lambda: self._small_factors(R, live_rows, width_for))
        identity = np.eye(T.shape[1])
        with self.communicator.sharing_errors():
            panels = tuple(
                BasisRows(rows.start, rows.stop, store.keep((Q @ T).astype(self.dtype, copy=False)), identity)
                for rows, Q in self._chunks()
            )
        new = self.second.basis
        return Sketch(reduced, Basis(panels, new.rows, self.dtype, Device(), new.chunk_bytes, new.weights))

    def _small_factors(
        self, R: np.ndarray, live_rows: int, width_for: Callable[[Reduced], int]
    ) -> tuple[np.ndarray, Reduced]:
        """Return T and B, with [X1, X2] ~ ([Q1, Q2] T) B."""
        one, two = self.first.reduced, self.second.reduced
        stack = np.block(
            [[one.B, np.zeros((len(one.B), two.B.shape[1]))], [np.zeros((len(two.B), one.B.shape[1])), two.B]]
        )
        _, B, values = diagonalized(np.eye(len(R)), R @ stack)
        whole = Reduced(B, one.outside + two.outside, live_rows, max(one.floor, two.floor))
        significant = int(np.count_nonzero(values > _NEGLIGIBLE * whole.floor * values[0]))
        width = max(1, min(width_for(whole), significant))
        T = stack @ B[:width].conj().T / values[:width] ** 2
        outside = whole.outside + energy(values[width:])
        return T, Reduced(B[:width], outside, live_rows, whole.floor, _residual_sample(one, two, B[width:], outside))


def _residual_sample(one: Reduced, two: Reduced, cut_off: np.ndarray, outside: float) -> np.ndarray | None:
    """Put the samples of what both sketches lack side by side, and mix in what the join cuts off."""
    if not outside or any(part.residual_sample is None and not part.lossless for part in (one, two)):
        return None
    samples = [np.zeros((0, p.B.shape[1])) if p.residual_sample is None else p.residual_sample for p in (one, two)]
    if not (rows := max(map(len, samples))):
        return cut_off if len(cut_off) else None
    signs = np.random.default_rng(cut_off.shape).choice([-1, 1], (rows, len(cut_off))) / np.sqrt(rows)
    sample = np.hstack([np.pad(own, ((0, rows - len(own)), (0, 0))) for own in samples]) + signs @ cut_off
    return sample * np.sqrt(outside / energy(sample))
