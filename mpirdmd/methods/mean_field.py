"""The snapshots' mean in time and their variance, taken while a sketch reads them.

A sketch holds only the part of the mean that lies in its span, and knows the variance only as a difference of energies.
"""

import operator
from dataclasses import replace
from functools import partial

import numpy as np

from ..reading.blocks import overlap
from ..runtime.communicator import Communicator
from ..runtime.device import Array, Device
from ..runtime.spill import Rows, SpillStore
from ..sketch.basis import Basis, BasisRows
from ..sketch.moments import Moments, moments
from ..sketch.row_block import RowBlock
from .job import Job

_KEPT_SHARE = 0.03  # of the budget, for the means of finished rows; the others go to scratch
_TILE_BYTES = 1 << 20


class MeanField:
    """A watcher of a job, which sees each row's snapshots in order, all at once or some at a time."""

    def __init__(self) -> None:
        self._begun: dict[range, Moments] = {}
        self._finished: dict[range, tuple[Rows, float]] = {}  # the means, and the weighted energy about them
        self._store: SpillStore | None = None

    def watch(self, job: Job, rows: range, steps: range, values: Array) -> None:
        """Take in the values of some rows at some snapshots."""
        earlier = self._begun.pop(rows, None) if steps.start else None
        if not rows or (earlier.count if earlier else 0) != steps.start:
            return  # a checkpoint spared the reading of the first snapshots
        factor = job.weighting.factor(rows)
        found = moments(RowBlock(values, rows, rows, job.device, job.slab.dtype, _TILE_BYTES, factor))
        found = earlier.followed_by(found) if earlier else found
        if steps.stop < job.slab.snapshots:
            self._begun[rows] = found
            return
        weights = np.ones(len(rows)) if factor is None else factor**2
        counted = np.isfinite(found.mean) & (weights != 0)  # the sketch leaves the others out
        self._store = self._store or SpillStore(Device(), _KEPT_SHARE * job.budget, job.options.scratch)
        means = self._store.keep(np.where(counted, found.mean, np.nan).astype(job.slab.dtype)[:, None])
        self._finished = {other: kept for other, kept in self._finished.items() if not overlap(rows, other)}
        self._finished[rows] = means, float(weights[counted] @ found.variation[counted])

    def covers(self, rows: range) -> bool:
        """Tell whether all snapshots of this rank's rows have been seen."""
        return sum(map(len, self._finished)) == len(rows)

    def variation(self, communicator: Communicator) -> float:
        """Sum the weighted energy of the snapshots less their mean over all ranks. Collective."""
        return communicator.reduce(lambda: sum(energy for _, energy in self._finished.values()), operator.add)

    def appended_to(self, basis: Basis) -> Basis:
        """Return the basis with the mean as one more column."""

        def rows_of(panel: BasisRows, start: int, stop: int) -> Array:
            means = basis.device.put(self._means(range(panel.start + start, panel.start + stop)))
            return basis.device.xp.concat([panel.Y(start, stop), means], axis=1)

        def widened(panel: BasisRows) -> BasisRows:
            T = np.pad(panel.T, (0, 1))
            T[-1, -1] = 1
            return replace(panel, Y=partial(rows_of, panel), T=T)

        return replace(basis, panels=tuple(map(widened, basis.panels)))

    def _means(self, rows: range) -> np.ndarray:
        parts = sorted(((overlap(rows, own), own) for own in self._finished), key=lambda pair: pair[1].start)
        return np.vstack([self._finished[own][0](p.start - own.start, p.stop - own.start) for p, own in parts if p])
